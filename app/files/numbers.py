"""Numbers as people write them: 1.234,50 €, $1,234.50, (12), 25%."""

import re
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from goodstock.files.sheet import Percent
from goodstock.models.errors import Findings, some
from goodstock.models.labels import BRACKETS
from goodstock.models.tables import units
from goodstock.models.tables.schema import Column
from goodstock.models.tables.table import Table, is_blank
from goodstock.models.terms import WORDS

_CODES = "USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN"
_MONEY = rf"(?:(?:US|AU|CA|NZ|HK|[ACRS])?\$|[€£¥￥₹₩₽₺₪฿]|{_CODES}|kr\.?|zł|Kč|Fr\.|Rs\.?)"
_WRITTEN = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<before>{_MONEY})? ?(?P<inner>[-(])?(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)"
    rf"(?:[eE](?P<power>[-+]?\d{{1,3}}))? ?(?P<after>{_MONEY})? ?(?P<percent>%)?(?P<close>\))?(?P<minus>-)?"
)
_PLAIN = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2212": "-", "\u2013": "-", "\u2019": "'"})
#: The pattern for each decimal mark. Digits are grouped in threes, or as in India in twos before the last three.
_FORMS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}' ])(?:(?:\d{{3}}\2)*|(?:\d\d\2)*)\d{{3}})(?:[{mark}](\d*))?")
    for mark, other in (".,", ",.")
}


class Written(NamedTuple):
    #: The value under each decimal mark that fits.
    values: dict[str, float]
    percent: bool
    currency: str | None


def parse(cell: str) -> Written | None:
    found = _WRITTEN.fullmatch(cell.translate(_PLAIN).strip())
    if found is None or bool(found["close"]) != (bool(found["open"]) or found["inner"] == "("):
        return None
    minuses = sum((bool(found["close"]), found["sign"] == "-", found["inner"] == "-", bool(found["minus"])))
    power = int(found["power"] or 0) - 2 * bool(found["percent"])
    values = {}
    for mark, form in _FORMS.items():
        if (parts := form.fullmatch(found["digits"])) and not (found["power"] and parts[2]):
            whole = re.sub(r"\D", "", parts[1])
            values[mark] = float(f"{'-' * bool(minuses)}{whole or 0}.{parts[3] or 0}e{power}")
    return (
        Written(values, bool(found["percent"]), found["before"] or found["after"]) if values and minuses < 2 else None
    )


def _decimal_marks(columns: Iterable[pd.Series]) -> set[str]:
    """The decimal marks that these columns' unambiguous numbers use."""
    cells = {cell for column in columns if column.dtype == object for cell in column if isinstance(cell, str)}
    return {mark for cell in cells if (written := parse(cell)) and len(written.values) == 1 for mark in written.values}


class Numbers:
    """Reads one table's numbers. A cell like 1,234 follows its column, else its file, else the case's other files."""

    def __init__(self, table: Table, skipped: Iterable[int], delimiter: str, others: "list[Numbers]") -> None:
        self.table, self.delimiter, self._others = table, delimiter, others
        self._columns = [column for k, (_, column) in enumerate(table.frame.items()) if k not in set(skipped)]
        others.append(self)

    @cached_property
    def marks(self) -> set[str]:
        return _decimal_marks(self._columns)

    def _decimal_mark(self, cells: pd.Series, cell: str) -> str | None:
        alike = (other for other in self._others if other.delimiter == self.delimiter)
        own = _decimal_marks([cells]) or self.marks
        found = own or {mark for other in alike for mark in other.marks}
        if len(found) == 1:
            return next(iter(found))
        return "." if not own and self.delimiter == "," and "," not in cell else None

    def read(self, cells: pd.Series, column: Column, findings: Findings) -> pd.Series:
        """Floats if every cell is a number or blank. Other text stays, to be reported by the table's checks.

        A currency or percent sign in the cells moves into the name of the returned series, which is its new header.
        """
        if cells.dtype != object:
            return cells
        header, share = str(cells.name), column.high == 1 or column.name in ("imitation", "ad_response", "scrap")
        share |= "%" in header
        values: dict[str, object] = {}
        problems: dict[str, str] = {}
        decided: dict[bool, str | None] = {}
        currencies, has_percent = set(), False
        for cell in {cell for cell in cells if isinstance(cell, str)}:
            if (written := parse(cell)) is None:
                continue
            currencies.add(written.currency)
            has_percent |= written.percent
            options = sorted(set(written.values.values()))
            values[cell] = options[0]
            if written.percent and not share:
                problems[cell] = f"{cell!r} is a percentage, and this column takes an amount. Write the amount."
            elif len(options) > 1:
                if ("," in cell) not in decided:
                    decided["," in cell] = self._decimal_mark(cells, cell)
                if mark := decided["," in cell]:
                    values[cell] = written.values[mark]
                else:
                    problems[cell] = (
                        f"{cell!r} may be {options[1]:g} or {options[0]:g}, and no other number settles which. "
                        "Write it without a thousands separator, or with a fourth decimal."
                    )
        shown = np.flatnonzero([isinstance(cell, Percent) for cell in cells])
        has_percent |= shown.size > 0
        if not share:
            message = "the cell is formatted as a percentage, and this column takes an amount. Write the amount."
            findings.each(shown, lambda k: self.table.fault(k, header, message))
        if problems:
            places = np.flatnonzero(cells.isin(list(problems)))
            findings.each(places, lambda k: self.table.fault(k, header, problems[cells.iloc[k]]))
        signs = sorted(sign for sign in currencies if sign)
        if not units.one_currency([code for sign in signs for code in units.parse(sign).currencies]):
            message = f"currencies are mixed ({some(signs)}), and no rate is known. Use one throughout."
            findings.fault(message, self.table.place, None, header)
            signs = []
        name = header.replace("%", "(share)" if "%" in BRACKETS.sub("", header) else "share") if has_percent else header
        if has_percent and name == header and units.unit_of(header).top == WORDS["%"]:  # As in scrap_pct.
            name = f"{BRACKETS.sub('', header).strip()} (share)"
        if signs and (code := units.parse(signs[0]).currencies) and code[0] not in units.unit_of(header).currencies:
            name = f"{BRACKETS.sub('', name).strip()} ({code[0].upper()} {units.unit_text(name)}".strip() + ")"
        read = [values.get(cell, cell) if isinstance(cell, str) else cell for cell in cells]
        numeric = all(type(cell) in (float, int, Percent) or is_blank(cell) for cell in read)
        return pd.Series(read, cells.index, float if numeric else object, cells.name if name == header else name)
