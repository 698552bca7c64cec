"""What a plan's runs cost and take, whatever demand does. Each line is followed from one run to the next."""

import numpy as np

from goodstock.models.accounts import Plan
from goodstock.models.case import Case
from goodstock.models.types import Floats


def running(case: Case, plan: Plan) -> tuple[float, Floats]:
    """The cost of production, set-ups, changeovers and advertising, and the load [resource, period] of the runs.

    Under `carry_over` the plan must say what each line ends on.
    """
    routes, table = case.routes, case.changeovers
    setups, changeovers = _paid(case, plan)
    cost = (routes.unit_cost * plan.runs + routes.setup_cost * setups).sum() + (table.setup_cost @ changeovers).sum()
    cost += (case.ad_cost[:, None] * plan.advertising**2).sum() + np.sum(plan.added.get("period_spend", 0.0))
    cost += case.campaigns.spend(plan.campaigns_of(case)).sum()
    load = routes.capacity_use @ plan.runs + routes.setup_time @ setups + table.load(changeovers, len(case.resources))
    return float(cost), load


def overtime_cost(case: Case, t: int, load: Floats) -> Floats:
    """Of a period's `load` [..., resource]. Stock that overflows even the overtime is charged at the same rate."""
    rate = case.overtime_cost[:, t] * (case.overtime_capacity[:, t] > 0)
    return np.asarray(np.maximum(load - case.capacity[:, t], 0) @ rate)


def _paid(case: Case, plan: Plan) -> tuple[Floats, Floats]:
    """How many set-ups [route, period] and changeovers [changeover, period] are made."""
    lines, runs = case.lines, plan.setups
    if lines is None:
        return runs * 1.0, case.changeovers.needed_by(runs) * 1.0
    assert plan.ends_on is not None
    setups, changeovers = runs * (lines.line < 0)[:, None] * 1.0, np.zeros((len(case.changeovers), case.shape[1]))
    # By state. The last is for a line that is set up for nothing.
    family = [*lines.changeover.tolist(), *range(len(changeovers)), -1]
    for r, state in enumerate(lines.opening.tolist()):
        for t, end in enumerate(plan.ends_on[r].tolist()):
            # It goes on with the product and family that it started on, and leaves those that it ends on to the last.
            order = sorted(
                (k != state, k == end, family[k] != family[state], family[k] == family[end], family[k], k)
                for k in np.flatnonzero(runs[:, t] & (lines.line == r)).tolist()
            )
            for following in (*(key[-1] for key in order), end):
                if following != state and 0 <= following < len(setups):
                    setups[following, t] += 1
                if family[following] not in (family[state], -1):
                    changeovers[family[following], t] += 1
                state = following
    return setups, changeovers
