"""The products and periods in which a plan is likely to leave demand unmet, and why."""

import numpy as np
import pandas as pd

from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.components.stock import service_levels
from goodstock.models.grids import shifted
from goodstock.models.labels import as_index
from goodstock.models.types import Mask

SHORTAGE_COLUMNS = {
    "product": "The product.",
    "period": "A period in which it is more likely than not to run short.",
    "chance": "The chance of that.",
    "expected_short": "Expected backorders, or expected lost sales.",
    "reason": "What is in the way: `reserve`, `lead_time`, `max_production`, `capacity`, `components` or, if nothing "
    "is, `cost`.",
}
_LIKELY = 0.5


def find_shortages(case: Case, accounts: Accounts) -> pd.DataFrame:
    """The reason looks at the last period in which a lot could have been made in time."""
    chance, short = 1 - service_levels(case, accounts), accounts.backorders + accounts.lost_sales
    quantity = case.scales.quantity[:, None]
    t, i = np.nonzero(((chance > _LIKELY + 1e-6) & (short > 1e-6 * quantity)).T)
    reasons = {"reserve": np.broadcast_to(accounts.plan.reserve, case.shape)[i, t] > 0}
    if len(t):
        reasons |= {name: blocked[i, t] for name, blocked in _in_the_way(case, accounts).items()}
    columns = [
        pd.Series(as_index(case.products)[i]),
        pd.Series(as_index(case.periods)[t]),
        chance[i, t],
        short[i, t],
        np.select(list(reasons.values()), list(reasons), "cost"),
    ]
    return pd.DataFrame(dict(zip(SHORTAGE_COLUMNS, columns, strict=True)))


def _in_the_way(case: Case, accounts: Accounts) -> dict[str, Mask]:
    """By reason, the [product, period] in which it, or one listed before it, keeps every route from bringing more."""
    routes, table, runs = case.routes, case.changeovers, accounts.plan.runs
    slight, new = 1e-4 * case.scales.quantity[:, None], ~accounts.plan.setups
    # The least step up is a little more of a lot, or else a new lot.
    more = np.maximum(routes.min_lot * new, slight[routes.product])
    too_many = (accounts.plan.production[routes.product] + more > case.max_production[routes.product]) | (
        runs + more > routes.max_production
    )
    full, unset = np.zeros(runs.shape, bool), new & (accounts.values.get("carried_in", 0) == 0)
    for r, idle in enumerate(np.maximum(case.capacity - accounts.used, 0)):
        needed = routes.capacity_use[r, :, None] * more + routes.setup_time[r, :, None] * unset
        if (own := table.resource[table.changeover] == r).any():
            g, k = table.changeover[own], table.route[own]
            needed[k] += table.setup_time[g, None] * (accounts.values["changeover"][g] == 0) * unset[k]
        full |= needed > idle

    def on_arrival(blocked: Mask) -> Mask:
        return routes.by_product(shifted(blocked * 1.0, routes.lead_time, 1.0) > 0, np.logical_and)

    # A component lacks if it has no stock to spare, and no more of it could have come by then.
    stuck, bom = too_many | full, case.bom
    for at in reversed(bom.top_down):
        lacking = np.logical_and.accumulate(on_arrival(stuck), axis=1)[bom.component[at]]
        taken = bom.quantity[at, None] * more[bom.route[at]]
        np.logical_or.at(stuck, bom.route[at], lacking & (accounts.stock[bom.component[at]] < taken))
    blocks = {"lead_time": new & False, "max_production": too_many, "capacity": too_many | full, "components": stuck}
    return {name: on_arrival(blocked) for name, blocked in blocks.items()}
