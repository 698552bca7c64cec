"""The best point of a linear or mixed-integer program in the user's own units, with HiGHS's word taken for nothing.

The sizes of a user's variables are only guessed, and under a wrong guess HiGHS's tolerances hide what matters. So a
point counts only if it keeps the rows, and is the best only if it reaches a bound that allows for those tolerances.
Until then, other sizes are tried.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from goodstock.decomposition.linear_program import LP_TOLERANCE, LinearProgram, solve_lp
from goodstock.models.types import Floats
from goodstock.solving.bridge.convexity import Convexity
from goodstock.solving.bridge.nlp import Program
from goodstock.solving.bridge.ordered import implied_bounds
from goodstock.solving.mip.master import Master
from goodstock.solving.watch import Watch

#: A point is the best if it is within this share of the objective's size from the bound.
GAP = 1e-6
#: What floating point may leave of a sum, as a share of its terms.
_ROUNDING = 1e-13


class Choice(NamedTuple):
    #: None if none was found, which does not prove that there is none.
    point: Floats | None
    #: No point does better. Infinite if nothing is known.
    bound: float = np.inf
    #: Whether a point and a direction from it show that the objective grows without limit.
    unbounded: bool = False


def reaches(value: float, bound: float, money: float) -> bool:
    return bool(np.isfinite(value) and bound - value <= GAP * max(abs(value), money))


def maximise(program: Program, scale: Floats, sizes: Floats, watch: Watch) -> Choice:
    """`program` has no curved terms. `scale` guesses each variable's size, and `sizes` each row's."""
    if (bounded := _with_bounds(program, scale)) is None:
        return Choice(None, -np.inf)
    program = _tightened(bounded)
    with np.errstate(all="ignore"):
        reach = np.abs(implied_bounds(program)).max(axis=0)
    guess = _positive(np.fmin(scale, reach), scale)
    best, most, bounds, seen, tried = None, -np.inf, [np.inf], guess, list[Floats]()
    for attempt in range(4):
        units = _positive((guess, np.maximum(guess, seen), reach, seen)[attempt], np.maximum(guess, seen))
        units[program.integers] = np.maximum(units[program.integers], 1)
        if any((np.abs(np.log10(units / earlier)) < 1).all() for earlier in tried):
            continue
        tried.append(units)
        points, bound = _search(program, units, sizes, watch)
        bounds.append(bound)
        for point in points:
            if _keeps(program, point, sizes) and (value := float(program.values(point)[0])) > most:
                best, most = point, value
        if points:
            seen = _positive(np.abs(points[-1] if best is None else best), guess)
        # A bound that a point has passed was false.
        bounds = [bound for bound in bounds if best is None or reaches(bound, most, sizes[0]) or bound == np.inf]
        if reaches(most, min(bounds), sizes[0]) or watch.expired:
            return Choice(best, min(bounds))
    if min(bounds) == np.inf and any(_has_ray(program, units, watch) for units in tried):
        aimless = sparse.vstack([sparse.csr_array((1, len(scale))), program.linear[1:]], format="csr")
        best = maximise(replace(program, linear=aimless), scale, sizes, watch).point if best is None else best
        return Choice(best, unbounded=best is not None)
    return Choice(best, min(bounds))


def _search(program: Program, scale: Floats, sizes: Floats, watch: Watch) -> tuple[list[Floats], float]:
    """Points that are yet to be checked, and a bound."""
    # The objective is scaled up to its own terms, and down only as far as HiGHS needs: a huge penalty hides no others.
    largest = float(np.abs(program.linear[[0]] @ sparse.diags_array(scale)).max())
    money = float(np.clip(sizes[0], 1e-9 * largest, largest)) if largest else sizes[0]
    shape = Convexity(program, program.lower, program.upper)
    master = Master(shape, scale, money, np.zeros(len(scale)))
    if master.too_large.any():  # It has been narrowed to find points, so it bounds nothing.
        points, bound, hidden = [], np.inf, np.inf
    else:
        bound, points = (relaxed := master.solve_linear(watch)).bound, relaxed.points
        # The relaxation's bound is recomputed, so it shows how much the tolerances hide at these sizes.
        hidden = max(bound - float(program.values(points[0])[0]), 0) if points else np.inf
    if not program.integers.size:
        return [np.clip(point, program.lower, program.upper) for point in points], bound
    found = master.solve(0.1 * GAP * money, watch.seconds_left, None, lambda *_: not watch.expired)
    for point in found.points[-1:]:
        whole = np.round(master.rounded(point, watch.seconds_left, lambda: not watch.expired)) + 0.0
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[program.integers] = upper[program.integers] = np.clip(whole, lower, upper)[program.integers]
        held = replace(program, lower=lower, upper=upper, integers=program.integers[:0])
        if (exact := _over_open_columns(held, scale, sizes, watch)) is not None:
            points.append(exact)
    # Where HiGHS finds no solution it may be wrong, so that lowers no bound.
    return points, min(bound, found.bound + hidden) if found.points else bound


def _over_open_columns(program: Program, scale: Floats, sizes: Floats, watch: Watch) -> Floats | None:
    """The columns that are held become constants, so that they do not decide the size of their rows."""
    free = program.lower < program.upper
    point = np.where(free, 0.0, program.lower)
    if not free.any():
        return point
    linear, lower, upper = program.linear[:, free], program.lower[free], program.upper[free]
    smaller = replace(program, linear=linear, constants=program.values(point), lower=lower, upper=upper)
    if (rest := maximise(smaller, scale[free], sizes, Watch(max(watch.seconds_left, 1.0))).point) is None:
        return None
    point[free] = rest
    return point


def _keeps(program: Program, point: Floats, sizes: Floats) -> bool:
    rows, terms = program.values(point), abs(program.linear) @ np.abs(point) + np.abs(program.constants)
    whole = (point == np.round(point))[program.integers].all()
    allowed = LP_TOLERANCE * sizes + _ROUNDING * terms
    return bool(whole and (np.maximum(program.low - rows, rows - program.high) <= allowed).all())


def _with_bounds(program: Program, scale: Floats) -> Program | None:
    """With each row of one variable as that variable's bounds, which no tolerance blurs. None if they conflict."""
    entries, matrix = np.diff(program.linear.indptr), program.linear
    plain = (entries <= 1) & (np.arange(len(entries)) > 0)
    rows = np.flatnonzero(plain & (entries == 1))
    columns, weights = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    ends = np.sort((np.array([program.low, program.high]) - program.constants)[:, rows] / weights, axis=0)
    lower, upper, whole = program.lower.copy(), program.upper.copy(), program.integers
    np.maximum.at(lower, columns, ends[0])
    np.minimum.at(upper, columns, ends[1])
    lower[whole] = np.ceil(lower * (1 - _ROUNDING * np.sign(lower)))[whole]
    upper[whole] = np.floor(upper * (1 + _ROUNDING * np.sign(upper)))[whole]
    if (lower - upper > 0.1 * LP_TOLERANCE * scale).any() or (lower > upper)[whole].any():
        return None
    low, high = np.where(plain, -np.inf, program.low), np.where(plain, np.inf, program.high)
    return replace(program, lower=np.minimum(lower, upper), upper=upper, low=low, high=high)


def _tightened(program: Program) -> Program:
    """Coefficient tightening: no integer weighs more in an inequality than the most by which that can be broken.

    With the plan held, a row such as `production <= M * open` may have little else left, and then any M is too large.
    """
    matrix, constants = program.linear.copy(), program.constants.copy()
    side = 1.0 * np.isfinite(program.high) - np.isfinite(program.low)
    row, column = np.repeat(np.arange(len(side)), np.diff(matrix.indptr)), matrix.indices
    weights = side[row] * matrix.data
    worst = np.where(weights > 0, program.upper[column], np.where(weights < 0, program.lower[column], 0))
    room = np.where(side > 0, program.high - constants, np.where(side < 0, constants - program.low, 0))
    excess = (np.bincount(row, weights * worst, len(side)) - room)[row]
    terms = (np.bincount(row, np.abs(weights * worst), len(side)) + np.abs(room))[row]
    # A weight is kept a little above the excess, so that rounding in that cuts off no point.
    needed = 2 * excess
    k = np.isin(column, program.integers) & (excess > 1e3 * _ROUNDING * terms) & (np.abs(weights) > needed)
    lowered = np.copysign(needed[k], matrix.data[k])
    constants += np.bincount(row[k], (matrix.data[k] - lowered) * worst[k], len(side))
    matrix.data[k] = lowered
    return replace(program, linear=matrix, constants=constants)


def _has_ray(program: Program, scale: Floats, watch: Watch) -> bool:
    """Whether some direction raises the objective, and never meets a limit."""
    objective, matrix = program.linear[[0]].toarray()[0], program.linear[1:]
    low, high = (np.where(np.isfinite(end[1:]), 0, end[1:]) for end in (program.low, program.high))
    lower, upper = -scale * np.isinf(program.lower), scale * np.isinf(program.upper)
    if not (largest := float((np.abs(objective) * (upper - lower)).max())):
        return False
    cone = LinearProgram(objective * (lower < upper), matrix, low, high, lower, upper).scaled(scale, largest)[0]
    if (found := solve_lp(cone, watch)) is None:
        return False
    ray = np.clip(found.values * scale, lower, upper)
    rows, terms = matrix @ ray, abs(matrix) @ np.abs(ray)
    kept = (np.maximum(low - rows, rows - high) <= _ROUNDING * terms).all()
    return bool(kept and objective @ ray > LP_TOLERANCE * np.abs(objective) @ np.abs(ray))


def _positive(sizes: Floats, otherwise: Floats) -> Floats:
    return np.where((sizes > 0) & np.isfinite(sizes), sizes, otherwise)
