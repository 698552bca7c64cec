"""Lots that the user gives for the first periods: their value under the policy, and keeping to their set-ups."""

from dataclasses import replace

import numpy as np

from goodstock.decomposition.best import PreferredSetups
from goodstock.decomposition.dynamic.ageing import charged
from goodstock.decomposition.dynamic.policy import Policy
from goodstock.decomposition.dynamic.recursion import Values, penalty
from goodstock.decomposition.dynamic.review import choose_lots
from goodstock.models.accounts import evaluate_plan
from goodstock.models.case import Case
from goodstock.models.components.expiry import expected_waste
from goodstock.models.types import Floats, Mask

#: So many times the reward for keeping a set-up is halved, in search of the most that the tolerance pays for.
_HALVINGS = 9


def value_of(policy: Policy, made: Floats, values: Values | None = None) -> float:
    """The mean profit if the first periods make `made` and the policy goes on from there, by the products' values.

    Later capacity counts at its price. The first periods' own penalties for missing a limit on stock are left out.
    """
    case, products, prices = policy.case, policy.products, policy.terms.prices
    production = np.pad(made, ((0, 0), (0, case.shape[1] - made.shape[1])))
    total = float((case.prices * products.demand).sum() - policy.terms.advertising.spend(case))
    total += policy.worth(made, values or policy.values) + products.capacity_value(prices, made.shape[1])
    total += sum(_penalty(policy, k, policy.projected(case, production, k), lots) for k, lots in enumerate(made.T))
    # The values start when a product's first lot arrives.
    accounts = evaluate_plan(case, policy.terms.advertising.plan(production))
    before = case.holding_cost * (accounts.stock + accounts.backorders * ~case.lost[:, None])
    before += products.shortage_cost * np.where(case.lost[:, None], accounts.lost_sales, accounts.backorders)
    waiting = np.arange(case.shape[1]) < np.minimum(case.lead_time, case.shape[1] - 1)[:, None]
    return total - float(before[waiting].sum()) - _waste_of_given_stock(policy, values or policy.values, waiting)


def _waste_of_given_stock(policy: Policy, values: Values, waiting: Mask) -> float:
    """What the waste of opening stock and of receipts costs. The values charge only that of lots."""
    case, arrival = policy.case, waiting.sum(axis=1)
    if not case.perishable.any():
        return 0.0
    # What is older than a product's first lot is not in its values at all.
    older = np.arange(case.shape[1]) < (arrival + case.shelf_life - 1)[:, None]
    waste = expected_waste(case, case.receipts, policy.products.demand) * older
    held = (waste.sum(axis=1, keepdims=True) - np.cumsum(waste, axis=1)) * ~waiting
    cost = case.waste_cost @ waste.sum(axis=1) + (held * case.holding_cost).sum()
    stock = policy.projected(case, np.zeros(case.shape), 0)
    for t, charge in values.waste.items():
        given = np.where(t == arrival, stock + case.receipts[:, t] > 0, (t > arrival) & (case.receipts[:, t] > 0))
        cost += given @ charged(charge, policy.recursion.grid, (stock * (t == arrival))[:, None])[:, 0]
    return float(cost)


def mean_profit(policy: Policy, outlook: Floats) -> float:
    """An estimate of what the policy earns on average, from its lots [product, period] if demand is as expected.

    The products' values allow for every surprise, but keep capacity only on average. What the real limits cost beyond
    that is measured along the outlook, by how far each of its lots falls short of the one that the values assumed.
    Without set-ups the outlook's own profit does not jump with the dates of lots, and is the nearer.
    """
    if not policy.case.has_setups:
        return evaluate_plan(policy.case, policy.terms.advertising.plan(outlook)).profit
    return value_of(policy, outlook, policy.money_values)


def _earned(policy: Policy, k: int, foreseen: tuple[Floats, Floats], lots: Floats) -> float:
    """What a review maximises in period k: the products' values, less overtime."""
    case, (stock, expiring) = policy.case, foreseen
    overtime = np.maximum(case.capacity_use @ lots + case.setup_time @ (lots > 0) - case.capacity[:, k], 0)
    values = policy.lot_values(case, policy.values, k, stock - expiring, lots[:, None], expiring)
    return float(values.sum() - case.overtime_cost[:, k] @ overtime)


def _penalty(policy: Policy, k: int, stock: Floats, lots: Floats) -> float:
    case = policy.case
    arrival = np.minimum(k + case.lead_time, case.shape[1] - 1)
    net = stock + lots * (arrival == k + case.lead_time) - policy.products.drain[np.arange(len(lots)), arrival]
    return float(penalty(case, arrival, net[:, None]).sum())


def keeping(policy: Policy, start: Floats, preferred: PreferredSetups, periods: int) -> Floats:
    """The lots of the first `periods`, with as many of a start's set-ups as cost no more than the tolerance in all.

    Each product is offered a reward for keeping to the start. The greatest reward whose lots are good enough is taken.
    """
    case, production = policy.case, np.zeros(policy.case.shape)
    allowed = preferred.tolerance * abs(value_of(policy, policy.plan(case, policy.values, 1)))
    for k in range(periods):
        stock = policy.foreseen(case, production, k)
        offers = policy.offers(case, policy.values, k, stock[0] - stock[1], stock[1])
        wanted, where = preferred.setups[:, k], preferred.where[:, k]
        lots = choose_lots(case, k, offers)
        best = earned = _earned(policy, k, stock, lots)
        rewarded = (where * np.where(wanted, 1.0, -1.0))[:, None] * (offers.lots > 0)
        for reward in 2 * allowed * 0.5 ** np.arange(_HALVINGS + 1):
            if not (changes := np.count_nonzero(((lots > 0) != wanted) & where)):
                break
            other = choose_lots(case, k, replace(offers, gains=offers.gains + reward * rewarded))
            if np.count_nonzero(((other > 0) != wanted) & where) >= changes:
                break
            if (value := _earned(policy, k, stock, other)) >= best - allowed:
                lots, earned = other, value
                break
        # The policy tries only the lots that end on a node, so the start's own may be a little better.
        if _fits(case, k, start[:, k]) and (value := _earned(policy, k, stock, start[:, k])) > earned:
            lots, earned = start[:, k], value
        production[:, k], allowed = lots, allowed - max(best - earned, 0)
    return production[:, :periods]


def _fits(case: Case, k: int, lots: Floats) -> bool:
    least = np.maximum(case.min_production[:, k], case.min_lot[:, k] * (lots > 0))
    used = case.capacity_use @ lots + case.setup_time @ (lots > 0)
    within = (least <= lots) & (lots <= case.bounds.production.high[:, k])
    return bool(within.all() and (used <= case.capacity[:, k] + case.overtime_capacity[:, k]).all())
