"""An extended model as the judge of any plan: what the plan leads to in it, and which of the user's rules it breaks."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pyomo.core.base.component import ComponentData
from pyomo.core.base.var import VarData
from scipy import sparse

from goodstock.models.accounts import Accounts, Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.components import CARRY_OVER
from goodstock.models.components.base import TOLERANCE
from goodstock.models.components.lost_sales import reserve_for
from goodstock.models.errors import InputError, some
from goodstock.models.program.backlog import BacklogForm
from goodstock.models.types import Floats, Json, Mask
from goodstock.solving.bridge.found import ByIndex, Extras
from goodstock.solving.bridge.layout import Layout
from goodstock.solving.bridge.route import IpoptRoute
from goodstock.solving.extension import Extension
from goodstock.solving.job import Job
from goodstock.solving.watch import Watch
from goodstock.validation.choosing import Chooser, rows_with
from goodstock.validation.given import Given, keys_of, text_of
from goodstock.validation.rounding import LARGEST, half_step, reach_of

_STATES = ("goodwill", "demand", "stock")
#: Where several rules could take the blame, the one with the least of these does. A plain limit on the user's
#: variables comes first, and last an equation, which most often only says what a variable means.
_PLAIN, _TIED_TO_PLAN, _SIGN, _EQUATION = 1.0, 10.0, 100.0, 1e5

_PLACE = "product", "period", "resource", "route", "campaign"


class Ruling(NamedTuple):
    accounts: Accounts
    #: The extended objective, less the profit in the accounts. None if the objective is as it was built.
    extra: float | None
    #: Rows of `violations`, for the user's constraints and bounds.
    broken: list[Json]
    variables: dict[str, ByIndex]
    #: The names of the variables for which the plan gave no value, so that one was chosen.
    chosen: tuple[str, ...]
    warnings: list[str]
    #: Every variable of the program.
    values: Floats


class Rules:
    """Builds the model once, for any number of plans."""

    def __init__(self, case: Case, extend: Extension | Layout) -> None:
        """From an extension, or from a model that has been extended and translated already."""
        self.case, watch = case, Watch()
        if not isinstance(extend, Layout):
            extend = IpoptRoute(Job(case, watch, extend)).prepare(BacklogForm.choose(case))
        self.layout = layout = extend
        self.warnings = [notice.text for notice in watch.notices]
        #: The built-in equations that were removed or rewritten.
        self.rewritten = [name for name, rows in layout.rows.items() if name in layout.definitions and (rows < 0).any()]
        #: Whether what follows from a plan must be found in the model, since the accounts alone cannot tell.
        self._open_states = bool(self.rewritten or set(layout.added_to) - {"resource_use", "period_spend"})
        program = layout.program
        #: The rows that only the model can check: the user's, and those of ours that now mean something else.
        self._theirs = layout.added & ~layout.defining
        changed = [layout.rows["capacity"][layout.moved[1][layout.columns["overtime"]]]]
        if "resource_use" in layout.added_to:
            changed.append(layout.rows["capacity"])
        if layout.blueprint.changed("ad_spend") or "period_spend" in layout.added_to:
            changed += [layout.rows[name] for name in layout.rows.keys() & {"ad_budget", "total_ad_budget"}]
        for rows in changed:
            self._theirs[rows[rows >= 0]] = True
        #: The lower and upper bounds that the user set.
        self._their_bounds = np.ones((2, len(program.lower)), bool)
        self._their_bounds[:, : layout.own] = layout.moved
        self._their_bounds[:, layout.own : layout.built] = False
        self._their_bounds &= np.array([variable is not None for variable in program.variables])

    @property
    def integer(self) -> str | None:
        """The name of an integer variable of the user's, if there is one."""
        program = self.layout.program
        if not (theirs := np.setdiff1d(program.integers, np.flatnonzero(self._our_binaries))).size:
            return None
        variable = program.variables[theirs[0]]
        return str((program.sources[-1] if variable is None else variable).name)

    @cached_property
    def _our_binaries(self) -> Mask:
        ours = np.zeros(len(self.layout.program.lower), bool)
        for name, variable in self.layout.blueprint.declared.items():
            ours[self.layout.columns[name]] = variable.binary
        return ours

    def lifts(self, row: Json) -> bool:
        """Whether a broken limit of the case is one that the extension removed, rewrote or widened."""
        sign = 1 if row["actual"] > row["allowed"] else -1
        return (row["limit"], sign, *map(row.get, _PLACE)) in self._lifted

    @cached_property
    def _lifted(self) -> set[tuple[object, ...]]:
        layout, lifted = self.layout, set()
        wider = {-1: layout.moved[0] & ~layout.raised, 1: layout.moved[1] & ~layout.lowered}
        for limit, at in layout.limits:
            gone = (at < 0) | np.append(self._theirs, wider[limit.in_program[1]])[at]
            for index in np.argwhere(gone & np.isfinite(limit.bound)):
                place = limit.place(self.case, index)
                lifted.add((limit.name, limit.sign, *map(place.get, _PLACE)))
        return lifted

    @cached_property
    def _start(self) -> Floats:
        return self.layout.start(0)

    @cached_property
    def _column_of(self) -> dict[int, int]:
        return {id(variable): k for k, variable in enumerate(self.layout.program.variables) if variable is not None}

    @cached_property
    def _users_variables(self) -> dict[tuple[str, str], VarData]:
        ours = {id(variable) for variables in self.layout.blueprint.variables.values() for variable in variables}
        return keys_of(variable for variable in self.layout.all_variables() if id(variable) not in ours)

    def rule_on(self, plain: Accounts, lenience: float, given: Given) -> Ruling:
        """`plain` are the plan's accounts in the built-in model. A rule may be passed by `lenience` of its limit."""
        layout, accounts, proven = self.layout, plain, True
        program = layout.program
        values = np.clip(self._start, program.lower, program.upper)
        held, misfits = self._hold(given, values, lenience)
        values = layout.point(plain, values)
        if (chosen := self._open(plain.plan) & ~held).any():
            values, proven = self._choose(values, chosen, lenience)
        if chosen.any() or layout.added_to:
            accounts = self._accounts(plain, values, chosen)
            values = layout.point(accounts, values)
        objective = accounts.profit if layout.same_objective else float(program.values(values)[0])
        if not np.isfinite(objective):
            raise InputError("The extension's objective has no value at this plan. Check its logarithms and roots.")
        variables = Extras(layout, values, np.empty(0), np.empty(0)).users_variables(accounts)
        extra = None if layout.same_objective else objective - accounts.profit
        broken, names = self._broken(accounts, values, held, lenience) + misfits, self._names(chosen)
        warnings = self._remarks(given, names, bool(broken and held.any()), proven)
        return Ruling(accounts, extra, broken, variables, names, warnings, values)

    def _remarks(self, given: Given, chosen: tuple[str, ...], held_and_broken: bool, proven: bool) -> list[str]:
        said = []
        if chosen:
            said.append(
                f"The plan gives no values for {some(chosen)}, so the best that the rules allow were chosen for it. "
                "With other values it may earn less."
            )
        if unknown := [text_of(key) for key in given if key not in self._users_variables]:
            said.append(f"The plan's values for {some(unknown)} are not used: the extension has no such variables.")
        if held_and_broken:
            said.append(
                "The extension's variables are held at the values that came with the plan. To have them chosen for "
                "it instead, give only the table of production and advertising."
            )
        if not proven:
            said.append(
                "The values chosen for the extension's variables are not proven best. Others may earn more, or break "
                "fewer rules."
            )
        return said

    def _hold(self, given: Given, values: Floats, lenience: float) -> tuple[Mask, list[Json]]:
        """Put the given values in place. Returns where, and a row of `violations` for each that cannot be taken."""
        held, misfits = np.zeros(len(values), bool), []
        for key, value in given.items():
            if (variable := self._users_variables.get(key)) is None:
                continue
            allowed = variable.value if variable.fixed else round(value) if variable.is_integer() else value
            near = abs(value - allowed) <= lenience * (max(abs(allowed), 1) if variable.is_integer() else abs(allowed))
            if not near:
                row = self._named(variable)
                row["limit"] += " (fixed value)" if variable.fixed else " (whole number)"
                misfits.append(
                    row | {"allowed": allowed, "actual": value, "amount": abs(value - allowed), "rounding": False}
                )
            if not variable.fixed and (column := self._column_of.get(id(variable))) is not None:
                held[column], values[column] = True, allowed if near else value
        return held, misfits

    def _names(self, chosen: Mask) -> tuple[str, ...]:
        """Of the user's variables among those chosen, and of ours that no equation defines any longer."""
        layout, program, pattern = self.layout, self.layout.program, self.layout.program.jacobian_pattern
        theirs = (program.variables[k] for k in np.flatnonzero(chosen) if k >= layout.built)
        names = [variable.parent_component().name for variable in theirs if variable is not None]
        loose = chosen & (program.lower < program.upper)
        loose[pattern.columns[(layout.added & (program.low == program.high))[pattern.rows]]] = False
        for equation, name in layout.definitions.items():
            if (
                equation in self.rewritten
                and name in _STATES
                and (loose[layout.columns[name]] & (layout.rows[equation] < 0)).any()
            ):
                names.append(name)
        return tuple(sorted(set(names)))

    def _open(self, plan: Plan) -> Mask:
        """The variables that the plan does not settle."""
        layout, program = self.layout, self.layout.program
        chosen = np.arange(len(program.lower)) >= (0 if self._open_states else layout.built)
        chosen[program.nested.columns] = self._open_states
        for name in layout.columns.keys() & {"production", "route_production", "advertising", "campaign_advertising"}:
            chosen[layout.columns[name]] = False
        overtime = layout.columns["overtime"]
        other_capacity = (
            (layout.rows["capacity"] < 0).any() or layout.moved[1][overtime].any() or "resource_use" in layout.added_to
        )
        chosen[overtime] = other_capacity or (layout.touches(overtime) and program.upper[overtime].any())
        if self.case.has_setups:
            unneeded = (layout.rows["setup_needed"] < 0) | ~plan.setups.ravel()
            binaries = [layout.columns[name] for name, ours in layout.blueprint.declared.items() if ours.binary]
            touched = any(map(layout.touches, binaries)) or (layout.rows["setup_needed"] < 0).any()
            chosen[self._our_binaries] = touched
            chosen[layout.columns["setup"]] = unneeded & touched
        return chosen

    def _choose(self, values: Floats, chosen: Mask, lenience: float) -> tuple[Floats, bool]:
        """Each bound that may have to give becomes a row."""
        layout, program, count = self.layout, self.layout.program, len(values)
        ends, whole = np.array([program.lower, program.upper]), np.isin(np.arange(count), program.integers)
        firm = whole & ((ends == 0) | ((ends[0] == 0) & (ends[1] == 1))) | (ends[0] == ends[1])
        firm[:, layout.own : layout.built] = True
        firm[:, layout.columns["overtime"]] |= ~self._their_bounds[:, layout.columns["overtime"]]
        sides, columns = np.nonzero(chosen & np.isfinite(ends) & ~firm)
        limits, none = ends[sides, columns], np.full(len(columns), np.inf)
        held = replace(
            program,
            lower=np.where(chosen, np.where(firm[0], ends[0], -np.inf), values),
            upper=np.where(chosen, np.where(firm[1], ends[1], np.inf), values),
            low=np.append(program.low, np.where(sides == 0, limits, -none)),
            high=np.append(program.high, np.where(sides == 1, limits, none)),
            constants=np.append(program.constants, np.zeros(len(columns))),
            linear=sparse.vstack([program.linear, sparse.eye_array(count, format="csr")[columns]], format="csr"),
        )
        penalty = np.where(rows_with(program, np.flatnonzero(~chosen)), _TIED_TO_PLAN, _PLAIN)
        penalty = np.select([layout.defining, program.low == program.high], [np.inf, _EQUATION], penalty)
        penalty = np.append(penalty, np.where((limits == 0) & (columns >= layout.built), _SIGN, _PLAIN))
        sizes = np.append(self._row_sizes(values), np.where(whole, 1, layout.scale)[columns])
        sizes[0] = layout.objective_size(values)
        theirs = np.append(self._theirs, self._their_bounds[sides, columns])
        allowed = self._allowed(np.where(np.isfinite(held.high), held.high, held.low), sizes, lenience)
        chooser = Chooser(layout, values, sizes)
        point = chooser.best(held, penalty, 0.9 * np.where(theirs, allowed, 0.5 * TOLERANCE * sizes))
        if point is None:
            raise InputError(
                "No best values of the extension's variables were found for this plan, so it cannot be judged. Check "
                "that profit is bounded in them, and give them bounds and start values."
            )
        return point, chooser.proven

    def _accounts(self, plain: Accounts, values: Floats, chosen: Mask) -> Accounts:
        layout, case, plan = self.layout, self.case, plain.plan
        grids, plan = layout.grids(values), replace(plan, added=layout.additions(values))
        if case.has_setups:
            plan = replace(plan, booked_setups=grids["setup"] > 0.5)
        if case.lines is not None:
            plan = CARRY_OVER.decide(case, plan, grids)
        if self._open_states and "lost_sales" in grids:
            for_sale = grids["stock"] - grids.get("kept_back", 0.0)
            plan = replace(plan, reserve=reserve_for(case, for_sale, grids["lost_sales"], least=1e-7))
        known = dict(grids) if self._open_states else {"overtime": grids["overtime"]}
        if not chosen[layout.columns["overtime"]].any():
            del known["overtime"]
        return evaluate_plan(case, plan, **known)

    def _row_sizes(self, values: Floats) -> Floats:
        # A whole number is exact, so a large M beside it must not widen what passes for rounding.
        reach = np.maximum(self.layout.scale, np.abs(values))
        reach[self.layout.program.integers] = 0
        return self.layout.program.row_sizes(values, reach)

    def _allowed(self, limits: Floats, sizes: Floats, lenience: float) -> Floats:
        """What `solve` allows its own plans, or a share of the limit itself, so that a limit of 0 stays 0."""
        limits = np.where(np.isfinite(limits), np.abs(limits), 0)
        rounding = 10 * TOLERANCE * np.sqrt(self.case.shape[1]) * np.maximum(sizes, limits)
        return np.maximum(rounding, lenience * limits)

    def _broken(self, accounts: Accounts, values: Floats, held: Mask, lenience: float) -> list[Json]:
        layout, program = self.layout, self.layout.program
        actual = np.concatenate([program.values(values), values])
        sizes = np.append(self._row_sizes(values), layout.scale)
        ends = np.hstack([[program.low, program.high], [program.lower, program.upper]])
        theirs = np.hstack([[self._theirs] * 2, self._their_bounds]) & np.isfinite(ends)
        excess = np.array([[-1], [1]]) * (actual - ends)
        places, sides = np.nonzero((theirs & ~(excess <= self._allowed(ends, sizes, lenience))).T)
        if not places.size:
            return []
        moved = np.zeros(len(values))
        moved[held] = half_step(values[held])
        moved[program.integers] = 0
        for name, reach in reach_of(self.case, accounts).items():
            if name in layout.columns:
                layout.grid(moved, name)[:] = reach[layout.blueprint.declared[name].rows]
        moved = np.append(abs(program.jacobian_matrix(values)) @ moved, moved)
        rows = []
        for k, side in zip(places.tolist(), sides.tolist(), strict=True):
            if k < len(program.low):
                row = self._named(program.sources[k])
            else:
                row = self._named(variable := program.variables[k - len(program.low)])
                row["limit"] += " (fixed value)" if variable.fixed else (" (lower bound)", " (upper bound)")[side]
            figures = {"allowed": ends[side, k], "actual": actual[k], "amount": excess[side, k]}
            small = excess[side, k] <= min(moved[k] * (1 + 1e-9), LARGEST * sizes[k])
            rows.append(row | figures | {"rounding": bool(small)})
        return rows

    def _named(self, entry: ComponentData) -> Json:
        """With its place, where it is indexed by the model's own sets. Otherwise its name holds the index."""
        model, component = self.layout.model, entry.parent_component()
        place = dict.fromkeys(("product", "period", "resource"))
        known = {id(model.component(f"{axis}s")): axis for axis in place} | {id(model.lost_products): "product"}
        axes = [known.get(id(part)) for part in component.index_set().subsets()] if component.is_indexed() else []
        if None in axes or len(set(axes)) < len(axes) or not axes:
            return {"limit": entry.name} | place
        index = entry.index() if len(axes) > 1 else (entry.index(),)
        return {"limit": component.name} | place | dict(zip(map(str, axes), index, strict=True))
