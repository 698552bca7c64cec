"""Signs that the plan which is said to have been followed was made for another case."""

import numpy as np
import pandas as pd

from goodstock.models import labels
from goodstock.models.accounts import Accounts, Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.errors import Findings
from goodstock.models.feasibility import limits_of
from goodstock.models.plans import PLAN
from goodstock.models.tables.grid import match_rows
from goodstock.models.tables.names import find_column
from goodstock.models.tables.table import Table, to_numbers

#: A plan's figures may have been rounded by this share.
_ROUNDING = 0.01
_VERBS = {
    "production": "makes",
    "route_production": "makes",
    "capacity": "uses",
    "spend": "spends",
    "campaign_advertising": "spends",
}


def check_followed(case: Case, plan: Plan, table: Table | None, findings: Findings) -> None:
    """`table` is the plan as it was written. It is only a notice, since an extension may have lifted a limit."""
    with np.errstate(all="ignore"):
        accounts = evaluate_plan(case, plan)
        if case.campaigns and plan.campaigns is None:
            table = None  # Its demand cannot be reproduced without its campaigns.
        sign = _broken_limit(case, accounts) or (table is not None and _other_outlook(case, accounts, table))
    if sign:
        findings.notice(
            f"The plan does not fit this case: {sign}. It may be another case's or another week's, or one of the two "
            "has been edited since the solve. Its figures are still used where the actuals give none, so check them."
        )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}"


def _broken_limit(case: Case, accounts: Accounts) -> str:
    """Limits on stock do not count, since a planner's own plan may well miss them."""
    for limit in limits_of(case, accounts):
        if limit.on in ("stock", "goodwill", "kept_back", "write_off") or not (broken := limit.broken(_ROUNDING)).any():
            continue
        index = tuple(np.argwhere(broken)[0])
        place = limit.place(case, index) | ({"resource": None} if len(case.resources) == 1 else {})
        where = ", ".join(f"{axis} {labels.text(name)}" for axis, name in place.items() if name is not None)
        what = f"{_figure(limit.value[index])} where {limit.name} is {_figure(limit.bound[index])}"
        return f"it {_VERBS.get(limit.on, 'has')} {what}" + f" ({where})" * bool(where)
    return ""


def _other_outlook(case: Case, accounts: Accounts, table: Table) -> str:
    """A saved plan holds the demand and stock that it expected, which this case should reproduce."""
    keys = pd.DataFrame({find_column(PLAN, header): cells.array for header, cells in table.frame.items()})
    if not {"product", "period"} <= set(keys):
        return ""
    product, period = match_rows(keys, case.products, case.periods)
    for name, cells in table.frame.items():
        if name not in ("demand", "stock"):
            continue
        theirs, ours = (
            to_numbers(cells),
            (accounts.stock if name == "stock" else accounts.demand + case.firm_orders)[product, period],
        )
        # Production that is rounded to whole units moves stock by up to a half in each period.
        allowed = _ROUNDING * case.scales.quantity[product] + 0.5 * (2 + period if name == "stock" else 1)
        allowed += 0.5 * (1 + period) * np.bincount(case.bom.component, case.bom.quantity, case.shape[0])[product]
        differs = np.isfinite(theirs) & (np.abs(theirs - ours) > allowed) & (product >= 0) & (period >= 0)
        if differs.any():
            k = np.flatnonzero(differs)[np.argmin(period[differs])]
            return (
                f"it expects a {name} of {_figure(theirs[k])} for {labels.text(case.products[product[k]])} in period "
                f"{labels.text(case.periods[period[k]])}, where this case gives {_figure(ours[k])}"
            )
    return ""
