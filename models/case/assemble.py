"""Tables to arrays of product x period, with every check that spans tables."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from goodstock.models import labels
from goodstock.models.case.columns import PRODUCT_COLUMNS, SCHEMAS, SETTINGS, find_table, is_erp_table
from goodstock.models.case.conversion import convert
from goodstock.models.case.distributions import select_noise
from goodstock.models.case.formats import with_format
from goodstock.models.case.namesakes import leniently
from goodstock.models.case.routings import merge_steps, name_component, refuse_routing_as_routes
from goodstock.models.case.stated import KEPT, read_kept, with_kept, without_unit_row
from goodstock.models.components import COMPONENTS
from goodstock.models.components.capacity import read_resources
from goodstock.models.errors import Findings
from goodstock.models.labels import squash
from goodstock.models.periods.horizon import check_horizon
from goodstock.models.tables.grid import Grid
from goodstock.models.tables.ignored import UNUSED_LIFE, left_out
from goodstock.models.tables.names import suggestion
from goodstock.models.tables.schema import MAX_PERIODS
from goodstock.models.tables.table import (
    INVALID,
    Table,
    as_table,
    check_table,
    is_blank,
    order_periods,
    refuse_duplicates,
    to_number,
)
from goodstock.models.terms import Term

_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_NOISE_COLUMNS = ("demand_sd", "cumulative_sd", "truncate_at")


def assemble(sources: Mapping[str, object], findings: Findings) -> dict[str, Any]:
    """The fields of a `Case`. Raises `InputError` with every fault found."""
    # Whether it is used is settled anew for each case.
    findings.ignored[:] = [pair for pair in findings.ignored if pair != UNUSED_LIFE]
    fields = leniently(_assemble, _wrapped(sources, findings), findings)[0]
    assert fields is not None
    return fields


def unchecked_tables(sources: Mapping[str, object], findings: Findings) -> dict[str, Table]:
    """`as_tables` for a case that may be incomplete, without what `assemble` would leave out."""
    _, tables, found = leniently(_assemble, _wrapped(sources, findings), findings, whole=False)
    vars(findings).update(vars(found))
    return as_tables(tables, findings)


def _assemble(sources: Mapping[str, Table], findings: Findings) -> dict[str, Any]:
    tables = written = _check_tables(sources, findings)
    if "usage" in tables:
        tables = tables | {"usage": merge_steps(tables["usage"], findings)}
    products, capacity = tables["products"], tables["capacity"]
    refuse_duplicates(products, {"product": products.coded("product")[0]}, findings)
    period_of_row, periods = order_periods(capacity, findings)
    grid = Grid(products, SCHEMAS["products"], periods, capacity.place, findings)
    if "forecast" in tables:
        grid.add_forecast(tables["forecast"])

    for component in COMPONENTS:
        component.excuse(grid, tables)
    numbers = [column for column in PRODUCT_COLUMNS if column.kind == "number"]
    for column in numbers:
        if column.needed:
            grid.require(column.name, True, "")
    fields: dict[str, Any] = {
        column.name: grid.filled(column.name) for column in numbers if column.name not in _NOISE_COLUMNS
    }
    fields |= read_resources(capacity, period_of_row, grid) | _settings(tables.get("settings"), findings)
    fields["_tables"] = written
    fields["base_demand"], make_noise = select_noise(grid, tables.get("scenarios"))
    for component in COMPONENTS:
        component.read(fields, grid, tables)
    findings.raise_any()
    for component in COMPONENTS:
        component.link(fields, grid, tables)
        findings.raise_any()

    fields["noise"] = make_noise()
    check_horizon(periods, capacity.place, findings)
    for component in COMPONENTS:
        component.check(fields, grid)
    findings.raise_any()
    if unread := [pair for pair in findings.ignored if pair != UNUSED_LIFE]:
        findings.notice(left_out(unread))
    for value in fields.values():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
    return fields | {
        "products": tuple(grid.products),
        "periods": tuple(periods),
        "warnings": tuple(findings.notices),
        "_ignored": tuple(findings.ignored),
        "_units": findings.units,
    }


def _wrapped(sources: Mapping[str, object], findings: Findings) -> dict[str, Table]:
    tables = {}
    for written, source in sources.items():
        name = find_table(written) if is_erp_table(written) else written
        if name not in SCHEMAS:
            hint = suggestion(find_table(written) or written, SCHEMAS)
            findings.fault(f"unknown table.{hint} The tables are {', '.join(SCHEMAS)}.", written)
        elif name != written and (name in sources or name in tables):
            findings.fault(f"another table is read as {name} too. Remove one of them.", written)
        elif (table := as_table(source, written, findings)) is not None:
            table = without_unit_row(table, SCHEMAS[name], findings)
            if name == "routes":
                refuse_routing_as_routes(table, findings)
            tables[name] = name_component(table) if name == "bom" else table
    return tables


def as_tables(sources: Mapping[str, object], findings: Findings) -> dict[str, Table]:
    """The tables in one set of units and with their format stated, but unchecked. A second pass changes nothing."""
    tables = _wrapped(sources, findings)
    read_kept(tables, findings)
    return with_format(with_kept(convert(tables, findings), findings.units), findings)


def to_write(frames: Mapping[str, pd.DataFrame], units: Mapping[str, Term]) -> dict[str, pd.DataFrame]:
    """Tables that were changed outside a `Case`, with settings that state their units and their format."""
    tables = as_tables(frames, Findings(units=dict(units)))
    return {name: table.plain_frame() for name, table in tables.items() if len(table)}


def _check_tables(sources: Mapping[str, object], findings: Findings) -> dict[str, Table]:
    tables = {}
    for name, table in as_tables(sources, findings).items():
        if not len(table) and any(np.isfinite(to_number(h)) for h in table.frame.columns):
            findings.fault(
                f"its only row is no header. Add one above it: {', '.join(SCHEMAS[name].names[:2])}.", table.place
            )
        if len(table) and (checked := check_table(table, SCHEMAS[name], findings)):
            tables[name] = checked
    for name, schema in SCHEMAS.items():
        if schema.needed and name not in tables and not any(name in (f.table or "") for f in findings.faults):
            findings.fault(f"the table is missing or empty. Give it a row for each {schema.row_for}.", name)
    named = all(
        name in tables and tables[name].coded(key)[1] for name, key in (("products", "product"), ("capacity", "period"))
    )
    if not named:
        findings.raise_any()
    return tables


def _settings(table: Table | None, findings: Findings) -> dict[str, Any]:
    fields: dict[str, Any] = {"total_ad_budget": inf, "stock_within_support": True, "replan_every": None}
    if table is None:
        return fields
    known, names = {squash(setting.name): setting for setting in SETTINGS}, [setting.name for setting in SETTINGS]
    if "value" not in table:
        findings.fault("the column is missing. Add it, with each setting's value.", table.place, None, "value")
        return fields
    seen = set()
    for k, (name, value) in enumerate(zip(table.frame["setting"], table.frame["value"], strict=True)):
        if name == "format":
            continue
        setting = known.get(squash(name))
        column, problem = "value", None
        if setting is None:
            column = "setting"
            problem = f"{name!r} is not known.{suggestion(name, names)} The settings are {', '.join(names)}."
        elif setting.name in seen:
            column, problem = "setting", f"{setting.name} is set twice. Keep one of the rows."
        elif is_blank(value):
            continue
        elif setting.name in KEPT:
            pass  # It was read before the units were converted.
        elif setting.kind == "flag":
            fields[setting.name] = _FLAGS.get(labels.text(value).casefold())
            if fields[setting.name] is None:
                problem = f"{setting.name} is {value!r}. Write true or false."
        elif setting.name == "replan_every":
            every = to_number(value)
            if 1 <= every < INVALID and every.is_integer():
                fields[setting.name] = int(min(every, MAX_PERIODS))
            else:
                problem = f"replan_every is {value!r}. Write a whole number of periods, 1 or more, or leave it out."
        else:
            fields[setting.name] = to_number(value)
            if not 0 <= fields[setting.name] < INVALID:
                problem = f"{setting.name} is {value!r}. Write a number of 0 or more, or leave it out."
        seen.add(setting.name if setting else None)
        if problem:
            findings.faults.append(table.fault(k, column, problem))
    return fields
