"""Each product's Newton system, factored and solved in O(periods).

The system is block tridiagonal in the state (G, Z). Its LDL' recursion is that of a Kalman filter: x and Y
are process noise with variance `give`, and the curvatures in G and Z are measurements. Carrying each 2 x 2 matrix
with its determinant leaves only sums of terms of one sign, so no digits are lost when the barrier spreads
the curvatures over twenty orders of magnitude.

The shared rows are the resources and, last, advertising spend. Memory is slower than the arithmetic, so each of the
two kernels does all that it can to a block while that is in cache.
"""

import numpy as np

from goodstock.decomposition.interior import barrier, normal, schur
from goodstock.decomposition.interior.lanes import exp, lanes, larger, magnitude, pick, total
from goodstock.decomposition.interior.schur import BATCH, Waves
from goodstock.decomposition.interior.storage import HELD, MADE, SAVED, SHOWN, Blocks, inner, kernel
from goodstock.models.types import Floats

#: The least curvature of x and Y. It keeps a product with linear costs from taking an endless step.
_FLOOR = 1e-10


@kernel
def factor(
    blocks: Blocks, waves: Waves, lengths: Floats, prices: Floats, loads: Floats, totals: Floats, matrix: Floats,
    answer: Floats,
) -> None:  # fmt: skip
    """Take the last step if there are `lengths`, and factor. Adds each shared row's load to `loads`.

    Adds to `totals` the weighted sums of slack x dual, of rough profit, and of the stock balances' errors; to `matrix`
    the Schur complement; and to `answer` the predictor's change in each load if the prices stood still.
    """
    count, still = len(blocks.products), np.zeros(prices.shape)
    for b in range(count):
        if len(lengths):
            barrier.advance(blocks, b, b + 1, lengths)
        _curvatures(blocks, b, prices, totals)
        _filter(blocks, b, waves, loads, totals)
        _gradients(blocks, b, prices, loads)
        _steps(blocks, b, np.bool_(False), still, waves.steps, answer)
        schur.smooth(blocks, b, 1 + len(matrix) - blocks.use.shape[1], waves)
        if (b + 1) % BATCH == 0 or b + 1 == count:
            schur.add(blocks, b, waves, matrix)


@kernel
def solve(blocks: Blocks, spare: Floats, corrected: bool, moves: Floats, loads: Floats) -> None:
    """Each product's step when the shared prices change by `moves`. Adds the change in each load to `loads`.

    The predictor steers slack x dual to 0, and the corrector to the product's target. Given `spare` room for one
    block's steps, only the loads are wanted. Otherwise the steps are kept, and measured.
    """
    for b in range(len(blocks.products)):
        _steps(blocks, b, corrected, moves, spare if len(spare) else blocks.steps[b], loads)
        if not len(spare):
            barrier.measure(blocks, b, corrected)


@inner
def _curvatures(blocks: Blocks, b: int, prices: Floats, totals: Floats) -> None:
    """Set each `give`, and the gradient in each y, which is Lemma 1's residual."""
    p, variables, bounds = lanes(blocks.products)[b], lanes(blocks.variables), lanes(blocks.bounds)
    levels, widths, sides = lanes(blocks.levels), lanes(blocks.widths), blocks.sides
    (_, periods, count), gap = blocks.variables.shape, 0.0
    for t in range(periods):
        x, y, z = variables[b, t, MADE], variables[b, t, SHOWN], variables[b, t, HELD]
        for v in range(count):
            variables[b, t, v].give = 0.0
        for k in range(len(sides)):
            bound = bounds[b, t, k]
            variables[b, t, sides[k, 0]].give += bound.dual / bound.slack
            gap += bound.dual * bound.slack
        # Whatever is free to move has a bound below it.
        x.give = pick(x.give, 1 / (x.give + _FLOOR + p.drag), 0.0)
        y.give = pick(y.give, 1 / (y.give + _FLOOR + 2 * (1 + prices[-1, t]) * p.ad_cost), 0.0)
        for v in range(SAVED, count):
            saved, level, width = variables[b, t, v], levels[b, t, v - SAVED], 0.0
            if blocks.normal:
                score, slope = normal.quantile(bounds[b, t, 1].slack, bounds[b, t, 0].slack)
                level, width = level * score, level * slope
            elif blocks.widths.shape[1]:
                width = widths[b, t]
            saved.gradient, saved.give = z.value - level, pick(saved.give, 1 / (saved.give + width + 1e-30), 0.0)
            z.give += saved.give
    totals[0] += total(p.weight * gap)


@inner
def _filter(blocks: Blocks, b: int, waves: Waves, loads: Floats, totals: Floats) -> None:
    """Forwards: demand, the stock balance's residual, and the factors."""
    p, cells, variables = lanes(blocks.products)[b], lanes(blocks.cells), lanes(blocks.variables)
    rates, bends, priors = lanes(blocks.rates), lanes(blocks.bends), lanes(waves.priors)
    kept, goodwill, stock, profit, error = p.kept, p.goodwill, p.stock, p.bonus, 0.0
    # The state's covariance. gz is never above 0.
    gg = gz = zz = determinant = 0 * kept
    for t in range(blocks.cells.shape[1]):
        c, rate, prior = cells[b, t], rates[b, min(t, blocks.rates.shape[1] - 1)], priors[t]
        x, y, z = variables[b, t, MADE], variables[b, t, SHOWN], variables[b, t, HELD]
        goodwill = kept * goodwill + y.value
        beta, demand = rate.response, c.base + rate.response * goodwill
        if blocks.bends.shape[1]:
            unreached = p.market * exp(-rate.response * goodwill)
            beta, demand = pick(p.market, beta * unreached, beta), pick(p.market, c.base + p.market - unreached, demand)
            # Where more demand does not pay, the true curvature has the wrong sign, and is left out.
            bends[b, t].curvature = pick(p.market, larger(rate.selling - c.unit, 0.0) * beta * rate.response, 0.0)
        spend = p.ad_cost * y.value * y.value
        c.beta, c.residual, stock = beta, z.value - stock + demand - x.value, z.value
        loads[-1, t] += total(p.weight * spend)
        profit += rate.selling * demand - rate.cost * x.value - spend - rate.holding * stock
        error += magnitude(c.residual)

        gg, before = kept * kept * gg + y.give, kept * gz
        gz, determinant = before - beta * gg, kept * kept * determinant + y.give * zz
        zz -= beta * (before + gz)
        prior.gg, prior.gz, prior.bare_zz, prior.bare_determinant = gg, gz, zz, determinant
        zz, determinant = zz + x.give, determinant + x.give * gg
        prior.zz = zz
        if blocks.bends.shape[1]:
            bend = bends[b, t]
            damping = bend.damping = 1 / (1 + bend.curvature * gg)
            gg, gz, zz = gg * damping, gz * damping, (zz + bend.curvature * determinant) * damping
            determinant *= damping
        damping = 1 / (1 + z.give * zz)
        c.gz, c.zz, c.damping = gz, zz, damping
        gg, gz, zz = (gg + z.give * determinant) * damping, gz * damping, zz * damping
        determinant *= damping
    totals[1] += total(p.weight * (profit + p.salvage * stock))
    totals[2] += total(p.weight * error)


@inner
def _gradients(blocks: Blocks, b: int, prices: Floats, loads: Floats) -> None:
    """Backwards: the gradients in x, Y and Z, with what goodwill earns. Also adds the resources' loads."""
    p, cells, variables = lanes(blocks.products)[b], lanes(blocks.cells), lanes(blocks.variables)
    rates, use, (_, periods, count) = lanes(blocks.rates), lanes(blocks.use), blocks.variables.shape
    earned, later_unit = 0.0, p.salvage
    for t in range(periods - 1, -1, -1):
        c, rate = cells[b, t], rates[b, min(t, blocks.rates.shape[1] - 1)]
        x, y, z = variables[b, t, MADE], variables[b, t, SHOWN], variables[b, t, HELD]
        earned = c.beta * (rate.selling - c.unit) + p.kept * earned
        x.gradient = rate.cost - c.unit
        for r in range(blocks.use.shape[1]):
            x.gradient += prices[r, t] * use[b, r] * p.reach
            loads[r, t] += total(use[b, r] * x.value)
        y.gradient = 2 * (1 + prices[-1, t]) * p.ad_cost * y.value - earned
        z.gradient, later_unit = rate.holding + c.unit - later_unit, c.unit
        for v in range(SAVED, count):
            z.gradient -= variables[b, t, v].value


@inner
def _steps(blocks: Blocks, b: int, corrected: bool, moves: Floats, out: Floats, loads: Floats) -> None:
    """One block's steps, into `out` [period, variable and then q, lane]."""
    p, cells, variables = lanes(blocks.products)[b], lanes(blocks.cells), lanes(blocks.variables)
    bounds, bends, use, steps = lanes(blocks.bounds), lanes(blocks.bends), lanes(blocks.use), lanes(out)
    sides, resources, (_, periods, count) = blocks.sides, blocks.use.shape[1], blocks.variables.shape
    goodwill = stock = 0 * p.kept
    for t in range(periods):
        c, x, y = cells[b, t], variables[b, t, MADE], variables[b, t, SHOWN]
        for v in range(count):
            steps[t, v] = variables[b, t, v].gradient
        for k in range(len(sides) if corrected else 0):
            bound = bounds[b, t, k]
            steps[t, sides[k, 0]] -= sides[k, 1] * pick(bound.dual, p.target + p.trust * bound.aim, 0.0) / bound.slack
        dearer, pull = steps[t, MADE], steps[t, HELD]
        for r in range(resources):
            dearer += moves[r, t] * use[b, r] * p.reach
        for v in range(SAVED, count):
            pull += variables[b, t, v].give * steps[t, v]
        made, shown = -x.give * dearer, -y.give * (steps[t, SHOWN] + 2 * moves[resources, t] * p.ad_cost * y.value)
        goodwill = p.kept * goodwill + shown
        stock += made - c.beta * goodwill - c.residual
        if blocks.bends.shape[1]:
            bend = bends[b, t]
            stock, goodwill = stock - c.gz * bend.curvature * goodwill, goodwill * bend.damping
            bend.force = bend.curvature * goodwill
        force = (variables[b, t, HELD].give * stock + pull) * c.damping
        goodwill, stock = goodwill - c.gz * force, (stock - c.zz * pull) * c.damping
        steps[t, MADE], steps[t, SHOWN], steps[t, HELD], steps[t, count] = made, shown, stock, force

    # Backwards, the state is the change in what goodwill earns, and in q.
    earned = unit = 0 * p.kept
    for t in range(periods - 1, -1, -1):
        c, y, later = cells[b, t], variables[b, t, SHOWN], p.kept * earned
        stock = steps[t, HELD] + c.damping * (c.zz * unit + c.gz * later)
        unit = c.damping * (unit - variables[b, t, HELD].give * c.gz * later) - steps[t, count]
        if blocks.bends.shape[1]:
            bend = bends[b, t]
            later = bend.damping * later - bend.curvature * c.gz * unit - bend.force
        earned = later - c.beta * unit
        made, shown = steps[t, MADE] + variables[b, t, MADE].give * unit, steps[t, SHOWN] + y.give * earned
        steps[t, MADE], steps[t, SHOWN], steps[t, HELD], steps[t, count] = made, shown, stock, unit
        for v in range(SAVED, count):
            steps[t, v] = -variables[b, t, v].give * (steps[t, v] + stock)
        loads[resources, t] += 2 * total(p.weight * p.ad_cost * y.value * shown)
        for r in range(resources):
            loads[r, t] += total(use[b, r] * made)
