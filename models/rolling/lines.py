"""What each line really ended on, as far as the actuals and the plan that was followed can tell."""

import numpy as np

from goodstock.models import labels
from goodstock.models.accounts import Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.components.sequencing import OPEN
from goodstock.models.errors import Findings
from goodstock.models.types import Floats, Ints


def closing_states(case: Case, runs: Floats, told: Ints, plan: Plan | None, findings: Findings) -> Ints:
    """By resource, after the `runs` [route, period gone by]. `told` [resource, period] is what the actuals say.

    A line is taken to have ended as planned if it ran what was planned, or ran the product that it was to end on.
    """
    lines = case.lines
    assert lines is not None
    planned = None if plan is None else evaluate_plan(case, plan).plan
    states, unsure = lines.opening.copy(), np.zeros(len(case.resources), bool)
    for t in range(runs.shape[1]):
        for r in np.unique(lines.line[lines.line >= 0]).tolist():
            on_line = lines.line == r
            ran, state = np.flatnonzero(on_line & (runs[:, t] > 0)), told[r, t]
            if state == OPEN and planned is not None and planned.ends_on is not None:
                same = np.array_equal(ran, np.flatnonzero(on_line & planned.setups[:, t]))
                state = planned.ends_on[r, t] if same or planned.ends_on[r, t] in ran else OPEN
            if state != OPEN or len(ran) == 1:
                states[r], unsure[r] = ran[0] if state == OPEN else state, False
            elif len(ran):
                family, *others = set(lines.changeover[ran].tolist())
                states[r], unsure[r] = -1 if others or family < 0 else len(case.routes) + family, True
    if unsure.any():
        findings.notice(
            f"It is not known which product ran last on {labels.listed(case.resources, unsure)}, so no product's "
            "set-up is carried over. Name it in the next case, as initial_setup in the first period's row of capacity."
        )
    return states
