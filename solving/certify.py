"""From what a method hands back to what can be proven: a checked plan, its profit, and a valid bound."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from goodstock.decomposition.audit import Audit
from goodstock.decomposition.best import BestSoFar
from goodstock.decomposition.dual import has_bound
from goodstock.decomposition.own_gaps import allowed
from goodstock.decomposition.repair import Repair
from goodstock.decomposition.solution import Solution
from goodstock.models.accounts import Accounts, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.feasibility import STRICT, is_feasible
from goodstock.solving.bridge.found import extras_of

if TYPE_CHECKING:
    from goodstock.solving.linear_rules import LinearRules

#: `recomputed` is the value of a Lagrangian, worked out here from multipliers. `solver` is a search's own bound.
BoundSource = Literal["recomputed", "solver"]


def without_dust(case: Case, accounts: Accounts) -> Accounts | None:
    """A plant's plan without the reserves and write-offs that only restate a solver's rounding, if it has any.

    Under certain demand, to lose a millionth of a unit is to keep all the stock from sale. `roll` would act on that.
    """
    plan, slight = accounts.plan, 1e-6 * case.scales.quantity[:, None]
    if not (np.any(plan.reserve) or np.any(plan.write_off)):
        return None
    reserve = plan.reserve * (accounts.lost_sales - case.noise.loss(accounts.net_stock) > slight)
    write_off = plan.write_off
    if np.any(write_off):
        expired = evaluate_plan(case, replace(plan, write_off=0.0)).waste
        write_off = write_off * (np.abs(accounts.waste - expired) > slight).any(axis=1, keepdims=True)
    if np.all(reserve == plan.reserve) and np.all(write_off == plan.write_off):
        return None
    plan = replace(plan, reserve=reserve if np.any(reserve) else 0.0, write_off=write_off if np.any(write_off) else 0.0)
    return evaluate_plan(case, plan)


class Certificate(BestSoFar):
    """The best feasible plan and the least bound over all the solutions offered. No status is trusted."""

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self.bound_source: BoundSource = "recomputed"
        #: Whether the method has done all that any could, so that none should go on from its plan.
        self.finished = False
        #: The solution behind the plan, and whether it converged on that plan.
        self.source: Solution | None = None
        self.converged = False
        self.offered: list[Solution] = []
        #: What keeps the bound from the plan, where that is known.
        self.obstacle = ""
        #: Whether the model was one on which several starting points can make a difference.
        self.multistart = False
        #: The user's, where the method takes them without the Pyomo model.
        self.rules: LinearRules | None = None

    def closes(self, tolerance: float) -> bool:
        """In total, and for each product and shared limit at its own scale."""
        if not (self.sound and self.closes_in_total(tolerance)):
            return False
        return (gaps := self.own_gaps()) is None or gaps.worst <= allowed(tolerance)

    @property
    def sound(self) -> bool:
        """A plan may pass its limits by rounding, and so its profit may pass the bound by as little."""
        turnover = self.case.scales.money * self.case.shape[0] * self.case.shape[1]
        return self.profit - self.bound <= 1e-8 * max(abs(self.profit), turnover)

    def offer(self, solution: Solution) -> None:
        self.offered.append(solution)
        case, extras = self.case, extras_of(solution)
        if isinstance(solution.audit, Audit) and solution.audit.case is case:
            self.audit = solution.audit
        with np.errstate(all="ignore"):
            accounts = None
            if solution.plan is not None:
                accounts = extras.layout.accounts(extras.values) if extras else self.audit.evaluate_plan(solution.plan)
            # The dual knows the built-in objective alone.
            if solution.multipliers and has_bound(case) and (extras is None or extras.layout.same_objective):
                bound = self.audit.bound(solution.multipliers, accounts.goodwill if accounts else None)
                if bound.value < self.bound:
                    self._least, self.bound, self.multipliers = bound, bound.value, solution.multipliers
                    self.bound_source = "recomputed"
            if accounts is not None:
                self._offer_plan(solution, accounts)

    def offer_start(self, solution: Solution, accounts: Accounts) -> None:
        """A plan that no method found, so that it counts for no steps and gives no bound."""
        with np.errstate(all="ignore"):
            self._offer_plan(solution, accounts)

    def offer_bound(self, bound: float, source: BoundSource) -> None:
        """One that was proven on the model as the user left it."""
        if bound < self.bound:
            self._least, self.bound, self.multipliers, self.bound_source = None, bound, None, source

    def withhold_bound(self) -> None:
        self._least, self.bound, self.multipliers = None, np.inf, None

    def _offer_plan(self, solution: Solution, accounts: Accounts) -> None:
        case, extras = self.case, extras_of(solution)
        intact = extras.layout.intact if extras else not case.is_plant
        profit, converged = self._profit(solution, accounts), solution.converged
        if case.is_linked and (extras is None or extras.layout.as_built) and (clean := without_dust(case, accounts)):
            clean_profit = self._profit(solution, clean)
            if clean_profit > profit - 1e-9 * abs(profit):
                accounts, profit = clean, clean_profit
        if intact and not solution.tidy:
            tidy = evaluate_plan(case, Repair(case).tidy(accounts.plan))
            tidy_profit = self._profit(solution, tidy) if is_feasible(case, tidy, STRICT) else -np.inf
            # What a plan earns beyond the bound, it owes to passing a limit by rounding.
            to_match = profit if profit <= self.bound else self.bound - 1e-9 * abs(profit)
            if tidy_profit > to_match - 1e-12 * abs(profit):
                accounts, profit = tidy, tidy_profit
        if intact and profit == -np.inf:
            mended = [(self._profit(solution, other), other) for other in self._mended(accounts)]
            before = accounts.profit
            profit, accounts = max(mended, key=lambda pair: pair[0])
            converged = converged and abs(accounts.profit - before) <= 1e-7 * abs(before)
        # Of two plans as good as each other, the converged one has the better multipliers.
        edge = 1e-10 * abs(profit) * (converged - self.converged) if profit > -np.inf else 0.0
        if self.is_better(accounts, profit + edge):
            self.accounts, self.profit, self.source, self.converged = accounts, profit, solution, converged

    def _mended(self, accounts: Accounts) -> Iterator[Accounts]:
        plan, repair = accounts.plan, Repair(self.case)
        for mended in repair.candidates(
            plan.production, plan.advertising, accounts.net_stock, repair.available, True, plan.campaigns
        ):
            booked = replace(plan, production=mended.plan.production, advertising=mended.plan.advertising)
            booked = replace(booked, campaigns=mended.plan.campaigns)
            yield evaluate_plan(self.case, booked) if np.any(plan.booked_overtime) or np.any(plan.reserve) else mended
        if rescued := repair.rescue(plan.advertising, accounts.net_stock, plan.campaigns):
            yield rescued

    def _profit(self, solution: Solution, accounts: Accounts) -> float:
        """The profit of a plan that keeps every limit, the user's too; else minus infinity."""
        extras = extras_of(solution)
        if (extras is None or extras.layout.as_built) and not self.audit.is_feasible(accounts):
            return -np.inf
        if self.rules is not None and not self.rules.beyond_rows and not self.rules.rows.kept_by(accounts):
            return -np.inf
        if extras is None or not (layout := extras.layout).extended:
            return accounts.profit
        point = layout.point(accounts, extras.values)
        profit = accounts.profit if layout.same_objective else float(layout.program.values(point)[0])
        return profit if np.isfinite(profit) and not layout.broken(point) else -np.inf
