"""The Lagrangian dual function in closed form. At any multipliers it is an upper bound on profit.

Equation (16) of Shi and Bao (2016) relaxes capacity with multipliers λ, and x >= 0 with multipliers η:

    LΠ = profit + Σ_t λ_t (H_t - Σ_i h_i x_it) + Σ_it η_it x_it,    where x_it = D_it + Z_it - Z_i,t-1,
    profit = Σ_it [p D - c x - s Z - b L(Z) - w Y²] + Σ_i v Z_iT.

Write q = c + hλ - η, so that the terms in x add up to -q x. Substitute for x, and collect the terms in Z with
a_t = s_t + q_t - q_{t+1} and q_{T+1} = v. The maximum of LΠ is then a sum, with one function below for each term:

    Σ_t λ_t H_t                                  `_shared_limits`
    + Σ_i q_i1 Z_i0                              `_given_stock`
    + Σ_it max_Z [-a Z - b L(Z)]                 `_stock`, the newsvendor subproblem of Lemma 1
    + Σ_i max_Y Σ_t [(p - q) D - w Y²]           `_advertising`, the subproblem of Proposition 2
    + Σ_it max_x (q - c - hλ) x                  `_production`, which is 0 where x >= 0 is the only bound on x

Each function says what it adds for features that the paper lacks. A warehouse's λ adds to the holding cost s, and each
route has its own c + hλ. Campaigns buy their lifts at the margin p - q, in `campaigns.py`. The user's linear
constraints enter as `charges`, a rate on each variable. What keeps the value finite and safe from rounding is in
`dual_safeguards.py`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from goodstock.decomposition.campaigns import adstock_multipliers, campaign_box, campaign_costate, campaign_terms
from goodstock.decomposition.dual_safeguards import Safeguards
from goodstock.decomposition.routes import on_routes, route_counts, run_box, when_run
from goodstock.decomposition.solution import Charges, Multipliers
from goodstock.decomposition.subproblems import best_advertising, best_stock, carrying_cost, goodwill_costate
from goodstock.models.campaigns import Campaigns
from goodstock.models.case import Case
from goodstock.models.components import CAMPAIGNS, CLOSED_FORM, ROUTES, STORAGE
from goodstock.models.components.goodwill import respond
from goodstock.models.components.stock_flow import lost_beyond_demand
from goodstock.models.grids import Box, total
from goodstock.models.response import LINEAR, Saturating
from goodstock.models.types import Floats, Ints


class Bound(NamedTuple):
    """The dual function at some multipliers. It is infinite if they give no bound."""

    value: float
    #: With q moved into the dual function's domain.
    multipliers: Multipliers
    #: Each product's terms, with those of the campaigns that `with_products` gives it. The rest is the shared limits'.
    products: Floats
    campaigns: Floats = np.empty(0)
    #: Where there are campaigns: what a unit of demand earns [product, period].
    margin: Floats | None = None


class Dual:
    """The dual function of one case."""

    def __init__(self, case: Case) -> None:
        self.case, self.safeguards = case, Safeguards(case)

    def value(self, multipliers: Multipliers, goodwill: Floats | None = None) -> float:
        return self.bound(multipliers, goodwill).value

    def bound(self, multipliers: Multipliers, goodwill: Floats | None = None) -> Bound:
        """Saturating demand needs the `goodwill` at which to take its tangents."""
        bounds = (self._evaluate(each, goodwill) for each in self.safeguards.candidates(multipliers))
        return min(bounds, key=lambda bound: bound.value)

    def _evaluate(self, multipliers: Multipliers, goodwill: Floats | None) -> Bound:
        case, safeguards, charges = self.case, self.safeguards, multipliers.charges
        making, rent = making_cost(case, multipliers), storage_cost(case, multipliers)
        q = safeguards.into_domain(multipliers.unit, making, charges, rent)
        multipliers = replace(multipliers, unit=q)

        products = (_routes if case.has_routes else _production)(case, when_run(case, q) - making, safeguards)
        del making  # On a large case, memory is at its peak here.
        lost = _lost_sales(case, multipliers)
        products += _given_stock(case, q)
        products += _stock(case, q, charges, rent, lost.cost, safeguards)
        margin = demand_margin(case, multipliers, lost.multiplier)
        campaigns = _campaigns(case, margin, multipliers) if case.campaigns else np.empty((2, 0))
        products += _advertising(case, margin, multipliers, goodwill, campaigns)
        products += lost.constant
        shared = _shared_limits(case, multipliers)

        value = shared + float(products.sum())
        value += safeguards.rounding_error(multipliers, shared, value)
        value = value if np.isfinite(value) else np.inf
        return Bound(value, multipliers, products, campaigns.sum(axis=0), margin if case.campaigns else None)


def has_bound(case: Case) -> bool:
    concave = all(response is LINEAR or type(response) is Saturating for response, _ in case.responses)
    return concave and (CLOSED_FORM | {ROUTES, STORAGE, CAMPAIGNS}).issuperset(case.components)


def making_cost(case: Case, multipliers: Multipliers) -> Floats:
    """c + hλ [route, period]: what a unit costs to make once its capacity is paid for."""
    routes, charged = case.routes, multipliers.charges.production
    charged = on_routes(case, charged) if isinstance(charged, np.ndarray) else charged
    return routes.unit_cost + routes.capacity_use.T @ np.maximum(multipliers.capacity, 0) - charged


def storage_cost(case: Case, multipliers: Multipliers) -> Floats | float:
    """What a unit on hand pays for the room that it takes."""
    return case.storage_use.T @ np.maximum(multipliers.capacity, 0) if case.storage_use.any() else 0.0


def advertising_cost(case: Case, multipliers: Multipliers) -> Floats:
    """(1 + μ) w, where μ is the sum of the multipliers on the period's budget and on the total budget."""
    return case.ad_cost[:, None] * dearness(case, multipliers)


def dearness(case: Case, multipliers: Multipliers) -> Floats:
    """1 + μ [period]: what a unit of money that is spent on advertising costs."""
    by_period, on_total = budget_multipliers(case, multipliers)
    return 1 + by_period + on_total


def demand_margin(case: Case, multipliers: Multipliers, turned_away: Floats | float = 0.0) -> Floats:
    """What a unit of demand earns: p - q, with its charge, ρ, and ν where a campaign takes demand away."""
    margin = case.prices - multipliers.unit + multipliers.charges.demand + turned_away
    if case.campaigns.lowered.any():
        margin += np.maximum(multipliers.least_demand, 0) * case.campaigns.lowered[:, None]
    return margin


def with_adstock(case: Case, multipliers: Multipliers, advertising: Floats) -> Multipliers:
    """With the multipliers on the Hill curves' adstock that suit the campaigns' `advertising` in a plan."""
    if not case.campaigns.hill.any():
        return multipliers
    gain = case.campaigns.lifts.T @ demand_margin(case, multipliers, _lost_sales(case, multipliers).multiplier)
    cost = np.broadcast_to(dearness(case, multipliers) - multipliers.charges.campaign_advertising, gain.shape)
    return replace(multipliers, adstock=adstock_multipliers(case, gain, cost, advertising))


def budget_multipliers(case: Case, multipliers: Multipliers) -> tuple[Floats, float]:
    """μ for each period's budget and for the total budget. It is 0 where there is no budget."""
    on_total = max(multipliers.total_budget, 0.0) if np.isfinite(case.total_ad_budget) else 0.0
    return np.maximum(multipliers.budget, 0) * np.isfinite(case.ad_budget), on_total


def _dot(a: Floats, b: Floats) -> Floats:
    """Σ_t a_it b_it, for each product."""
    return np.einsum("it,it->i", a, b)


def _shared_limits(case: Case, multipliers: Multipliers) -> float:
    """Σ λ H. Beyond the paper: all the overtime that costs less than λ, each budget times its μ, and the charges."""
    capacity, charges = np.maximum(multipliers.capacity, 0), multipliers.charges
    overtime = total(np.maximum(capacity - case.overtime_cost + charges.overtime, 0), case.overtime_capacity)
    by_period, on_total = budget_multipliers(case, multipliers)
    budgets = by_period[by_period > 0] @ case.ad_budget[by_period > 0]
    budgets += on_total * case.total_ad_budget if on_total else 0
    return total(capacity, case.capacity) + overtime + float(budgets) + charges.constant


def _given_stock(case: Case, q: Floats) -> Floats:
    """q_1 Z_0. Beyond the paper: each scheduled receipt times the q of its period."""
    opening = q[:, 0] * case.initial_stock
    return opening + _dot(q, case.receipts) if case.has_receipts else opening


def _stock(
    case: Case, q: Floats, charges: Charges, rent: Floats | float, lost_cost: Floats | None, safeguards: Safeguards
) -> Floats:
    """Σ_t max [-a Z - b L(Z)]. Beyond the paper: Z keeps its limits, and lost sales have their own b.

    The `rent` for storage is paid on Z + L, which is on hand, and so it adds to both a and b.
    """
    a, b = carrying_cost(case, q) - charges.stock, case.backlog_cost
    if isinstance(rent, np.ndarray):
        a, b = a + rent, b + rent
    safeguards.keep_fractile_below_one(a)
    if lost_cost is not None:  # Stock on hand is then Z + L, so L is carried as well as lost.
        b = np.where(case.lost[:, None], a + lost_cost, b)
    safeguards.keep_fractile_above_zero(a, b)
    stock = best_stock(case, a, safeguards.stock_limits, b)
    # Z is infinite at a fractile of exactly 0 or 1, and the term's limit there is 0.
    finite = np.isfinite(stock)
    stock[~finite] = 0
    return -_dot(a, stock) - _dot(b, case.noise.loss(stock) * finite)


def _advertising(
    case: Case, margin: Floats, multipliers: Multipliers, goodwill: Floats | None, campaigns: Floats
) -> Floats:
    """max Σ_t [margin D - w Y²], where the margin is p - q and D = base + slope G.

    G is linear in the opening goodwill and in Y, and the costate is what the sum gains from one more unit of either.
    Beyond the paper: Y keeps its limits, the budgets raise w, and the `campaigns` add their terms.
    """
    charges, w = multipliers.charges, advertising_cost(case, multipliers)
    base, slope = _linear_demand(case, margin, goodwill)
    costate = goodwill_costate(case, margin * slope + charges.goodwill)
    opening, earned = _from_goodwill(case, costate, charges.advertising, w, case.bounds.advertising)
    if campaigns.size:
        opening, earned = opening + with_products(case, campaigns[0]), earned + with_products(case, campaigns[1])
    return _dot(margin, base) + opening + earned


def _from_goodwill(
    of: Case | Campaigns, costate: Floats, charge: Floats | float, w: Floats, box: Box
) -> tuple[Floats, Floats]:
    """What the opening goodwill earns, and what the best advertising does. It adds the `charge` to the costate."""
    opening = costate[:, 0] * (1 - of.goodwill_decay) * of.initial_goodwill
    costate += charge
    advertising = best_advertising(costate, w, box)
    return opening, _dot(costate - w * advertising, advertising)


def with_products(case: Case, by_campaign: Floats) -> Floats:
    """Each campaign's amount, counted with the product whose sales it moves most.

    A case with one campaign for each product is then summed in the paper's order. Subgradient steps magnify the last
    digit, and so only then does Algorithm 1 follow the same path to the end.
    """
    moved = np.abs(case.campaigns.lifts) * case.scales.unit_value[:, None]
    return np.bincount(moved.argmax(axis=0), by_campaign, case.shape[0]).astype(float)


def _campaigns(case: Case, margin: Floats, multipliers: Multipliers) -> Floats:
    """The same for each campaign, with the margin summed over the products that it lifts: [2, campaign]."""
    table, dear, charge = case.campaigns, dearness(case, multipliers), multipliers.charges.campaign_advertising
    gain, w = table.lifts.T @ margin, table.ad_cost[:, None] * dear
    if table.hill.any():
        return np.array([np.zeros(len(table)), campaign_terms(case, gain, dear, charge, multipliers.adstock)])
    return np.array(_from_goodwill(table, campaign_costate(table, gain), charge, w, campaign_box(case)))


def _production(case: Case, gain: Floats, safeguards: Safeguards) -> Floats:
    """Σ_t max gain x, where the gain is q - c - hλ = -η. So x is at its least, unless the gain is positive.

    Its most is its own upper bound, or what capacity would allow if nothing else were made.
    """
    least, most = case.bounds.production
    i, t = np.nonzero(safeguards.is_positive(gain))
    if not i.size:
        return _dot(gain, least)
    if case.lead_time.any():  # The bounds rule out goods that arrive too late, but a user's constraint may want them.
        most = np.where(case.when_made(np.ones(case.shape)) > 0, most, case.max_production)
    extra = np.maximum(np.minimum(most[i, t], _most_alone(case, i, t)) - least[i, t], 0)
    return _dot(gain, least) + np.bincount(i, gain[i, t] * extra, len(gain))


def _most_alone(case: Case, route: Ints, period: Ints) -> Floats:
    use, available = case.routes.capacity_use[:, route], (case.capacity + case.overtime_capacity)[:, period]
    return np.asarray(np.divide(available, use, out=np.full(use.shape, np.inf), where=use > 0).min(axis=0))


def _routes(case: Case, gain: Floats, safeguards: Safeguards) -> Floats:
    """`_production` with a choice of routes: Σ_t max Σ_k gain_k x_k, within each route's limit and the total's.

    A multiplier π on the total gives the bound max π x + Σ_k (gain_k - π)⁺ most_k. That is piecewise linear in π, and
    so its least, which is the maximum above, lies at 0 or at one of the gains.
    """
    routes, (least, most), counts = case.routes, case.bounds.production, route_counts(case)
    # As in `_production`, a user's constraint may want goods that arrive too late.
    too_late = case.when_made(np.ones(case.shape)) == 0
    most = np.where(too_late, case.max_production, most)
    own_most = np.where(on_routes(case, too_late), routes.max_production, run_box(case, late=True).high)
    best = np.full(case.shape, np.inf)
    for rank in range(counts.max() + 1):
        on_total = np.where((rank < counts)[:, None], gain[routes.first + np.minimum(rank, counts - 1)], 0.0)
        beyond, earned = gain - on_routes(case, on_total), np.zeros(gain.shape)
        k, t = np.nonzero(safeguards.is_positive(beyond))
        earned[k, t] = beyond[k, t] * np.minimum(own_most[k, t], _most_alone(case, k, t))
        best = np.minimum(best, routes.by_product(earned) + on_total * np.where(on_total > 0, most, least))
    return np.asarray(best.sum(axis=1))


def _linear_demand(case: Case, margin: Floats, goodwill: Floats | None) -> tuple[Floats, Floats]:
    """The base and slope of a line in G that does not understate margin x demand. For the paper's demand it is exact.

    Saturating demand is concave. So the line is its tangent where the margin is positive, and its least elsewhere.
    """
    if case.linear:
        return case.base_demand, case.ad_response
    base, slope = np.array(case.base_demand), np.array(case.ad_response)
    least_goodwill, least_demand = respond(case, case.min_advertising)
    touch = least_goodwill if goodwill is None else goodwill
    for response, rows in case.responses:
        if response is LINEAR:
            continue
        if type(response) is not Saturating:
            return np.full(case.shape, np.nan), slope
        tangent = response.tangent(case.terms(rows[:, None], np.arange(case.shape[1])), touch[rows])
        positive = margin[rows] >= 0
        base[rows], slope[rows] = np.where(positive, tangent[0], least_demand[rows]), tangent[1] * positive
    return base, slope


class _LostSales(NamedTuple):
    """What lost sales add to the paper's terms."""

    #: ρ, on losing no more than is demanded. It adds to the margin on demand.
    multiplier: Floats | float = 0.0
    #: The cost of one lost sale, p + g + ρ - q. It is None if no product loses sales.
    cost: Floats | None = None
    #: The limits on lost sales times their multipliers, for each product.
    constant: Floats | float = 0.0


def _lost_sales(case: Case, multipliers: Multipliers) -> _LostSales:
    """Where a lost sale would earn money, the multiplier of the tighter limit on it is raised until it earns none."""
    if not case.lost.any():
        return _LostSales()
    lost, most = case.lost[:, None], case.bounds.most_lost
    rho = np.maximum(multipliers.turned_away, 0) * lost
    cost = case.prices + case.backorder_cost + rho - multipliers.unit - multipliers.charges.lost_sales
    raised, limited = np.maximum(-cost, 0) * lost, np.isfinite(most)
    rho = rho + raised * ~limited
    constant = _dot(rho, lost_beyond_demand(case)) + _dot(raised, np.where(limited, most, 0))
    return _LostSales(rho, cost + raised, constant)
