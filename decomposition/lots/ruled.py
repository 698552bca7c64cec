"""The best plan so far under a linear extension. No plan is kept that has not been checked against its rows."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from goodstock.decomposition.dual import Dual
from goodstock.decomposition.interior.placing import place
from goodstock.decomposition.interior.ruled import solve_with_rows
from goodstock.decomposition.linear_extension import LinearExtension
from goodstock.decomposition.lots.incumbent import Aside, Incumbent
from goodstock.decomposition.lots.rules import ruled_setups
from goodstock.decomposition.solution import Clock
from goodstock.decomposition.user_rows import NAMES, UserRows
from goodstock.models.accounts import Accounts, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.components.base import TOLERANCE
from goodstock.models.feasibility import is_feasible
from goodstock.models.response import LINEAR
from goodstock.models.types import Mask


class Solved(NamedTuple):
    """The best plan with some set-ups, if one was found that keeps every limit; and a bound on all such plans."""

    accounts: Accounts | None
    profit: float
    bound: float


class Extended(NamedTuple):
    extension: LinearExtension
    #: Solves the convex program that set-ups leave. It is None where `suits_interior` holds.
    solve: Callable[[Mask], Solved] | None

    def searched(self, case: Case) -> Case:
        """The case in which a product has set-ups as soon as the extension names one, even if they cost nothing."""
        named, case = ruled_setups(self.extension).any(axis=1), copy(case)
        vars(case)["setup_products"] = case.setup_products | named
        return case


def suits_interior(extension: LinearExtension) -> bool:
    """Whether holding the set-ups leaves only rows that the interior method takes."""
    case, on_stock = extension.case, (extension.part(extension.in_use, name) for name in ("stock", "lost_sales"))
    if not extension.only_rows or any(named[case.lost].any() for named in on_stock):
        return False
    if any(response is not LINEAR and case.lost[members].any() for response, members in case.responses):
        return False
    return place(_rows(extension, case, np.zeros(case.shape, bool))).misfit is None


def _rows(extension: LinearExtension, held: Case, setups: Mask) -> UserRows:
    taken, matrix = extension.matrix @ extension.vector(setup=setups), extension.matrix
    return UserRows(held, matrix[:, : extension.columns[NAMES[-1]].stop], extension.low - taken, extension.high - taken)


class RuledIncumbent(Incumbent):
    def __init__(self, case: Case, tolerance: float, watch: Clock, extended: Extended) -> None:
        super().__init__(case, tolerance, watch)
        extension = self._extension = extended.extension
        self.by_model = extended.solve
        self._named = ruled_setups(extension)
        on_setups = extension.matrix[:, extension.columns["setup"]]
        #: The rows that have no terms but set-ups, and each of their sides as `_counts` @ setups <= `_most`.
        self._alone = np.diff(extension.matrix.indptr) == np.diff(on_setups.indptr)
        self._counts = sparse.vstack([on_setups[self._alone], -on_setups[self._alone]], format="csr")
        room = TOLERANCE * abs(self._counts).sum(axis=1)
        self._most = np.append(extension.high[self._alone], -extension.low[self._alone]) + room
        # The first bound of the case alone knows nothing of the user's terms, nor of lots that are never sold.
        self.bound = np.inf

    def allows(self, setups: Mask) -> bool:
        """Whether the set-ups keep the rules on set-ups alone, and leave room for their least lots."""
        case, widest = self.case, self._extension.widest_case
        least = np.maximum(case.min_production, case.min_lot * setups)
        taken = case.capacity_use @ least + case.setup_time @ setups
        if (self._counts @ setups.ravel() > self._most).any() or (least > case.max_production * (1 + 1e-9)).any():
            return False
        return bool((taken <= (widest.capacity + widest.overtime_capacity) * (1 + 1e-8)).all())

    def offer(self, setups: Mask) -> float:
        setups = setups & self.case.setup_products[:, None]
        if not self.allows(setups):
            if self.accounts is None and self.allows(fewer := self._thinned(setups)):
                self.offer(fewer)
            return -np.inf
        if (key := np.packbits(setups).tobytes()) not in self._tried:
            smooth = ~self.case.setup_products[:, None]
            found = self._by_interior(setups) if self.by_model is None else self.by_model(setups | smooth)
            self._tried[key] = found.bound
            if found.accounts is not None and self._keep(found.accounts, found.profit):
                self.offer(setups & (found.accounts.plan.production > 0))  # An idle set-up frees its time.
            self.tighten(np.inf)
        return self._tried[key]

    def offer_plan(self, accounts: Accounts) -> bool:
        """Where the user's terms or variables are part of a plan, only its set-ups can be offered."""
        return self.by_model is None and self._keeps_limits(accounts) and self._keep(accounts, accounts.profit)

    def _keeps_limits(self, accounts: Accounts) -> bool:
        return is_feasible(self.case, accounts) and self._extension.kept_by(accounts)

    def _keep(self, accounts: Accounts, profit: float) -> bool:
        if better := self.is_better(accounts, profit):
            self.accounts, self.profit = accounts, profit
        return better

    def _thinned(self, setups: Mask) -> Mask:
        """Without those that break a rule on set-ups alone. Each moves to a period next to it, if it can."""
        flat, periods = setups.ravel().copy(), setups.shape[1]
        movable = (self.case.min_production <= 0).ravel()
        for row in np.flatnonzero(self._counts @ flat > self._most):
            terms = self._counts[[row]].tocoo()
            cells = terms.col[(terms.data > 0) & flat[terms.col] & movable[terms.col]]
            # Of the set-ups in the row, those of the most frequent products are missed least.
            for cell in cells[np.argsort(-setups.sum(axis=1)[cells // periods], kind="stable")].tolist():
                if (before := self._counts @ flat)[row] <= self._most[row]:
                    break
                flat[cell] = False
                for near in (near for near in (cell - 1, cell + 1) if near // periods == cell // periods):
                    was, flat[near] = flat[near], True
                    if (self._counts @ flat <= np.maximum(self._most, before)).all() and near not in terms.col:
                        break
                    flat[near] = was
        return flat.reshape(setups.shape)

    def _by_interior(self, setups: Mask) -> Solved:
        rows = _rows(self._extension, self.case._with_setups(setups), setups).take(np.flatnonzero(~self._alone))
        watch = Aside(self.watch, self.accounts is None, np.inf)
        found, accounts, bound = solve_with_rows(place(rows), min(self.tolerance, 1e-8), watch), None, np.inf
        if found.plan is not None:
            accounts = evaluate_plan(self.case, replace(found.plan, booked_setups=setups & self._named))
        if found.multipliers is not None:
            bound = Dual(rows.case).value(found.multipliers, accounts.goodwill if accounts else None)
            bound -= float(self.case.setup_cost[setups].sum())
        if accounts is None or not self._keeps_limits(accounts):
            return Solved(None, -np.inf, bound)
        return Solved(accounts, accounts.profit, bound)
