"""Kernels for the shared rows. On a small case, NumPy would take longer over these than the products take.

`places` says where each row lies among the loads [resource and then spend, period], flattened, with the total spend
after them. The slacks are those of each row, then of the `extra` rows' overtime above 0, and then below its most.
"""

import numpy as np

from goodstock.decomposition.interior.storage import kernel
from goodstock.models.types import Floats, Ints, Records

#: `aim` cancels the predictor's second-order term. Only a row has a `limit` and a `residual`, and only overtime
#: above 0 a `cost` and a `give`.
SLACK = np.dtype(
    [(name, float) for name in ("slack", "dual", "weight", "slack_step", "dual_step", "aim")]
    + [(name, float) for name in ("limit", "residual", "cost", "give")]
)


@kernel
def _load(loads: Floats, place: int) -> float:
    periods = loads.shape[1]
    if place < loads.size:
        return loads[place // periods, place % periods]
    total = 0.0
    for t in range(periods):
        total += loads[-1, t]
    return total


@kernel
def _spread(by_row: Floats, places: Ints, prices: Floats) -> None:
    """Add each row's figure to the prices of the loads that it holds."""
    periods = prices.shape[1]
    for k, place in enumerate(places):
        if place < prices.size:
            prices[place // periods, place % periods] += by_row[k]
        else:
            for t in range(periods):
                prices[-1, t] += by_row[k]


@kernel
def assemble(
    slacks: Records, places: Ints, extra: Ints, loads: Floats, matrix: Floats, lift: float, system: Floats
) -> tuple[float, float]:
    """Take the residuals, and fill the lower triangle of `system`. Returns the sums of slack x dual and of errors."""
    count, periods = len(places), loads.shape[1]
    kinds, times = np.empty(count, np.int64), np.empty(count, np.int64)
    for k, place in enumerate(places):
        row, whole = slacks[k], place == loads.size
        row.residual = _load(loads, place) + row.slack - row.limit
        kinds[k], times[k] = len(loads) - 1 if whole else place // periods, place % periods
        for j in range(k + 1):
            m, n, total = kinds[j], kinds[k], 0.0
            for s in range(times[j], periods if whole and j == k else times[j] + 1):
                for t in range(times[k], periods if whole else times[k] + 1):
                    total += matrix[m, n, s, t] if s <= t else matrix[n, m, t, s]
            system[k, j] = total
        system[k, k] += row.slack / row.dual
    for e, k in enumerate(extra):
        above, below = slacks[count + e], slacks[count + len(extra) + e]
        slacks[k].residual -= above.slack
        above.give = 1 / (above.dual / above.slack + below.dual / below.slack + 1e-10 * above.weight)
        system[k, k] += above.give
    gap, error = 0.0, 0.0
    for k in range(count):
        system[k, k] *= 1 + lift
        error += abs(slacks[k].residual) / max(slacks[k].limit, 1.0)
    for one in slacks:
        gap += one.slack * one.dual
    return gap, error


@kernel
def solve(
    slacks: Records, places: Ints, extra: Ints, lower: Floats, corrected: bool, target: float, answer: Floats,
    moves: Floats,
) -> tuple[float, float]:  # fmt: skip
    """Set every step, and the change in prices in `moves`. `lower` is the system's Cholesky factor.

    Returns the longest step, and the sum of slack x dual that it would leave.
    """
    count = len(places)
    wanted, move = np.empty(len(slacks)), np.empty(count)
    for k, one in enumerate(slacks):
        wanted[k] = target * one.weight + one.aim if corrected else 0.0
    for k, place in enumerate(places):
        move[k] = slacks[k].residual + _load(answer, place) + wanted[k] / slacks[k].dual - slacks[k].slack
    for e, k in enumerate(extra):
        a, b = count + e, count + len(extra) + e
        gradient = slacks[a].cost - slacks[k].dual - wanted[a] / slacks[a].slack + wanted[b] / slacks[b].slack
        move[k] += slacks[a].give * gradient
        slacks[a].slack_step = gradient

    for k in range(count):
        total = 0.0
        for j in range(k):
            total += lower[k, j] * move[j]
        move[k] = (move[k] - total) / lower[k, k]
    for k in range(count - 1, -1, -1):
        found = move[k] = move[k] / lower[k, k]
        for j in range(k):
            move[j] -= lower[k, j] * found
    _spread(move, places, moves)

    for e, k in enumerate(extra):
        above = slacks[count + e]
        above.slack_step = above.give * (move[k] - above.slack_step)
        slacks[count + len(extra) + e].slack_step = -above.slack_step
    fastest, left = 1e-3, 0.0
    for k, one in enumerate(slacks):
        if k < count:
            one.slack_step, one.dual_step = (wanted[k] - one.slack * move[k]) / one.dual - one.slack, move[k]
        else:
            one.dual_step = wanted[k] / one.slack - one.dual * (1 + one.slack_step / one.slack)
        fastest = max(fastest, max(-one.slack_step / one.slack, -one.dual_step / one.dual))
        if not corrected:
            one.aim = -one.slack_step * one.dual_step
    length = min(1 / fastest, 1.0)
    for one in slacks:
        left += (one.slack + length * one.slack_step) * (one.dual + length * one.dual_step)
    return 1 / fastest, left


@kernel
def advance(slacks: Records, places: Ints, length: float, prices: Floats) -> None:
    """Take the step, and add the new prices to `prices`."""
    duals = np.empty(len(slacks))
    for k, one in enumerate(slacks):
        one.slack += length * one.slack_step
        duals[k] = one.dual = one.dual + length * one.dual_step
    _spread(duals, places, prices)
