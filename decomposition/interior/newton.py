"""Each product's Newton system, factored in O(periods), and its Schur complement in O(periods²).

The system is block tridiagonal in the state (G, Z). Its LDL' recursion is that of a Kalman filter: x and Y
are process noise with variance `give`, and the curvature in Z is a measurement. Carrying each 2 x 2 matrix
with its determinant leaves only sums of terms of one sign, so no digits are lost when the barrier spreads
the curvatures over twenty orders of magnitude.

Arrays are [block, period]; `use` is [block, resource, lane]. The shared rows are the resources and, last,
advertising spend. Numba's cache notices changes to this file alone, so kernels call no other file's.
"""

import numpy as np

from goodstock.decomposition.interior.storage import EDGE, HELD, LANES, MADE, SAVED, SHOWN, SMOOTHED, kernel
from goodstock.models.types import Floats, Ints, Records

#: The least curvature of x and Y. It keeps a product with linear costs from taking an endless step.
_FLOOR = 1e-10


@kernel
def fractiles(bounds: Records, backlog: Floats, out: Floats) -> None:
    """Lemma 1's 1 - y / b, in as many lanes as `out` has. y's slack below b is the second bound."""
    for b in range(out.shape[0]):
        for t in range(out.shape[1]):
            for i in range(out.shape[2]):
                out[b, t, i] = min(max(bounds[b, t, 1].slack[i] / backlog[b, t, i], EDGE), 1 - EDGE)


@kernel
def rescale(quantile: Floats, density: Floats, quantity: Floats, backlog: Floats, stock: Floats, width: Floats) -> None:
    """From the noise at those fractiles to what `factor` takes."""
    for b in range(quantile.shape[0]):
        for t in range(quantile.shape[1]):
            for i in range(quantile.shape[2]):
                size = quantity[b, 0, i]
                stock[b, t, i] = quantile[b, t, i] / size
                # A density of 0 is that of certain demand, or of the very end of a support: the quantile stands still.
                width[b, t, i] = 1 / (backlog[b, t, i] * size * density[b, t, i]) if density[b, t, i] > 0 else 0.0


@kernel
def factor(
    products: Records, cells: Records, bounds: Records, bounded: Ints, use: Floats, selling: Floats, stock: Floats,
    width: Floats, prices: Floats, loads: Floats, totals: Floats,
) -> None:  # fmt: skip
    """Take gradients and residuals, and factor. `stock` is the quantile at y, and `width` its slope in -y.

    `selling` is the price, for each period or one for all.
    Adds each shared row's load to `loads`, and to `totals` the weighted sums of slack x dual, of rough
    profit, and of the stock balances' errors.
    """
    periods, resources = cells.shape[1], use.shape[1]
    work = np.empty((9, LANES))
    for b in range(cells.shape[0]):
        p = products[b]
        work[:] = 0.0
        for t in range(periods - 1, -1, -1):
            c, now = cells[b, t], min(t, selling.shape[1] - 1)
            dearer = 2 * (1 + prices[resources, t])
            for i in range(LANES):
                earned = c.beta[i] * (selling[b, now, i] - c.unit[i]) + p.kept[i] * work[0, i]
                c.gradient[MADE, i] = c.cost[i] - c.unit[i]
                c.gradient[SHOWN, i] = dearer * p.ad_cost[i] * c.value[SHOWN, i] - earned
                c.gradient[HELD, i] = c.holding[i] + c.unit[i] - work[1, i] - c.value[SAVED, i]
                work[0, i], work[1, i] = earned, c.unit[i]
            for r in range(resources):
                price, load = prices[r, t], 0.0
                for i in range(LANES):
                    c.gradient[MADE, i] += price * use[b, r, i] * p.reach[i]
                    load += use[b, r, i] * c.value[MADE, i]
                loads[r, t] += load

        for i in range(LANES):
            work[0, i], work[1, i], work[7, i] = p.goodwill[i], p.stock[i], p.bonus[i]
        for t in range(periods):
            c, now = cells[b, t], min(t, selling.shape[1] - 1)
            dearer = 2 * (1 + prices[resources, t])
            for i in range(LANES):
                c.gradient[SAVED, i] = c.value[HELD, i] - stock[b, t, i]
                c.give[MADE, i], c.give[SHOWN, i] = _FLOOR, _FLOOR + dearer * p.ad_cost[i]
                c.give[HELD, i], c.give[SAVED, i] = 0.0, width[b, t, i] + 1e-30
            for k in range(len(bounded)):
                bound, v = bounds[b, t, k], bounded[k]
                for i in range(LANES):
                    c.give[v, i] += bound.dual[i] / bound.slack[i]
                    work[6, i] += bound.dual[i] * bound.slack[i]
            spent = 0.0
            for i in range(LANES):
                x, y, z, beta, kept = c.value[MADE, i], c.value[SHOWN, i], c.value[HELD, i], c.beta[i], p.kept[i]
                goodwill = kept * work[0, i] + y
                demand, spend = c.base[i] + beta * goodwill, p.ad_cost[i] * y * y
                c.residual[i] = z - work[1, i] + demand - x
                work[0, i], work[1, i] = goodwill, z
                spent += p.weight[i] * spend
                work[7, i] += selling[b, now, i] * demand - c.cost[i] * x - spend
                work[7, i] -= (c.holding[i] - c.value[SAVED, i]) * z
                work[8, i] += abs(c.residual[i])

                give_x, give_y = c.free[MADE, i] / c.give[MADE, i], c.free[SHOWN, i] / c.give[SHOWN, i]
                give_saved = c.free[SAVED, i] / c.give[SAVED, i]
                curvature = c.give[HELD, i] + give_saved
                c.give[MADE, i], c.give[SHOWN, i] = give_x, give_y
                c.give[HELD, i], c.give[SAVED, i] = curvature, give_saved
                # work[2:6] is the state's covariance: gg, gz (never above 0), zz and the determinant.
                gg = kept * kept * work[2, i] + give_y
                gz = kept * work[3, i] - beta * gg
                zz = work[4, i] - beta * (kept * work[3, i] + gz) + give_x
                determinant = kept * kept * work[5, i] + give_y * work[4, i] + give_x * gg
                damping = 1 / (1 + curvature * zz)
                c.gz[i], c.zz[i], c.damping[i] = gz, zz, damping
                work[2, i], work[3, i] = (gg + curvature * determinant) * damping, gz * damping
                work[4, i], work[5, i] = zz * damping, determinant * damping
            loads[resources, t] += spent
        for k in range(3):
            for i in range(LANES):
                totals[k] += p.weight[i] * work[6 + k, i]


@kernel
def solve(
    products: Records, cells: Records, bounds: Records, bounded: Ints, use: Floats, corrected: bool,
    moves: Floats, loads: Floats,
) -> None:  # fmt: skip
    """Each product's step when the shared prices change by `moves`. Adds the change in each load to `loads`.

    The predictor steers slack x dual to 0, and the corrector to the product's target.
    """
    periods, resources = cells.shape[1], use.shape[1]
    state = np.empty((2, LANES))
    for b in range(cells.shape[0]):
        p = products[b]
        state[:] = 0.0
        for t in range(periods):
            c = cells[b, t]
            dearer = 2 * moves[resources, t]
            for i in range(LANES):
                c.step[MADE, i] = c.gradient[MADE, i]
                c.step[SHOWN, i] = c.gradient[SHOWN, i] + dearer * p.ad_cost[i] * c.value[SHOWN, i]
                c.step[HELD, i], c.step[SAVED, i] = c.gradient[HELD, i], c.gradient[SAVED, i]
            for r in range(resources):
                move = moves[r, t]
                if move != 0:
                    for i in range(LANES):
                        c.step[MADE, i] += move * use[b, r, i] * p.reach[i]
            for k in range(len(bounded) if corrected else 0):
                bound, v = bounds[b, t, k], bounded[k]
                for i in range(LANES):
                    c.step[v, i] -= bound.side[i] * (p.target[i] + p.trust[i] * bound.aim[i]) / bound.slack[i]
            for i in range(LANES):
                x, y = -c.give[MADE, i] * c.step[MADE, i], -c.give[SHOWN, i] * c.step[SHOWN, i]
                pull = c.step[HELD, i] + c.give[SAVED, i] * c.step[SAVED, i]
                goodwill = p.kept[i] * state[0, i] + y
                z = state[1, i] + x - c.beta[i] * goodwill - c.residual[i]
                force = (c.give[HELD, i] * z + pull) * c.damping[i]
                z = (z - c.zz[i] * pull) * c.damping[i]
                state[0, i], state[1, i] = goodwill - c.gz[i] * force, z
                c.step[MADE, i], c.step[SHOWN, i], c.step[HELD, i], c.unit_step[i] = x, y, z, force

        # Backwards, the state is the change in what goodwill earns, and in q.
        state[:] = 0.0
        for t in range(periods - 1, -1, -1):
            c = cells[b, t]
            spent = 0.0
            for i in range(LANES):
                later, damping = p.kept[i] * state[0, i], c.damping[i]
                z = c.step[HELD, i] + damping * (c.zz[i] * state[1, i] + c.gz[i] * later)
                unit = damping * (state[1, i] - c.give[HELD, i] * c.gz[i] * later) - c.unit_step[i]
                earned = later - c.beta[i] * unit
                y = c.step[SHOWN, i] + c.give[SHOWN, i] * earned
                c.step[MADE, i] += c.give[MADE, i] * unit
                c.step[SHOWN, i], c.step[HELD, i], c.unit_step[i] = y, z, unit
                c.step[SAVED, i] = -c.give[SAVED, i] * (c.step[SAVED, i] + z)
                state[0, i], state[1, i] = earned, unit
                spent += p.weight[i] * p.ad_cost[i] * c.value[SHOWN, i] * y
            loads[resources, t] += 2 * spent
            for r in range(resources):
                load = 0.0
                for i in range(LANES):
                    load += use[b, r, i] * c.step[MADE, i]
                loads[r, t] += load


@kernel
def _smooth(p: np.record, cells: Records, table: Records, work: Floats) -> None:
    """How x and spend in a period answer to a price in the same period, and the factors for other periods."""
    work[:] = 0.0
    for t in range(len(cells)):
        c, row = cells[t], table[t]
        for i in range(LANES):
            kept, damping = p.kept[i], c.damping[i]
            gg = kept * kept * work[0, i] + c.give[SHOWN, i]
            determinant = kept * kept * work[3, i] + c.give[SHOWN, i] * work[2, i]
            # These two leave out the period's own x.
            row.gg[i], row.determinant[i] = gg, determinant
            row.zz[i] = work[2, i] - c.beta[i] * (kept * work[1, i] + c.gz[i])
            determinant += c.give[MADE, i] * gg
            work[0, i], work[1, i] = (gg + c.give[HELD, i] * determinant) * damping, c.gz[i] * damping
            work[2, i], work[3, i] = c.zz[i] * damping, determinant * damping

    # Backwards, `work` is the curvature that later periods give the state, and then the next period's beta.
    work[:] = 0.0
    for t in range(len(cells) - 1, -1, -1):
        c, row = cells[t], table[t]
        for i in range(LANES):
            kept, beta, give_x, give_y = p.kept[i], c.beta[i], c.give[MADE, i], c.give[SHOWN, i]
            jgg, jgz, jzz = work[0, i], work[1, i], work[2, i] + c.give[HELD, i]
            jdet = work[3, i] + c.give[HELD, i] * jgg
            gg, gz = row.gg[i], c.gz[i]
            without = 1 + gg * jgg + 2 * gz * jgz + row.zz[i] * jzz + row.determinant[i] * jdet
            on_z = jzz + jdet * gg
            share = 1 / (without + give_x * on_z)
            lgg, lgz, lzz = (jgg + jdet * c.zz[i]) * share, (jgz - jdet * gz) * share, on_z * share
            slope = 2 * p.weight[i] * p.ad_cost[i] * c.value[SHOWN, i]
            push = slope * give_y
            row.source[0, i], row.source[1, i] = 0.0, give_x
            row.source[2, i], row.source[3, i] = push, -beta * push
            row.sink[0, i], row.sink[1, i] = -give_x * lgz, -give_x * lzz
            row.sink[2, i], row.sink[3, i] = push * (beta * lgz - lgg), push * (beta * lzz - lgz)
            row.variance[0, i] = give_x * without * share
            row.variance[1, i] = push * (slope + row.sink[2, i] - beta * row.sink[3, i])
            row.covariance[i] = give_x * row.sink[3, i]
            gain = -c.give[HELD, i] * gz * c.damping[i]
            row.onward[0, i], row.onward[1, i] = kept, kept * gain
            row.onward[2, i] = -work[4, i] * kept
            row.onward[3, i] = c.damping[i] - work[4, i] * kept * gain

            share = 1 / (1 + give_x * jzz)
            jgg, jgz, jzz, jdet = (jgg + give_x * jdet) * share, jgz * share, jzz * share, jdet * share
            jgg, jgz = jgg - beta * (2 * jgz - beta * jzz), jgz - beta * jzz
            share = 1 / (1 + give_y * jgg)
            work[0, i], work[1, i] = kept * kept * jgg * share, kept * jgz * share
            work[2, i], work[3, i], work[4, i] = (jzz + give_y * jdet) * share, kept * kept * jdet * share, beta


@kernel
def schur(products: Records, cells: Records, use: Floats, matrix: Floats) -> None:
    """Add the fall in row n's load in period t per unit of row m's price in period s <= t to matrix[m, n, s, t].

    The matrix has rows for advertising spend only where there is a budget.
    """
    periods, resources, rows = cells.shape[1], use.shape[1], len(matrix)
    table, work = np.empty(periods, SMOOTHED), np.empty((5, LANES))
    weights = np.empty((rows, rows, LANES))
    kinds = 1 + rows - resources  # x, and spend
    for b in range(cells.shape[0]):
        p = products[b]
        _smooth(p, cells[b], table, work)
        for m in range(rows):
            for n in range(rows):
                for i in range(LANES):
                    pair = (use[b, m, i] if m < resources else 1.0) * (use[b, n, i] if n < resources else 1.0)
                    weights[m, n, i] = pair * p.reach[i]
        for kind in range(kinds):
            first, last = (resources, rows) if kind else (0, resources)
            for s in range(periods):
                row = table[s]
                for i in range(LANES):
                    work[0, i], work[1, i] = row.source[2 * kind, i], row.source[2 * kind + 1, i]
                    work[2 + kind, i], work[3 - kind, i] = row.variance[kind, i], row.covariance[i]
                for m in range(first, last):
                    for n in range(rows):
                        total, answer = 0.0, 2 + (n == resources)
                        for i in range(LANES):
                            total += weights[m, n, i] * work[answer, i]
                        matrix[m, n, s, s] += total
                # The price in period s sends a wave through the state (G, Z) of the later periods.
                for t in range(s + 1, periods):
                    before, row, total = table[t - 1], table[t], 0.0
                    for i in range(LANES):
                        g = before.onward[0, i] * work[0, i] + before.onward[1, i] * work[1, i]
                        z = before.onward[2, i] * work[0, i] + before.onward[3, i] * work[1, i]
                        # A dying wave is cut off before it reaches the subnormal numbers, which are slow.
                        g, z = g if abs(g) > 1e-100 else 0.0, z if abs(z) > 1e-100 else 0.0
                        work[0, i], work[1, i] = g, z
                        total += weights[first, 0, i] * (row.sink[0, i] * g + row.sink[1, i] * z)
                    matrix[first, 0, s, t] += total
                    if rows == 1:
                        continue
                    for m in range(first, last):
                        for n in range(1 if m == first else 0, rows):
                            total, k = 0.0, 2 if n == resources else 0
                            for i in range(LANES):
                                total += weights[m, n, i] * (
                                    row.sink[k, i] * work[0, i] + row.sink[k + 1, i] * work[1, i]
                                )
                            matrix[m, n, s, t] += total
