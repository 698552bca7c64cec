"""What a component of the model has to say for itself."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from goodstock.models import labels
from goodstock.models.errors import some
from goodstock.models.grids import Box, compact
from goodstock.models.tables.grid import Grid
from goodstock.models.tables.schema import (
    BY_PRODUCT,
    BY_PRODUCT_AND_PERIOD,
    Column,
    Schema,
)
from goodstock.models.tables.table import Table
from goodstock.models.types import Floats, Index, Label, Mask

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts, Plan
    from goodstock.models.case import Case
    from goodstock.models.program.model import Model
    from goodstock.models.rolling.rollover import Rollover


#: A solver's plan may pass a limit by this share of the limit's natural size, and no more.
TOLERANCE = 1e-9
#: A decision within this share of its natural size from a limit is on it.
NEAR = 1e-6

BY_ROUTE_AND_PERIOD = ("route", "period")

#: The fields of a `Case` while it is being read, by name.
Fields = dict[str, Any]
#: The gain in profit per unit that a constraint, or a variable's bound, is loosened: by its name and side (-1 or +1).
Duals = Mapping[tuple[str, int], Floats]


class Parameter(NamedTuple):
    name: str
    #: The model's sets that index it.
    sets: tuple[str, ...]
    values: Floats | float
    doc: str


class Variable(NamedTuple):
    """One that is indexed by a set of `owners`, and then by period."""

    name: str
    doc: str
    bounds: Box
    #: A typical size by owner, so that solvers need not depend on the user's units.
    size: Floats
    owners: str = "products"
    #: The owners' rows in the accounts, where only some products have the variable.
    rows: Index = slice(None)
    binary: bool = False
    #: The column to name in a conflict where its bound is that of no limit.
    fixed_by: str | None = None

    def at(self, accounts: Accounts) -> Floats:
        return accounts.values[self.name][self.rows]


class ShadowPrice(NamedTuple):
    """Of a column, over all its places: the `gain` in profit from loosening it by one `per`, where it `binds`."""

    name: str
    binds: Mask
    value: Floats
    gain: Floats
    per: str


@dataclass(eq=False)
class Limit:
    """One column's limit over all its places: `sign` * (value - bound) may not be above 0.

    This is all that shadow prices, conflicts and the nearest plan know of a component. A subclass converts between
    the program's terms and its column's, where the two differ.
    """

    name: str
    #: The decision or total that it restricts.
    on: str
    axes: tuple[str, ...]
    sign: int
    bound: Floats
    value: Floats
    size: Floats
    #: The constraint that states it, indexed by `axes`. Without one it is a bound of the variable `on`.
    constraint: str | None = None
    #: The unit of its shadow price, and where loosening it could gain anything.
    per: str = "unit"
    priced: Mask | bool = True
    #: No one can loosen it below this.
    least: float = -inf
    #: What a unit missed counts for, in money, if the limit may give way at a review.
    penalty: Floats | None = None
    #: What a conflict says of it, with {place} and {value}, if its column is no number to raise or lower.
    advice: str | None = None
    #: Whether no one set it, so that a conflict only passes through it; and whether its column is by period.
    link: bool = False
    dated: bool = True

    @property
    def in_program(self) -> tuple[str, int]:
        """The constraint or variable that states it, and the side."""
        return self.constraint or self.on, self.sign

    def level(self, case: Case) -> Floats:
        """The bound in the program's terms."""
        return self.bound

    def stated(self, case: Case) -> tuple[Floats, Floats]:
        """The bound and the plan's value in the column's terms."""
        return self.bound, self.value

    def moved(self, case: Case, index: tuple[int, ...], level: float, needed: float) -> tuple[float, float | None]:
        """In the column's terms, a level of the program and the one that a conflict needs, if that can be had."""
        if needed > self.least + 1e-12 * abs(level):
            return level, needed
        return level, self.least if needed >= self.least - 1e-7 * abs(level) else None

    def shadow_prices(self, case: Case, duals: Duals) -> Iterator[ShadowPrice]:
        # Once whole numbers are held, what was a constraint on a variable is its bound.
        if (gain := duals.get(self.in_program, duals.get((self.on, self.sign)))) is not None:
            yield ShadowPrice(self.name, self.binds(case, gain, self.size), self.bound, gain, self.per)

    def binds(self, case: Case, gain: Floats, size: Floats) -> Mask:
        """Where the plan touches it and the `gain` is more than rounding. `size` is natural in the program's terms."""
        if self.axes[:1] == BY_PRODUCT:
            slight, near = 1e-7 * (case.scales.quantity * case.scales.unit_value)[:, None] / size, 10 * NEAR
        else:
            slight, near = 1e-9 * case.scales.money / np.maximum(size, case.scales.money), 100 * NEAR
        binds = ~(gain <= slight) & (self.excess >= -near * self.size) & (self.bound > self.least) & self.priced
        # Loosening a limit that is out of reach changes nothing.
        return binds & ~self.broken(1e-8) if case.replan_every and self.penalty is not None else binds

    @property
    def excess(self) -> Floats:
        return self.value - self.bound if self.sign > 0 else self.bound - self.value

    def broken(self, tolerance: float) -> Mask:
        """A tolerance beyond rounding is a share of the limit itself, so that a limit of 0 stays 0."""
        allowed = min(tolerance, TOLERANCE) * self.size
        if tolerance > TOLERANCE:
            allowed = np.maximum(allowed, tolerance * np.minimum(np.abs(self.bound), self.size))
        return ~(self.excess <= allowed)

    def place(self, case: Case, index: Iterable[int]) -> dict[str, Label]:
        place = dict.fromkeys(("product", "period", "resource"))
        for axis, k in zip(self.axes, index, strict=True):
            place |= {name: labels[k] for name, labels in case.labels_along(axis).items()}
        return place


class Component:
    """One feature of the model: its columns, its part of the Pyomo model, its value for a plan, and what it carries on.

    Components meet only in the named sums, such as `inflow` and `resource_use`. One adds its terms to a sum, and
    another states the equation or limit that the sum belongs to. An extension adds to the same sums.
    """

    #: For the table of methods in the manual.
    title: ClassVar[str]
    #: A column's axes decide which of the usual tables holds it. `tables` are further ones of the component's own.
    columns: ClassVar[tuple[Column, ...]] = ()
    tables: ClassVar[tuple[Schema, ...]] = ()
    #: The constraints that say what follows from a plan, each with the variable that it settles.
    definitions: ClassVar[Mapping[str, str]] = {}
    #: The constraints that restrict a plan.
    restrictions: ClassVar[tuple[str, ...]] = ()
    expressions: ClassVar[tuple[str, ...]] = ()
    #: The columns that a search for a conflict among whole numbers may lift, each with the value that is no limit.
    liftable: ClassVar[Mapping[str, float]] = {}

    def excuse(self, grid: Grid, tables: Mapping[str, Table]) -> None:
        """Before anything is read, let some products leave a needed column blank."""

    def read(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        """Add its fields. Those of plain numbers by product are there already. Faults go to `grid.findings`."""

    def link(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        """Once every table has been read without a fault, add the fields that join several."""

    def check(self, fields: Fields, grid: Grid) -> None:
        """Once all fields are there, look for values that do not go together."""

    def applies(self, case: Case) -> bool:
        """Whether the model and the accounts of a case need it."""
        return True

    def found_in(self, case: Case) -> str | None:
        """How a method that does not take it should name it, if the case makes any use of it."""
        return next(filter(None, (departure(case, column) for column in self.columns)), None)

    def sets(self, case: Case) -> Mapping[str, Sequence[Label]]:
        return {}

    def parameters(self, case: Case) -> Iterable[Parameter]:
        return ()

    def variables(self, case: Case) -> Iterable[Variable]:
        return ()

    def add_to(self, model: Model, case: Case) -> None:
        """Add its constraints, and its terms of the named sums and of `period_profit`."""

    def decide(self, case: Case, plan: Plan, values: Mapping[str, Floats]) -> Plan:
        """The plan with its further decisions, from the values that a solver gave the model's variables."""
        return plan

    def account(self, case: Case, accounts: Accounts) -> None:
        """The same in numbers, for one plan: its variables' values, its terms of the sums, and its money."""

    def limits(self, case: Case, accounts: Accounts) -> Iterable[Limit]:
        """Those that the case has, beside the plan's values."""
        return ()

    def lifted(self, case: Case, name: str, index: tuple[int, ...]) -> float:
        """The value at which a cell of a `liftable` column is no limit."""
        return self.liftable[name]

    def written_as(self, case: Case, name: str, index: tuple[int, ...]) -> str:
        """The column in which the user wrote what a cell of a `liftable` column holds."""
        return name

    def note_on(self, case: Case, conflict: Iterable[tuple[tuple[str, int], Label, Label]]) -> str:
        """Its part in a conflict that does not name it. Each member comes as what it is on, its product and period."""
        return ""

    def carry(self, case: Case, step: Rollover) -> None:
        """From what really happened in the periods gone by, write what the next case starts with."""

    def as_parameters(self, case: Case, *names: str) -> Iterator[Parameter]:
        """Some of its columns, under their own names."""
        for column in self.columns:
            if column.name in names:
                sets = tuple(f"{axis}s" for axis in column.axes)
                yield Parameter(column.name, sets, getattr(case, column.name), column.symbol or column.meaning)


def named(case: Case, cells: Mask) -> str:
    """For a message, the products that are marked, or that have a marked period."""
    return some([labels.text(case.products[i]) for i in np.flatnonzero(cells.reshape(case.shape[0], -1).any(axis=1))])


def among(case: Case, what: str, cells: Mask) -> str | None:
    """`what`, with the products that have it. None if no product has."""
    return f"{what} ({named(case, cells)})" if np.count_nonzero(cells) else None


def departure(case: Case, column: Column) -> str | None:
    """The name of a column of numbers, with its products, if it holds anything but its default."""
    if column.kind != "number" or (values := getattr(case, column.name, None)) is None:
        return None
    differs = (compact(values) if column.by_period and values.ndim == 2 else np.asarray(values)) != column.default
    if column.axes[:1] == BY_PRODUCT:
        return among(case, column.name, differs)
    return column.name if differs.any() else None


def finite_limits(
    on: str, value: Floats, size: Floats, *ends: tuple[str, int, Floats], kind: type[Limit] = Limit, **details: Any
) -> Iterator[Limit]:
    """Limits on one variable by product and period, each given by its name, sign and bound, unless all infinite."""
    for name, sign, bound in ends:
        if np.count_nonzero(np.isfinite(compact(bound))):
            yield kind(name, on, BY_PRODUCT_AND_PERIOD, sign, bound, value, size, **details)


def refuse_crossed(grid: Grid, what: str) -> None:
    low, high = grid.given(f"min_{what}"), grid.given(f"max_{what}")
    message = f"{{low:g}} is above max_{what}, {{high:g}}, for {{product}} in period {{period}}. Change one."
    grid.refuse(f"min_{what}", low > high, message, low=low, high=high)
