"""Shadow prices from the KKT conditions, derived by hand so that no Pyomo model need be built.

Where several limits pin a plan at once, many sets of multipliers are optimal. A solver returns one from the
middle, which overstates the gain. The true gain is the least value that the multiplier takes over all of them.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from goodstock.decomposition.campaigns import spend_slope
from goodstock.decomposition.dual import advertising_cost, making_cost, storage_cost
from goodstock.decomposition.routes import on_routes, open_capacity, when_run
from goodstock.decomposition.solution import Multipliers
from goodstock.decomposition.subproblems import carrying_cost, goodwill_costate
from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.components.base import NEAR
from goodstock.models.components.capacity import typical_load
from goodstock.models.components.goodwill import demand_slopes
from goodstock.models.grids import Box
from goodstock.models.types import Floats, Mask
from goodstock.solving.shadow_prices.campaign_conditions import CampaignConditions
from goodstock.solving.shadow_prices.face import Conditions, Face
from goodstock.solving.shadow_prices.lost import LostSales, Range
from goodstock.solving.shadow_prices.plant import Stored, price_on_total
from goodstock.solving.watch import Watch

if TYPE_CHECKING:
    from goodstock.solving.shadow_prices.rules import RulePrices

#: A plan that is only near the optimum touches a limit from this many times as far.
_LOOSE_REACH = 1e3


@dataclass(eq=False)
class ShadowPrices:
    """The gain in profit per unit by which each limit is loosened."""

    capacity: Floats
    #: The other constraints and the variables' bounds, by name and side: ("stock", -1) is for the least stock. A
    #: budget's is infinite where it is 0 and its first unit would pay.
    duals: dict[tuple[str, int], Floats] = field(default_factory=dict)
    #: False if some prices may overstate the gain.
    settled: bool = True
    #: The prices of the user's constraints, bounds and fixed variables: by name, and by index where they have one.
    users: dict[str, Any] = field(default_factory=dict)
    #: The value of one more unit of demand [product, period]. The campaigns' marginal returns follow from it.
    demand: Floats | None = None
    #: What one more unit of a campaign's advertising earns [campaign, period], where more is known of that.
    campaigns: Floats | None = None


def touches(values: Floats, box: Box, size: Floats) -> tuple[Mask, Mask]:
    near = NEAR * size[:, None]
    return values - box.low <= near, box.high - values <= near


def find_shadow_prices(
    case: Case,
    accounts: Accounts,
    multipliers: Multipliers,
    accurate: bool,
    watch: Watch,
    rules: "RulePrices | None" = None,
) -> ShadowPrices:
    """For linear or saturating demand. Only an `accurate` optimum tells which limits it touches.

    The prices of the user's `rules` are lowered in place.
    """
    plan, scales, charges = accounts.plan, case.scales, multipliers.charges
    # Under the user's rules, a plan that is only near the optimum may stand clear of a limit that binds.
    loose = rules is not None and not accurate
    reach = _LOOSE_REACH if loose else 1.0
    made = touches(plan.production, Box(case.min_production, case.max_production), reach * scales.quantity)
    # A product with no ad_cost is held at its least advertising, whatever a rule would pay for more.
    ceiling = np.where(case.ad_cost[:, None] > 0, case.max_advertising, case.min_advertising)
    shown = touches(plan.advertising, Box(case.min_advertising, ceiling), reach * scales.advertising)
    held = touches(accounts.stock, case.bounds.stock, reach * scales.quantity)
    # What cannot rise has no use for more capacity or budget.
    most_made, most_shown = made[1].copy(), shown[1].copy()
    if rules is not None:
        most_made |= rules.fixed_cells("production")
        most_shown |= rules.fixed_cells("advertising")

    capacity = np.maximum(multipliers.capacity, 0)
    margin: Floats = when_run(case, multipliers.unit) - making_cost(case, multipliers)
    by_route = None
    if case.has_routes:
        made = made[0] & (case.min_production > 0), made[1]  # Otherwise it is each route that cannot fall.
        margin, by_route = _price_routes(case, plan.runs, capacity, margin, (made[0], most_made), reach)
    else:
        _price_closed_capacity(case, capacity, margin, ~most_made)
    budgets = np.append(multipliers.budget, multipliers.total_budget)

    rent = storage_cost(case, multipliers)
    carrying, backlog = carrying_cost(case, multipliers.unit) - charges.stock + rent, case.backlog_cost + rent
    # What a unit of stock saves in backlog, just below and just above the plan: apart at a kink of the loss.
    below, above = carrying, carrying
    if case.noise.discrete.any() or held[0].any() or held[1].any():
        step = NEAR * scales.quantity[:, None] * case.noise.discrete
        below, above = (backlog * (1 - case.noise.cdf(accounts.stock + side * step)) for side in (-1, 1))
    lost, sold = None, case.prices - multipliers.unit + charges.demand
    if case.lost.any():
        lost = LostSales(case, accounts, multipliers, carrying, held, NEAR * scales.quantity[:, None])
        carrying, sold = carrying - lost.covering, sold + lost.turned_away
        below, above = (np.where(case.lost[:, None], 0.0, saved) for saved in (below, above))
    campaigns = CampaignConditions(case, accounts, multipliers, sold, reach) if case.campaigns else None
    if campaigns is not None:
        sold = sold + campaigns.least_demand
    slopes = demand_slopes(case, accounts.goodwill)
    earned = goodwill_costate(case, sold * slopes + charges.goodwill) + charges.advertising
    pull = earned - 2 * advertising_cost(case, multipliers) * plan.advertising
    if rules is not None:
        rules.absorb(margin, made, pull, shown)

    limits = np.append(case.ad_budget, case.total_ad_budget)
    spend = accounts.ad_spend.sum(axis=0) + case.campaigns.spend(plan.campaigns_of(case)).sum(axis=0)
    spend = np.append(spend, spend.sum())
    # Under a Hill curve a tiny budget can be dear. A barrier leaves more of it unspent, but its price shows it binds.
    unspent = np.clip(budgets, NEAR, 1e-3) if case.campaigns.hill.any() else NEAR
    spent = np.isfinite(limits) if loose else spend >= limits * (1 - unspent)
    frozen = np.broadcast_to(case.bounds.closed_budget | case.bounds.closed_total, case.shape)
    load = NEAR * typical_load(case, scales.quantity)[:, None]
    over = accounts.used - case.capacity
    least_price = np.where(over > load, case.overtime_cost, 0.0)
    most_price = np.where(over < case.overtime_capacity - load, case.overtime_cost, np.inf)
    most_price[over < -load] = 0
    if accurate:
        capacity, budgets = np.clip(capacity, least_price, most_price), budgets * spent

    prices, by_budget = ShadowPrices(capacity, demand=sold), np.where(spent, budgets, 0.0)
    for name, touched, gain in (
        ("production", made, (-margin, margin)),
        ("advertising", shown, (-pull, pull)),
        ("stock", held, (carrying - below, above - carrying)),
        *([("campaign_advertising", campaigns.touched, (-campaigns.pull, campaigns.pull))] if campaigns else []),
    ):
        for end, side in enumerate((-1, 1)):
            if touched[end].any():
                prices.duals[name, side] = np.maximum(gain[end], 0) * touched[end]
    if by_route is not None:
        prices.duals["route_production", 1] = np.maximum(by_route[0], 0) * np.isinf(by_route[2])
    if campaigns is not None:
        prices.campaigns = campaigns.worth
    if lost is not None:
        prices.duals["lost_sales", 1] = lost.service_gain

    if accurate:
        conditions = Conditions(
            capacity=(capacity, least_price, most_price),
            budgets=(budgets, 0.0, np.where(spent, np.inf, 0.0)),
            production=(margin, np.where(made[0], -np.inf, 0.0), np.where(made[1], np.inf, 0.0)),
            advertising=(
                pull,
                np.where(shown[0] | frozen, -np.inf, 0.0),
                np.where(shown[1] | frozen, np.inf, 0.0),
            ),
            stock=(carrying, np.where(held[1], -np.inf, above), np.where(held[0], np.inf, below)),
        )
        stored = None
        if case.storage_use.any():
            conditions, stored = _with_storage(case, accounts, conditions)
        face = Face(case, plan.advertising, slopes, conditions, lost, rules, by_route, stored, campaigns)
        if not face.single:
            _lower(case, face, prices, by_budget, watch)
    if frozen.any():
        _price_closed_budgets(case, prices, by_budget, plan.advertising, np.where(most_shown, 0, earned), campaigns)
    if np.any(charges.overtime):  # The user's rules or terms make overtime dearer or cheaper.
        prices.duals["overtime", 1] = np.maximum(capacity - case.overtime_cost + charges.overtime, 0)
    prices.duals |= {("ad_budget", 1): by_budget[:-1], ("total_ad_budget", 1): by_budget[-1]}
    return prices


def _price_closed_capacity(case: Case, capacity: Floats, margin: Floats, can_rise: Mask) -> None:
    """The solvers skip a limit that is used up from the start. Raise its price, and lower each route's margin."""
    for r, t in np.argwhere(~open_capacity(case)):
        use = case.routes.capacity_use[r]
        able = (use > 0) & can_rise[:, t]
        least = case.overtime_cost[r, t] * (case.overtime_capacity[r, t] > 0)
        rise = np.max(margin[able, t] / use[able], initial=least - capacity[r, t])
        capacity[r, t] += rise
        margin[:, t] -= rise * use


def _price_routes(
    case: Case, runs: Floats, capacity: Floats, margin: Floats, made: tuple[Mask, Mask], reach: float
) -> tuple[Floats, Range]:
    """Split each route's margin into the price on its product's total, and what is left for its own limits."""
    size = reach * on_routes(case, case.scales.quantity)
    idle, full = touches(runs, Box(0 * runs, case.routes.max_production), size)
    priced = (case.routes.capacity_use > 0).T @ ~open_capacity(case) == 0
    first = on_routes(case, price_on_total(case, margin, ~full & priced, ~idle & priced, made))
    margin = margin - first
    _price_closed_capacity(case, capacity, margin, ~full)
    on_total = price_on_total(case, margin + first, ~full, ~idle, made)
    left = margin + first - on_routes(case, on_total)
    return on_total, (left, np.where(idle, -np.inf, 0.0), np.where(full, np.inf, 0.0))


def _with_storage(case: Case, accounts: Accounts, conditions: Conditions) -> tuple[Conditions, Stored]:
    """At a kink, the least and the most that a stored unit may cost to carry move apart as the rent changes."""
    step = NEAR * case.scales.quantity[:, None] * case.noise.discrete
    below, above = (case.noise.cdf(accounts.net_stock + side * step) for side in (-1, 1))
    kink = (below < above) & (case.storage_use.any(axis=0) & ~case.lost)[:, None]
    now, least, most = conditions.stock
    stored = Stored(below, np.where(kink, above, below), (now, np.where(kink, least, -np.inf), np.inf))
    return conditions._replace(stock=(now, np.where(kink, -np.inf, least), most)), stored


def _lower(case: Case, face: Face, prices: ShadowPrices, budgets: Floats, watch: Watch) -> None:
    """Bring each price that is reported down to its least."""
    wanted = [("capacity", 1, prices.capacity), ("budgets", 1, budgets)]
    for (name, side), gain in prices.duals.items():
        # Making or advertising less than nothing is not a limit that anyone can loosen.
        if side < 0 and name != "stock":
            gain *= (
                case.campaigns.min_ad_spend if name == "campaign_advertising" else getattr(case, f"min_{name}")
            ) > 0
        upper = (name, side) == ("stock", 1) and face.stored is not None
        wanted.append(
            (
                "stock_above" if upper else "service" if name == "lost_sales" else name,
                -side if name == "stock" else side,
                gain,
            )
        )
    prices.settled = face.lower(wanted, watch)


def _price_closed_budgets(
    case: Case,
    prices: ShadowPrices,
    budgets: Floats,
    advertising: Floats,
    earned: Floats,
    campaigns: CampaignConditions | None,
) -> None:
    """A budget with nothing to spare is worth the best return on the first money added to it."""
    cost = 2 * case.ad_cost[:, None] * advertising
    pays = earned > 1e-9 * (case.scales.unit_value * case.scales.quantity / case.scales.advertising)[:, None]
    if campaigns is not None and prices.campaigns is not None:
        worth = np.where(campaigns.touched[1], 0, prices.campaigns)
        usual = spend_slope(case.campaigns, case.scales.campaigns[:, None])
        theirs = campaigns.cost * ~campaigns.vertical
        cost, earned = np.vstack([cost, theirs]), np.vstack([earned, worth])
        pays = np.vstack([pays, worth > 1e-9 * usual])
    returns = np.divide(earned, cost, out=np.where(pays, np.inf, 0.0), where=cost > 0).max(axis=0) - 1
    closed = case.bounds.closed_budget
    if case.bounds.closed_total:
        budgets[:] = 0
        budgets[-1] = np.max(returns[~closed], initial=0.0)
    else:
        budgets[:-1][closed] = np.maximum(returns[closed] - budgets[-1], 0)
    for key in prices.duals.keys() & {("advertising", 1), ("campaign_advertising", 1)}:
        prices.duals[key][:, closed | case.bounds.closed_total] = 0
