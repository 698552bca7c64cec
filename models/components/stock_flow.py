"""A plan's stock, period by period, where what leaves it depends on what is there: lost sales and expiry."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from goodstock.models.types import Floats

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts
    from goodstock.models.case import Case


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
    reserve, level, loses = (
        np.broadcast_to(accounts.plan.reserve, case.shape),
        case.initial_stock[rows],
        case.lost[rows],
    )
    most = accounts.demand + lost_beyond_demand(case) if reserve.any() else None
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
            expired = (
                np.maximum(np.minimum(old + noise.loss(old), level), level - fresh[rows, t]) * case.perishable[rows]
            )
            values["expired"][rows, t] = expired
            level, short = np.where(loses, level, whole) - expired, short * loses
        stock[rows, t], lost[rows, t] = level, short


def lost_beyond_demand(case: Case) -> Floats:
    """How far lost sales may pass expected demand, since noise can take demand below 0: L(-α) - α.

    On an empty shelf this limit and ℓ >= L(Z) would meet, and leave their multipliers unbounded. So it has a hair more.
    """
    return np.maximum(case.noise.loss(-case.base_demand) - case.base_demand, 0) + 1e-10 * case.scales.quantity[:, None]
