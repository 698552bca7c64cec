"""Whether a history is a long table or a grid of products, told from its shape. What is unsure is refused."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from goodstock.files.totals import is_total
from goodstock.files.wide import find_layout
from goodstock.forecasting import headers as words
from goodstock.forecasting.period_columns import DATE_WORDS, holds_dates, part_named, with_one_period
from goodstock.models import labels
from goodstock.models.errors import Fault, Findings, InputError, some
from goodstock.models.labels import squash
from goodstock.models.periods.reading import position
from goodstock.models.tables.schema import Schema
from goodstock.models.tables.table import Table
from goodstock.models.tables.units import unit_of
from goodstock.models.types import Floats

#: A column's kind is told from about this many cells.
_SAMPLE = 400
#: Periods repeat, or columns differ in kind, once this share of them does. Fewer may be slips or odd products.
_MANY = 0.2
#: Among more columns than this, a slow or a weighed product is no surprise.
_FEW = 11
_FIGURE = re.compile(r"\W{0,3}\d[\d.,'\s]*(e[-+]?\d+)?\W{0,3}", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """What the user asked for, to repeat in the command that a refusal suggests."""

    path: Path | None
    sheet: str | None
    #: The user's name for some of the schema's columns.
    renamed: Mapping[str, str]
    grid: bool

    def command(self, named: Sequence[tuple[str, str]]) -> str:
        """`named` pairs a column's part, such as "sales" or "control", with its header."""
        named = [*((ours.split()[0], theirs) for ours, theirs in self.renamed.items()), *named]
        if self.path is not None:
            flags = [("sheet", self.sheet)] * (self.sheet is not None) + named
            return " ".join(["goodstock fit", _quoted(self.path), *(_flag(part, name) for part, name in flags)])
        parts = {part: [name for own, name in named if own == part] for part, _ in named}
        controls = f", controls={parts.pop('control')}" if "control" in parts else ""
        controls += f", brand={parts.pop('brand')[0]!r}" if "brand" in parts else ""
        columns = {part: names if len(names) > 1 else names[0] for part, names in parts.items()}
        return f"goodstock.fit(history, columns={columns}{controls})"


def _flag(part: str, name: object) -> str:
    return f"--{part.replace('_', '-')} {_quoted(name)}"


def _quoted(name: object) -> str:
    """In double quotes where those are safe, since every shell reads them."""
    if re.fullmatch(r"[\w./:+-]+", text := str(name)):
        return text
    return shlex.quote(text) if re.search(r'[$`"!]', text) else f'"{text}"'


@dataclass(frozen=True, eq=False)
class _Column:
    header: object
    cells: pd.Series
    #: Our name for it, if its header is one that we know.
    ours: str | None

    @property
    def name(self) -> str:
        return labels.text(self.header)

    @cached_property
    def figures(self) -> Floats:
        """A sample of its numbers, roughly read, since the decimal mark is not settled yet. Empty for text."""
        cells = self.cells.dropna()
        texts = [labels.text(cell).casefold() for cell in cells.iloc[:: 1 + len(cells) // _SAMPLE]]
        found = [text for text in texts if _FIGURE.fullmatch(text)]
        plain = [re.sub(r"[.,](?=\d{3}([.,]|$))|[^-\d.,e]", "", text).replace(",", ".") for text in found]
        figures = np.asarray(pd.to_numeric(plain, errors="coerce"), float)
        return figures[np.isfinite(figures)] if len(found) > len(texts) / 2 else np.zeros(0)

    @property
    def whole(self) -> bool:
        return bool(np.allclose(self.figures, self.figures.round(), rtol=0))

    @property
    def flag(self) -> bool:
        return set(self.figures) == {0, 1}

    @property
    def counts_rows(self) -> bool:
        return len(self.cells) >= 8 and bool((np.diff(pd.to_numeric(self.cells, errors="coerce")) == 1).all())


def settle_layout(table: Table, schema: Schema, request: Request, findings: Findings) -> tuple[Table, dict[str, str]]:
    """The table, and the header of each of our columns that its shape shows beyond doubt."""
    names = table.names(schema)
    if not len(table) or "sales" in request.renamed:
        return table, {}
    columns = [_Column(header, cells, name) for (header, cells), name in zip(table.frame.items(), names, strict=True)]
    if "sales" in names:
        return table, _quantity_over_money(columns, table.place, findings)
    wide = find_layout(table, schema, {})
    across = [c for c in columns if position(c.header) is not None]
    if wide and wide.down == "product" and len(across) > 2 and not any(map(_dated, [columns[wide.key], *across])):
        return table, {}
    dates = _date_columns(columns)
    if any(c in across and not c.name.isdecimal() for c in dates):
        raise InputError(Fault("its first row holds data. Add a row of headers above it.", table.place))
    if wide and wide.down == "product" and not (dates and (dates[0] in across or dates[0] is columns[wide.key])):
        return table, {}
    if not dates and not request.grid and (down := _periods_down(table, columns, findings)):
        return down, {}
    if not dates and not wide:
        return table, {}
    return _grid_or_long(table, columns, dates, bool(wide), request, findings)


def _grid_or_long(
    table: Table, columns: list[_Column], dates: list[_Column], wide: bool, request: Request, findings: Findings
) -> tuple[Table, dict[str, str]]:
    """For a table with periods down it and no column called sales. `wide` says that its headers allow a grid."""
    guessed = not dates
    dates = dates or [columns[0] if request.grid else _likely_periods(columns)]
    others = [c for c in columns if not c.ours and c not in dates and c.name and c.cells.notna().any()]
    others = [c for c in others if not _is_part(c)]
    parts = pd.concat([c.cells.astype(object) for c in dates], axis=1, ignore_index=True).ffill()
    when = parts.groupby(list(parts.columns), dropna=False, sort=False).ngroup().to_numpy()
    figures = [c for c in others if c.figures.size and not is_total(c.header, ())]
    if not any(c.cells.astype(str).str.contains(r"\d").any() for c in others):
        raise InputError(Fault("beside the periods, no column holds numbers. Add one of the units sold.", table.place))
    doubt = "it has no column called sales"
    if wide:
        if pd.Series(when)[dates[-1].cells.notna().to_numpy()].duplicated().mean() > _MANY and len(others) > 1:
            doubt = "its periods repeat, so it seems to have a row for each product and period"
        elif guessed and not _like_periods(dates[0]):
            doubt = f"it may be a grid of products, but {dates[0].name!r} does not seem to hold its periods"
        else:
            doubt = _unlike_products(figures)
        if request.grid or not doubt:
            if not request.grid and 1 < len(figures) <= _FEW and not _are_codes(figures):
                findings.notice(
                    f"{table.place}: {some([repr(c.name) for c in figures], _FEW)} are taken for products. If they are "
                    "not, name the column of units sold with --sales."
                )
            return _as_grid(table, columns, dates, findings), {}
    known = {c.ours.split()[0] for c in columns if c.ours}
    named = _likely(others, when, "product" in known, "ad_spend" in known)
    if "sales" not in dict(named) or (guessed and not _like_periods(dates[0])):
        if not wide:
            return table, {}
        choice = f"Choose --product, --period and --sales from {some([repr(c.name) for c in columns], 12)}"
        raise InputError(Fault(f"{doubt}. {choice}, or give --grid if its columns are products.", table.place))
    if wide and not guessed and {c.name for c in figures} <= {name for _, name in named} and _is_certain(named):
        flags = " ".join(_flag(*pair) for pair in named)
        findings.notice(f"{table.place} is read as a long table, as if you had given {flags}.")
        return table, dict(named)
    if guessed or (not dates[0].ours and any(c is not dates[0] and (_is_part(c) or _dated(c)) for c in columns)):
        named = [("period", dates[0].name), *named] if len(dates) == 1 else named
    grid = " If each column is a product after all, give --grid (grid=True in Python)." * wide
    mend = f"Point the columns out, with --sales for the units sold.{grid} This is likely, but check it:"
    raise InputError(Fault(f"{doubt}. {mend}\n    {request.command(named)}", table.place))


def _date_columns(columns: list[_Column]) -> list[_Column]:
    """The column of whole dates, or else those that tell the period together, such as a year and a week."""
    named = [c for c in columns if c.ours == "period" or _is_part(c)]
    whole = [c for c in named if _dated(c)] or [c for c in columns if not c.ours and _dated(c)]
    if whole and named and whole[0] not in named and whole[0].cells.nunique() < max(c.cells.nunique() for c in named):
        return named  # The date of the export, say.
    return named if len(named) > 1 and whole and whole[0] in named else whole[:1] or named


def _likely_periods(columns: list[_Column]) -> _Column:
    """With no dates and no such header, the first column, unless its values repeat and another counts further."""
    counting = [c for c in columns if not c.ours and _like_periods(c) and c.cells.duplicated().mean() > _MANY]
    if not columns[0].cells.duplicated().any():
        return columns[0]
    return max(counting, key=lambda c: (c.cells.value_counts().nunique() == 1, c.cells.nunique()), default=columns[0])


def _like_periods(column: _Column) -> bool:
    """Numbers that mostly go up in one step, or labels such as 'Jan', 'Week 7' or 'FY27 P03'."""
    if column.figures.size:
        steps = np.diff(np.unique(pd.to_numeric(column.cells, errors="coerce").dropna())).round(6)
        return not steps.size or np.unique(steps, return_counts=True)[1].max() > steps.size / 2
    texts = list(map(labels.text, column.cells.dropna().unique()[:_SAMPLE]))
    numbered = len({re.sub(r"\d+", "0", text) for text in texts}) <= 2 and all(re.search(r"\d", t) for t in texts[:2])
    return numbered or sum(map(words.is_period, texts)) > len(texts) / 2


def _periods_down(table: Table, columns: list[_Column], findings: Findings) -> Table | None:
    """Products down and headers like 'Jan' or 'W07' across, as a row for each product and period."""
    across = [k for k, c in enumerate(columns) if words.is_period(c.name)]
    rest = [k for k in range(len(columns)) if k not in across]
    key = next((k for k, c in enumerate(columns) if c.ours == "product"), 0)
    if len(across) < max(3, len(rest)) or key in across or all(map(words.is_period, columns[key].cells.dropna()[:3])):
        return None
    if not columns[key].ours and columns[key].figures.size and words.kind(columns[key].header) != "product":
        return None  # M1, M2 and M3 may be products, beside a count of the periods.
    findings.notice(
        f"{table.place} is read as a grid of sales, with a product in each row and the periods "
        f"{columns[across[0]].name} to {columns[across[-1]].name} across."
    )
    keys = table.with_headers(["product" if k == key else c.header for k, c in enumerate(columns)], rest)
    return unpivot(table, keys.frame, across, "period", [columns[k].name for k in across])


def unpivot(table: Table, keys: pd.DataFrame, across: list[int], name: str, periods: Sequence[object]) -> Table:
    """A row of sales for each cell of the columns `across`, with its row's `keys` and its period under `name`."""
    rows = keys.iloc[np.arange(len(table)).repeat(len(across))].assign(**{name: list(periods) * len(table)})
    return Table(rows.assign(sales=table.frame.iloc[:, across].to_numpy(object).ravel()), table.place)


def _is_part(column: _Column) -> bool:
    return part_named(column.header) in ("year", "quarter", "month", "week")


def _dated(column: _Column) -> bool:
    """A quantity may look like a spreadsheet's date, so a number is not taken for one."""
    first = column.cells.dropna().iloc[:20]
    plain = pd.to_numeric(first.astype(str), errors="coerce").notna().any()
    hinted = DATE_WORDS.search(squash(column.header)) and not words.kind(column.header)
    return bool(len(first) and (hinted or not plain) and holds_dates(first))


def _as_grid(table: Table, columns: list[_Column], dates: list[_Column], findings: Findings) -> Table:
    """With its periods in one column of that name, so that no part of a date becomes a product."""
    if len(dates) > 1:
        return with_one_period(table, findings)
    kept = [k for k, c in enumerate(columns) if c is dates[0] or not (_is_part(c) or c.ours == "period")]
    if len(kept) < len(columns):
        findings.notice(f"{table.place}: the period is read from {dates[0].name!r}.")
    # The corner may hold the grid's unit.
    headers = ["period" if c is dates[0] and not unit_of(c.header) else c.header for c in columns]
    return table.with_headers(headers, kept)


def _are_codes(columns: list[_Column]) -> bool:
    """Headers with digits in them name products."""
    return sum(bool(re.search(r"\d", c.name)) for c in columns) > (1 - _MANY) * len(columns)


def _unlike_products(columns: list[_Column]) -> str:
    """Why these columns of numbers, with one row for each period, may not be the sales of as many products."""

    def doubt(odd: list[_Column], what: str) -> str:
        return f"it may be a grid of products, but {what}: {some([repr(c.name) for c in odd], 3)}" if odd else ""

    kinds = {words.kind(c.header) for c in columns}
    named = [c for c in columns if words.names_a_measure(c.header)]
    if sum(words.kind(c.header) == "channel" for c in named) < len(columns) / 2:  # A TV may be a product.
        named = [c for c in named if words.kind(c.header) != "channel"]
    if kinds in ({"quantity"}, {"sales"}):  # 'North sales' and 'South sales' are alike. 'Sales' and 'Orders' are not.
        named = named if len(columns) > 1 and all(words.only_measures(c.header) for c in columns) else []
    elif len(columns) == 1:
        named = [c for c in named if words.kind(c.header) != "channel"]
    elif len(named) < _MANY * len(columns):
        named = [c for c in named if words.only_measures(c.header)]
    if named or len(columns) < 2:
        return doubt(named, "not every column is named like one")
    if len(counting := [c for c in columns if c.counts_rows]) == 1:
        return doubt(counting, "a column only counts the rows")
    if _are_codes(columns):
        return ""
    sizes, few = np.array([np.abs(c.figures).mean() for c in columns]), len(columns) <= _FEW
    whole = [c for c in columns if c.whole]
    for odd, what in (
        ([c for c in columns if few and c.flag and sizes.max() > 5], "some hold only 0 and 1"),
        ([c for c in columns if (c.figures < 0).mean() > 0.1], "some are often below 0"),
        ([c for c in columns if few and whole and not c.whole], "only some have decimals"),
        ([c for c, size in zip(columns, sizes, strict=True) if few and 0 < 200 * size < sizes.max()], "some are tiny"),
    ):
        if len(odd) >= _MANY * len(columns):
            return doubt(odd, what)
    return ""


def _likely(others: list[_Column], when: np.ndarray, has_product: bool, has_spend: bool) -> list[tuple[str, str]]:
    """Each likely part of a long table, with its header."""

    def as_product(column: _Column) -> tuple[bool, int, bool]:
        codes = pd.factorize(column.cells)[0]
        pairs = len(np.unique(when * (len(codes) + 1) + codes))
        return words.kind(column.header) == "product", pairs, not column.figures.size

    named = []
    keys = [c for c in others if words.kind(c.header) in ("", "product", "place") and c.whole]
    keys = [c for c in keys if c.cells.nunique() <= len(when) / 2]
    if len(set(when)) == len(when):
        keys = [c for c in keys if c.cells.nunique() == 1 and words.kind(c.header)]
    if keys and not has_product:
        product = max(keys, key=as_product)
        named, others = [("product", product.name)], [c for c in others if c is not product]
    numeric = [c for c in others if c.figures.size]
    for kind in ("quantity", "sales", "money", "", "channel"):
        if found := [c for c in numeric if words.kind(c.header) == kind and not (c.flag or c.counts_rows)]:
            sales = max(found, key=lambda c: (c.whole, c.cells.nunique() > 2))
            named.append(("sales", sales.name))
            others = [c for c in others if c is not sales]
            break
    spend = [c for c in others if c.figures.size and words.kind(c.header) in ("spend", "channel") and not has_spend]
    controls = [c for c in others if words.kind(c.header) == "control"]
    return [*named, *(("ad_spend", c.name) for c in spend), *(("control", c.name) for c in controls)]


def _is_certain(named: list[tuple[str, str]]) -> bool:
    """Whether the headers of the numbers bear out their parts, and no part has two columns."""
    parts, wanted = dict(named), {"sales": ("quantity", "sales"), "ad_spend": ("spend",), "control": ()}
    borne_out = all(words.kind(name) in wanted[part] for part, name in named if part != "product")
    return borne_out and "sales" in parts and len(parts) == len(named)


def _quantity_over_money(columns: list[_Column], place: str, findings: Findings) -> dict[str, str]:
    """Beside a quantity, a column called sales or revenue is money."""
    selling = [c for c in columns if c.ours == "sales"]
    money = [c for c in selling if words.is_revenue(c.header)]
    vague = [c for c in selling if squash(c.header) == "sales" and not unit_of(c.header) and c not in money]
    counts = [c for c in columns if c.ours in (None, "sales") and c not in money + vague]
    counts = [c for c in counts if words.kind(c.header) == "quantity" and c.figures.size]
    known = [c for c in counts if c in selling]
    if not counts or not (vague or (money and money == selling)):
        return {}
    first, count = (vague or money)[0], (known or counts)[0]
    if len(known or counts) == 1 and (known or not vague or (count.whole and not first.whole)):
        findings.notice(
            f"{place}: {count.name!r} is fitted, and {first.name!r} is taken for money and not used. To fit that "
            f"instead, give {_flag('sales', first.name)}."
        )
        return {"sales": count.name}
    findings.notice(f"{place}: {first.name!r} is fitted. If it is money, give {_flag('sales', count.name)} instead.")
    return {}
