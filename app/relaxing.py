"""The Lagrangian relaxation for a loop of the user's own, which still gets a valid bound and checked plans."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from goodstock.api import Location, as_case
from goodstock.decomposition.relaxation import RelaxedSolution
from goodstock.files.extension import as_extension
from goodstock.models.accounts import Accounts, Plan
from goodstock.models.case import Case
from goodstock.models.errors import Findings, InputError, check_range
from goodstock.models.feasibility import STRICT
from goodstock.models.types import Floats
from goodstock.solving import routing
from goodstock.solving.certify import Certificate
from goodstock.solving.dualised import dualised_rows, relaxation_of
from goodstock.solving.extension import Extension
from goodstock.solving.job import Job
from goodstock.solving.methods import METHODS
from goodstock.solving.notices import Notice
from goodstock.solving.own_rules import first_fault
from goodstock.solving.result import Result
from goodstock.solving.solve import conclude_attempt
from goodstock.solving.watch import Watch
from goodstock.validation.evaluation import as_plan, values_in
from goodstock.validation.given import key_of

#: The method that is written on the same relaxation, and so takes the same cases.
_ALGORITHM1 = METHODS["algorithm1"]


class RepairedPlan(tuple[Floats, ...]):
    """A plan that keeps every limit, as the pair (production, advertising) that `evaluate` takes too.

    If the case has campaigns, their advertising comes third.
    """

    _accounts: Accounts
    _made_by: "Relaxation"

    production = property(lambda self: self[0])
    advertising = property(lambda self: self[1])
    campaigns = property(lambda self: self[2] if len(self) > 2 else None)
    profit = property(lambda self: self._accounts.profit)


def _decisions(plan: Plan, case: Case) -> tuple[Floats, ...]:
    return plan.production, plan.advertising, *[plan.campaigns_of(case)] * bool(case.campaigns)


class Relaxation:
    """Made by `relax`. Each `prices` is an array with one multiplier for each of `rows`."""

    def __init__(self, job: Job) -> None:
        self._job, self._inner = job, relaxation_of(job, 0.0, "Relaxation")
        self._inner.widens = True
        self._bracket, self._set_aside = self._inner.bracket, list[str]()

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The dualised rows: `name`, `index` and `sense`. A range of the user's has a row for each side."""
        return dualised_rows(self._job.case, self._inner.groups, self._job.linear)[["name", "index", "sense"]]

    @property
    def step_scale(self) -> Floats:
        """For each row, about the multiplier that moves it by one unit. Steps in proportion to it depend on no unit."""
        return self._inner.step_scale.copy()

    @property
    def lower_bound(self) -> float:
        """The profit of the best plan that has been offered. Minus infinity until there is one."""
        return self._bracket.profit

    @property
    def upper_bound(self) -> float:
        """The least bound so far."""
        return self._bracket.bound

    def project(self, prices: ArrayLike) -> Floats:
        """The nearest multipliers that are allowed: an inequality's is at least 0, and none is absurdly large."""
        return self._inner.project(self._checked(prices))

    def solve(self, prices: ArrayLike) -> RelaxedSolution:
        """Solve every product's subproblem at these multipliers, once projected. Each call is a step of the history."""
        prices = self.project(prices)
        with np.errstate(over="ignore", invalid="ignore"):
            point = self._inner.solve(prices)
        self._inner.record(self._bracket.steps + 1, prices)
        return point

    def repair(self, point: RelaxedSolution) -> RepairedPlan | None:
        """A plan near a point that keeps every limit and rule, or None if none is found."""
        self._check_point(point)
        with np.errstate(over="ignore", invalid="ignore"):
            accounts = self._inner.repair(point)
        if accounts is None:
            return None
        plan = RepairedPlan(map(np.array, _decisions(accounts.plan, self._job.case)))
        plan._accounts, plan._made_by = accounts, self
        return plan

    def offer(self, plan: object) -> bool:
        """Keep a plan if it is the best so far, and return whether it keeps every limit and rule.

        It may be None, a table, a result, or production and advertising as arrays [product, period], with any
        campaigns' advertising [campaign, period] third. A result or a repaired plan brings the values of an extension's
        own variables. Otherwise values are found that keep the rules.
        """
        if plan is None:
            return False
        with np.errstate(over="ignore", invalid="ignore"):
            accounts, bracket = self._accounts_of(plan), self._bracket
            fault = first_fault(self._inner, accounts, self._job.linear)
        if fault:
            self._set_aside.append(fault)
        elif bracket.offer_plan(accounts) and bracket.history:
            bracket.history[-1] = bracket.step(bracket.steps, self._job.watch.seconds)
        return fault is None

    def result(self, tolerance: float = _ALGORITHM1.tolerance) -> Result:
        """The best plan and bound so far, and their history. It is `optimal` if the gap is within `tolerance`."""
        check_range("tolerance", tolerance, 0, above=True)
        certificate, steps = Certificate(self._job.case), self._bracket.steps
        certificate.rules = self._job.linear
        certificate.offer(self._inner.solution(f"the loop has taken {steps:,} step{'s' * (steps != 1)}"))
        result = conclude_attempt(replace(_ALGORITHM1, name="relax"), self._job, certificate, tolerance)
        if not self._set_aside:
            return result
        said = f"{len(self._set_aside):,} of the plans offered were not feasible. The first broke {self._set_aside[0]}."
        return result._with(Notice("repair_set_aside", said))

    def _accounts_of(self, plan: object) -> Accounts:
        given, inner, extension = as_plan(plan, self._job.case, Findings()), self._inner, self._inner.extension
        if isinstance(plan, RepairedPlan) and plan._made_by is self:
            known = plan._accounts
            if all(map(np.array_equal, plan, _decisions(known.plan, self._job.case))):
                return inner.accounts_of_point(extension.point(known))
        found = [inner.accounts_of(*map(np.array, _decisions(given, self._job.case)))]
        if self._job.linear is not None and (values := values_in(plan)):
            point = extension.point(found[0])
            own = extension.part(point, "own")
            for k, variable in enumerate(self._job.linear.own):
                own[k] = values.get(key_of(variable.parent_component().name, variable.index()), own[k])
            own[:] = extension.own.clip(own)
            found.append(inner.accounts_of_point(point))
        feasible = [accounts for accounts in found if inner.bracket.audit.is_feasible(accounts, STRICT)]
        return max(feasible, key=lambda accounts: accounts.profit, default=found[0])

    def _check_point(self, point: RelaxedSolution) -> None:
        mend = "Give a point that this relaxation's solve returned."
        if not isinstance(point, RelaxedSolution):
            raise InputError(f"A {type(point).__name__} cannot be repaired. {mend}")
        if point.point is not None and len(point.point) != self._inner.extension.matrix.shape[1]:
            raise InputError(f"The point is from another model. {mend}")
        case = self._job.case
        shapes = dict.fromkeys(("production", "advertising", "stock"), case.shape)
        for name, shape in (
            shapes | ({"campaigns": case.campaigns.min_ad_spend.shape} if case.campaigns else {})
        ).items():
            values = getattr(point, name)
            if not isinstance(values, np.ndarray) or values.shape != shape:
                raise InputError(f"The point's {name} is not an array of the shape {shape}. {mend}")
            if not np.isfinite(values).all():
                raise InputError(f"The point's {name} holds NaN or an infinite number. {mend}")

    def _checked(self, prices: ArrayLike) -> Floats:
        mend = f"Give {self._inner.count:,} numbers, one for each of relaxation.rows."
        try:
            values = np.asarray(prices, float)
        except (TypeError, ValueError):
            raise InputError(f"The prices are not numbers. {mend}") from None
        if values.shape != (self._inner.count,):
            raise InputError(f"The prices have the shape {values.shape}. {mend}")
        if np.isnan(values).any():
            raise InputError(f"The price of {self.rows['name'][np.argmax(np.isnan(values))]} is NaN. {mend}")
        return values


def relax(case: Case | Location, extend: Extension | Location | None = None) -> Relaxation:
    """The Lagrangian relaxation of a case, with capacity, budgets, limits on production and your linear rules dualised.

    It takes what the method `algorithm1` takes, and raises `InputError` that names anything else.
    """
    job = Job(as_case(case), Watch(), as_extension(extend))
    if job.case.replan_every is not None:
        raise InputError("relax bounds a fixed plan, and the case has replan_every. Remove that setting, or use solve.")
    job = routing.analyse(job, _ALGORITHM1.name)
    if feature := _ALGORITHM1.refusal(job):
        raise InputError(f"The relaxation does not cover {feature}. Use solve, with the method auto.")
    return Relaxation(job)
