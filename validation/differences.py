"""The inputs in which cases differ from the first of them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from goodstock.models import labels
from goodstock.models.case import Case
from goodstock.models.case.case import written
from goodstock.models.case.columns import COLUMNS, SCHEMAS, SETTINGS
from goodstock.models.case.stated import KEPT, spelt
from goodstock.models.errors import some
from goodstock.models.periods.matching import match_periods
from goodstock.models.tables.schema import BY_RESOURCE_AND_PRODUCT
from goodstock.models.tables.table import is_blank
from goodstock.models.types import Label
from goodstock.solving.extension import Extension, name_of
from goodstock.validation.studies.journal import fingerprint

DIFFERENCE_COLUMNS = {
    "case": "The case that differs from the first.",
    "input": "The column or setting.",
    "where": "The products, resources and periods in which it differs.",
    "first": "Its value in the first case, at the first of those places.",
    "value": "Its value there in this case.",
}
_AXES = ("products", "resources", "periods")


class _Input(NamedTuple):
    values: np.ndarray
    axes: tuple[str, ...]


def _inputs(case: Case) -> dict[str, _Input]:
    grid, found = written(case), {}
    for column in sorted((column for column in COLUMNS if column.axes), key=lambda c: c.axes[0] != "product"):
        axes = tuple(f"{axis}s" for axis in column.axes)
        if column.kind == "label" or (case.has_routes and column.axes == BY_RESOURCE_AND_PRODUCT):
            continue  # These are compared row by row.
        if column.kind != "number":
            values = np.array([_name(choice or column.default_text) for choice in grid.choices(column.name)])
        elif axes[0] == "products" and column.name != "base_demand":  # As written, before other columns tighten it.
            values = grid.filled(column.name)
        else:
            values = getattr(case, column.name)
        found[column.name] = _Input(values.T, axes[::-1]) if axes[-1:] == ("products",) else _Input(values, axes)
    for name in (setting.name for setting in SETTINGS):
        value = case.lines is not None if name == "carry_over" else getattr(case, name, None)
        found[name] = _Input(np.array(spelt(case._units, name) or None if name in KEPT else value), ())
    return found


def _name(choice: object) -> str:
    return choice if isinstance(choice, str) else type(choice).__name__


def _listed(names: Sequence[Label]) -> str:
    return some([labels.text(name) for name in names], 3)


def _against(first: Case, other: Case) -> Iterator[tuple[str, str, object, object]]:
    """Values are compared where both cases have the product, resource and period."""
    ours, theirs = {}, {}
    for axis in _AXES:
        before, after = getattr(first, axis), getattr(other, axis)
        match = np.array((match_periods if axis == "periods" else labels.match_names)(after, before))
        ours[axis], theirs[axis] = match[match >= 0], np.flatnonzero(match >= 0)
        dropped = [before[k] for k in np.setdiff1d(np.arange(len(before)), match)]
        added = [after[k] for k in np.flatnonzero(match < 0)]
        if dropped or added:
            yield axis, "in one case only", _listed(dropped) or None, _listed(added) or None
    listed = False
    inputs = _inputs(other)
    for name, (old, axes) in _inputs(first).items():
        if name not in inputs:
            continue
        new = inputs[name].values
        if axes:
            old, new = old[np.ix_(*map(ours.__getitem__, axes))], new[np.ix_(*map(theirs.__getitem__, axes))]
        differs = np.asarray((old != new) & ~(pd.isna(old) & pd.isna(new)))
        if not differs.any():
            continue
        places = []
        for k, axis in enumerate(axes):
            hit = differs.any(axis=tuple(j for j in range(len(axes)) if j != k))
            names = [getattr(other, axis)[j] for j in theirs[axis][hit]]
            if hit.size > 1:
                places.append(f"all {axis}" if hit.all() else "period " * (axis == "periods") + _listed(names))
        at, listed = int(differs.argmax()), True
        yield name, "; ".join(places), old.item(at), new.item(at)
    yield from _by_row(first, other)
    paths = [case._tables["scenarios"].plain_frame() for case in (first, other) if "scenarios" in case._tables]
    if len(paths) == 1 or (paths and not paths[0].equals(paths[1])):
        yield "scenarios", "the table's rows", None, None
    elif not listed and first.shape == other.shape and not np.array_equal(first.noise.spread, other.noise.spread):
        yield "distribution", "its parameters", None, None


def _cells(case: Case, table: str, columns: Sequence[str]) -> dict[str, dict[tuple[str, ...], object]]:
    """By column, the cells that are filled in, each by the names of its row."""
    rows = case._tables[table].plain_frame().to_dict("records") if table in case._tables else []
    keys = [tuple(labels.text(row[key]) for key in SCHEMAS[table].keys if not is_blank(row.get(key))) for row in rows]
    return {
        name: {key: row[name] for key, row in zip(keys, rows, strict=True) if not is_blank(row.get(name))}
        for name in columns
    }


def _by_row(first: Case, other: Case) -> Iterator[tuple[str, str, object, object]]:
    """The tables whose rows are not simply by product, resource and period."""
    tables = {name: SCHEMAS[name].names for name in ("routes", "bom", "changeovers", "campaigns", "lifts")}
    tables |= {"products": ["family"], "capacity": ["initial_setup", "initial_route"]}
    if first.has_routes or other.has_routes:
        tables["usage"] = SCHEMAS["usage"].names
    for table, names in tables.items():
        columns = [name for name in names if name not in SCHEMAS[table].keys]
        before, after = _cells(first, table, columns), _cells(other, table, columns)
        for name, old, new in ((name, before[name], after[name]) for name in columns):
            if keys := [key for key in old | new if old.get(key) != new.get(key)]:
                where = some([" / ".join(key) for key in keys], 3)
                yield f"{name} in {table}", where, old.get(keys[0]), new.get(keys[0])


def input_differences(
    cases: Mapping[str, Case], extensions: Mapping[str, Extension | None] | None = None
) -> pd.DataFrame:
    """A row for each later case and each input in which it differs."""
    (first_name, first), *others = cases.items()
    rows = [(name, *found) for name, case in others for found in _against(first, case)]
    extensions = extensions or {}
    old = extensions.get(first_name)
    for name, new in extensions.items():
        if new is not old and fingerprint(new, whole=True) != fingerprint(old, whole=True):
            rows.append((name, "extension", "", name_of(old), name_of(new)))
    return pd.DataFrame(rows, columns=list(DIFFERENCE_COLUMNS), dtype=object)
