"""Rows and columns of totals, which a spreadsheet shows among the data and a case must not take for it."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from goodstock.models.errors import Findings, some
from goodstock.models.tables.table import Table
from goodstock.models.types import Label, Mask

_WORD = r"((grand|sub|overall)[ -]?)?(totals?|sum|summe|gesamt|totale|totaal)( result)?|average|mean|ytd"
_PLAIN, _WITHIN = re.compile(rf"({_WORD})[:.]?", re.IGNORECASE), re.compile(rf"\b({_WORD})\b", re.IGNORECASE)


def is_total(label: object, real: Collection[str] | None = ()) -> bool:
    """Whether a label names a total. The names in `real` are products, and never totals.

    If `real` is None, only a bare word such as 'Total' counts, since 'Colgate Total' may be a product.
    """
    if not isinstance(label, str):
        return False
    if real is None:
        return bool(_PLAIN.fullmatch(label))
    if label in real or not _WITHIN.search(label):
        return False
    return bool(_PLAIN.fullmatch(label)) or label.casefold() not in map(str.casefold, real)


def _sums_up(frame: pd.DataFrame, row: int, totals: Mask, likely: bool) -> bool:
    """Whether a row holds sums or means of all the rows above it, or of those since the last total.

    Means alone count only where a total is `likely`, since like products are the mean of each other.
    """
    values = frame.iloc[: row + 1].select_dtypes(float).to_numpy()
    since = max(np.flatnonzero(totals[:row]), default=-1) + 1
    for above in (values[:row][~totals[:row]], values[since:row]):
        if len(above):
            written, sums = np.nan_to_num(values[row]) != 0, np.nansum(above, axis=0)
            summed, averaged = (np.isclose(values[row], s, rtol=1e-3)[written] for s in (sums, sums / len(above)))
            adds = summed.any() and len(above) > 1 and 2 * (summed | averaged).sum() >= len(summed)
            if adds or (likely and written.any() and averaged.all()):
                return True
    return False


def without_totals(table: Table, keys: Mapping[int, Label], real: Collection[str] | None, findings: Findings) -> Table:
    """`keys` gives the position and name of each column that names a row, and `real` the case's products.

    Where those are not known, a product may well have Total in its name, so its row must also look like one.
    """
    frame = table.frame
    if not len(frame) or not keys:
        return table
    dropped, doubtful = np.zeros((2, len(frame)), bool)
    for k, name in keys.items():
        column = frame.iloc[:, k]
        if totals := [label for label in column.unique() if is_total(label, real or ())]:
            found = column.isin(totals).to_numpy()
            if name == "product" and real is None:
                doubtful |= found
            elif name not in ("scenario", "route", "family"):  # A scenario may be called Average.
                dropped |= found
    if len(keys) > 1:
        unnamed = frame.iloc[:, list(keys)].isna().any(axis=1).to_numpy()
        if doubtful.any():
            bare = [is_total(label, None) for label in frame.iloc[:, next(iter(keys))]]
            dropped |= doubtful & (unnamed | np.array(bare))
    else:
        for row in np.flatnonzero(doubtful)[:2_000].tolist():
            dropped[row] = frame.iloc[row].count() < 5 or _sums_up(
                frame, row, dropped, is_total(frame.iloc[row, next(iter(keys))], None)
            )
    if frame.iloc[-1, list(keys)].isna().all():
        dropped[-1] = _sums_up(frame, len(frame) - 1, dropped, True)
    if (kept := doubtful & ~dropped).any():
        findings.notice(
            f"{table.place}: row {some(frame.index[kept].unique(), 3)} is named like a total, but is read as a product."
        )
    if not dropped.any():
        return table
    findings.notice(f"{table.place}: row {some(frame.index[dropped].unique())} holds totals, and is left out.")
    return Table(frame[~dropped], table.place)
