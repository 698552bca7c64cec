"""The units that a case states: in a column's header, in a row under the headers, or in the settings.

Headers lose their units once converted, so the settings keep what the case counts in, for later tables to match.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from goodstock.models import labels
from goodstock.models.case.columns import DIMENSIONS, IN_MONEY, SETTINGS
from goodstock.models.case.formats import setting_rows, with_settings
from goodstock.models.errors import Findings
from goodstock.models.labels import squash
from goodstock.models.tables.dimensions import Dimension
from goodstock.models.tables.names import find_column, remoteness
from goodstock.models.tables.schema import Schema
from goodstock.models.tables.table import Table, is_blank, to_number, to_numbers
from goodstock.models.tables.units import Unit, parse, unit_of, unit_text
from goodstock.models.terms import WORDS, Term
from goodstock.models.types import Floats

#: What a row of units holds under a column of names, once squashed.
_CAPTIONS = ("", "unit", "units", "uom", "unitofmeasure", "name", "text", "code", "id", "no", "date")
#: Each setting, and its key in `Findings.units`.
KEPT = {"quantity_unit": "goods", "money_unit": "money"}


def without_unit_row(table: Table, schema: Schema, findings: Findings) -> Table:
    """A first row that holds units and names nothing goes into the headers."""
    if len(table) < 2:
        return table
    headers, found = list(table.frame.columns), False
    for k, cell in enumerate(table.frame.iloc[0]):
        name = find_column(schema, headers[k])
        if name is None or is_blank(cell) or schema[name].may_be_blank:
            continue
        if schema[name].kind == "label":
            if squash(cell) not in _CAPTIONS and find_column(schema, cell) != name:
                return table
        elif schema[name].kind == "number":
            if not isinstance(cell, str) or (np.isfinite(to_number(cell)) and cell != "000"):
                if schema[name].since >= 3:
                    continue
                return table
            text = re.sub(r"[][()]", " ", cell).strip()
            found |= bool(parse(text))
            if parse(text) != unit_of(headers[k]):
                headers[k] = f"{headers[k]} ({text})"
    if not found:
        return table
    findings.notice(f"{table.place}: row {table.frame.index[0]} is read as the units of the columns.")
    return replace(table, frame=table.frame.iloc[1:]).with_headers(headers)


@dataclass(eq=False)
class Stated:
    """A number column, or with `row` one setting."""

    table: Table
    position: int
    header: str
    name: str
    unit: Unit
    row: int | None = None
    #: The unit of each thing that the column involves, where stated. A key of 'time' is its 'per week'.
    terms: dict[str, Term] | None = None
    inverse: bool = False
    factor: float | Floats = 1.0

    @property
    def dimension(self) -> Dimension:
        return DIMENSIONS[self.name]

    @property
    def cells(self) -> pd.Series:
        cells = self.table.frame.iloc[:, self.position]
        return cells if self.row is None else cells.iloc[[self.row]]

    @cached_property
    def values(self) -> Floats:
        """NaN where blank, and infinite where the cell is no number."""
        return to_numbers(self.cells)

    @cached_property
    def filled(self) -> bool:
        """Whether its unit matters: 0 is 0 in any."""
        return bool(np.nan_to_num(self.values, posinf=0).any())

    def term(self, of: str) -> Term | None:
        return (self.terms or {}).get(of)

    def refuse(self, problem: str, findings: Findings) -> None:
        findings.fault(problem, self.table.place, None, self.header)


def stated_in(table: Table, schema: Schema) -> Iterator[Stated]:
    """The columns that will be read. Two that match a name equally well are left for the table's check to report."""
    headers = [str(header) for header in table.frame.columns]
    names = [find_column(schema, header) for header in headers]
    if schema.name == "settings":
        yield from _settings(table, names)
        return
    for k, name in enumerate(names):
        if name in IN_MONEY and (top := unit_of(headers[k]).top) and top.kind == "money":
            names[k] = IN_MONEY[name]
    for k, (header, name) in enumerate(zip(headers, names, strict=True)):
        if name in DIMENSIONS:
            rivals = (other for j, other in enumerate(headers) if j != k and names[j] == name)
            moved = name != find_column(schema, header)
            if moved or all(remoteness(header, name, schema) < remoteness(other, name, schema) for other in rivals):
                yield Stated(table, k, header, name, unit_of(header))


def _settings(table: Table, names: list[str | None]) -> Iterator[Stated]:
    if names.count("setting") != 1 or names.count("value") != 1:
        return
    known, k = {squash(s.name): s.name for s in SETTINGS if s.name in DIMENSIONS}, names.index("value")
    for row, written in enumerate(table.frame.iloc[:, names.index("setting")]):
        if name := known.get(squash(written)):
            shared = unit_text(table.frame.columns[k]) if DIMENSIONS[name].top == "money" else ""
            unit = unit_of(written) or parse(shared)
            unit = replace(unit, currencies=unit.currencies + parse(shared).currencies)
            yield Stated(table, k, str(written), name, unit, row)


def assign_terms(column: Stated) -> bool:
    """Give each term of the unit its part in what the column measures. False if one has none."""
    dimension, top, per = column.dimension, column.unit.top, list(column.unit.per)
    if top == WORDS["unit"] and dimension.top in ("money", "number"):  # 'Cost (each)'
        top, per = None, [WORDS["unit"], *per] if dimension.per else per
    is_rate = len(per) == 1 and per[0].kind == "time" and (top is None or top.kind in ("goods", "number"))
    if column.name == "capacity_use" and is_rate:
        column.inverse, top, per = True, per[0], [top] if top else []
    fits = {
        "money": ("money", "number"),
        "goods": ("goods", "number"),
        "resource": ("time", "goods", "number"),
        "periods": ("time",),
        "space": ("goods", "number"),
    }
    terms: dict[str, Term] = {}
    if top and top.kind == "share":
        if dimension.top != "share" and column.name not in ("holding_cost", "ad_response"):
            return False
        terms["share"] = top
    elif top:
        if top.kind not in fits.get(dimension.top, ()):
            return False
        terms[dimension.top] = top
    for term in per:
        if dimension.per and dimension.per not in terms and term.kind in fits[dimension.per]:
            terms[dimension.per] = term
        elif dimension.time and "time" not in terms and term.kind == "time":
            terms["time"] = term
        else:
            return False
    column.terms = terms
    return True


def read_kept(tables: Mapping[str, Table], findings: Findings) -> None:
    parts = {squash(name): part for name, part in KEPT.items()}
    for k, (name, value) in enumerate(setting_rows(tables)):
        if (part := parts.get(squash(name))) is None or is_blank(value):
            continue
        # After a slash any word is a unit, as in 'per widget'.
        unit = parse(text := labels.text(value))
        term = unit.top if unit.top and not unit.rest else next(iter(parse(f"/{text}").per), None)
        if term is None or unit.per or term.kind not in (part, "number"):
            like = "kg, cases or 1000 units" if part == "goods" else "EUR or 1000 EUR"
            findings.faults.append(
                tables["settings"].fault(k, "value", f"{name} is {text!r}. Write a unit like {like}.")
            )
            continue
        findings.units[part] = (
            replace(WORDS["money"], count=term.count) if part == "money" and not term.family else term
        )
        if unit.currencies:
            findings.units["currency"] = Term("money", "money", unit.currencies[0])


def spelt(units: Mapping[str, Term], setting: str) -> str:
    """The setting's value, or nothing where the unit is plain."""
    term = units.get(KEPT[setting])
    if term is None or term.is_plain:
        return ""
    currency = units["currency"].name.upper() if setting == "money_unit" and "currency" in units else ""
    words = f"{term.count:.15g}" * (term.count != 1), term.name * (term.name != "money"), currency
    return " ".join(filter(None, words))


def with_kept(tables: Mapping[str, Table], units: Mapping[str, Term]) -> dict[str, Table]:
    written = {squash(name) for name, value in setting_rows(tables) if not is_blank(value)}
    new = {name: text for name in KEPT if squash(name) not in written and (text := spelt(units, name))}
    return with_settings(tables, new)
