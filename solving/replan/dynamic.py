"""A review with uncertain demand and set-ups or waste, by the policy of `decomposition/dynamic/`, or why it cannot."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from goodstock.decomposition.best import PreferredSetups
from goodstock.decomposition.dynamic.advertising import Advertising, chooses_advertising, chooses_own_advertising
from goodstock.decomposition.dynamic.products import Products
from goodstock.models.accounts import Accounts, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.components import CAMPAIGNS, CLOSED_FORM, PLANT
from goodstock.models.components.base import named
from goodstock.models.components.lot_limits import allowed_lots
from goodstock.models.errors import check_range
from goodstock.models.feasibility import is_feasible
from goodstock.models.grids import shifted
from goodstock.models.plant import Changeovers
from goodstock.models.response import LINEAR
from goodstock.models.types import Floats
from goodstock.models.windows import policy_noise
from goodstock.solving.campaign_returns import Returns, campaign_returns
from goodstock.solving.in_force import capacity_in_force
from goodstock.solving.job import Job
from goodstock.solving.notices import Notice, Remedy
from goodstock.solving.replan.reach import has_stock_limits, with_room_to_store, without_stock_limits
from goodstock.solving.replan.review import out_of_reach
from goodstock.solving.result import Result
from goodstock.solving.shadow_prices.shadow import ShadowPrices

if TYPE_CHECKING:
    from goodstock.decomposition.dynamic.plant.policy import PlantTerms
    from goodstock.decomposition.dynamic.policy import Policy, Terms

METHOD = "dynamic"
#: A start's set-ups are kept if that costs at most this share of profit, as in the other searches for set-ups.
_KEEP_WITHIN = 1e-4
_CUT_SHORT = "The search for the prices of capacity stopped early, since {}. The plan and the bound may be the worse."
_ENDLESS = "a product that is left over earns more than it costs, and its lots have no limit"
_AVERAGE_PRICES = Notice(
    "prices_estimated",
    "Capacity's shadow prices and its expected use are estimates, on average over all that demand may do. The outlook "
    "shows one future alone, and may leave idle a period that is usually full. Other limits are not priced.",
)
_ESTIMATED_RETURNS = Notice(
    "returns_estimated",
    "The campaigns' marginal returns and the reasons why they stop are estimates, in which each unit bears a share of "
    "the set-up of a usual run. Each review plans the later spend anew.",
)


def applies(case: Case) -> bool:
    """With certain demand there is nothing to react to, and the best fixed plan is the best policy."""
    if case.surprises is None:
        return False
    return bool(case.surprises.variance.any() and (case.has_setups or case.uncertain_waste.any()))


def is_linked(case: Case) -> bool:
    """Whether it takes the policy for a plant. A shelf life alone does not."""
    return bool(case.has_routes or len(case.changeovers) or case.lines or case.drawn_on.any() or case.storage_use.any())


def obstacle(job: Job, method: str) -> str | None:
    """Why the policy cannot take a job to which it `applies`."""
    case = job.case
    if method != "auto":
        return f"the method {method} was asked for"
    if job.changed:
        return "the model is extended"
    if job.executable is not None or job.step is not None or job.repair is not None:
        return "an option of another method was given"
    if others := [
        component.title for component in case.components if component not in CLOSED_FORM | PLANT | {CAMPAIGNS}
    ]:
        return f"the case has {others[0]}"
    if is_linked(case):
        routes, holding = case.routes, np.cumsum(case.holding_cost[:, ::-1], axis=1)[:, ::-1]
        leftover = shifted((case.salvage_value[:, None] - holding)[routes.product], -routes.lead_time, -np.inf)
        cost = np.column_stack([case.bom.rolled_up(routes, column) for column in routes.unit_cost.T])
        return _ENDLESS if (np.isinf(allowed_lots(case)) & (leftover > cost)).any() else None
    products, most = Products(case, case.base_demand), allowed_lots(case)
    needed = np.maximum(case.min_lot, case.min_production) * (case.min_production > 0)
    if (needed > most * (1 + 1e-9)).any() or (
        products.load(needed) > (case.capacity + case.overtime_capacity) * (1 + 1e-9)
    ).any():
        return "the lots that must be made do not fit"
    if (np.isinf(most) & (case.when_made(products.leftover_value[:, :-1], -np.inf) > case.unit_cost)).any():
        return _ENDLESS
    return None


def life_left_out(job: Job, method: str) -> Notice:
    """For a review that the policy does not make. No program can state the waste of uncertain demand."""
    case, why = job.case, obstacle(job, method) or "it found no plan"
    return Notice(
        "shelf_life_not_used",
        f"shelf_life is not used for {named(case, case.uncertain_waste)}, so the plan may make more than keeps. Where "
        f"demand is uncertain only the policy of auto can allow for waste, and it is not used since {why}.",
        products=tuple(compress(case.products, case.uncertain_waste)),
    )


class _Found(NamedTuple):
    terms: "Terms | PlantTerms"
    outlook: Accounts
    profit: float
    #: Of capacity, behind the bound: its prices, and its mean use if that is known.
    prices: Floats
    load: Floats | None
    bound: float | None
    #: Why there is none.
    unproven: str


def by_dynamic_programs(job: Job, tolerance: float | None, solve_program: Callable[[Job], Result]) -> Result | None:
    """None if no plan is found that keeps the limits. `solve_program` solves a case without set-ups."""
    case, watch = job.case, job.watch
    if tolerance is not None:
        check_range("tolerance", tolerance, 0, above=True)
    advertising, returns = _advertising(job, solve_program)
    if advertising is None:
        return None
    stopped = ""

    def carry_on() -> bool:
        nonlocal stopped
        stopped = watch.why_stopped
        watch.count(not stopped)
        watch.say(f"Pricing capacity, round {watch.steps}")
        return not stopped

    with watch.defer_interrupt():
        found = (_for_plant if is_linked(case) else _for_products)(job, advertising, carry_on, tolerance)
    if found is None or not is_feasible(with_room_to_store(without_stock_limits(case)), found.outlook):
        return None
    terms, accounts, profit, prices, load, bound, unproven = found
    prices = prices * (prices > 1e-9 * prices.max(initial=0))
    if bound is not None:  # The estimate has the error of a coarser grid.
        profit = min(profit, bound)
    # The bound's prices know nothing of limits on stock.
    priced = job.priced and not stopped and not _limits_stock(case)
    result = Result(
        case, "rolling", METHOD, profit, bound, watch.steps, watch.seconds, watch.seconds,
        parts=with_surprises(accounts.parts, profit), _accounts=accounts,
        _in_force=capacity_in_force(case, accounts, None),
        _expected_use=_expected_use(case, load, accounts) if priced and load is not None else None,
        _shadow_prices=ShadowPrices(prices) if priced else None, _bound_source="recomputed",
        _policy=terms, _returns=returns,
        _outcome=Notice(watch.ending, _CUT_SHORT.format(stopped)) if stopped else None,
    )  # fmt: skip
    notices = [*(Notice("input", text) for text in case.warnings), *watch.notices]
    notices += out_of_reach(case, accounts, nearest=False)
    return result._with(*notices, *_about_the_proof(job, unproven, priced and bool(prices.any())))


def _limits_stock(case: Case) -> bool:
    """In a way that the bound's prices know nothing of. A component's limit changes no price of capacity."""
    return has_stock_limits(without_stock_limits(case, case.never_sold))


def _for_products(job: Job, advertising: Advertising, carry_on: Callable[[], bool], tolerance: float | None) -> _Found:
    from goodstock.decomposition.dynamic.given import mean_profit  # Loads HiGHS.
    from goodstock.decomposition.dynamic.policy import Policy

    case, watch = job.case, job.watch
    policy = Policy.find(case, advertising, carry_on, tolerance)
    watch.say("Choosing lots")
    lots = _from_start(job, policy, tolerance) if job.start else policy.outlook(lambda: not watch.expired)
    accounts, products = evaluate_plan(case, advertising.plan(lots)), policy.products
    watch.say("Bounding every way of re-planning")
    unproven = _unproven(job, products)
    relaxed, profit = policy.priced_for_bound(carry_on, tolerance), mean_profit(policy, lots)
    prices, load = relaxed.values.prices, relaxed.load + products.load(products.too_late)
    return _Found(
        policy.terms, accounts, profit, prices, load, None if unproven else policy.upper_bound(prices), unproven
    )


def _for_plant(
    job: Job, advertising: Advertising, carry_on: Callable[[], bool], tolerance: float | None
) -> _Found | None:
    from goodstock.decomposition.dynamic.plant.alone import alone, levels  # Loads HiGHS.
    from goodstock.decomposition.dynamic.plant.given import keeping
    from goodstock.decomposition.dynamic.plant.policy import PlantPolicy

    case, watch, choose = job.case, job.watch, None
    if (policy := PlantPolicy.find(case, advertising, carry_on, tolerance)) is None:
        return None
    watch.say("Choosing runs")
    firm, preferred = case.replan_every or 1, job.start.setups(case, tolerance or _KEEP_WITHIN) if job.start else None
    if preferred:
        choose = keeping(preferred, preferred.tolerance * abs(policy.priced_value), firm)
    if (plan := policy.plan(case, case.shape[1], choose, lambda: not watch.expired)) is None:
        return None
    if preferred:
        _say_changes(job, preferred, plan.runs[:, :firm])
    accounts = evaluate_plan(case, replace(plan, ends_on=None))
    watch.say("Bounding every way of re-planning")
    top = alone(case, np.flatnonzero(levels(case) == 0))
    unproven = _unproven(job, Products(top, top.base_demand))
    if chooses_advertising(case)[case.bom.component].any():
        unproven = "a component is advertised"
    relaxed = policy.priced_for_bound(carry_on, tolerance)
    bound = None if unproven else policy.upper_bound(relaxed.prices)
    if bound == np.inf:
        bound, unproven = None, "making what is left over can pay, and some lots have no limit"
    profit = policy.mean_profit(accounts)
    return _Found(policy.terms, accounts, profit, relaxed.prices.capacity, relaxed.load, bound, unproven)


def with_surprises(parts: dict[str, float], profit: float) -> dict[str, float]:
    """An outlook's parts, and one more for what takes them to the policy's estimated mean `profit`."""
    return parts | {"surprise_cost": profit - sum(parts.values())}


def _expected_use(case: Case, load: Floats, accounts: Accounts) -> Floats:
    """In the periods that are acted on now, it is the plan's own."""
    later = np.clip(load, 0, case.capacity + case.overtime_capacity)
    return np.where(np.arange(case.shape[1]) < (case.replan_every or 1), accounts.used, later)


def _from_start(job: Job, policy: "Policy", tolerance: float | None) -> Floats:
    """The outlook, after first periods that keep to the start. Later reviews will decide the others anew."""
    from goodstock.decomposition.dynamic.given import keeping  # Loads HiGHS.

    case, start, made = job.case, job.start, None
    if start and (preferred := start.setups(case, tolerance or _KEEP_WITHIN)):
        firm = min(case.replan_every or 1, case.shape[1])
        made = keeping(policy, start.plan.production, preferred, firm)
        _say_changes(job, preferred, made)
    return policy.plan(case, policy.values, case.shape[1], made)


def _say_changes(job: Job, preferred: PreferredSetups, runs: Floats) -> None:
    case, firm = job.case, slice(runs.shape[1])
    changed = case.routes.by_product(
        ((runs > 0) != preferred.setups[:, firm]) & preferred.where[:, firm], np.logical_or
    )
    if changed.any():
        text = (
            f"The start's runs change for {named(case, changed)}, since keeping them would break a limit or cost "
            "more than the tolerance."
        )
        products = compress(case.products, np.asarray(changed.any(axis=1)))
        periods = compress(case.periods, np.asarray(changed.any(axis=0)))
        job.watch.warn(Notice("start_runs_changed", text, tuple(products), tuple(periods)))


def _about_the_proof(job: Job, unproven: str, priced: bool) -> Iterator[Notice]:
    if job.starts is not None:
        said = f"The {METHOD} method needs no starting points."
        yield Notice("starts_not_used", said, remedy=Remedy("So {} has no effect.", "starts"))
    if unproven:
        yield Notice("no_policy_bound", f"There is no bound on re-planning, since {unproven}.")
    if job.priced and job.case.campaigns:
        yield _ESTIMATED_RETURNS
    if priced:
        yield _AVERAGE_PRICES
    elif job.priced and _limits_stock(job.case):
        yield Notice("no_shadow_prices", "The policy gives no shadow prices where there are limits on stock.")


def _unproven(job: Job, products: Products) -> str:
    from goodstock.decomposition.dynamic.bound import leftovers_beat_sales  # Loads SciPy's transforms.

    case = job.case
    if job.watch.interrupted:
        return "the solve was interrupted"
    if any(response is not LINEAR and chooses_own_advertising(case)[rows].any() for response, rows in case.responses):
        return "with set-ups or a shelf life it is proven only for the linear response to advertising"
    if leftovers_beat_sales(products):
        return "a unit that is left over can earn more than one that is sold"
    return ""


def _advertising(job: Job, solve_program: Callable[[Job], Result]) -> tuple[Advertising | None, Returns | None]:
    """From the convex program in which each unit bears its share of an economic lot's set-up.

    Its prices also estimate the campaigns' returns. There is no advertising if that program has no plan.
    """
    from goodstock.decomposition.dynamic.plant.alone import with_advertising_fixed  # Loads HiGHS.
    from goodstock.decomposition.dynamic.plant.policy import economic_lots

    case = job.case
    least, chooses, priced = (
        Advertising.least(case),
        chooses_advertising(case).any(),
        job.priced and bool(case.campaigns),
    )
    if not (chooses or priced):
        return least, None
    job.watch.say("Planning advertising")
    routes, table = case.routes, case.changeovers
    lot = economic_lots(with_advertising_fixed(case, least))[0][routes.product]
    nothing, forced = np.zeros(routes.unit_cost.shape), case.min_production[routes.product].any(axis=1)
    cost, time = np.array(routes.setup_cost), np.array(routes.setup_time)
    share = 1 / np.bincount(table.changeover)[table.changeover]
    np.add.at(cost, table.route, (share * table.setup_cost[table.changeover])[:, None])
    np.add.at(time, (table.resource[table.changeover], table.route), share * table.setup_time[table.changeover])
    spread: dict[str, Any] = {
        "unit_cost": routes.unit_cost + cost / lot[:, None], "capacity_use": routes.capacity_use + time / lot * ~forced,
        "setup_cost": nothing, "min_lot": nothing, "setup_time": 0 * time,
    }  # fmt: skip
    smooth = with_room_to_store(without_stock_limits(case))._derive(
        **{"alternatives": replace(routes, **spread)} if case.has_routes else spread,
        changeovers=Changeovers(),
        lines=None,
        shelf_life=np.where(case.uncertain_waste, np.inf, case.shelf_life),
    )
    with job.watch.unheard():
        found = solve_program(Job(smooth, job.watch.at_least(1.0), priced=priced))
    if found._accounts is None:
        return least if found.status == "failed" or not chooses else None, None
    returns = campaign_returns(smooth, found._accounts, found._shadow_prices) if priced else None
    return Advertising.of(case, found._accounts.plan) if chooses else least, returns


def as_fixed_plan(case: Case) -> Case:
    """For a review that the policy cannot make. Its set-ups are planned as if no later review could add one."""
    if not applies(case) or not (waiting := case.setup_products & ~case.lost).any():
        return case
    assert case.surprises is not None
    return case._derive(noise=policy_noise(case, case.surprises, waiting))


def restated(review: Result, case: Case) -> Result:
    """The result of `as_fixed_plan(case)` with the accounts of the case itself."""
    if review._accounts is None or review.profit is None:
        return review
    accounts = evaluate_plan(case, review._accounts.plan)
    change = accounts.profit - evaluate_plan(review.case, accounts.plan).profit
    bound = None if review.upper_bound is None else review.upper_bound + change
    parts = review.parts | accounts.parts
    return replace(review, profit=review.profit + change, upper_bound=bound, parts=parts, _accounts=accounts)
