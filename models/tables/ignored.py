"""Which of the columns and sheets that are not read look like rules, and so qualify the verdict on a plan."""

import re
from collections.abc import Iterable

import pandas as pd

from goodstock.models.errors import Findings, some
from goodstock.models.labels import BRACKETS

#: Words that name a limit, a cost or a flow: whole, and as the start of a word.
_RULE = re.compile(
    r"\b(min|max|moq|mpq|eoq|lt|lots?|caps?|life|oee|boms?|rules?|must|lost|loss|fixed|firm|wip|tax|fees?|rates?"
    r"|duty|cover|orders?|hours|minutes|seconds|cycle|takt|shifts?|space|speed|target|ss|rop|bbd|po)\b"
    r"|\b(minim|maxim|lead|shelf|expir|perish|spoil|obsole|best before|batch|lot ?siz|multiple|increment|rounding"
    r"|set ?up|change ?over|clean|limit|constrain|restrict|capacit|cost|pric|penalt|discount|budget|spend|yield|scrap"
    r"|wast|efficien|utili[sz]|downtime|mainten|shutdown|holiday|frozen|freez|safety|stock|inventor|storage|receipt"
    r"|transit|incoming|on ?order|reorder|backorder|backlog|unmet|lost ?sale|priorit|overtime|subcontract|substitut"
    r"|commit|contract|quota|allocat|require|allowed|availab|service|fill ?rate|discontinu|bill of|recipe|routing"
    r"|freight|demand|promo|active|replan|delay)"
)
_DESCRIPTIVE = re.compile(
    r"\b(names?|notes?|comments?|remarks?|descriptions?|category|class|group|family|id|code|owner|cent(re|er)|url)$"
    r"|^(notes?|comments?|last|previous|old|actual|total)\b"
)
#: One unit for all rows is harmless. Several are a conversion that is not made.
_UNITS = re.compile(r"(currency|ccy|units?|uom|unit of measure|time unit|price unit|per)")
#: It stands among them for a shelf life that is read, but that a fixed plan cannot allow for.
UNUSED_LIFE = ("products", "shelf_life where demand is uncertain")
#: Likewise under re-planning, where the plan does not come from the policy.
LIFE_BY_POLICY = ("settings", UNUSED_LIFE[1])


def looks_like_rule(name: object, cells: pd.Series | None = None) -> bool:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", BRACKETS.sub("", str(name)))
    words = re.sub(r"[\W_]+", " ", spaced).casefold().strip()
    if cells is not None:
        written = set(cells.dropna().astype(str).str.strip().str.casefold()) - {""}
        if _UNITS.fullmatch(words):
            return len(written) > 1 or any(re.search(r"00|thousand|million|^k\W|^min|^s(ec|$)", c) for c in written)
        if written <= {"0", "0.0", "-"}:
            return False
    return bool(_RULE.search(words)) and not _DESCRIPTIVE.search(words)


def note_ignored(table: str, name: object, cells: pd.Series | None, findings: Findings) -> None:
    """Remember a column of `table`, or with no cells a sheet or file, if it looks like a rule."""
    if looks_like_rule(name, cells) and (table, str(name)) not in findings.ignored:
        findings.ignored.append((table, str(name)))


def left_out(ignored: Iterable[tuple[str, str]]) -> str:
    pairs = list(ignored)
    names = list(dict.fromkeys(pair[1] for pair in pairs if pair not in (UNUSED_LIFE, LIFE_BY_POLICY)))
    said = [f"The plan leaves out what is not read, and may break it: {some(names, 12)}."] if names else []
    if UNUSED_LIFE in pairs:
        said.append(
            "The plan and its figures leave out shelf_life where demand is uncertain. To have it count, add the "
            "setting replan_every."
        )
    if LIFE_BY_POLICY in pairs:
        said.append("The plan and its figures leave out shelf_life where demand is uncertain. The notes say why.")
    return " ".join(said)
