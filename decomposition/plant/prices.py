"""Shadow prices with the set-ups held: the multipliers of the linear program that they leave.

Where several limits pin a plan at once, a vertex's multiplier may overstate the gain. So each limit that has a price
is loosened a little by itself, and the price is read again.
"""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from goodstock.decomposition.campaigns import campaign_box, campaign_costate, effect_slopes
from goodstock.decomposition.plant.incumbent import Incumbent
from goodstock.decomposition.plant.matrix import ABSENT, Handle
from goodstock.decomposition.plant.program import Program
from goodstock.models.types import Floats, Mask

#: A limit is loosened by this share of a typical size. A multiplier below the second figure is rounding.
_STEP, _SLIGHT = 1e-5, 1e-9
#: The most limits that are loosened, times the columns of the program.
_MOST_WORK = 4e7


class HeldPrices(NamedTuple):
    #: The gain for each unit by which a limit is loosened, by the limit's name in the model and its side.
    gains: dict[tuple[str, int], Floats]
    #: False if some may overstate it.
    settled: bool
    #: What one more unit of demand earns [product, period], and one more of a campaign's advertising.
    demand: Floats
    campaigns: Floats


def held_prices(best: Incumbent) -> HeldPrices | None:
    """Of the best plan. None if the watch expires first, or HiGHS fails."""
    program, held = best.program, best.held
    if best.accounts is None:
        return None
    vertex, accounts = best.solve(program.setups_of(best.accounts), exactly=True)
    if vertex is None or accounts is None:
        return None
    if curves := program.advertising.curves:  # Tangents have no multipliers at the least spend, and lines do.
        held.tie(curves.lines(best.adstock, 100 * _STEP))
        if (vertex := held.solve(program.setups_of(best.accounts))) is None:
            return None
    handles, linear = list(_handles(program, program.setups.running(vertex.point))), held.linear
    rows = len(linear.low)
    # One entry for each side of each row, and then of each column.
    places = [np.where(h.at >= 0, 2 * (h.at + rows * (not h.is_row)) + (h.side > 0), ABSENT) for h in handles]

    def multipliers(duals: Floats) -> Floats:
        tangents = held.tangents[: len(duals) - rows]  # More may have been added since that solve.
        reduced = linear.objective - linear.matrix.T @ duals[:rows] + tangents.T @ duals[rows:]
        return np.maximum(np.outer(np.append(duals[:rows], reduced), [-1, 1]), 0).ravel()

    least, left, settled = multipliers(vertex.duals), _MOST_WORK / len(linear.objective), True
    low, high = np.append(linear.low, linear.lower), np.append(linear.high, linear.upper)
    wanted = np.concatenate([place[place >= 0] for place in places])
    for place in wanted[least[wanted] > _SLIGHT].tolist():
        if least[place] <= _SLIGHT:
            continue
        if left <= 0 or best.watch.expired:
            settled = False
            break
        at, up, left = np.array([place // 2]), place % 2, left - 1
        bound, index = (held.solver.bound_rows, at) if at < rows else (held.solver.bound_columns, at - rows)
        bound(index, low[at] - _STEP * (1 - up), high[at] + _STEP * up)
        if np.isfinite(held.solver.solve()):
            least[place] = min(least[place], multipliers(held.solver.solution()[1])[place])
        else:
            settled = False
        bound(index, low[at], high[at])

    worth = _campaigns_worth(best, vertex.duals, left)
    size = np.repeat(np.append(program.row_size[:rows], program.size[: len(linear.objective)]), 2)
    per_unit = np.append(np.where(least > _SLIGHT, least, 0.0) * program.money / size, 0.0)
    gains: dict[tuple[str, int], Floats] = {}
    for handle, place in zip(handles, places, strict=True):
        gains[handle.limit] = gains.get(handle.limit, 0.0) + per_unit[place]
    program.advertising.price_closed_budgets(gains)
    return HeldPrices(gains, settled, program.demand_prices(vertex.duals), worth)


def _campaigns_worth(best: Incumbent, duals: Floats, solves: float) -> Floats:
    """Between its limits that is what the unit costs. At a limit the plan may be at a kink, so a little is added."""
    program, held, case, table = best.program, best.held, best.case, best.case.campaigns
    if not table:
        return np.zeros(table.min_ad_spend.shape)
    assert best.accounts is not None
    slopes = effect_slopes(table, best.adstock)[0]

    def at(duals: Floats) -> Floats:
        return campaign_costate(table, slopes * (table.lifts.T @ program.demand_prices(duals)))

    worth, amounts, box = at(duals), best.accounts.plan.campaigns_of(case), campaign_box(case)
    at_limit = np.minimum(amounts - box.low, box.high - amounts) <= _STEP * case.scales.campaigns[:, None]
    for c, t in np.argwhere(at_limit)[: max(int(solves), 0)]:
        if best.watch.expired:
            break
        row, nothing = program.advertising.carryover[c, [t]], np.zeros(1)
        held.solver.bound_rows(row, nothing + _STEP, nothing + _STEP)
        if np.isfinite(held.solver.solve()):
            worth[c, t] = min(worth[c, t], at(held.solver.solution()[1])[c, t])
        held.solver.bound_rows(row, nothing, nothing)
    return worth


def _handles(program: Program, running: Mask) -> Iterator[Handle]:
    """Where a lot has two limits at the same level, loosening either alone gains nothing."""
    case, routes, runs = program.case, program.case.routes, program.runs
    yield from program.handles
    able, alone = running | ~case.setup_routes[:, None], (np.bincount(routes.product) == 1)[routes.product, None]
    lot = routes.min_lot * running
    least, most = (
        np.where(alone, limit[routes.product], far)
        for limit, far in ((case.min_production, 0), (case.max_production, inf))
    )
    yield Handle(("least_lot", -1), False, -1, np.where(lot > least, runs, ABSENT))
    yield Handle(("route_production", 1), False, 1, np.where(able & (routes.max_production < most), runs, ABSENT))
    for side, binding in ((-1, least > lot), (1, able & (most < routes.max_production))):
        yield Handle(("production", side), False, side, np.where(binding, runs, ABSENT)[routes.first])
