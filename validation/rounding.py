"""Whether the rounding of a plan's figures is enough to explain a limit that it breaks."""

import numpy as np

from goodstock.models.accounts import Accounts, Plan
from goodstock.models.case import Case
from goodstock.models.components.base import named
from goodstock.models.components.goodwill import respond
from goodstock.models.errors import Findings
from goodstock.models.feasibility import limits_of
from goodstock.models.types import Floats

_MOST_DECIMALS = 8
#: An excess above this share of a limit's natural size is never put down to rounding.
LARGEST = 0.05
_DUST = 1e-6


def without_dust(case: Case, plan: Plan, findings: Findings) -> Plan:
    """A solver's inexact 0 must not cost a set-up. It joins the lot before it, so that stock keeps its floor."""
    made, product = plan.runs, case.routes.product
    if len(made) < len(product):  # It is not yet on its routes.
        return plan
    dust = case.setup_routes[:, None] & (made != 0) & (np.abs(made) <= _DUST * case.scales.quantity[product, None])
    if not (dust := dust & (case.min_production == 0)[product]).any():
        return plan
    cleaned, real = np.where(dust, 0.0, made), (made > 0) & ~dust
    lot = np.maximum.accumulate(np.where(real, np.arange(case.shape[1]), real.argmax(axis=1)[:, None]), axis=1)
    products, periods = np.nonzero(dust & real.any(axis=1)[:, None])
    np.add.at(cleaned, (products, lot[products, periods]), made[products, periods])
    findings.notice(
        f"Production of {named(case, case.routes.by_product(dust))} is under a millionth of "
        "a period's demand in places. That is taken for rounding, and costs no set-up."
    )
    return plan.with_runs(case, cleaned)


def half_step(figures: Floats) -> Floats:
    """How far rounding to the decimals that the figures show may have moved each. A 0 is taken as meant."""
    for decimals in range(_MOST_DECIMALS + 1):
        if np.allclose(figures, figures.round(decimals), rtol=1e-14, atol=0):
            return np.where(figures == 0, 0, 0.5 * 10.0**-decimals)
    return np.zeros(figures.shape)


def reach_of(case: Case, accounts: Accounts) -> dict[str, Floats]:
    """How far the rounding of a plan's figures may have moved each decision and total."""
    level, cost = accounts.plan.advertising, case.ad_cost[:, None]
    made, advertised = half_step(accounts.plan.production), half_step(level)
    if not advertised.any():  # The plan may have been given as rounded spend.
        spend = half_step(accounts.ad_spend)
        advertised = np.divide(spend, cost * np.abs(level), out=np.zeros(case.shape), where=spend > 0)
    goodwill, demand = respond(case, level + advertised)
    campaigns, bought = case.campaigns, accounts.plan.campaigns_of(case)
    spent, lift = half_step(campaigns.spend(bought)), campaigns.lift(bought)
    effects = (
        campaigns.effect(campaigns.goodwill(y)) for y in (campaigns.bought_by(campaigns.spend(bought) + spent), bought)
    )
    asked = np.abs(demand + lift - accounts.demand) + np.abs(campaigns.lifts) @ np.subtract(*effects)
    runs = made[case.routes.product] * (accounts.plan.runs != 0)
    written_off = half_step(np.broadcast_to(accounts.plan.write_off, case.shape))
    flow = case.arrivals(runs) - case.receipts + case.bom.consumed(runs, case.shape[0]) + written_off
    stock = np.cumsum(flow + asked, axis=1)
    return {
        "production": made,
        "route_production": runs,
        "kept_back": stock,
        "delivered": 0 * made,
        "write_off": stock,
        "advertising": advertised,
        "goodwill": np.abs(goodwill - accounts.goodwill),
        "demand": asked,
        "stock": stock,
        "capacity": case.routes.capacity_use @ runs + case.storage_use @ stock,
        "spend": (cost * advertised * (2 * np.abs(level) + advertised)).sum(axis=0) + spent.sum(axis=0),
        "campaign_advertising": spent,
    }


def within_rounding(case: Case, accounts: Accounts, tolerance: float) -> list[bool]:
    """An answer for each row of `violations` at this tolerance."""
    reach, answers = reach_of(case, accounts), []
    for limit in limits_of(case, accounts):
        moved = reach[limit.on] if limit.axes else reach[limit.on].sum()
        small = limit.excess <= np.minimum(moved * (1 + 1e-9), LARGEST * limit.size)
        answers += np.asarray(small)[limit.broken(tolerance)].tolist()
    return answers
