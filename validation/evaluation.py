"""What anyone's plan earns, which limits it breaks, and how much it leaves on the table."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from goodstock.decomposition.solution import relative_gap
from goodstock.models.accounts import Accounts, Plan, evaluate_plan
from goodstock.models.campaign_plans import with_campaigns
from goodstock.models.case import Case
from goodstock.models.components.base import TOLERANCE, named
from goodstock.models.errors import Findings, InputError, some
from goodstock.models.feasibility import is_feasible, violations
from goodstock.models.labels import as_index
from goodstock.models.plans import plan_from
from goodstock.models.records import plain
from goodstock.models.runs import needs_runs
from goodstock.models.tables.table import Table, as_table
from goodstock.models.types import Floats, Json, Label
from goodstock.solving.bridge.found import ByIndex
from goodstock.solving.conflicts.shortage import find_shortage
from goodstock.solving.extension import Extension
from goodstock.solving.result import Result
from goodstock.validation.given import Given, flattened
from goodstock.validation.rounding import within_rounding, without_dust
from goodstock.validation.splitting import on_routes

if TYPE_CHECKING:
    from goodstock.validation.rules import Rules

#: Someone's plan may pass a limit by this share of it, since figures get rounded on their way here.
#: It then stands for a plan nearby that keeps the limit, so a case that has no plan allows nothing.
LENIENCE = 1e-6
_MOST_DIFFERENCES = 20


@dataclass(frozen=True, eq=False)
class Edit:
    """The periods to be acted on in a re-planned case, as a plan has them, beside those that `solve` gives."""

    periods: tuple[Label, ...]
    #: The fall in the profit outlook, with the later periods planned anew. None if no plan can follow.
    cost: float | None
    #: How far the cost may be off, either way, since a search may stop short. None where nothing is proven.
    uncertainty: float | None
    #: As in an `Evaluation`. The limits that the review's own plan misses by as much are left out.
    violations: pd.DataFrame
    differences: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Evaluation:
    #: A row for each broken limit: what it `allowed`, the plan's `actual` value, and the `amount` between them.
    #: `rounding` says whether the rounding of the plan's figures is enough to explain it.
    violations: pd.DataFrame
    profit: float
    parts: dict[str, float]
    #: The products, or campaigns, and periods where the plan is furthest from the best, in money.
    differences: pd.DataFrame
    best: Result
    warnings: tuple[str, ...] = ()
    #: The values of an extension's own variables, as in a result.
    variables: dict[str, ByIndex] = field(default_factory=dict)
    #: The names of those for which the plan gave no value, so that the best was chosen for it.
    chosen: tuple[str, ...] = ()
    #: Only in a case with `replan_every`.
    edit: Edit | None = None

    @property
    def feasible(self) -> bool:
        return self.violations.empty

    @property
    def only_rounding(self) -> bool:
        """Whether the plan breaks limits, but none by more than the rounding of its figures can explain."""
        return not self.feasible and bool(self.violations["rounding"].all())

    @property
    def upper_bound(self) -> float | None:
        return self.best.upper_bound

    @property
    def gap(self) -> float | None:
        """None for a plan that breaks a limit, since the bound does not hold for it."""
        if not self.feasible or self.upper_bound is None:
            return None
        return max(relative_gap(self.upper_bound, self.profit), 0.0)

    @property
    def best_profit(self) -> float | None:
        return self.best.profit

    @property
    def best_status(self) -> str:
        return self.best.status

    @property
    def best_parts(self) -> dict[str, float]:
        return _clean_parts(self.best.parts)

    def to_dict(self) -> Json:
        names = (
            "feasible", "violations", "profit", "upper_bound", "gap", "parts", "differences", "warnings",
            "best_profit", "best_status", "best_parts", "only_rounding", "variables", "chosen",
        )  # fmt: skip
        return plain({name: getattr(self, name) for name in names} | {"edit": self.edit and vars(self.edit)})


def as_plan(given: object, case: Case, findings: Findings, campaigns_needed: bool = True) -> Plan:
    plan, spend = _read_plan(given, case, findings), table_in(given, "campaign_plan", case, findings)
    if plan.campaigns is None and (campaigns_needed or spend is not None):
        plan = with_campaigns(case, plan, spend, findings)
    plan = on_routes(case, plan, table_in(given, "runs", case, findings), findings)
    return without_dust(case, plan, findings)


def table_in(given: object, name: str, case: Case, findings: Findings) -> Table | None:
    """`plan`, `runs` or `campaign_plan`: of a result, of a mapping that holds them by name, or of a table alone."""
    if (name == "runs" and not needs_runs(case)) or (name == "campaign_plan" and not case.campaigns):
        return None
    if isinstance(given, Result):
        return as_table(getattr(given, name), name, findings)
    if isinstance(given, Mapping) and "plan" in given and "product" not in given:
        return as_table(given.get(name), name, findings)
    return as_table(given, name, findings) if name == "plan" else None


def values_in(given: object) -> Given:
    """What a plan in memory says of an extension's own variables. Only a result says anything."""
    return cast("Given", flattened(given.variables)) if isinstance(given, Result) else {}


def _read_plan(given: object, case: Case, findings: Findings) -> Plan:
    if isinstance(given, tuple) and len(given) == 3 and case.campaigns:
        shape = case.campaigns.min_ad_spend.shape
        try:
            campaigns = np.array(np.broadcast_to(np.asarray(given[2], float), shape))
        except (TypeError, ValueError):
            raise InputError(f"A plan's campaigns must be an array of shape {shape}.") from None
        if not (np.isfinite(campaigns) & (campaigns >= 0)).all():
            raise InputError(
                "The plan's campaigns hold NaN, infinity or a negative number. Give numbers of at least 0."
            )
        return replace(_read_plan(given[:2], case, findings), campaigns=campaigns)
    if isinstance(given, tuple) and len(given) == 2 and not isinstance(given[0], Mapping):
        try:
            production, advertising = (np.broadcast_to(np.asarray(part, float), case.shape) for part in given)
        except (TypeError, ValueError):
            raise InputError(f"A plan's production and advertising must be arrays of shape {case.shape}.") from None
        if not np.isfinite(production + advertising).all():
            raise InputError("The plan holds NaN or an infinite number. Give a number for each product and period.")
        return Plan(production, advertising)
    table = table_in(given, "plan", case, findings)
    if table is None:
        raise InputError("That is not a plan. Give a table, a result, or a pair of arrays (production, advertising).")
    return plan_from(table, case, findings)


def as_fixed(case: Case) -> tuple[Case, list[str]]:
    """The case in which a given plan is judged, and what to say of that."""
    if case.replan_every is None:
        return case, []
    notice = (
        "The plan is judged as fixed: carried out to the end whatever demand does, though the case has replan_every. "
        "For what re-planning earns, use simulate with no plan."
    )
    if case.uncertain_waste.any():
        notice += f" A fixed plan's expected profit leaves out the shelf_life of {named(case, case.uncertain_waste)}."
    return case._fixed(), [notice]


def _clean_parts(parts: dict[str, float]) -> dict[str, float]:
    """A part that is only the error of floating point in the others is 0."""
    least = 1e-14 * sum(map(abs, parts.values()))
    return {name: amount if abs(amount) > least else 0.0 for name, amount in parts.items()}


@dataclass(frozen=True, eq=False)
class Verdict:
    accounts: Accounts
    violations: pd.DataFrame
    #: What an extension's objective adds to the accounts, if it has one of its own.
    extra: float | None = None
    variables: dict[str, ByIndex] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    chosen: tuple[str, ...] = ()
    #: Every variable of the extended model.
    values: Floats | None = None

    @property
    def profit(self) -> float:
        return self.accounts.profit + (self.extra or 0.0)

    @property
    def limits(self) -> str:
        """The names of those that it breaks."""
        return some(list(self.violations["limit"].unique()), 8)

    @property
    def worst(self) -> str:
        row = self.violations.loc[self.violations["amount"].fillna(np.inf).idxmax()]
        return f"{row['limit']} by {row['amount']:.6g}"


def rules_of(case: Case, extend: Extension | None) -> "Rules | None":
    if extend is None:
        return None
    from goodstock.validation.rules import Rules  # Loads Pyomo, CasADi and HiGHS.

    return Rules(case, extend)


def judge(
    case: Case, plan: Plan, rules: "Rules | None" = None, strict: bool = False, given: Given | None = None
) -> Verdict:
    """A plan's accounts and its broken limits. `strict` allows only what a solver's own plan is allowed."""
    with np.errstate(all="ignore"):
        accounts = evaluate_plan(case, plan)
        if not np.isfinite(accounts.profit):
            raise InputError("The plan's figures are too large for its profit to be computed. Check their units.")
        if rules is None and not strict and not is_feasible(case, accounts):
            strict = find_shortage(case) is not None
        tolerance = TOLERANCE if strict else LENIENCE
        if rules is None:
            return Verdict(accounts, _table(_broken(case, accounts, tolerance)))
        ruling = rules.rule_on(accounts, tolerance, given or {})
        rows = [row for row in _broken(case, ruling.accounts, tolerance) if not rules.lifts(row)]
    broken, warnings = _table(rows + ruling.broken), (*rules.warnings, *ruling.warnings)
    return Verdict(ruling.accounts, broken, ruling.extra, ruling.variables, warnings, ruling.chosen, ruling.values)


def _broken(case: Case, accounts: Accounts, tolerance: float) -> list[Json]:
    rows = violations(case, accounts, tolerance)
    rounding = within_rounding(case, accounts, tolerance) if rows else []
    return [row | {"rounding": small} for row, small in zip(rows, rounding, strict=True)]


def _table(rows: list[Json]) -> pd.DataFrame:
    kinds = dict.fromkeys(("allowed", "actual", "amount"), float) | {"rounding": bool}
    places = ["product", "period", "resource", *(key for key in ("route", "campaign") if any(key in r for r in rows))]
    rows = [dict.fromkeys(places) | row for row in rows]
    return pd.DataFrame(rows, columns=["limit", *places, *kinds], dtype=object).astype(kinds)


def evaluate(
    case: Case, plan: Plan, best: Result, notices: Iterable[str] = (), given: Given | None = None
) -> Evaluation:
    """Against the model that `best` was solved in."""
    found = judge(case, plan, rules_of(case, best.extension), strict=best.status == "infeasible", given=given)
    furthest = differences(case, found.accounts, best._accounts or found.accounts)
    parts = _clean_parts(found.accounts.parts | ({} if found.extra is None else {"extension": found.extra}))
    warnings = (*case.warnings, *notices, *found.warnings)
    return Evaluation(found.violations, found.profit, parts, furthest, best, warnings, found.variables, found.chosen)


def differences(case: Case, given: Accounts, best: Accounts) -> pd.DataFrame:
    unit = np.where(case.unit_cost > 0, case.unit_cost, case.scales.unit_value[:, None])
    distance = unit * case.routes.by_product(np.abs(given.plan.runs - best.plan.runs)) + np.abs(
        given.ad_spend - best.ad_spend
    )
    cells = np.argsort(-distance, axis=None, kind="stable")[:_MOST_DIFFERENCES]
    i, t = np.divmod(cells[distance.flat[cells] > 1e-5 * case.scales.money], case.shape[1])
    by_product = pd.DataFrame(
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
    if not case.campaigns:
        return by_product
    spend, most = given.values["campaign_spend"], best.values["campaign_spend"]
    c, t = np.nonzero(np.abs(spend - most) > 1e-5 * case.scales.money)
    keys = {"campaign": as_index(case.campaigns.name)[c], "period": as_index(case.periods)[t]}
    figures = {"ad_spend": spend[c, t], "best_ad_spend": most[c, t], "distance": np.abs(spend - most)[c, t]}
    by_campaign = pd.DataFrame(keys | figures).nlargest(_MOST_DIFFERENCES, "distance")
    names = dict.fromkeys(("product", "campaign"), object)
    frames = by_product.assign(campaign=None).astype(names), by_campaign.assign(product=None).astype(names)
    return pd.concat(frames).sort_values("distance", ascending=False, kind="stable", ignore_index=True)
