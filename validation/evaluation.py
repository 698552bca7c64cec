"""What anyone's plan earns, which limits it breaks, and how much it leaves on the table."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from goodstock.decomposition.solution import relative_gap
from goodstock.models.accounts import Accounts, Plan, settle
from goodstock.models.case import Case
from goodstock.models.case.tables import as_table
from goodstock.models.errors import Findings, InputError
from goodstock.models.feasibility import violations
from goodstock.models.labels import as_index
from goodstock.models.plans import plan_from
from goodstock.models.records import plain
from goodstock.models.types import Json
from goodstock.solving.result import Result

#: Someone's plan may pass a limit by this share of it, since figures get rounded on their way here.
LENIENCE = 1e-6
_MOST_DIFFERENCES = 20


@dataclass(frozen=True, eq=False)
class Evaluation:
    #: A row for each broken limit: what it `allowed`, the plan's `actual` value, and the `amount` between them.
    violations: pd.DataFrame
    profit: float
    parts: dict[str, float]
    #: The products and periods where the plan is furthest from the best, in money.
    differences: pd.DataFrame
    best: Result
    warnings: tuple[str, ...] = ()

    @property
    def feasible(self) -> bool:
        return self.violations.empty

    @property
    def upper_bound(self) -> float | None:
        return self.best.upper_bound

    @property
    def gap(self) -> float | None:
        """None for a plan that breaks a limit, since the bound does not hold for it."""
        if not self.feasible or self.upper_bound is None:
            return None
        return max(relative_gap(self.upper_bound, self.profit), 0.0)

    def to_dict(self) -> Json:
        names = ("feasible", "violations", "profit", "upper_bound", "gap", "parts", "differences", "warnings")
        best = {"best_profit": self.best.profit, "best_status": self.best.status, "best_parts": self.best.parts}
        return plain({name: getattr(self, name) for name in names} | best)


def as_plan(given: object, case: Case, findings: Findings) -> Plan:
    if isinstance(given, tuple) and len(given) == 2 and not isinstance(given[0], Mapping):
        try:
            production, advertising = (np.broadcast_to(np.asarray(part, float), case.shape) for part in given)
        except (TypeError, ValueError):
            raise InputError(f"A plan's production and advertising must be arrays of shape {case.shape}.") from None
        if not np.isfinite(production + advertising).all():
            raise InputError("The plan holds NaN or an infinite number. Give a number for each product and period.")
        return Plan(production, advertising)
    table = as_table(given.plan if isinstance(given, Result) else given, "plan", findings)
    if table is None:
        raise InputError("That is not a plan. Give a table, a result, or a pair of arrays (production, advertising).")
    return plan_from(table, case, findings)


def judge(case: Case, plan: Plan) -> tuple[Accounts, pd.DataFrame]:
    """A plan's accounts and its broken limits."""
    with np.errstate(all="ignore"):
        accounts = settle(case, plan)
        if not np.isfinite(accounts.profit):
            raise InputError("The plan's figures are too large for its profit to be computed. Check their units.")
        rows = violations(case, accounts, LENIENCE)
    figures = ["allowed", "actual", "amount"]
    frame = pd.DataFrame(rows, columns=["limit", "product", "period", "resource", *figures], dtype=object)
    return accounts, frame.astype(dict.fromkeys(figures, float))


def evaluate(case: Case, plan: Plan, best: Result, notices: Iterable[str] = ()) -> Evaluation:
    accounts, broken = judge(case, plan)
    differences = _differences(case, accounts, best._accounts or accounts)
    return Evaluation(broken, accounts.profit, accounts.parts, differences, best, (*case.warnings, *notices))


def _differences(case: Case, given: Accounts, best: Accounts) -> pd.DataFrame:
    unit = np.where(case.unit_cost > 0, case.unit_cost, case.scales.unit_value[:, None])
    distance = unit * np.abs(given.plan.production - best.plan.production) + np.abs(given.ad_spend - best.ad_spend)
    cells = np.argsort(-distance, axis=None, kind="stable")[:_MOST_DIFFERENCES]
    i, t = np.divmod(cells[distance.flat[cells] > 1e-5 * case.scales.money], case.shape[1])
    return pd.DataFrame(
        {
            "product": as_index(case.products)[i],
            "period": as_index(case.periods)[t],
            "production": given.plan.production[i, t],
            "best_production": best.plan.production[i, t],
            "ad_spend": given.ad_spend[i, t],
            "best_ad_spend": best.ad_spend[i, t],
            "distance": distance[i, t],
        }
    )
