"""The campaigns' subproblems. A unit of a campaign's effect earns the `gain` Σ_i β_i m_it, where m is the margin.

A linear campaign follows Proposition 2 with that gain. Under a Hill curve h, the equation of the adstock,
G_t = S_t + (1 - δ) G_{t-1}, is dualised too, with multipliers W. That leaves two maxima in each period:

    max_S (W_t - cost_t) S    and    max_G gain_t h(G) - (W_t - (1 - δ) W_{t+1}) G.

Both are found globally, so their sum is a bound whatever the curve's shape or the gain's sign. Arrays are
[campaign, period].
"""

import numpy as np

from goodstock.decomposition.subproblems import best_advertising
from goodstock.models.campaigns import Campaigns
from goodstock.models.case import Case
from goodstock.models.grids import Box, decayed_sums
from goodstock.models.types import Floats

#: The logarithm of G over the half saturation is sought within this much of 0, by so many bisections.
_LOG_RANGE, _BISECTIONS = 600.0, 60


def campaign_box(case: Case) -> Box:
    """The bounds on the campaigns' advertising. As for a product, it is held where a budget has nothing to spare."""
    low, high = case.campaigns.bounds
    return Box(low, np.where(case.bounds.closed_budget | case.bounds.closed_total, low, high))


def campaign_costate(table: Campaigns, per_period: Floats) -> Floats:
    """What a unit of advertising earns from its period on, given what a unit of goodwill earns in each."""
    return decayed_sums(per_period[:, ::-1], 1 - table.goodwill_decay)[:, ::-1]


def effect_slopes(table: Campaigns, goodwill: Floats) -> tuple[Floats, Floats]:
    """The effect's first and second derivatives in goodwill. A Hill curve's are taken from just above 0."""
    half, slope, hill = table.half_saturation[:, None], table.slope[:, None], table.hill[:, None]
    goodwill = np.maximum(goodwill, 1e-60 * half)
    with np.errstate(over="ignore"):
        height, rest = (1 / (1 + (goodwill / half) ** power) for power in (-slope, slope))
    first = slope * height * rest / goodwill
    return np.where(hill, first, 1.0), np.where(hill, first * (slope * (rest - height) - 1) / goodwill, 0.0)


def spend_slope(table: Campaigns, advertising: Floats) -> Floats:
    """What one more unit of advertising costs."""
    return np.where(table.hill[:, None], 1.0, 2 * table.ad_cost[:, None] * advertising)


def settled(table: Campaigns, advertising: Floats, near: Floats) -> Floats:
    """With 0 for what a solver leaves in place of it. Under a slope below 1 the slightest spend may be meant."""
    return np.where((table.slope < 1)[:, None] | (advertising > near), advertising, 0.0)


def best_campaigns(case: Case, worth: Floats, dearness: Floats) -> Floats:
    """Proposition 2, for linear campaigns. The `dearness` of a unit of money is 1 + μ, by period."""
    return best_advertising(worth, case.campaigns.ad_cost[:, None] * dearness, campaign_box(case))


def campaign_terms(
    case: Case, gain: Floats, dearness: Floats, charge: Floats | float, adstock: Floats | None
) -> Floats:
    """The most that each campaign earns, with a `charge` added for each unit of its advertising.

    Without multipliers for the `adstock`, each is taken to be the cost of spending, as where every period has spend.
    """
    table = case.campaigns
    opening, costate = (1 - table.goodwill_decay) * table.initial_goodwill, campaign_costate(table, gain)
    best = best_campaigns(case, costate + charge, dearness)
    terms = costate[:, 0] * opening + ((costate + charge) * best - dearness * table.spend(best)).sum(axis=1)
    if not table.hill.any():
        return np.asarray(terms)
    cost, spend = np.broadcast_to(dearness - charge, gain.shape), _afforded(case)
    goodwill = Box(table.goodwill(spend.low), most_goodwill(table, spend))
    adstock, price = _into_domain(table, cost if adstock is None else adstock, cost, spend.high, goodwill.high)
    bought = (adstock - cost) * np.where(adstock > cost, spend.high, spend.low)
    curved = adstock[:, 0] * opening + (bought + best_on_curve(table, gain, price, goodwill)).sum(axis=1)
    return np.where(table.hill, curved, terms)


def adstock_multipliers(case: Case, gain: Floats, cost: Floats, advertising: Floats) -> Floats:
    """The W that suit a plan: what a unit of adstock earns from each period on, or its `cost` where some is bought."""
    table, spend = case.campaigns, _afforded(case)
    goodwill, least, most = table.goodwill(advertising), table.goodwill(spend.low), most_goodwill(table, spend)
    first, second = effect_slopes(table, goodwill)
    # Where more demand does not pay, the curve is best replaced by its chord.
    chord = np.minimum(table.effect(most) - table.effect(least), 1) / np.maximum(most - least, 1e-300)
    earned = gain * np.where(gain < 0, chord, first) * (most > least)
    adstock, later = np.empty(gain.shape), np.zeros(len(table))
    for t in range(gain.shape[1] - 1, -1, -1):
        worth = earned[:, t] + (1 - table.goodwill_decay) * later
        excess = worth - cost[:, t]
        # W may stay as it is, and the spend move to a bound; or W may be the cost, and the adstock move.
        to_bound = np.where(excess > 0, spend.high[:, t] - advertising[:, t], advertising[:, t] - spend.low[:, t])
        stays = np.abs(gain[:, t] * second[:, t]) <= np.abs(excess) / np.maximum(2 * to_bound, 1e-150)
        later = adstock[:, t] = np.where(stays & np.isfinite(to_bound), worth, cost[:, t])
    return adstock


def _afforded(case: Case) -> Box:
    """`campaign_box`, with no more than a budget could pay for."""
    low, high = campaign_box(case)
    budget = np.broadcast_to(np.minimum(case.ad_budget, case.total_ad_budget), low.shape)
    return Box(low, np.maximum(np.minimum(high, case.campaigns.bought_by(budget)), low))


def most_goodwill(table: Campaigns, spend: Box) -> Floats:
    endless = np.isinf(spend.high)
    reached = decayed_sums(1.0 * endless, 1.0 * (table.goodwill_decay < 1)) > 0
    return np.where(reached, np.inf, table.goodwill(np.where(endless, 0.0, spend.high)))


def _into_domain(
    table: Campaigns, adstock: Floats, cost: Floats, most_spend: Floats, most_goodwill: Floats
) -> tuple[Floats, Floats]:
    """W at which no endless spend or adstock pays, and the price of a unit of adstock in each period."""
    kept, endless = 1 - table.goodwill_decay, np.isinf(most_goodwill)
    adstock = np.minimum(
        np.where(endless, np.maximum(adstock, 0), adstock), np.where(np.isinf(most_spend), cost, np.inf)
    )
    for t in range(1, adstock.shape[1]):
        most = np.divide(adstock[:, t - 1], kept, out=np.full(len(kept), np.inf), where=endless[:, t - 1] & (kept > 0))
        np.minimum(adstock[:, t], most, out=adstock[:, t])
    price = adstock.copy()
    price[:, :-1] -= kept[:, None] * adstock[:, 1:]
    return adstock, np.where(endless & (price > -1e-14 * np.abs(adstock)), np.maximum(price, 0), price)


def best_on_curve(table: Campaigns, gain: Floats, price: Floats, goodwill: Box) -> Floats:
    """max gain h(G) - price G. It lies at an end, or where h' = price / gain on the side where gain x h is concave."""
    half, slope = table.half_saturation[:, None], table.slope[:, None]
    with np.errstate(all="ignore"):
        wanted = np.log(price / gain * half / slope)
        inflection = np.where(slope > 1, np.log((slope - 1) / (slope + 1)) / slope, -_LOG_RANGE)
        steep, flat = np.broadcast_to(inflection, gain.shape), np.where(gain > 0, _LOG_RANGE, -_LOG_RANGE)
        for _ in range(_BISECTIONS):
            middle = (steep + flat) / 2
            steeper = (slope - 1) * middle - 2 * np.logaddexp(0, slope * middle) > wanted
            steep, flat = np.where(steeper, middle, steep), np.where(steeper, flat, middle)
        candidates = (*goodwill, goodwill.clip(half * np.exp(steep)))
        return np.max([gain * table.effect(at) - np.where(price == 0, 0, price * at) for at in candidates], axis=0)
