"""Moving Ipopt's solution of a plant onto the limits that it all but touches.

An interior point leaves a trace of production on every route, and each would count as a run. Where the limits leave no
interior, as in a warehouse that must be empty, it may also end just outside them. `decomposition/repair.py` mends both
for the cases that it knows. This does so from the translated program.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from goodstock.decomposition.highs import Refused
from goodstock.decomposition.linear_program import LinearProgram, solve_lp
from goodstock.models.feasibility import STRICT, is_feasible
from goodstock.models.types import Floats, Mask
from goodstock.solving.bridge.layout import Layout
from goodstock.solving.watch import Watch

#: A variable or a row within this share of its size from a limit is moved onto it.
_NEAR = 1e-7
#: Steps are measured in this share of a variable's size, so that HiGHS's tolerance leaves nothing that counts.
_STEP = 1e-3


def snapped(layout: Layout, values: Floats, watch: Watch) -> Floats:
    """A point nearby whose plan keeps every limit, or else `values`."""
    program = layout.program
    if (program.lower < program.upper)[program.integers].any():  # It solves a relaxation, and is no plan.
        return values
    for point in _candidates(layout, values, watch):
        accounts = layout.accounts(point)
        kept = not layout.as_built or is_feasible(layout.case, accounts, STRICT)
        if kept and not layout.broken(layout.point(accounts, point)):
            return point
    return values


def _candidates(layout: Layout, values: Floats, watch: Watch) -> Iterator[Floats]:
    program, near = layout.program, _NEAR * layout.scale
    ours = np.arange(len(values)) < layout.own
    low, high = ours & (values - program.lower <= near), ours & (program.upper - values <= near)
    point = np.where(low, program.lower, np.where(high, program.upper, values))
    yield point
    movable = program.lower < program.upper
    for free, touching in ((movable & ~(low | high), _NEAR), (movable, 0.0)):
        if free.any() and (found := _nearest(layout, point, free, touching, watch)) is not None:
            yield found


def _nearest(layout: Layout, point: Floats, free: Mask, touching: float, watch: Watch) -> Floats | None:
    """By the tangents at a point. A linear row within `touching` of a limit must end on it."""
    program, unit = layout.program, _STEP * layout.scale[free]
    slopes, at = program.jacobian_matrix(point)[:, free], program.values(point)
    reach = abs(slopes) @ layout.scale[free]
    low, high, near = program.low - at, program.high - at, touching * reach * ~program.nonlinear
    low, high = np.where(np.abs(high) < near, high, low), np.where(np.abs(low) < near, low, high)
    rows = np.flatnonzero(reach[1:] > 0) + 1
    # The columns are each variable's rise, and then its fall.
    steps = LinearProgram(
        -1 / np.tile(unit, 2),
        sparse.hstack([slopes[rows], -slopes[rows]], format="csr"),
        np.minimum(low, high)[rows],
        np.maximum(low, high)[rows],
        np.zeros(2 * len(unit)),
        np.minimum(np.append((program.upper - point)[free], (point - program.lower)[free]), 0.1 * np.tile(unit, 2)),
    )
    try:
        found = solve_lp(steps.scaled(np.tile(unit, 2), 1.0)[0], watch.at_least(1.0))
    except Refused:  # A slope is too steep for HiGHS.
        return None
    if found is None:
        return None
    moved = point.copy()
    moved[free] += unit * np.subtract(*found.values.reshape(2, -1))
    return np.clip(moved, program.lower, program.upper)
