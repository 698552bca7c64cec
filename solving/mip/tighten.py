"""Rows that every plan with set-ups keeps, and that fractions of set-ups do not. Only HiGHS's program has them.

With x <= M y alone, a sliver of a set-up in each period makes a little each period, and the bound is useless.
Two larger forms charge for the stock that a real cycle holds: one for certain demand, and one for any other.
"""

from dataclasses import replace

import numpy as np

from goodstock.models.components import CAMPAIGNS, CLOSED_FORM
from goodstock.models.components.goodwill import respond
from goodstock.models.components.lot_limits import driven_by_limits, feeds_campaign, most_demand
from goodstock.models.types import Floats, Ints, Mask
from goodstock.solving.bridge.convexity import Convexity
from goodstock.solving.bridge.layout import Layout
from goodstock.solving.bridge.nlp import Losses
from goodstock.solving.mip.growing import Growing

#: Beyond about this many rows HiGHS needs its whole time for the first linear program, and finds no plan.
_MOST_SOURCE_ROWS, _MOST_AGE_ROWS = 60_000, 25_000
_OLDEST, _FRACTILES = 6, (0.2, 0.5, 0.8, 0.95)


def tightened(layout: Layout) -> tuple[Convexity, Floats]:
    """The program for HiGHS, and its variables' sizes. Its first columns and rows are the model's."""
    case, shape, periods = layout.case, layout.convexity, layout.case.shape[1]
    # The rows rest on the built-in stock balance, and on the least that demand can be.
    known = layout.as_built and (CLOSED_FORM | {CAMPAIGNS}).issuperset(case.components)
    if not (case.has_setups and known and case.linear):
        return shape, layout.scale
    grown = Growing(replace(layout.program, lower=shape.lower), layout.scale)
    cells = _Cells(layout, grown)
    steady = (case.bounds.advertising.low == case.bounds.advertising.high).all(axis=1) & ~case.campaigns.lifted
    wanted = case.setup_products & ~case.lost & (case.lead_time < periods)
    certain = wanted & steady & ~case.noise.spread.any(axis=1)
    if certain.any() and certain.sum() * periods**2 <= _MOST_SOURCE_ROWS:
        _by_source(cells, certain)
        wanted &= ~certain
    oldest = min(
        _OLDEST, periods, _MOST_AGE_ROWS // max(int(wanted.sum()) * periods * (2 * len(_FRACTILES) + 8), 1) - 1
    )
    if wanted.any() and oldest >= min(2, periods):
        _by_age(cells, wanted, oldest)
    program = replace(grown.program(), losses=cells.losses)
    return Convexity(program, program.lower, program.upper, shape.substitution), grown.scale


class _Cells:
    """The model's columns as [product, period], by when goods reach stock."""

    def __init__(self, layout: Layout, grown: Growing) -> None:
        self.layout, self.grown, self.case = layout, grown, layout.case
        case, losses, helpers = self.case, layout.program.losses, layout.blueprint.helper_cells
        numbers = np.arange(len(layout.scale))
        self.stock, self.demand = (layout.grid(numbers, name) for name in ("stock", "demand"))
        self.made, self.setup = (
            case.on_arrival(layout.grid(numbers, name) * 1.0, -1).astype(np.intp) for name in ("production", "setup")
        )
        self.least_demand = respond(case, case.min_advertising)[1] * ~case.campaigns.lowered[:, None]

        # Each smooth loss becomes a variable, so that a row can ask for it to be at least something.
        of, first, which = np.unique(losses.columns, return_index=True, return_inverse=True)
        noise = losses.noise.take(first)
        loss = grown.columns(of.shape, np.maximum(noise.spread, 1e-3 * layout.scale[of]))
        grown.add(losses.rows, (losses.weights, loss[which]))
        self.losses = Losses(grown.rows(of.shape, -np.inf, 0, (-1.0, loss)), of, noise, np.ones(len(of)))
        loss_of = np.full(len(numbers), -1)
        loss_of[of] = loss
        #: The two columns that add up to `expected_backorders`.
        self.backlog = np.stack([loss_of[self.stock], np.full(case.shape, -1)], axis=-1)
        flat = self.backlog.reshape(-1, 2)
        flat[helpers["stock_core"], 0] = loss_of[layout.columns["stock_core"]]
        flat[helpers["backlog_tail"], 1] = numbers[layout.columns["backlog_tail"]]
        flat[helpers["backlog_bound"], 0] = numbers[layout.columns["backlog_bound"]]


def _earlier(columns: Ints) -> Ints:
    """The columns of the period before."""
    return np.concatenate([np.full_like(columns[:, :1], -1), columns[:, :-1]], axis=1)


def _by_source(cells: _Cells, chosen: Mask) -> None:
    """The facility-location form: no lot meets a greater share of a period's need than its share of a set-up."""
    case, grown = cells.case, cells.grown
    least_stock = case.bounds.stock.low[chosen]
    strict = least_stock >= 0
    so_far = np.cumsum(cells.least_demand - case.receipts, axis=1)[chosen] - case.initial_stock[chosen, None]
    so_far = np.minimum.accumulate(np.maximum(so_far + np.maximum(least_stock, 0), 0)[:, ::-1], axis=1)[:, ::-1]
    need, size = np.diff(so_far, axis=1, prepend=0.0), case.scales.quantity[chosen, None]
    setup, periods = cells.setup[chosen], case.shape[1]

    # The share of each period's need that each lot meets: [product, period of the lot, period of the need].
    source, due = np.indices((periods, periods))
    strict_before = np.cumsum(strict, axis=1) - strict
    in_time = (source <= due) | (strict_before[:, :, None] == strict_before[:, None, :])
    possible = in_time & (setup >= 0)[:, :, None] & (need > 0)[:, None, :]
    share = np.full(possible.shape, -1)
    share[possible] = listed = grown.columns((int(possible.sum()),), 1.0, upper=1.0)
    grown.rows(
        listed.shape, -np.inf, 0, (1.0, listed), (-1.0, np.broadcast_to(setup[:, :, None], share.shape)[possible])
    )
    by_need = share.transpose(0, 2, 1)
    grown.rows(need.shape, -np.inf, 1, (1.0, by_need))
    grown.rows(need.shape, -np.inf, 0, (need[:, None, :], share), (-1.0, cells.made[chosen]))

    waiting = grown.columns(need.shape, size, upper=np.where(strict, 0, np.inf))
    met_now, met_late = need[:, :, None] * (due <= source), need[:, None, :] * (due < source)
    grown.rows(need.shape, need, need, (1.0, waiting), (-1.0, _earlier(waiting)), (met_now, by_need), (met_late, share))
    grown.rows(need.shape, -np.inf, 0, (1.0, waiting), (-1.0, cells.backlog[chosen]))


def _by_age(cells: _Cells, chosen: Mask, oldest: int) -> None:
    """Each period's stock, split by how long ago the last lot came and whether the next comes right after.

    A plan has all its weight in one such part. Each part pays for its own backlog, so that a fraction of a long
    cycle cannot hide its shortage in the safety stock of a short one. Arrays are [product, period, age, ends].
    """
    case, grown, setup = cells.case, cells.grown, cells.setup[chosen]
    count, periods = setup.shape
    by_age, size = (count, periods, oldest + 1), case.scales.quantity[chosen, None, None]
    weight = grown.columns((*by_age, 2), 1.0, upper=1.0)
    stock, backlog = grown.columns(weight.shape, size[..., None], -np.inf), grown.columns(weight.shape, size[..., None])
    demand = grown.columns(by_age, size)

    def carried(columns: Ints) -> Ints:
        """What goes on from the period before into each age from 1 up. The oldest keeps its own too."""
        going_on, own = _earlier(columns[..., 0]), np.full((count, periods, oldest), -1)
        own[..., -1] = going_on[..., -1]
        return np.stack([going_on[..., :-1], own], axis=-1)

    grown.rows(setup.shape, 1, 1, (1.0, weight))
    grown.rows(setup.shape, 0, 0, (1.0, weight[:, :, 0]), (-1.0, setup))
    older = (count, periods, oldest)
    # At the start, what is not a new lot is of the oldest age, and has the opening stock.
    opening = np.zeros(older)
    opening[:, 0, -1] = 1
    grown.rows(older, np.where(opening > 0, -np.inf, 0), opening, (1.0, weight[:, :, 1:]), (-1.0, carried(weight)))
    given = case.receipts[chosen, :, None] + opening * case.initial_stock[chosen, None, None]
    flows = (
        (1.0, stock[:, :, 1:]),
        (-1.0, carried(stock)),
        (1.0, demand[:, :, 1:]),
        (-given[..., None], weight[:, :, 1:]),
    )
    grown.rows(older, 0, 0, *flows)
    grown.rows(setup.shape, 0, 0, (1.0, stock), (-1.0, cells.stock[chosen]))
    grown.rows(setup.shape, 0, 0, (1.0, demand), (-1.0, cells.demand[chosen]))
    grown.rows(by_age, 0, np.inf, (1.0, demand), (-cells.least_demand[chosen, :, None, None], weight))
    changed = not cells.layout.untouched if case.campaigns else cells.layout.extended
    stands_in = (case.campaigns.lifts[chosen] > 0)[:, driven_by_limits(case) & ~case.campaigns.hill].any()
    stands_in |= feeds_campaign(case)[chosen].any()
    if not (changed or stands_in or np.isfinite(case.bounds.stock.high[chosen]).any()):
        grown.rows(by_age, -np.inf, 0, (1.0, demand), (-most_demand(case)[chosen, :, None, None], weight))
    # A backlog that costs nothing is in no row of the model, and has no column.
    priced = cells.backlog[chosen, :, 0] >= 0
    grown.rows(setup.shape, -np.inf, np.where(priced, 0, np.inf), (1.0, backlog), (-1.0, cells.backlog[chosen]))

    def above(slope: Floats, height: Floats, with_backlog: float) -> None:
        """backlog + slope x stock >= height x weight, in the cells whose height is finite."""
        stated, (slope, height) = np.isfinite(height), np.broadcast_arrays(slope, height)
        slope, height = slope[stated, None, None], height[stated, None, None]
        terms = (with_backlog, backlog[stated]), (slope, stock[stated]), (-height, weight[stated])
        grown.rows(weight[stated].shape, 0, np.inf, *terms)

    one, uncertain = np.ones(setup.shape), case.noise.spread[chosen] > 0
    above(one, 0 * one, 1.0)
    above(one, case.bounds.stock.low[chosen], 0.0)
    above(-one, -case.bounds.stock.high[chosen], 0.0)
    for z in map(case.noise.quantile, _FRACTILES):
        slope = 1 - case.noise.cdf(z)
        above(slope[chosen], np.where(uncertain, (case.noise.loss(z) + slope * z)[chosen], np.inf), 1.0)
