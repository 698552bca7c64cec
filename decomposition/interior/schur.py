"""The products' Schur complement: how each shared load answers to each shared price.

A price in period s sends a wave through a product's state (G, Z) in the later periods. Cut the horizon anywhere, and
the answer in t after the cut is the wave that reaches the cut, times how t answers to a wave there. Summed over
products that is a matrix product, so the horizon is halved again and again, and each cut gives one.

The `kinds` of price and of load are those on x and, where there is a budget, on spend.
"""

from typing import NamedTuple

import numpy as np

from goodstock.decomposition.interior.lanes import Lanes, lanes, magnitude, pick, total
from goodstock.decomposition.interior.storage import HELD, LANES, MADE, SHOWN, Blocks, aligned, inner, record
from goodstock.models.types import Floats, Records

#: So many blocks are summed in one matrix product.
BATCH = 4
#: The state's covariance before a period's curvatures. The `bare` ones leave out the period's own x.
_PRIOR = record("gg", "gz", "zz", "bare_zz", "bare_determinant")
#: How a wave passes through some periods: `gz` is the G that leaves for each Z that enters.
_ONWARD = record("gg", "gz", "zg", "zz")


class Waves(NamedTuple):
    """Room to work in. Each block of a batch has a slot, and a wave's G and Z lie at 2 x slot and after it."""

    #: [period]
    priors: Records
    #: [period, slot]
    onward: Records
    #: [kind, period, wave, lane]: the wave that a price sends on, and how a load answers to one that enters.
    sources: Floats
    sinks: Floats
    #: [period, wave, lane]: sources, weighted for one pair of shared rows.
    weighted: Floats
    #: [the sum of two kinds, period, slot, lane]: the answer to a price in the same period.
    own: Floats
    #: Room for one block's `steps`, or more.
    steps: Floats


def make_waves(periods: int, variables: int) -> Waves:
    number, waves = np.dtype(float), (periods, 2 * BATCH, LANES)
    shapes = (2, *waves), (2, *waves), waves, (3, periods, BATCH, LANES), (periods, variables + 1, LANES)
    return Waves(*aligned(((periods,), _PRIOR), ((periods, BATCH), _ONWARD), *((shape, number) for shape in shapes)))


@inner
def _alive(wave: Lanes) -> Lanes:
    """A dying wave is cut off before it reaches the subnormal numbers, which are slow."""
    return pick(magnitude(wave) - 1e-100, wave, 0.0)


@inner
def smooth(blocks: Blocks, b: int, kinds: int, waves: Waves) -> None:
    """Fill a block's slot, from its factors and `priors`."""
    p, cells, variables = lanes(blocks.products)[b], lanes(blocks.cells), lanes(blocks.variables)
    priors, onward, own, bends = lanes(waves.priors), lanes(waves.onward), lanes(waves.own), lanes(blocks.bends)
    sources, sinks, slot, kept = lanes(waves.sources), lanes(waves.sinks), b % BATCH, p.kept
    # The curvature that later periods give the state, and the next period's beta.
    jgg = jgz = jzz = jdet = later_beta = 0 * kept
    for t in range(blocks.cells.shape[1] - 1, -1, -1):
        c, prior, on = cells[b, t], priors[t], onward[t, slot]
        beta, give_x, give_y = c.beta, variables[b, t, MADE].give, variables[b, t, SHOWN].give
        curvature = variables[b, t, HELD].give
        jzz, jdet = jzz + curvature, jdet + curvature * jgg
        gg, gz = kept, -kept * curvature * c.gz * c.damping
        zg, zz = -later_beta * gg, c.damping - later_beta * gz
        if blocks.bends.shape[1]:
            bend = bends[b, t]
            jgg, jdet, lean = jgg + bend.curvature, jdet + bend.curvature * jzz, bend.curvature * c.gz
            gg, zg = bend.damping * gg - lean * gz, bend.damping * zg - lean * zz
        on.gg, on.gz, on.zg, on.zz = gg, gz, zg, zz

        without = 1 + prior.gg * jgg + 2 * prior.gz * jgz + prior.bare_zz * jzz + prior.bare_determinant * jdet
        on_z = jzz + jdet * prior.gg
        share = 1 / (without + give_x * on_z)
        lgz, lzz = (jgz - jdet * prior.gz) * share, on_z * share
        sources[0, t, 2 * slot], sources[0, t, 2 * slot + 1] = gz * give_x, zz * give_x
        sinks[0, t, 2 * slot], sinks[0, t, 2 * slot + 1] = -give_x * lgz, -give_x * lzz
        own[0, t, slot] = give_x * without * share
        if kinds > 1:
            slope = 2 * p.weight * p.ad_cost * variables[b, t, SHOWN].value
            push, lgg = slope * give_y, (jgg + jdet * prior.zz) * share
            to_g, to_z = push * (beta * lgz - lgg), push * (beta * lzz - lgz)
            sources[1, t, 2 * slot], sources[1, t, 2 * slot + 1] = push * (gg - beta * gz), push * (zg - beta * zz)
            sinks[1, t, 2 * slot], sinks[1, t, 2 * slot + 1] = to_g, to_z
            own[1, t, slot], own[2, t, slot] = give_x * to_z, push * (slope + to_g - beta * to_z)

        share = 1 / (1 + give_x * jzz)
        jgg, jgz, jzz, jdet = (jgg + give_x * jdet) * share, jgz * share, jzz * share, jdet * share
        jgg, jgz = jgg - beta * (2 * jgz - beta * jzz), jgz - beta * jzz
        share = 1 / (1 + give_y * jgg)
        jgg, jgz, jzz = kept * kept * jgg * share, kept * jgz * share, (jzz + give_y * jdet) * share
        jdet, later_beta = kept * kept * jdet * share, beta


@inner
def _multiply(sources: Floats, sinks: Floats, count: int, span: int, matrix: Floats) -> None:
    """Across every second cut between spans. Two rows meet two columns at a time, which halves the reading."""
    left, right, periods = lanes(sources), lanes(sinks), len(matrix)
    for cut in range(span, periods, 2 * span):
        end = min(cut + span, periods)
        for s in range(cut - span, cut, 2):
            for t in range(cut, end, 2):
                next_s, next_t = min(s + 1, cut - 1), min(t + 1, end - 1)
                first = second = third = fourth = 0.0
                for k in range(count):
                    first += left[s, k] * right[t, k]
                    second += left[s, k] * right[next_t, k]
                    third += left[next_s, k] * right[t, k]
                    fourth += left[next_s, k] * right[next_t, k]
                matrix[s, t] += total(first)
                if next_t > t:
                    matrix[s, next_t] += total(second)
                if next_s > s:
                    matrix[next_s, t] += total(third)
                    if next_t > t:
                        matrix[next_s, next_t] += total(fourth)


@inner
def _join(waves: Waves, kinds: int, slots: int, span: int) -> None:
    """Make one span of every two: its sources reach its end, and its sinks and `onward` start at its start."""
    onward, sources, sinks, periods = lanes(waves.onward), lanes(waves.sources), lanes(waves.sinks), len(waves.onward)
    for cut in range(span, periods, 2 * span):
        for slot in range(slots):
            a, b, k = onward[cut - span, slot], onward[cut, slot], 2 * slot
            for kind in range(kinds):
                for s in range(cut - span, cut):
                    g, z = sources[kind, s, k], sources[kind, s, k + 1]
                    sources[kind, s, k] = _alive(b.gg * g + b.gz * z)
                    sources[kind, s, k + 1] = _alive(b.zg * g + b.zz * z)
                for t in range(cut, min(cut + span, periods)):
                    g, z = sinks[kind, t, k], sinks[kind, t, k + 1]
                    sinks[kind, t, k], sinks[kind, t, k + 1] = _alive(g * a.gg + z * a.zg), _alive(g * a.gz + z * a.zz)
            a.gg, a.zg = _alive(b.gg * a.gg + b.gz * a.zg), _alive(b.zg * a.gg + b.zz * a.zg)
            a.gz, a.zz = _alive(b.gg * a.gz + b.gz * a.zz), _alive(b.zg * a.gz + b.zz * a.zz)


@inner
def add(blocks: Blocks, last: int, waves: Waves, matrix: Floats) -> None:
    """Add the fall in row n's load in period t per unit of row m's price in period s <= t to matrix[m, n, s, t].

    That is for the batch that ends with the `last` block. The matrix has rows for spend only where there is a budget.
    """
    periods, resources, rows, slots = len(waves.onward), blocks.use.shape[1], len(matrix), last % BATCH + 1
    products, use, sources, own = lanes(blocks.products), lanes(blocks.use), lanes(waves.sources), lanes(waves.own)
    weighted, span = lanes(waves.weighted), np.int64(1)  # For a plain 1, Numba would compile what follows twice.
    while span == 1 or span < periods:
        for m in range(rows):
            for n in range(rows):
                kind, other = m // resources, n // resources
                for slot in range(slots):
                    b, k = last + 1 - slots + slot, 2 * slot
                    weight = products[b].reach * (1.0 if kind else use[b, m]) * (1.0 if other else use[b, n])
                    for s in range(periods):
                        if span == 1:
                            matrix[m, n, s, s] += total(weight * own[kind + other, s, slot])
                        if not s & span:
                            weighted[s, k] = weight * sources[kind, s, k]
                            weighted[s, k + 1] = weight * sources[kind, s, k + 1]
                _multiply(waves.weighted, waves.sinks[other], 2 * slots, span, matrix[m, n])
        if 2 * span < periods:
            _join(waves, 1 + rows - resources, slots, span)
        span *= 2
