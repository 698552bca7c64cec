"""Runs that the user gives for a plant's first periods: what they cost, and keeping to their set-ups."""

from dataclasses import replace

import numpy as np

from goodstock.decomposition.best import PreferredSetups
from goodstock.decomposition.dynamic.advertising import Advertising
from goodstock.decomposition.dynamic.plant.alone import full_costs
from goodstock.decomposition.dynamic.plant.policy import Chooser, PlantPolicy
from goodstock.decomposition.dynamic.plant.review import Review
from goodstock.models.accounts import Plan
from goodstock.models.types import Floats, Mask

#: So many times the reward for keeping a set-up is divided by 4, in search of the most that the tolerance pays for.
_TRIES = 5


def after(policy: PlantPolicy, given: Plan, own: Plan, count: int) -> tuple[Plan, float] | None:
    """The outlook after the first `count` periods of a `given` plan, and what those cost beside the policy's `own`.

    That is the sum of what each review would have gained by its own runs. None if the promises can no longer be kept.
    """
    case, cost = policy.case, 0.0
    advertising = Advertising.of(case, given.followed_by(own, count))
    other = (
        policy
        if advertising.same_as(Advertising.of(case, own))
        else PlantPolicy(case, replace(policy.terms, advertising=advertising))
    )

    def choose(k: int, review: Review, later: Mask) -> Floats | None:
        nonlocal cost
        if (best := review.choose(later)) is None or k >= count:
            return best
        runs = np.maximum(given.runs[:, k], 0)
        cost += review.value(best[:, 0]) - review.value(runs)
        return np.column_stack([runs, best[:, 1:]])

    if (plan := other.plan(case, case.shape[1], choose)) is None:
        return None
    written_off = np.broadcast_to(given.write_off, case.shape)[:, :count].sum(axis=1)
    cost += float((full_costs(case) + case.waste_cost) @ written_off)
    return plan, cost + (0.0 if other is policy else policy.priced_value - other.priced_value)


def keeping(preferred: PreferredSetups, allowed: float, periods: int) -> Chooser:
    """In the first `periods`, as many of a start's set-ups as cost no more than is `allowed` in all."""

    def choose(k: int, review: Review, later: Mask) -> Floats | None:
        nonlocal allowed
        if (best := review.choose(later)) is None or k >= periods:
            return best
        wanted, where, value = preferred.setups[:, k], preferred.where[:, k], review.value(best[:, 0])
        where = where & ~(wanted & review.drawn[review.case.routes.product])  # Such a run follows its parents'.
        changes = np.count_nonzero(((best[:, 0] > 0) != wanted) & where)
        for reward in 2 * allowed * 0.25 ** np.arange(_TRIES if changes else 0):
            other = review.choose(later, reward * where * np.where(wanted, 1.0, -1.0))
            if other is None or np.count_nonzero(((other[:, 0] > 0) != wanted) & where) >= changes:
                break
            if (lost := value - review.value(other[:, 0])) <= allowed:
                allowed -= max(lost, 0)
                return other
        return best

    return choose
