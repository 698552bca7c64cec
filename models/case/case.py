"""A planning problem: checked once, then immutable arrays of product x period."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from goodstock.models import labels
from goodstock.models.case.arrays import Arrays
from goodstock.models.case.assemble import assemble
from goodstock.models.case.columns import COLUMNS, SCHEMAS
from goodstock.models.case.edit import edited, is_table
from goodstock.models.case.formats import NEWER, is_default, stating_format
from goodstock.models.case.limits import Bounds, Scales, find_bounds, find_scales
from goodstock.models.case.stated import KEPT
from goodstock.models.components import COMPONENTS
from goodstock.models.components.base import Component
from goodstock.models.errors import Fault, Findings
from goodstock.models.noise import Noise
from goodstock.models.tables.grid import Grid
from goodstock.models.tables.table import Table
from goodstock.models.terms import Term
from goodstock.models.types import Floats, Ints, Mask
from goodstock.models.windows import lot_windows, policy_noise, window_starts

_BY_ROUTE = {"unit_cost", "setup_cost", "min_lot", "lead_time", "capacity_use", "setup_time"}


@dataclass(frozen=True, eq=False, repr=False)
class Case(Arrays):
    """Build one with `Case.from_tables` or `goodstock.load`, and vary it with `replace`.

    The arrays are read-only and named after their columns. A blank cell holds its default, and a missing
    limit is infinite.
    """

    #: What was noticed in the input but is no fault.
    warnings: tuple[str, ...]
    _tables: dict[str, Table] = field(repr=False)
    #: The files that it was read from, which no output may replace.
    _files: tuple[Path, ...] = ()
    #: As in `Findings`. The tables no longer show them.
    _ignored: tuple[tuple[str, str], ...] = ()
    _units: Mapping[str, Term] = field(default_factory=dict)
    #: Whether its numbers have been changed from those of its tables.
    _derived: bool = False

    @classmethod
    def from_tables(cls, **tables: object) -> "Case":
        """Check the tables and build the case, or raise `InputError` with every fault.

        Each table is a data frame, a list of rows or a mapping of columns; `settings` may be a dict.
        `products` and `capacity` are needed. The others are `forecast`, `usage`, `routes`, `bom`, `changeovers`,
        `campaigns`, `lifts`, `budget`, `scenarios` and `settings`.
        """
        return make_case(tables)

    def to_tables(self) -> dict[str, pd.DataFrame]:
        """Copies of the tables, under the registry's names. `from_tables` gives the same case from them."""
        return {name: table.plain_frame() for name, table in self._tables.items()}

    def replace(self, **changes: object) -> "Case":
        """A new case with some tables, columns or settings changed, checked like any other.

        A column takes a number, a value for each product (a list or a dict), or an array [product, period].
        `capacity`, `overtime_capacity`, `overtime_cost` and `ad_budget` take a number or one for each period.
        None removes a table, a column or a setting.
        """
        ignored = [(table, name) for table, name in self._ignored if not is_table(changes.get(table))]
        # New periods may have another length.
        gone = ["time"] * is_table(changes.get("capacity")) + [part for name, part in KEPT.items() if name in changes]
        units = {part: unit for part, unit in self._units.items() if part not in gone}
        tables: Mapping[str, object] = edited(self, self.to_tables(), changes)
        if any(getattr(NEWER.get(name) or SCHEMAS.get(name), "since", 1) >= 3 for name in changes):
            tables = stating_format(tables, 3)  # It is asked for by name, so it is not the user's own.
        return make_case(tables, ignored=ignored, units=units)

    def _derive(self, **numbers: Any) -> "Case":
        """With some fields changed, unchecked: a program to solve along the way, not a case to save."""
        assert not self.has_routes or "alternatives" in numbers or _BY_ROUTE.isdisjoint(numbers), (
            "the routes hold these"
        )
        return replace(self, **numbers, _derived=True)

    def _along(self, axis: str, part: slice | Ints) -> dict[str, Any]:
        """For `_derive`, the labels and the columns that have an axis, cut down to a part of it."""
        known = getattr(self, f"{axis}s")
        found: dict[str, Any] = {f"{axis}s": tuple(known[k] for k in np.arange(len(known))[part])}
        for column in COLUMNS:
            name = "prices" if column.name == "price" else column.name
            if axis in column.axes and hasattr(self, name):
                found[name] = getattr(self, name)[(slice(None),) * column.axes.index(axis) + (part,)]
        assert axis == "period" or not self.is_plant, "a plant's tables hold its products' numbers"
        campaigns = self.campaigns
        found["campaigns"] = (
            campaigns.during(part) if axis == "period" else replace(campaigns, lifts=campaigns.lifts[part])
        )
        if self.alternatives is not None:
            found["alternatives"] = self.alternatives.during(part)
        return found | {"price": found["prices"][:, 0]}

    def _fixed(self) -> "Case":
        """The case for a plan that never reacts."""
        if self.surprises is None:
            return self
        return self._for_a_program()._derive(replan_every=None, noise=self.surprises.cumulative, surprises=None)

    def _for_a_program(self) -> "Case":
        """Without the shelf lives that only a policy can allow for."""
        if not self.uncertain_waste.any():
            return self
        return self._derive(shelf_life=np.where(self.uncertain_waste, np.inf, self.shelf_life))

    def _ageing(self) -> "Case":
        """With every shelf life that is given, though a fixed plan cannot allow for it. Only a simulation can."""
        life = np.nan_to_num(self._tables["products"].numbers("shelf_life"), nan=np.inf, posinf=np.inf)
        return self if np.array_equal(life, self.shelf_life) else self._derive(shelf_life=life)

    def _with_setups(self, setups: Mask) -> "Case":
        """The convex program that is left once the set-ups [product, period] are chosen. It leaves out their cost."""
        assert not (self.has_routes or self.changeovers or self.lines), "these set-ups are not by product"
        open_, nothing = setups | ~self.setup_products[:, None], np.broadcast_to(0.0, self.shape)
        return self._derive(
            min_production=np.maximum(self.min_production, self.min_lot * setups),
            max_production=np.where(open_, self.max_production, 0.0),
            capacity=self.capacity - self.setup_time @ setups,
            setup_cost=nothing,
            min_lot=nothing,
            setup_time=0 * self.setup_time,
        )

    @cached_property
    def components(self) -> tuple[Component, ...]:
        return tuple(component for component in COMPONENTS if component.applies(self))

    @cached_property
    def bounds(self) -> Bounds:
        return find_bounds(self)

    @cached_property
    def _windows(self) -> Ints:
        """Under re-planning, the first period of each period's window: [product, period]."""
        return lot_windows(self, window_starts(self, self.lead_time))

    @cached_property
    def scales(self) -> Scales:
        return find_scales(self)

    @cached_property
    def lost_noise(self) -> list[Noise]:
        """By period, the noise of the products that lose sales."""
        first = np.flatnonzero(self.lost) * self.shape[1]
        return [self.noise.take(first + t) for t in range(self.shape[1])]

    @cached_property
    def backlog_cost(self) -> Floats:
        """What a unit of expected backlog L takes from profit: s + g, and p - v more in the last period.

        It does not apply where sales are lost.
        """
        cost = self.holding_cost + self.backorder_cost
        cost[:, -1] = np.maximum(cost[:, -1] + self.refund - self.salvage_value, 0)
        cost.flags.writeable = False
        return cost

    def __repr__(self) -> str:
        counts = {"product": self.products, "period": self.periods, "resource": self.resources}
        return f"Case({', '.join(f'{len(v)} {k}' + 's' * (len(v) != 1) for k, v in counts.items())})"

    def _content(self, rounded: bool = False) -> Iterable[ArrayLike]:
        """All that tells cases apart. If `rounded`, without computed last digits, which differ between processors."""
        for group in (self.products, self.periods, self.resources):
            yield list(map(labels.text, group))
        for name, value in ((f.name, getattr(self, f.name)) for f in fields(self)):
            # Saved studies hold fingerprints of this, so a later column counts only where it is used.
            if name in NEWER:
                yield from () if is_default(NEWER[name], value) else (name, value)
            elif name == "prices":
                yield from () if (value == self.price[:, None]).all() else (name, value)
            elif name != "_derived" and isinstance(value, np.ndarray | float | bool):
                yield value
        for table in filter(None, (self.alternatives, self.bom, self.changeovers, self.lines)):
            yield from table.content()
        yield from self.campaigns.content() if self.campaigns else ()
        yield [(r.name, i) for r, rows in self.responses for i in rows.tolist()]
        for k in (-2, -0.5, 0.3, 1.5):
            loss = self.noise.loss(k * self.noise.spread)
            # With the spread added, a loss that cancels to almost 0 has no digits of its own.
            yield (loss + self.noise.spread).astype(np.float32) if rounded else loss

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Case):
            return NotImplemented
        return all(np.array_equal(a, b) for a, b in zip_longest(self._content(), other._content(), fillvalue=""))

    def __hash__(self) -> int:
        return hash((self.shape, self.price.tobytes()))

    def __deepcopy__(self, memo: object) -> "Case":
        return self  # It is immutable.

    def __reduce__(self) -> tuple[object, ...]:
        if self._derived:
            return Case, tuple(getattr(self, f.name) for f in fields(self))
        return make_case, (self._tables, self.warnings, (), (), self._ignored, self._units)


def make_case(
    tables: Mapping[str, object],
    notices: Iterable[str] = (),
    faults: Iterable[Fault] = (),
    files: Iterable[Path] = (),
    ignored: Iterable[tuple[str, str]] = (),
    units: Mapping[str, Term] | None = None,
) -> Case:
    """`Case.from_tables` for a file reader, which brings notices and faults of its own."""
    findings = Findings(list(faults), list(notices), list(ignored), dict(units or {}))
    case = Case(**assemble(tables, findings), _files=tuple(files))
    return case if case.surprises is None else replace(case, noise=policy_noise(case, case.surprises))


def written(case: Case) -> Grid:
    """The columns as the tables give them, for those that the arrays do not keep, such as `cumulative_sd`."""
    grid = Grid(case._tables["products"], SCHEMAS["products"], list(case.periods), "the case", Findings())
    if "forecast" in case._tables:
        grid.add_forecast(case._tables["forecast"])
    return grid
