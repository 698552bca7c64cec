"""The KKT system of a product with any linear rows in each period. It is slower than `newton`, and more general.

A period is a stage. Its vector holds the decisions and then the state that it inherits, and `move` gives the next state
from that. In a backward Riccati recursion, each row is added to the stage's factor U'DU by Givens rotations without
square roots (Gentleman, 1973), and what is left on the state passes to the stage before. Rotations never subtract one
curvature from another, so a small one survives beside a huge one.

Arrays are [product, period], and `uses` is [product, entry]. Each route's x is a decision of its own, and the stage
says in which period that is made. Stock on hand is Z + ℓ: the next opening stock, and ℓ too where demand waits.
"""

from functools import cache

import numpy as np

from goodstock.decomposition.interior.storage import LANES
from goodstock.decomposition.jit import kernel
from goodstock.models.types import Floats, Ints, Records

#: A stage's vector: the change in the quantile Q, the shortfall ℓ, Y, and from `PRODUCTION` on an x for each route.
#: After these decisions come the states: the opening stock and goodwill, and then any others.
QUANTILE, SHORTFALL, ADVERTISING, PRODUCTION = range(4)
#: What a product takes of a shared row: an `amount` for each unit made on a `route`, or for each unit `ON_HAND`. Its
#: last entry is its `SPEND`, whose `resource` is the number of resources. Any after that are padding.
USE = np.dtype([("route", np.int64), ("resource", np.int64), ("amount", float)])
ON_HAND, SPEND = -1, -2


@cache
def records(routes: int, states: int) -> tuple[np.dtype[np.void], np.dtype[np.void]]:
    """The types of a stage and of a row. The kernels are compiled for each size, and so know it as a constant."""
    decisions = PRODUCTION + routes
    width = decisions + states
    # `force` is added to the gradient. It carries the multipliers of the user's shared rows.
    stage = np.dtype(
        [(name, float, (width,)) for name in ("value", "step", "cost", "force")]
        + [("move", float, (states, width)), ("drift", float, (states,)), ("free", float, (decisions,))]
        # U above its diagonal, and 1 / D, for the decisions; and each one's step if the rest of the vector stood.
        + [
            ("upper", float, (decisions, width)),
            ("inverse_hessian", float, (decisions,)),
            ("alone", float, (decisions,)),
        ]
        # The curvature in Q; the stage's rows; and the period in which each x is made.
        + [("curvature", float), ("first", np.int64), ("end", np.int64), ("made_in", np.int64, (routes,))]
    )
    # slack = rate @ vector + constant. A `soft` row may be broken on the way, and the others never are.
    figures = "constant", "soft", "slack", "dual", "slack_step", "dual_step", "residual", "corrector"
    return stage, np.dtype([("rate", float, (width,))] + [(name, float) for name in figures])


#: The least slack with which a soft row starts, in units of a period's demand.
START_SLACK = 0.3
#: The least curvature of anything.
_FLOOR = 1e-10
#: A soft row is relaxed by this multiple of the barrier parameter, so that rows with no interior have bounded duals.
SOFT_WIDTH = 1e-2
#: It is also relaxed by this multiple of its dual's step, which caps its term in the Hessian.
DUAL_REGULARISATION = 1e-12


@kernel
def linearise_loss(
    stages: Records, rows: Records, cells: Ints, quantile: Floats, loss: Floats, density: Floats
) -> None:
    """Linearise some stages' first two rows, Z + ℓ >= Q + L(Q) and ℓ >= L(Q), at the Q that their duals imply."""
    for k, cell in enumerate(cells):
        stage = stages[cell]
        on_hand, short = rows[stage.first], rows[stage.first + 1]
        both, inflow = on_hand.dual + short.dual, stage.drift[0]
        on_hand.rate[QUANTILE], short.rate[QUANTILE] = -short.dual / both, on_hand.dual / both
        on_hand.constant, short.constant = inflow - quantile[k] - loss[k], -loss[k]
        # A density of 0 is that of the very end of a support: the quantile stands still.
        stage.curvature = min(both * density[k], 1e30) if density[k] > 0 else 1e30


@kernel
def factor(products: Records, stages: Records, rows: Records, uses: Records, multipliers: Floats, loads: Floats,
           totals: Floats) -> None:  # fmt: skip
    """Find the residuals, and factor. Adds to `loads` and `totals` as `Part.factor` says."""
    (count, periods), (states, width) = stages.shape, stages[0, 0].move.shape
    decisions, resources = width - states, len(loads) - 1
    upper, diagonal, rate = np.zeros((width, width)), np.zeros(width), np.zeros(width)
    passed, weights = np.zeros((states, width)), np.zeros(states)
    for n in range(count):
        p, i = products[n // LANES], n % LANES
        gap, profit, error = 0.0, p.profit_offset[i], 0.0
        for t in range(periods):
            stage = stages[n, t]
            spend = p.ad_cost[i] * stage.value[ADVERTISING] ** 2
            profit -= spend
            for j in range(width):
                profit -= stage.cost[j] * stage.value[j]
            on_hand = stage.drift[0] + (1 - stage.move[0, SHORTFALL]) * stage.value[SHORTFALL]
            for j in range(width):
                on_hand += stage.move[0, j] * stage.value[j]
            for e in range(uses.shape[1]):
                use = uses[n, e]
                if use.route >= 0:
                    loads[use.resource, stage.made_in[use.route]] += use.amount * stage.value[PRODUCTION + use.route]
                elif use.route == ON_HAND:
                    loads[use.resource, t] += use.amount * on_hand
            loads[resources, t] += p.weight[i] * spend
            for s in range(states if t + 1 < periods else 0):
                state = stage.drift[s]
                for j in range(width):
                    state += stage.move[s, j] * stage.value[j]
                stages[n, t + 1].value[decisions + s] = state

        for s in range(states):
            weights[s] = 0.0
        for t in range(periods - 1, -1, -1):
            stage = stages[n, t]
            for j in range(width):
                diagonal[j] = _FLOOR if j < decisions else 1e-10 * _FLOOR
                for k in range(width):
                    upper[j, k] = 0.0
            diagonal[QUANTILE] = stage.curvature + 1e-100
            diagonal[ADVERTISING] += 2 * (1 + multipliers[resources, t]) * p.ad_cost[i]
            for place in range(stage.first, stage.end + states):
                if place < stage.end:
                    row = rows[place]
                    residual = row.constant - row.slack
                    for j in range(width):
                        rate[j] = row.rate[j]
                        residual += rate[j] * stage.value[j]
                    row.residual = row.soft * residual
                    gap += row.slack * row.dual
                    error += abs(row.residual) * row.dual
                    weight = row.dual / (row.slack + row.soft * DUAL_REGULARISATION * row.dual)
                else:
                    s = place - stage.end
                    weight = weights[s]
                    for j in range(width):
                        rate[j] = stage.move[s, j]
                        for k in range(s + 1, states):
                            rate[j] += passed[s, k] * stage.move[k, j]
                for j in range(width):
                    pivot = rate[j]
                    if pivot == 0 or (j < decisions and not stage.free[j]):
                        continue
                    grown = diagonal[j] + weight * pivot * pivot
                    kept, taken = diagonal[j] / grown, weight * pivot / grown
                    diagonal[j], weight = grown, weight * kept
                    for k in range(j + 1, width):
                        before = rate[k]
                        rate[k] = before - pivot * upper[j, k]
                        upper[j, k] = kept * upper[j, k] + taken * before
            for j in range(decisions):
                stage.inverse_hessian[j] = stage.free[j] / diagonal[j]
                for k in range(width):
                    stage.upper[j, k] = upper[j, k]
            for s in range(states):
                weights[s] = diagonal[decisions + s]
                for k in range(states):
                    passed[s, k] = upper[decisions + s, decisions + k]
        totals[0] += p.weight[i] * gap
        totals[1] += p.weight[i] * profit
        totals[2] += p.weight[i] * error


@kernel
def solve(products: Records, stages: Records, rows: Records, uses: Records, corrected: bool, moved: bool,
          multipliers: Floats, loads: Floats) -> None:  # fmt: skip
    """Each product's step at the shared `multipliers`. In a second call, with `moved`, they are the multipliers' step.

    The second call only adds to the first. Starting afresh would round differently, and a product with nearly equal
    choices would magnify that. Adds the change in each load to `loads`, and leaves each row's `dual_step` as it would
    be if the stage's vector did not change.
    """
    (count, periods), (states, width) = stages.shape, stages[0, 0].move.shape
    decisions, resources = width - states, len(loads) - 1
    gradient, state, whole = np.zeros(width), np.zeros(states), 0.0 if moved else 1.0
    for n in range(count):
        p, i = products[n // LANES], n % LANES
        target, corrector_weight = p.target[i] * corrected, p.corrector_weight[i] * corrected
        for s in range(states):
            state[s] = 0.0
        for t in range(periods - 1, -1, -1):
            stage = stages[n, t]
            rent = 0.0
            for e in range(uses.shape[1]):
                if uses[n, e].route == ON_HAND:
                    rent += multipliers[uses[n, e].resource, t] * uses[n, e].amount * p.inverse_weight[i]
            state[0] += rent
            for j in range(width):
                total = whole * stage.cost[j] + stage.force[j]
                for s in range(states):
                    total += stage.move[s, j] * state[s]
                gradient[j] = total
            gradient[SHORTFALL] += rent * (1 - stage.move[0, SHORTFALL])
            for e in range(uses.shape[1]):
                use = uses[n, e]
                if use.route >= 0:
                    price = multipliers[use.resource, stage.made_in[use.route]]
                    gradient[PRODUCTION + use.route] += price * use.amount * p.inverse_weight[i]
            gradient[ADVERTISING] += 2 * (whole + multipliers[resources, t]) * p.ad_cost[i] * stage.value[ADVERTISING]
            for place in range(stage.end if moved else stage.first, stage.end):
                row = rows[place]
                slack = row.slack + row.residual + row.soft * SOFT_WIDTH * target
                change = (target + corrector_weight * row.corrector - row.dual * slack) / (
                    row.slack + row.soft * DUAL_REGULARISATION * row.dual
                )
                row.dual_step, dual = change, row.dual + change
                for j in range(width):
                    gradient[j] -= row.rate[j] * dual
            for j in range(decisions):
                pivot = gradient[j]
                stage.step[j] = (stage.alone[j] if moved else 0.0) - stage.inverse_hessian[j] * pivot
                if not moved:
                    stage.alone[j] = stage.step[j]
                for k in range(j + 1, width):
                    gradient[k] -= stage.upper[j, k] * pivot
            for s in range(states):
                state[s] = gradient[decisions + s]

        for s in range(states):
            state[s] = 0.0
        for t in range(periods):
            stage = stages[n, t]
            for s in range(states):
                stage.step[decisions + s] = state[s]
            for j in range(decisions - 1, -1, -1):
                total = stage.step[j]
                for k in range(width - 1, j, -1):
                    total -= stage.upper[j, k] * stage.step[k]
                stage.step[j] = total
            for s in range(states):
                total = 0.0
                for j in range(width):
                    total += stage.move[s, j] * stage.step[j]
                state[s] = total
            on_hand = state[0] + (1 - stage.move[0, SHORTFALL]) * stage.step[SHORTFALL]
            for e in range(uses.shape[1]):
                use = uses[n, e]
                if use.route >= 0:
                    loads[use.resource, stage.made_in[use.route]] += use.amount * stage.step[PRODUCTION + use.route]
                elif use.route == ON_HAND:
                    loads[use.resource, t] += use.amount * on_hand
            loads[resources, t] += 2 * p.weight[i] * p.ad_cost[i] * stage.value[ADVERTISING] * stage.step[ADVERTISING]


@kernel
def measure(products: Records, stages: Records, rows: Records, corrected: bool) -> None:
    """Finish each row's step, and set what `barrier.measure` does."""
    for n in range(stages.shape[0]):
        p, i = products[n // LANES], n % LANES
        target, corrector_weight = p.target[i] * corrected, p.corrector_weight[i] * corrected
        inverse_step, gap, second_order = 1e-3, 0.0, 0.0
        for stage in stages[n]:
            for place in range(stage.first, stage.end):
                row, rise = rows[place], 0.0
                for j in range(len(row.rate)):
                    rise += row.rate[j] * stage.step[j]
                row.dual_step -= rise * row.dual / (row.slack + row.soft * DUAL_REGULARISATION * row.dual)
                if row.soft:
                    rise = (
                        target + corrector_weight * row.corrector - row.slack * row.dual_step
                    ) / row.dual - row.slack
                row.slack_step = rise
                inverse_step = max(inverse_step, max(-rise / row.slack, -row.dual_step / row.dual))
                if not corrected:
                    row.corrector = -rise * row.dual_step
                    gap, second_order = gap + row.slack * row.dual, second_order + row.corrector
        length = min(1 / inverse_step, 1.0)
        p.max_step[i], p.gap[i], p.predicted_gap[i] = (
            1 / inverse_step,
            gap,
            (1 - length) * gap - length * length * second_order,
        )


@kernel
def advance(stages: Records, rows: Records, lengths: Floats) -> None:
    """Take the corrector's step, by a length for each product [block, lane]. Q follows the duals instead."""
    for n in range(stages.shape[0]):
        length = lengths[n // LANES, n % LANES]
        for stage in stages[n]:
            for j in range(QUANTILE + 1, len(stage.free)):
                stage.value[j] += length * stage.step[j]
            for place in range(stage.first, stage.end):
                row = rows[place]
                row.slack += length * row.slack_step
                row.dual += length * row.dual_step
