"""For the marketer: what each campaign and channel gets, what more money would earn there, and why it stops."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from goodstock.models.campaign_plans import STOPS
from goodstock.models.errors import some
from goodstock.models.tables.table import is_blank
from goodstock.models.types import Floats, Label
from goodstock.report.words import alike, label, percent, spans
from goodstock.solving.result import Result

RETURN = (
    "What one more unit of money earns is counted before that unit's own cost. At 1.00 it just pays for itself, and "
    "above that a limit is costing profit."
)
COLUMNS = {
    "campaign": "The campaign.",
    "channel": "The channel.",
    "spend": "Money spent over all periods.",
    "share": "Its share of all advertising.",
    "stopped by": "Why no more is spent.",
    "periods": "The periods in which that is the reason.",
    "least return": "Profit from one more unit of money, before that unit's own cost, in the period where it is least.",
    "greatest return": "The same, in the period where it is greatest.",
}
OWN, _NO_CHANNEL = "products' own", "(no channel)"
_MOST_SAID = 6


def _grid(result: Result, column: str) -> Floats:
    return result.campaign_plan[column].to_numpy(float).reshape(-1, result.case.shape[1])


def spend(result: Result) -> Floats:
    """[campaign, period]. A solver's 0 is not exact."""
    case, values = result.case, _grid(result, "ad_spend")
    return np.where(values > 1e-6 * case.campaigns.spend(case.scales.campaigns[:, None]), values, 0.0)


def returns(result: Result) -> Floats:
    return _grid(result, "marginal_return")


def _channels(result: Result) -> list[str]:
    """Each campaign's, unless none has one."""
    names = list(map(label, result.case.campaigns.channel))
    return [name or _NO_CHANNEL for name in names] if any(names) else []


def by_period(result: Result, values: Floats | None = None) -> pd.DataFrame:
    """Campaigns down and periods across: the spend, or other `values`."""
    case = result.case
    names = pd.Index(case.campaigns.name, dtype=object, name="campaign")
    return pd.DataFrame(spend(result) if values is None else values, names, pd.Index(case.periods, dtype=object))


def channels_by_period(result: Result) -> pd.DataFrame:
    """All advertising, so the products' own has a row too. It is empty if no campaign names a channel."""
    if not (channels := _channels(result)):
        return pd.DataFrame()
    return with_own(result, by_period(result).groupby(np.array(channels), sort=False).sum().rename_axis("channel"))


def with_own(result: Result, grid: pd.DataFrame) -> pd.DataFrame:
    if not result.case.bounds.advertising.high.any():
        return grid
    own = pd.DataFrame([result._grid("ad_spend").sum(axis=0)], pd.Index([OWN], name=grid.index.name), grid.columns)
    return pd.concat([grid, own])


def now(result: Result, firm: int) -> pd.DataFrame:
    """A row for each of the first periods and each campaign."""
    case = result.case
    t, c = np.indices((firm, len(case.campaigns))).reshape(2, -1)
    table = {"campaign": pd.Series(case.campaigns.name[c], dtype=object)}
    if channels := _channels(result):
        table["channel"] = pd.Series(np.array(channels, object)[c], dtype=object)
    if firm > 1:
        table["period"] = pd.Series([case.periods[k] for k in t], dtype=object)
    return pd.DataFrame(table | {"spend": spend(result)[c, t]})


def _range(gains: Floats) -> dict[str, object]:
    known = gains[~np.isnan(gains)]
    return {"least return": known.min(), "greatest return": known.max()} if known.size else {}


def _totals(result: Result, rows: Iterable[tuple[dict[str, object], float, Floats]]) -> pd.DataFrame:
    """From each row's names, spend and marginal returns. The dearest comes first."""
    everything = -result.parts["advertising_cost"]
    return pd.DataFrame(
        names | {"spend": spent, "share": spent / everything if spent else 0.0} | _range(gains)
        for names, spent, gains in sorted(rows, key=lambda row: -row[1])
    )


def totals(result: Result) -> pd.DataFrame:
    names: list[dict[str, object]] = [{"campaign": name} for name in result.case.campaigns.name]
    for row, channel in zip(names, _channels(result), strict=False):
        row["channel"] = channel
    return _totals(result, zip(names, spend(result).sum(axis=1), returns(result), strict=True))


def channel_totals(result: Result) -> pd.DataFrame:
    channels, gains, spent = np.array(_channels(result)), returns(result), channels_by_period(result).sum(axis=1)
    return _totals(result, (({"channel": name}, total, gains[channels == name]) for name, total in spent.items()))


def stops(result: Result) -> pd.DataFrame:
    """A row for each campaign and each reason for which it stops."""
    case, table, rows = result.case, result.campaign_plan.dropna(subset="stopped_by"), []
    for _, found in table.groupby(["campaign", "stopped_by", "resource"], sort=False, dropna=False):
        campaign, code, resource = (found[name].iloc[0] for name in ("campaign", "stopped_by", "resource"))
        named = code == "capacity" and not is_blank(resource) and resource != "capacity"
        row = {"campaign": campaign, "stopped by": f"{label(resource)} is full" if named else STOPS[code]}
        row["periods"] = spans(found["period"].tolist(), case.periods)
        rows.append(row | _range(found["marginal_return"].to_numpy(float)))
    return pd.DataFrame(rows)


def tables(result: Result) -> list[tuple[str, str, pd.DataFrame]]:
    """Those that have rows, each with the name of its sheet and its caption."""
    found = [
        ("by campaign", "Campaigns, over all periods", totals(result)),
        ("by channel", "Channels, over all periods", channel_totals(result)),
        ("why it stops", "Why no more is spent", stops(result)),
    ]
    return [entry for entry in found if len(entry[2])]


def cells(table: pd.DataFrame) -> tuple[list[str], list[list[str]], int]:
    """One of the `tables` as text: its header, its rows, and how many columns on the left hold words."""
    words = [name for name in ("campaign", "channel", "stopped by", "periods") if name in table]
    columns = {name: list(map(label, table[name])) for name in words}
    if "spend" in table:
        columns["spend"] = alike(spent := table["spend"].to_numpy(), spent)
        columns["share"] = list(map(percent, table["share"]))
    if "least return" in table:
        ends = table[["least return", "greatest return"]].to_numpy()
        columns["one more unit earns"] = [" to ".join(dict.fromkeys(map(gain, pair))) for pair in ends]
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)], len(words)


def gain(value: float) -> str:
    """The first unit spent on a campaign with a square cost, or a slope below 1, earns without bound."""
    return "over 100" if value > 100 else "-" if np.isnan(value) else f"{value:z.2f}"


def full_lines(result: Result) -> list[str]:
    """Where capacity, and no budget, is why a campaign stops."""
    table, case = result.campaign_plan, result.case
    if not case.campaigns:
        return []
    if table["marginal_return"].isna().all():
        return ["What more money would earn in each campaign is not known for this plan."]
    said = []
    for campaign, rows in table[table["stopped_by"] == "capacity"].groupby("campaign", sort=False):
        lines: list[Label] = rows["resource"].dropna().unique().tolist()
        named = "capacity" if case.resources == ("capacity",) or not lines else some(list(map(label, lines)))
        when = f"period{'s' * (len(rows) > 1)} {spans(rows['period'].tolist(), case.periods)}"
        said.append(f"{label(campaign)} stops in {when} because {named} {'are' if lines[1:] else 'is'} full.")
    if not said:
        return ["No campaign is held back by a full line."] * bool(table["stopped_by"].notna().all())
    more = f" So it is for {len(said) - _MOST_SAID:,} more campaigns." * (len(said) > _MOST_SAID)
    return [f"{' '.join(said[:_MOST_SAID])}{more} A larger budget would not help there, but more capacity would."]
