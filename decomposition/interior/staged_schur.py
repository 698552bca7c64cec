"""The Schur complement of products in stages. `schur.py` does the same for those in blocks.

The inverse of the KKT matrix is the covariance of a chain of independent shocks. A stage has a shock for each decision,
whose variance is its inverse Hessian, and inherits one for each state.

A product has a load for each entry of its `uses`. The covariances of those are summed, stage by stage, over a group of
products whose loads fall on the same rows in the same periods. Only that sum is scattered over the matrix.
"""

import numpy as np

from goodstock.decomposition.interior.stages import ADVERTISING, ON_HAND, PRODUCTION, SHORTFALL
from goodstock.decomposition.interior.storage import LANES
from goodstock.decomposition.jit import inner, kernel
from goodstock.models.types import Floats, Ints, Records


@kernel
def add(products: Records, stages: Records, uses: Records, group: Ints, when: Ints, matrix: Floats) -> None:
    """Add a group's part, as `schur.add` does. `when` [entry, stage] is the period in which each load falls."""
    (entries, periods), (states, width) = when.shape, stages[0, 0].move.shape
    decisions = width - states
    # How the next state, and then each load, depends on the stage's shocks.
    effect = np.zeros((states + entries, width))
    variance, regression, spread = np.zeros(width), np.zeros((states, states)), np.zeros(states)
    # The state's covariance with each earlier stage's loads; and the sums, by [entry, other, the other's stage, stage].
    before, after = np.zeros((entries, states, periods)), np.zeros((entries, states, periods))
    sums = np.zeros((entries, entries, periods, periods))
    for n in group:
        p, i = products[n // LANES], n % LANES
        variance[:], regression[:] = 0.0, 0.0
        for t in range(periods):
            stage = stages[n, t]
            for s in range(states):
                for k in range(width):
                    effect[s, k] = stage.move[s, k]
            for e in range(entries):
                use, load = uses[n, e], states + e
                amount = use.amount * np.sqrt(p.inverse_weight[i])
                for k in range(width):
                    effect[load, k] = amount * stage.move[0, k] if use.route == ON_HAND else 0.0
                if use.route >= 0:
                    effect[load, PRODUCTION + use.route] = amount
                elif use.route == ON_HAND:
                    effect[load, SHORTFALL] = amount
                else:
                    effect[load, ADVERTISING] = amount * 2 * p.weight[i] * p.ad_cost[i] * stage.value[ADVERTISING]
            for j in range(decisions):  # So far these were rates on the vector, which is the inverse of U x the shocks.
                variance[j] = stage.inverse_hessian[j]
                for row in range(states + entries):
                    rate = effect[row, j]
                    for k in range(j + 1, width):
                        effect[row, k] -= rate * stage.upper[j, k]

            for e in range(entries):
                for other in range(entries):
                    first, second = effect[states + other, decisions], effect[states + other, decisions + 1]
                    for s in range(t):
                        total = first * before[e, 0, s] + second * before[e, 1, s]
                        for k in range(2, states):
                            total += effect[states + other, decisions + k] * before[e, k, s]
                        sums[e, other, t, s] += total
                for j in range(states):
                    first, second = effect[j, decisions], effect[j, decisions + 1]
                    for s in range(t):
                        total = first * before[e, 0, s] + second * before[e, 1, s]
                        for k in range(2, states):
                            total += effect[j, decisions + k] * before[e, k, s]
                        # A tiny value is flushed to 0 before it becomes subnormal, since arithmetic on those is slow.
                        after[e, j, s] = total if abs(total) > 1e-100 else 0.0

            # The inherited shocks become independent once each includes the later states' regression on it.
            for j in range(states):
                for k in range(j + 1, states):
                    for row in range(states + entries):
                        effect[row, decisions + j] += regression[k, j] * effect[row, decisions + k]
            for e in range(entries):
                for row in range(states + entries):
                    total = 0.0
                    for k in range(width):
                        total += variance[k] * effect[states + e, k] * effect[row, k]
                    if row < states:
                        after[e, row, t] = total
                    else:  # Each pair within a stage is met twice.
                        sums[e, row - states, t, t] += total / 2
            before, after = after, before
            for j in range(states):
                spread[j] = 1e-200
                for k in range(width):
                    spread[j] += variance[k] * effect[j, k] ** 2
                for s in range(j + 1, states):
                    together = 0.0
                    for k in range(width):
                        together += variance[k] * effect[j, k] * effect[s, k]
                    regression[s, j] = together / spread[j]
                    for k in range(width):
                        effect[s, k] -= regression[s, j] * effect[j, k]
            for j in range(states):
                variance[decisions + j] = spread[j]
    _scatter(sums, uses, group[0], when, matrix)


@inner
def _scatter(sums: Floats, uses: Records, product: int, when: Ints, matrix: Floats) -> None:
    entries, periods = when.shape
    for e in range(entries):
        for other in range(entries):
            m, n = uses[product, e].resource, uses[product, other].resource
            for t in range(periods):
                later = when[other, t]
                for s in range(t + 1):
                    earlier = when[e, s]
                    if earlier <= later:
                        matrix[m, n, earlier, later] += sums[e, other, t, s]
                    if earlier >= later:
                        matrix[n, m, later, earlier] += sums[e, other, t, s]
