"""A translated model in the case's terms: which column is which decision, and what the user changed."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import TypeVar

import numpy as np
import pyomo.core as pyo
from numpy.typing import NDArray
from pyomo.core.base.var import VarData
from scipy import sparse

from goodstock.models.accounts import Accounts, Plan, evaluate_plan
from goodstock.models.components import CLOSED_FORM
from goodstock.models.components.base import Limit
from goodstock.models.feasibility import stated_limits
from goodstock.models.grids import Box
from goodstock.models.program.blueprint import Blueprint
from goodstock.models.program.model import SUMS, Model
from goodstock.models.types import Floats, Ints, Mask
from goodstock.solving.bridge.convexity import Convexity
from goodstock.solving.bridge.feasibility import broken_limits
from goodstock.solving.bridge.nlp import Program
from goodstock.solving.bridge.ordered import implied_bounds
from goodstock.solving.bridge.starting_points import plain_start
from goodstock.solving.tails import Tails, find_tails

Entry = TypeVar("Entry", bound=np.generic)
_AXES = ("product", "period", "resource", "campaign")


class Layout:
    def __init__(self, model: Model, program: Program, tails: Tails | None = None, exact: Mask | None = None) -> None:
        """The cuts of the `tails` are the program's last rows."""
        self.model, self.program, self.tails = model, program, tails
        #: The flat cells whose expected backlog an equation states. See `exact_backlog.py`.
        self.exact_backlog = np.zeros(model.blueprint.case.unit_cost.size, bool) if exact is None else exact
        self.cuts = slice(len(program.low) - (0 if tails is None else len(tails.rows)), len(program.low))
        #: The variables' bounds in the model. A search may hold some in `program`, and a plan need not keep to that.
        self.stated_bounds = program.lower, program.upper
        self.blueprint: Blueprint = model.blueprint
        self.case = self.blueprint.case
        self.columns: dict[str, slice] = {}
        self.built = 0
        for name, variables in self.blueprint.variables.items():
            self.columns[name] = slice(self.built, self.built + len(variables))
            self.built += len(variables)
        #: The columns before this one are those that the closed-form bound knows.
        boxes = [variable.bounds for variable in self.blueprint.declared.values()]
        self.own = sum(box.low.size for box in boxes)
        self.own_lower, self.own_upper = (np.concatenate([box[end].ravel() for box in boxes]) for end in (0, 1))

        row_of = {id(source): k for k, source in enumerate(program.sources)}
        #: The rows of each built-in constraint; -1 for one that was removed or rewritten.
        self.rows: dict[str, Ints] = {
            name: np.array([row_of.get(id(c), -1) if c.expr is given else -1 for c, given in entries], np.intp)
            for name, entries in self.blueprint.constraints.items()
        }
        self.added: Mask = np.ones(len(program.sources), bool)
        self.added[0] = False
        for rows in self.rows.values():
            self.added[rows[rows >= 0]] = False

        lower, upper = program.lower[: self.own], program.upper[: self.own]
        self.raised, self.lowered = lower > self.own_lower, upper < self.own_upper
        #: Our variables' lower and upper bounds that are now the user's, whether narrower or wider.
        self.moved: tuple[Mask, Mask] = lower != self.own_lower, upper != self.own_upper
        #: Whether all that the components stated still stands, and the user can only have narrowed the choice.
        self.as_built = all((rows >= 0).all() for rows in self.rows.values()) and not (
            (lower < self.own_lower).any() or (upper > self.own_upper).any()
        )
        changed = {name for name in self.blueprint.expressions if self.blueprint.changed(name)}
        #: The named sums to which the user has added terms.
        self.added_to = [name for name in SUMS if name in changed]
        self.as_built &= not (self.added_to or "ad_spend" in changed)
        #: Whether, besides, the closed-form bound knows every component.
        self.intact = self.as_built and CLOSED_FORM.issuperset(self.case.components)
        in_objective = changed - (SUMS.keys() - {"period_spend"})
        self.same_objective = program.sources[0] is self.blueprint.expressions["profit"][0][0] and not in_objective

    @cached_property
    def setup_columns(self) -> Ints:
        return np.arange(self.own)[self.columns["setup"] if self.case.has_setups else slice(0)]

    @cached_property
    def narrowed(self) -> bool:
        return bool(self.added.any() or self.raised.any() or self.lowered.any())

    @property
    def untouched(self) -> bool:
        """Whether it is just what the components stated."""
        return self.as_built and self.same_objective and not self.narrowed

    @cached_property
    def extended(self) -> bool:
        """Whether it is more than the closed-form bound knows: by the user's changes, or by further components."""
        same_integers = np.array_equal(self.program.integers, self.setup_columns)
        return self.narrowed or not (self.intact and same_integers and self.same_objective)

    @cached_property
    def fixed(self) -> Mask:
        """Our variables that the user fixed."""
        fixed = self.raised | self.lowered
        fixed[fixed] = [self.program.variables[k].fixed for k in np.flatnonzero(fixed)]
        return fixed

    @cached_property
    def capacity_rows(self) -> tuple[Ints, Floats]:
        """By [resource, period], the row that stands as `capacity` now, or -1; and +1 or -1 for its limiting side."""
        case, program, rows = self.case, self.program, self.rows["capacity"].copy()
        if (rows < 0).any():
            standing = {
                source.index(): k
                for k, source in enumerate(program.sources)
                if k and source is not None and source.parent_component() is self.model.component("capacity")
            }
            for k, (resource, period) in enumerate(product(case.resources, case.periods)):
                by_period = standing.get(period, -1) if len(case.resources) == 1 else -1
                rows[k] = standing.get((resource, period), by_period)
        rows = rows.reshape(case.capacity.shape)
        return rows, np.where(np.isinf(program.high[rows]) & np.isfinite(program.low[rows]), -1.0, 1.0)

    @cached_property
    def limits(self) -> list[tuple[Limit, Ints]]:
        """Each of the case's limits, with where its cells stand among the rows and then the columns; or -1."""
        case, program, found = self.case, self.program, []
        number = {axis: {label: k for k, label in enumerate(case.labels_along(axis)[axis])} for axis in _AXES}
        number["route"] = {key: k for k, key in enumerate(case.route_keys if case.has_routes else ())}
        for limit in stated_limits(case):
            name, at = limit.in_program[0], np.full(limit.bound.shape, -1)
            if name in self.columns:
                at[self.blueprint.declared[name].rows] = len(program.low) + self.grid(np.arange(self.own), name)
            for row in filter(lambda row: row >= 0, self.rows.get(name, ())):
                index = program.sources[row].index()
                labels = [index] if len(limit.axes) < 2 else (index[:2], index[2]) if "route" in limit.axes else index
                at[tuple(number[axis][label] for axis, label in zip(limit.axes, labels, strict=False))] = row
            found.append((limit, at))
        return found

    @cached_property
    def defining(self) -> Mask:
        """The rows that say what follows from a plan, and the helpers' rows."""
        defining = np.array([source is None for source in self.program.sources])
        for rows in (self.rows[name] for name in self.definitions if name in self.rows):
            defining[rows[rows >= 0]] = True
        return defining

    @cached_property
    def definitions(self) -> dict[str, str]:
        """The components' constraints that say what follows from a plan, with the variable that each settles."""
        return {name: variable for part in self.case.components for name, variable in part.definitions.items()}

    @cached_property
    def priced(self) -> Mask:
        """The user's rows that enter the bound: linear, and on the model's own variables alone."""
        foreign = abs(self.program.linear)[:, self.own :].sum(axis=1) > 0
        return self.added & ~self.program.nonlinear & ~foreign

    @cached_property
    def convexity(self) -> Convexity:
        lower = self.program.lower.copy()
        lower[self.program.nested.columns] = 0
        if self.intact and self.case.linear:  # These follow from the rest, and a user's rule may be convex only there.
            for name in self.columns.keys() & {"goodwill", "demand"}:
                lower[self.columns[name]] = np.maximum(lower[self.columns[name]], 0)
        shape = Convexity(self.program, lower, self.program.upper)
        return shape if shape.concave_objective else shape.substituted(self.scale)

    @cached_property
    def convex(self) -> bool:
        """Whether the program is known to be convex, so that one start is enough."""
        if self.case.linear and not self.extended:
            return True
        return not (self.convexity.unshown.any() or self.convexity.relaxed.any())

    def all_variables(self) -> Iterator[VarData]:
        return self.model.component_data_objects(pyo.Var)

    def holding(self, program: Program) -> "Layout":
        """For the same program with some variables held, which is no change of the user's."""
        held = copy(self)
        held.program, held.scale, held.extended = program, self.scale, self.extended
        return held

    @property
    def tail_columns(self) -> tuple[Ints, Ints]:
        columns, lost_sales = np.arange(self.own), np.zeros(self.case.shape, np.intp)
        lost_sales[self.case.lost] = self.grid(columns, "lost_sales")
        return columns[self.columns["stock"]], lost_sales.ravel()

    def find_tails(self) -> Tails | None:
        """In the user's linear rows and then, as further rows, in the bounds that they lowered."""
        if not (self.intact and self.extended and self.case.lost.any()):
            return None
        program, count = self.program, len(self.program.lower)
        theirs = np.append(self.added & ~program.nonlinear, np.pad(self.lowered, (0, count - self.own)))
        low = np.append(program.low - program.constants, np.full(count, -np.inf))
        high = np.append(program.high - program.constants, program.upper)
        limits = Box(np.where(theirs, low, -np.inf), np.where(theirs, high, np.inf))
        matrix = sparse.vstack([program.linear, sparse.eye_array(count)], format="csr")
        return find_tails(self.case, matrix, limits, Box(program.lower, program.upper), *self.tail_columns)

    def with_cuts(self, tails: Tails | None) -> "Layout":
        if tails is None:
            return self
        program = self.program
        cuts, low, high = tails.cuts(*self.tail_columns, len(program.lower))
        count, spare = len(program.low), tails.spare(len(program.low) + len(program.lower))
        program = replace(
            program,
            upper=program.upper + spare.high[count:],
            sources=program.sources + [None] * len(low),
            low=np.append(program.low - spare.low[:count], low),
            high=np.append(program.high + spare.high[:count], high),
            constants=np.append(program.constants, np.zeros(len(low))),
            linear=sparse.vstack([program.linear, cuts], format="csr"),
        )
        return Layout(self.model, program, tails, self.exact_backlog)

    def credited(self, duals: Floats, reduced: Floats) -> tuple[Floats, Floats]:
        """With each cut's dual added to that of the rule or the bound behind it."""
        if self.tails is None:
            return duals, reduced
        stated = self.cuts.start
        both = self.tails.credited(np.append(duals[:stated], reduced), duals[self.cuts])
        return np.append(both[:stated], duals[stated:]), both[stated:]

    def objective_size(self, at: Floats) -> float:
        """What a typical product turns over in a period, in the objective's units."""
        if self.same_objective:
            return self.case.scales.money
        with np.errstate(all="ignore"):
            size = float(self.program.row_sizes(at, self.scale)[0])
            terms = np.abs(self.program.jacobian_matrix(at)[[0]].toarray()[0]) * self.scale
        # Beside one huge penalty, all else would pass for rounding. Ours are the terms of ordinary size.
        ours = terms[: self.own][terms[: self.own] > 1e-13 * size]
        return min(size, 100 * float(ours.max())) if ours.size else size

    def rewards_backlog(self, values: Floats) -> bool:
        """Whether the helper variables make `expected_backorders` more than it is."""
        if self.untouched:  # Where a backlog costs nothing they may be slack, and gain nothing by it.
            return False
        helpers = slice(self.own, self.built)
        off = np.abs(self.point(self.accounts(values), values) - values)[helpers]
        return bool((off > 1e-2 * self.scale[helpers]).any())

    def grid(self, values: NDArray[Entry], name: str) -> NDArray[Entry]:
        return values[self.columns[name]].reshape(-1, self.case.shape[1])

    def grids(self, values: Floats) -> dict[str, Floats]:
        """The components' variables as the accounts hold them, with 0 for the products that lack one."""
        grids = {}
        for name, variable in self.blueprint.declared.items():
            grids[name] = np.zeros(
                self.case.shape if isinstance(variable.rows, np.ndarray) else variable.bounds.low.shape
            )
            grids[name][variable.rows] = self.grid(values, name)
        return grids

    @cached_property
    def scale(self) -> Floats:
        """A typical size for each variable."""
        case, program, declared = self.case, self.program, self.blueprint.declared
        scale = np.zeros(len(program.lower))
        for name, variable in declared.items():
            self.grid(scale, name)[:] = variable.size[:, None]
        for name, cells in self.blueprint.helper_cells.items():
            size = case.noise.spread if name == "stock_core" else self.grid(scale, "stock")
            scale[self.columns[name]] = size.flat[cells]
        if len(scale) > self.built:
            # A new variable takes the size at which it matters as much as those beside it in a constraint.
            entries = abs(program.linear[1:]).tocoo()
            stated, implied = np.abs([program.lower, program.upper]).max(0), np.abs(implied_bounds(program)).max(0)
            for _ in range(3):
                beside, guess = np.zeros(entries.shape[0]), np.zeros(len(scale))
                np.maximum.at(beside, entries.row, entries.data * scale[entries.col])
                np.maximum.at(guess, entries.col, beside[entries.row] / entries.data)
                # Beside a big M that is far too much, so it is cut to the range that the rows allow, unless that is
                # a mere rounding of 0.
                guess = np.where(implied > 1e-14 * guess, np.minimum(guess, implied), guess)
                scale = np.where(scale > 0, scale, guess)
            scale[self.built :] = np.minimum(scale, stated)[self.built :]
        return np.where(scale > 0, scale, 1.0)

    def point(self, accounts: Accounts, others: Floats) -> Floats:
        """The variables at a plan's recomputed accounts, with the user's own taken from `others`."""
        values = others.copy()
        for name, part in self.blueprint.values(accounts).items():
            values[self.columns[name]] = part.ravel()
        if (exact := self.exact_backlog[split := self.blueprint.helper_cells["stock_core"]]).any():
            values[self.columns["stock_core"]][exact] = accounts.net_stock.flat[split[exact]]
            values[self.columns["backlog_tail"]][exact] = 0
        if (nested := self.program.nested).nodes:
            with np.errstate(all="ignore"):
                values[nested.columns] += self.program.values(values)[nested.rows]
        if (kinks := nested.kink_columns).size:
            with np.errstate(all="ignore"):
                values[kinks] = np.maximum(values[kinks] + self.program.values(values)[nested.kink_rows], 0)
        return values

    def start(self, number: int) -> Floats:
        return plain_start(self, number)

    def broken(self, values: Floats) -> list[str]:
        return broken_limits(self, values)

    def accounts(self, values: Floats) -> Accounts:
        """The accounts of the decisions in `values`. A rewritten model's states are taken as it gives them."""
        case, grids = self.case, self.grids(values)
        plan = Plan(grids["production"], grids["advertising"], added=self.additions(values))
        for component in case.components:
            plan = component.decide(case, plan, grids)
        if plan.ends_on is not None and self.untouched:
            plan = replace(plan, ends_on=None)  # The accounts choose among equals as a planner would.
        if case.has_setups and self.extended and self.touches(self.columns["setup"]):
            plan = replace(plan, booked_setups=grids["setup"] > 0.5)
        if not self.as_built or (self.extended and self.touches(self.columns["overtime"])):
            plan = replace(plan, booked_overtime=grids["overtime"])
        if all((rows >= 0).all() for rows in self.rows.values()):
            grids.pop("kept_back", None)  # A solver may keep back more than is needed. That is the plan's `reserve`.
        return evaluate_plan(case, plan) if self.as_built else evaluate_plan(case, plan, **grids)

    def load(self, values: Floats) -> None:
        """Put a point into the model's variables."""
        for variable, value in zip(self.program.variables, values.tolist(), strict=True):
            if variable is not None and not variable.fixed:
                variable.set_value(value, skip_validation=True)

    def additions(self, values: Floats) -> dict[str, Floats]:
        """What the user's terms add to each named sum at a point. The model's variables are left as they were."""
        if not self.added_to:
            return {}
        before = np.array([getattr(variable, "value", None) for variable in self.program.variables], object)
        self.load(values)
        additions: dict[str, Floats] = {}
        for name in self.added_to:
            amounts = additions[name] = np.zeros([len(getattr(self.case, axis)) for axis in SUMS[name][0]])
            for k, entry, built in self.blueprint.changed(name):
                try:
                    amounts.flat[k] = pyo.value(entry, exception=False) - pyo.value(built, exception=False)
                except (ArithmeticError, TypeError):  # Such as the logarithm of 0.
                    amounts.flat[k] = np.nan
        self.load(before)
        return additions

    def touches(self, columns: slice) -> bool:
        """Whether the user's changes may bear on some variables directly."""
        pattern = self.program.jacobian_pattern
        within = (columns.start <= pattern.columns) & (pattern.columns < columns.stop)
        narrowed = self.raised[columns].any() or self.lowered[columns].any()
        return bool(narrowed or not self.same_objective or self.added[pattern.rows[within]].any())
