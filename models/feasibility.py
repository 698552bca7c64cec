"""Every limit of a case held against a plan's accounts."""

from collections.abc import Iterator

import numpy as np

from goodstock.models.accounts import Accounts, Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.components.base import TOLERANCE, Limit
from goodstock.models.types import Json

#: Where there is a choice of plans, none wins by using all of `TOLERANCE`: a dear limit would turn it into profit.
STRICT = 5e-11


def limits_of(case: Case, accounts: Accounts) -> Iterator[Limit]:
    for component in case.components:
        yield from component.limits(case, accounts)


def stated_limits(case: Case) -> list[Limit]:
    """For a reader that has no plan. They come with the values of the least production and advertising."""
    return list(limits_of(case, evaluate_plan(case, Plan(case.min_production, case.min_advertising))))


def is_feasible(case: Case, accounts: Accounts, tolerance: float = TOLERANCE) -> bool:
    finite = np.isfinite(accounts.profit)
    return bool(finite) and not any(np.count_nonzero(limit.broken(tolerance)) for limit in limits_of(case, accounts))


def violations(case: Case, accounts: Accounts, tolerance: float = TOLERANCE) -> list[Json]:
    """A row for each broken limit: its name and place, what it allows, the plan's value, and by how much."""
    rows = []
    for limit in limits_of(case, accounts):
        if not (broken := limit.broken(tolerance)).any():
            continue
        allowed, actual = limit.stated(case)
        for index in map(tuple, np.argwhere(broken)):
            figures = {"allowed": float(allowed[index]), "actual": float(actual[index])}
            amount = abs(figures["actual"] - figures["allowed"])
            rows.append({"limit": limit.name, **limit.place(case, index), **figures, "amount": amount})
    return rows


def may_idle(case: Case) -> bool:
    """Whether the least production and advertising keep every limit, so that there is surely a plan."""
    return not any(np.count_nonzero(limit.broken(TOLERANCE)) for limit in stated_limits(case))
