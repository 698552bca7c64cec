"""One table checked on its own: its headers, numbers, labels and duplicate rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf, isfinite, nan
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from goodstock.models import labels
from goodstock.models.errors import Fault, Findings, some
from goodstock.models.labels import squash
from goodstock.models.periods.matching import match_periods
from goodstock.models.periods.reading import PeriodError, odd_ones, rank_periods
from goodstock.models.tables.ignored import note_ignored
from goodstock.models.tables.names import find_column, near_miss, remoteness, suggestion
from goodstock.models.tables.schema import Column, Schema
from goodstock.models.tables.units import unit_of
from goodstock.models.types import Floats, Ints, Label, Mask

#: This marks a cell that has been reported, so that it is not reported again as blank.
INVALID = inf


@dataclass(frozen=True)
class Table:
    """A data frame whose index holds the row numbers of its source, and what to call it in messages."""

    frame: pd.DataFrame
    place: str
    #: Whether it is a workbook's sheet or a folder's file.
    from_sheet: bool = False

    def __contains__(self, column: str) -> bool:
        return column in self.frame.columns

    def __len__(self) -> int:
        return len(self.frame)

    def with_headers(self, headers: Sequence[Label], kept: Sequence[int] | None = None) -> "Table":
        """The table under other headers and, if their positions are given, with only the `kept` columns."""
        frame = self.frame.set_axis(pd.Index(headers, dtype=object), axis=1)
        return replace(self, frame=frame if kept is None else frame.iloc[:, kept])

    def names(self, schema: Schema) -> list[str | None]:
        """The schema's name for each column, or None for one that it does not know."""
        return [find_column(schema, header) for header in self.frame.columns]

    def numbers(self, column: str) -> Floats:
        """A checked number column, NaN where blank or absent."""
        return self.frame[column].to_numpy(float) if column in self else np.full(len(self), nan)

    def coded(self, column: str) -> tuple[Ints, list[Label]]:
        """A checked label column as codes (-1 where blank) and labels in order of first appearance."""
        values = self.frame[column].array
        return np.asarray(values.codes, dtype=np.intp), values.categories.tolist()

    def plain_frame(self) -> pd.DataFrame:
        """A copy with ordinary columns, and without the row numbers."""
        frame = self.frame.reset_index(drop=True)
        return frame.astype(dict.fromkeys(frame.select_dtypes("category"), object))

    def fault(self, position: int, column: str | None, message: str) -> Fault:
        return Fault(message, self.place, int(self.frame.index[position]), column)


def as_table(source: object, name: str, findings: Findings) -> Table | None:
    """Wrap a data frame, a list of rows or a mapping of columns. The settings may be one mapping."""
    if source is None or isinstance(source, Table):
        return source
    if name == "settings" and isinstance(source, Mapping) and "setting" not in source:
        source = [{"setting": key, "value": value} for key, value in source.items()]
    if isinstance(source, pd.DataFrame):
        named = [n for n in source.index.names if n is not None and n not in source.columns]
        frame = source.reset_index(named) if named else source
    elif isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source):
        frame = pd.DataFrame(list(map(dict, source)), dtype=object)
    else:
        try:
            frame = pd.DataFrame(dict(source) if isinstance(source, Mapping) else 0)
        except (ValueError, TypeError):
            findings.fault("this is not a table. Give a list of rows, each with named columns.", name)
            return None
    return Table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), name)


def is_blank(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or value is pd.NA or value is pd.NaT or (isinstance(value, Real) and value != value)


def check_table(table: Table, schema: Schema, findings: Findings) -> Table | None:
    """The table under the registry's names and types, or None if its rows cannot be identified."""
    headers, misspelt = _match_headers(table, schema, findings)
    for column in schema.columns:
        if column.needed and not column.by_period and column.name not in {*headers, *misspelt}:
            message = f"the column is missing. Add it: {column.meaning}"
            findings.fault(message, table.place, None, column.name)
    checked = {}
    for column in schema.columns:
        if column.name in headers:
            checked[column.name] = CHECKS[column.kind](table, headers[column.name], column, findings)
        elif column.name in misspelt and column.kind == "number":
            checked[column.name] = np.full(len(table), INVALID)
    if any(schema[key].needed and key not in checked for key in schema.keys):
        return None
    return Table(pd.DataFrame(checked, index=table.frame.index, copy=False), table.place)


def _match_headers(table: Table, schema: Schema, findings: Findings) -> tuple[dict[str, pd.Series], set[str]]:
    found: dict[str, pd.Series] = {}
    misspelt, unknown = set(), []
    named = [(header, find_column(schema, header)) for header in table.frame.columns]
    for k, (header, name) in enumerate(named):
        rank = partial(remoteness, name=name or "", schema=schema)
        best = min((h for h, n in named if n == name), key=rank) if name else None
        if name and rank(best) < rank(header):
            findings.notice(f"{table.place}: column {str(header)!r} is not used, since {str(best)!r} is there.")
        elif name in found:
            message = f"{str(found[name].name)!r} and {str(header)!r} both mean {name}. Remove or rename one."
            joined = " If they make up one period, join them in one column, like 2027-01." * (name == "period")
            findings.fault(message + joined, table.place, None, name)
        elif name:
            found[name] = table.frame.iloc[:, k]
            # A case and a plan are converted before this. A history is not.
            top = unit_of(header).top if schema[name].kind == "number" else None
            if top and top.kind == "share" and schema.name == "history":
                findings.fault(f"{name} is not a percentage. {schema[name].meaning}", table.place, None, str(header))
            elif top and top.count != 1:
                findings.notice(f"{table.place}: the unit in {str(header)!r} is not applied. Use one unit throughout.")
        elif home := next((home for stray, home in schema.elsewhere if squash(stray) == squash(header)), None):
            message = f"this table cannot hold the column. Move it to the {home} table."
            findings.fault(message, table.place, None, str(header))
        elif schema.since == 1 and (close := near_miss(header, (c.name for c in schema.columns if c.since == 1))):
            misspelt.add(close)
            message = f"unknown column. Did you mean {close!r}? Rename it, or remove it."
            findings.fault(message, table.place, None, str(header))
        else:
            # A file from before a column existed may hold one like it, and must still open.
            unknown.append((repr(str(header)), suggestion(header, schema.names)))
            note_ignored(schema.name, header, table.frame.iloc[:, k], findings)
            if schema.since > 1 and near_miss(header, set(schema.names) - {name for _, name in named}):
                findings.ignored.append((schema.name, str(header)))
    if len(plain := [header for header, hint in unknown if not hint]) > 2:  # An export may have dozens.
        findings.notice(f"{table.place}: these columns are unknown and are not used: {some(plain, 60)}.")
    for header, hint in unknown:
        if hint or len(plain) <= 2:
            findings.notice(f"{table.place}: column {header} is unknown and is not used.{hint}")
    return found, misspelt


def to_number(value: Any) -> float:
    """NaN for a blank cell, and `INVALID` for anything else that is not a finite number."""
    if is_blank(value):
        return nan
    if isinstance(value, bool | np.bool_) or (isinstance(value, str) and "_" in value):
        return INVALID
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return INVALID
    return number if isfinite(number) else INVALID


def to_numbers(cells: pd.Series) -> Floats:
    """`to_number` for a whole column, as a new array."""
    if cells.dtype.kind in "iuf":
        return np.asarray(cells.to_numpy(dtype=float, na_value=nan, copy=True))
    return np.fromiter(map(to_number, cells), float, len(cells))


def check_numbers(table: Table, cells: pd.Series, column: Column, findings: Findings) -> Floats:
    values = to_numbers(cells)
    # A file from before the column existed may hold notes in it, which were not read.
    newer = f" The column {str(cells.name)!r} means: {column.meaning} If yours does not, rename it." * (
        column.since > 1
    )

    def report(wrong: Mask, say: Callable[[object], str]) -> None:
        places = np.flatnonzero(wrong)
        findings.each(places, lambda k: table.fault(k, column.name, say(labels.plain(cells.iloc[k])) + newer))
        values[places] = INVALID

    optional = "" if column.needed else ", or leave the cell blank"
    report(np.isinf(values), lambda cell: f"{cell!r} is not a finite number. Write a number{optional}.")
    allowed = f"from {column.low:g} to {column.high:g}" if column.high < inf else f"of {column.low:g} or more"
    if column.high == 1:
        allowed += " (0.25 for 25%)"
    report(
        np.isfinite(values) & ((values < column.low) | (values > column.high)),
        lambda cell: f"{cell} is out of range. Write a number {allowed}.",
    )
    if column.needed and not column.by_period and not np.isinf(column.default):
        report(np.isnan(values), lambda _: "the cell is blank or NaN. Write a number.")
    return values


def _labels(table: Table, cells: pd.Series, column: Column, findings: Findings) -> pd.Categorical:
    try:
        codes, distinct = pd.factorize(cells)
        if distinct.dtype == object and any(isinstance(label, tuple) for label in distinct):
            raise TypeError("Pyomo would read a tuple as several labels")
    except TypeError:
        nested = np.flatnonzero([isinstance(cell, list | dict | set | tuple) for cell in cells])
        findings.each(nested, lambda k: table.fault(k, column.name, "this is not a name. Write plain text."))
        codes, distinct = pd.factorize(cells.astype(str))
    index: dict[str, int] = {}
    kept: list[Label] = []
    merged = np.full(len(distinct) + 1, -1, dtype=np.int32)
    for k, label in enumerate(distinct.tolist()):
        if key := labels.key(label):
            merged[k] = index.setdefault(key, len(kept))
            if merged[k] == len(kept):
                kept.append(labels.plain(label))
    codes = merged[codes]
    if column.needed or (kept and not column.may_be_blank):
        message = f"the cell is blank. Name the {column.name}, or remove the row."
        findings.each(np.flatnonzero(codes < 0), lambda k: table.fault(k, column.name, message))
    return pd.Categorical.from_codes(codes, pd.Index(kept, dtype=object, tupleize_cols=False))


def _choices(table: Table, cells: pd.Series, column: Column, findings: Findings) -> pd.Series:
    """Known names in the registry's spelling. Objects from Python pass, to be checked where they are used."""
    known = {squash(choice): choice for choice in column.choices}
    chosen = np.full(len(cells), None, dtype=object)
    unknown = []
    for k, cell in enumerate(cells):
        if is_blank(cell):
            continue
        if not isinstance(cell, str | Real):
            chosen[k] = cell
        elif cell in column.choices or squash(cell) in known:
            chosen[k] = cell if cell in column.choices else known[squash(cell)]
        else:
            unknown.append(k)

    def describe(k: int) -> Fault:
        cell = cells.iloc[k]
        mend = f"Choose from {', '.join(column.choices)}." if known else "Name it in the products table."
        return table.fault(k, column.name, f"{cell!r} is not known.{suggestion(cell, column.choices)} {mend}")

    findings.each(unknown, describe)
    return pd.Series(chosen, index=cells.index, dtype=object)


CHECKS: dict[str, Callable[[Table, pd.Series, Column, Findings], pd.Series | np.ndarray]] = {
    "number": check_numbers,
    "label": _labels,
    "choice": _choices,
    "any": lambda table, cells, column, findings: cells.astype(object),
}


def locate(table: Table, column: str, known: Sequence[Label], home: str, findings: Findings) -> Ints:
    """Each row's index among the `known` labels, which `home` defines; -1, and a fault, if it has none."""
    codes, written = table.coded(column)
    match = match_periods if column == "period" else labels.match_names
    matched = match(written, known)
    found = np.array([*matched, -1])[codes]
    pairs = ((labels.key(label), labels.key(known[k])) for label, k in zip(written, matched, strict=True) if k >= 0)
    if recased := [
        f"{ours!r} as {theirs!r}" for ours, theirs in pairs if ours != theirs and ours.casefold() == theirs.casefold()
    ]:
        findings.notice(f"{table.place}: letter case differs from {home}, and is passed over: {some(recased)}.")

    kind = "product" if column == "component" else column

    def describe(k: int) -> Fault:
        name = labels.text(written[codes[k]])
        hint = suggestion(name, map(labels.text, known[:2000])) if column != "period" else ""
        if padded := [other for other in known[:2000] if labels.text(other).lstrip("0") == name.lstrip("0")]:
            hint = f" If it is {padded[0]!r}, its zeros were lost: format the column as text."
        message = f"{name!r} is not a {kind} in {home}, which has {some(known)}.{hint}"
        return table.fault(k, column, f"{message} Correct it, or add it there.")

    findings.each(np.flatnonzero((found < 0) & (codes >= 0)), describe)
    return found


def refuse_duplicates(table: Table, keys: dict[str, Ints], findings: Findings) -> None:
    """Report each row whose keys (codes by column, -1 for unknown) repeat an earlier row's."""
    combined = np.zeros(len(table), dtype=np.int64)
    valid = np.ones(len(table), dtype=bool)
    for codes in keys.values():
        combined = combined * (int(codes.max(initial=0)) + 1) + codes
        valid &= codes >= 0
    if np.all(combined[1:] > combined[:-1]):
        return
    combined[~valid] = -1

    def describe(k: int) -> Fault:
        first = table.frame.index[np.argmax(combined == combined[k])]
        cells = {key: table.frame[key].iloc[k] for key in keys}
        named = " and ".join(f"{key} {labels.text(cell)!r}" for key, cell in cells.items() if not is_blank(cell))
        mend = "Keep one of the rows."
        if "product" in keys and keys.keys() & {"resource", "component"} and "period" not in keys:
            mend += " If both are needed, give them different numbers in a column operation."
        return table.fault(k, next(iter(keys)), f"duplicate of row {first}: {named}. {mend}")

    findings.each(np.flatnonzero(pd.Series(combined).duplicated().to_numpy() & valid), describe)


def order_periods(table: Table, findings: Findings) -> tuple[Ints, list[Label]]:
    """Each row's place in the horizon that the table defines, and that horizon's labels."""
    codes, written = table.coded("period")
    try:
        ranks = rank_periods(written)
    except PeriodError as doubt:
        findings.faults.append(table.fault(int(np.argmax(codes == doubt.index)), "period", str(doubt)))
        ranks = list(range(len(written)))
    if odd := odd_ones(written):
        findings.notice(
            f"{table.place}: {labels.text(written[odd[0]])!r} is unlike the other periods. It is planned as one, "
            "and all run in the order of their rows. If it is no period, remove its row."
        )
    elif len(ranks) > 2 and ranks[0] and ranks == [(ranks[0] + k) % len(ranks) for k in range(len(ranks))]:
        findings.notice(
            f"{table.place}: the periods run in their own order, so {labels.text(written[ranks.index(0)])} comes "
            f"before {labels.text(written[0])}. If a new year starts there, write them like 2027-W01."
        )
    first = dict(zip(reversed(ranks), reversed(written), strict=True))
    return np.array([*ranks, -1])[codes], [first[rank] for rank in range(len(first))]
