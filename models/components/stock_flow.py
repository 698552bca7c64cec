"""A plan's stock, period by period, where what leaves it depends on what is there: lost sales and expiry."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from goodstock.models.components.base import named
from goodstock.models.components.expiry import expected_waste
from goodstock.models.types import Floats

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts
    from goodstock.models.case import Case
    from goodstock.models.rolling.rollover import Rollover


def run_stock(case: Case, accounts: Accounts) -> None:
    """Fill in `stock` and `lost_sales` and, given what is `fresh`, what has `expired`."""
    values, change = accounts.values, accounts.sums["inflow"] - accounts.sums["outflow"]
    kept, fresh = values.get("kept_back"), values.get("fresh")
    stock = values["stock"] = change.cumsum(axis=1) + case.initial_stock[:, None]
    lost = values["lost_sales"] = np.zeros(case.shape)
    rows, noises = np.flatnonzero(case.lost), case.lost_noise
    if fresh is not None:
        rows, values["expired"] = np.flatnonzero(case.lost | case.perishable), np.zeros(case.shape)
        noises = [case.noise.take(rows * case.shape[1] + t) for t in range(case.shape[1])]
    foreseen = None
    if fresh is not None and case.surprises is not None and case.uncertain_waste.any():
        foreseen = expected_waste(case, accounts.sums["inflow"], accounts.sums["outflow"])
    reserve, level, loses = (
        np.broadcast_to(accounts.plan.reserve, case.shape),
        case.initial_stock[rows],
        case.lost[rows],
    )
    most = accounts.demand + lost_beyond_demand(case, accounts.demand) if reserve.any() else None
    for t, noise in enumerate(noises):
        whole = level + change[rows, t]
        net = whole if kept is None else whole - kept[rows, t]
        short = noise.loss(net)
        if most is not None and reserve[rows, t].any():
            short = np.maximum(short, np.minimum(noise.loss(net - reserve[rows, t]), most[rows, t]))
        level = np.maximum(whole + short, 0)
        if fresh is not None:
            # The oldest units are sold first, so those that are left over are the ones that demand fell short of.
            old = whole - fresh[rows, t]
            unsold = old + noise.loss(old) if foreseen is None else foreseen[rows, t]
            if foreseen is not None:  # A lifetime's noise leaves more over than this window's, and so more unmet.
                short, level = short + np.maximum(unsold - level, 0), np.maximum(level, unsold)
            expired = np.maximum(np.minimum(unsold, level), level - fresh[rows, t]) * case.perishable[rows]
            values["expired"][rows, t] = expired
            level, short = np.where(loses, level, whole) - expired, short * loses
        stock[rows, t], lost[rows, t] = level, short


def lost_beyond_demand(case: Case, demand: Floats | None = None) -> Floats:
    """How far lost sales may pass expected demand, since noise can take demand below 0: L(-α) - α.

    On an empty shelf this limit and ℓ >= L(Z) would meet, and leave their multipliers unbounded. So it has a hair more.
    Where campaigns take demand below α, what is left stands in its place: a plan's `demand`, or else the least of any.
    """
    table, least = case.campaigns, case.base_demand
    if table.lowered.any():
        if demand is None:
            most = table.afforded(np.minimum(case.ad_budget, case.total_ad_budget))
            demand = least + np.minimum(table.lifts, 0) @ table.effect(table.goodwill(most))
        least = np.where(table.lowered[:, None], np.clip(demand, 0, least), least)
    return np.maximum(case.noise.loss(-least) - least, 0) + 1e-10 * case.scales.quantity[:, None]


def follow_stock(case: Case, step: Rollover, fresh: Floats | None = None) -> None:
    """The same for what really happened in the periods gone by. A count replaces the arithmetic."""
    actuals, level = step.actuals, case.initial_stock
    stock, lost, difference, waste, lacking = np.zeros((5, *actuals.demand.shape))
    kept_back, cleared = np.zeros((2, len(level)), bool)
    unsold = case.never_sold & ~case.firm_orders.any(axis=1)
    for t in range(step.gone):
        there, asked, count = level + step.sums["inflow"][:, t], step.sums["outflow"][:, t], actuals.count[:, t]
        drawn = step.sums["drawn"][:, t]
        lacking[:, t] = np.maximum(drawn - np.maximum(there, step.sums["inflow"][:, t]), 0) * np.isnan(count)
        offered = np.maximum(there - actuals.reserve[:, t], np.clip(there, 0, drawn))
        # What no customer asked for cannot be owed to one.
        served = np.where(case.lost | unsold, np.minimum(asked, offered), asked)
        lost[:, t], level = (asked - served) * ~unsold, there - served
        kept_back |= (lost[:, t] > 0) & (level > 0)
        if fresh is not None:
            waste[:, t] = np.clip(np.maximum(actuals.write_off[:, t], level - fresh[:, t]), 0, np.maximum(level, 0))
            level = level - waste[:, t]
        cleared |= (level < -1e-6 * np.abs(asked)) & (count >= 0)
        difference[:, t] = count - level
        level = stock[:, t] = np.where(np.isnan(count), level, count)
    step.outcomes |= {"stock": stock, "lost_sales": lost, "count_difference": difference}
    step.outcomes |= {} if fresh is None else {"waste": waste}
    if (lacking := lacking > 1e-6 * case.scales.quantity[:, None]).any():
        step.findings.notice(
            f"Production and firm orders took more of {named(case, lacking)} than there was by the arithmetic. Check "
            "what was made and delivered, or give a count of stock."
        )
    if kept_back.any():
        step.findings.notice(
            f"The reserve of {named(case, kept_back)} is taken to have been kept from sale. If it was sold, give a "
            "column reserve of 0."
        )
    if cleared.any():
        step.findings.notice(
            f"The arithmetic leaves a backlog of {named(case, cleared)}, and the count replaces it. If those "
            "customers still wait, write the stock less what they are owed, as a number below 0."
        )
