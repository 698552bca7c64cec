"""Keeping older files open. One that does not state format 3 may use that format's names for things of its own.

So a notice names whatever is read under a new name. If the case then has faults, what caused them is left out and
named in the verdict, provided that the rest is sound. A new table under its own name and headers is left out only if
it cannot be read at all: a fault such as a cycle is refused.
"""

from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from goodstock.models import labels
from goodstock.models.case.columns import SCHEMAS, SETTINGS
from goodstock.models.case.formats import is_default, setting_rows
from goodstock.models.errors import Fault, Findings, InputError
from goodstock.models.labels import squash
from goodstock.models.tables.names import find_column, is_erp_name, remoteness
from goodstock.models.tables.table import Table, to_number, to_numbers

Built = TypeVar("Built")
Tables = dict[str, Table]

#: What a column is taken for, where its name does not say so.
_TAKEN_FOR = {
    "route": "the names of a product's alternative routes",
    "operation": "the steps of a route",
    "per": "the number of units that a row's capacity_use is for",
    "family": "the product's family for changeovers",
    "shelf_life": "how long a unit can be used",
    "expiring": "the opening stock that expires in the period",
    "waste_cost": "the cost of a unit that is written off",
    "firm_orders": "promised units on top of the forecast",
    "storage_use": "the room that a unit in stock takes",
    "initial_setup": "what the line is set up for at the start",
    "highest_past_price": "the highest price before the first period",
    "frozen_production": "exactly what to make in the period",
}


@dataclass(frozen=True)
class _Newcomer:
    """A column, or with no header a table, that no release before format 3 read."""

    table: str
    place: str
    header: str | None = None
    column: str | None = None
    #: Whether it plainly means what its name says, so that its faults are refused.
    certain: bool = False
    #: Whether it makes any difference to the case.
    counts: bool = True

    def caused(self, fault: Fault) -> bool:
        return fault.table == self.place and (self.header is None or fault.column in (self.header, self.column))

    def __str__(self) -> str:
        if self.header is None:
            return f"the table {self.place!r}" + f" as {self.table}" * (_stem(self.place) != self.table)
        return f"{self.header!r} in {self.place} as {_TAKEN_FOR.get(self.column or '', self.column)}"


def _stem(place: str) -> str:
    return squash(place.rpartition(".")[0] or place)


def leniently(
    build: Callable[[Tables, Findings], Built], tables: Tables, findings: Findings, whole: bool = True
) -> tuple[Built | None, Tables, Findings]:
    """What `build` makes of the tables, the tables that it took, and the findings then.

    A case that need not be `whole` may keep faults, and nothing is built of it then.
    """
    stated = max((to_number(value) for name, value in setting_rows(tables) if squash(name) == "format"), default=1)
    new = [] if stated >= 3 else list(_newcomers(tables))
    if not new:
        return build(tables, findings) if whole else None, tables, findings
    # No earlier release opened a file with a setting that it did not know.
    later = {squash(setting.name) for setting in SETTINGS if setting.since >= 3}
    may_be_old = not any(squash(name) in later for name, _ in setting_rows(tables))
    blamed = {one: fault for one in new if (fault := _unreadable(one, tables, findings))}
    # If leaving out does not help, the faults to report are those of the file as it stands.
    unreadable, first, findings = list(blamed.values()), None, deepcopy(findings)
    while True:
        for one, fault in blamed.items():
            tables = _without(one, fault, tables, findings)
        new = [one for one in new if one not in blamed]
        read = "; ".join(str(one) for one in new if one.counts)
        said = [f"Read as part of the case: {read}. Rename any that means something else."] if read else []
        trial = deepcopy(findings)
        trial.notices += said
        try:
            return build(tables, trial), tables, trial
        except InputError as error:
            faults = error.faults
        first = first or faults
        doubtful = [one for one in new if not one.certain]
        blamed = {one: fault for one in doubtful for fault in reversed(faults) if one.caused(fault)}
        if not blamed and whole and may_be_old and doubtful == new:
            blamed = {one: faults[0] for one in new if one.counts}
        if not blamed and whole:
            raise InputError([*unreadable, *first])
        if not blamed:
            findings.notices += said
            return None, tables, findings


def _newcomers(tables: Mapping[str, Table]) -> Iterator[_Newcomer]:
    routed = any(
        "route" in tables[name].names(SCHEMAS[name]) for name in ("routes", "bom") if len(tables.get(name, ()))
    )
    for name, table in tables.items():
        schema, headers = SCHEMAS[name], table.frame.columns
        if not len(table):
            continue
        renamed = _stem(table.place) not in map(squash, (name, *schema.synonyms))
        if schema.since >= 3 or (renamed and not schema.needed):
            own = {squash(header) for header in headers} >= {c.name for c in schema.columns if c.needed}
            # Only sheets and files of an unknown name were passed over. In JSON and Python that was a fault.
            yield _Newcomer(name, table.place, certain=not table.from_sheet or (own and not renamed))
            continue
        names = table.names(schema)
        for (header, cells), found in zip(table.frame.items(), names, strict=True):
            if found is None or (schema[found].since < 3 and not is_erp_name(schema, header)):
                continue
            rivals = (other for other, same in zip(headers, names, strict=True) if same == found)
            best = remoteness(header, found, schema) == min(remoteness(other, found, schema) for other in rivals)
            idle = is_default(schema[found], cells) or (found == "family" and not len(tables.get("changeovers", ())))
            # Without its column, every route that another table names would change its meaning.
            certain = found == "route" and routed
            yield _Newcomer(name, table.place, str(header), found if best else None, certain, best and not idle)


def _cells(table: Table, name: str, column: str) -> pd.Series | None:
    found = [cells for header, cells in table.frame.items() if find_column(SCHEMAS[name], header) == column]
    return min(found, key=lambda cells: remoteness(cells.name, column, SCHEMAS[name]), default=None)


def _unreadable(one: _Newcomer, tables: Mapping[str, Table], findings: Findings) -> Fault | None:
    """Why it is not what its name says, as far as that shows before the case is put together."""
    table, schema = tables[one.table], SCHEMAS[one.table]
    if one.header is not None:
        return _numbers_steps(table) if (one.table, one.column, one.certain) == ("usage", "route", False) else None
    if fault := next(filter(one.caused, findings.faults), None):  # The reader found it.
        return fault
    if missing := [c.name for c in schema.columns if c.needed and c.name not in table.names(schema)]:
        needed = ", ".join(c.name for c in schema.columns if c.needed)
        return Fault(f"it has no column {' or '.join(missing)}. As {schema.name} it needs {needed}.", table.place)
    terms = [_cells(table, one.table, c.name) for c in schema.columns if c.kind == "number"]
    for cells in (cells for cells in terms if cells is not None):
        if (wrong := np.flatnonzero(np.isinf(to_numbers(cells)))).size:
            problem = f"{labels.plain(cells.iloc[wrong[0]])!r} is not a finite number. Write a number."
            return table.fault(wrong[0], str(cells.name), problem)
    if one.table == "routes" and table.from_sheet and all(cells is None for cells in terms):
        steps = tables.get("usage")
        if steps is None or _cells(steps, "usage", "route") is None:
            problem = "it gives no route a cost or a limit, so each would be an endless supply that takes no capacity."
            return Fault(f"{problem} If they are bought in, add the column unit_cost.", table.place)
    return None


def _numbers_steps(usage: Table) -> Fault | None:
    """Routes called 10, 20 and 30, each with one row, are the steps of a routing and not alternatives."""
    product, route = _cells(usage, "usage", "product"), _cells(usage, "usage", "route")
    if product is None or route is None or _cells(usage, "usage", "operation") is not None:
        return None
    numbers = to_numbers(route)
    if not (np.isfinite(numbers) & (numbers > 0) & (np.nan_to_num(numbers, posinf=1) % 10 == 0)).all():
        return None
    pairs = pd.DataFrame({"product": product.astype(str).to_numpy(), "route": numbers})
    if pairs.duplicated().any() or not pairs["product"].duplicated().any():
        return None
    problem = "numbers such as 10 and 20 look like steps, which are all used, and not like alternative routes."
    mend = "Call the column operation or, if they are alternatives, add the setting format with the value 3."
    return Fault(f"{problem} {mend}", usage.place, None, str(route.name))


def _without(one: _Newcomer, fault: Fault, tables: Tables, findings: Findings) -> Tables:
    """A column gets another name, so that it is kept as the user's own wherever those are."""
    findings.faults[:] = [other for other in findings.faults if not one.caused(other)]
    table = tables[one.table]
    if one.header is None:
        findings.notice(f"{fault} Until then the table {one.place!r} is left out.")
        findings.ignored.append(("", one.place.rpartition(".")[0] or one.place))
        return {name: other for name, other in tables.items() if other is not table}
    own = f"own {one.header}"
    findings.notice(f"{fault} Until then the column {one.header!r} is left out, as {own!r}.")
    findings.ignored.append((one.table, own))
    return tables | {one.table: table.with_headers([own if str(h) == one.header else h for h in table.frame.columns])}
