"""From a plan that the user gives, or has loaded into a model, to the start of a solve."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from goodstock.models import labels
from goodstock.models.accounts import Accounts, Plan, evaluate_plan
from goodstock.models.campaign_plans import with_some_campaigns
from goodstock.models.case import Case
from goodstock.models.components import ROUTES
from goodstock.models.components.goodwill import respond
from goodstock.models.components.lost_sales import reserve_for
from goodstock.models.errors import Findings, InputError, some
from goodstock.models.plans import partial_plan_from
from goodstock.models.runs import with_rest_split
from goodstock.models.types import Floats, Json, Mask
from goodstock.solving.notices import Notice
from goodstock.solving.starts import Start
from goodstock.solving.watch import Watch
from goodstock.validation.evaluation import as_plan, judge, table_in
from goodstock.validation.given import Given, keys_of
from goodstock.validation.rounding import without_dust
from goodstock.validation.splitting import on_routes

if TYPE_CHECKING:
    from goodstock.models.program.model import Model
    from goodstock.solving.bridge.layout import Layout


def as_start(given: object, values: Given, case: Case, findings: Findings, watch: Watch) -> Start:
    """`given` is a table, a result or a pair of arrays, and `values` are those of an extension's own variables."""
    table = None
    if not (isinstance(given, tuple) and len(given) == 2):
        table = table_in(given, "plan", case, findings)
    if table is not None and table.place == "plan" and not isinstance(given, Mapping):
        table = replace(table, place="start")
    spend = table_in(given, "campaign_plan", case, findings)
    if table is None:
        plan, covered = as_plan(given, case, findings, campaigns_needed=False), np.ones(case.shape, bool)
        plan = with_some_campaigns(case, plan, spend, np.asarray(covered.any(axis=0)), findings)
    else:
        plan, covered = partial_plan_from(table, case, findings)
        plan = with_some_campaigns(case, plan, spend, np.asarray(covered.any(axis=0)), findings)
        plan = on_routes(case, plan, table_in(given, "runs", case, findings), findings, exactly=bool(covered.all()))
        plan = without_dust(case, plan, findings)
    watch.warn(*(Notice("input", text) for text in findings.notices))
    return start_from(plan, covered, values, case, watch)


def loaded_in(model: "Model", watch: Watch) -> Start | None:
    """None while the decisions stand where `build_model` put them. Fixing a variable is a rule, and no start."""
    blueprint = model.blueprint
    case, built, grids, changed = blueprint.case, blueprint.first_values(), {}, {}
    decisions = "production", "advertising", "setup", "route_production", "campaign_advertising"
    owners = dict.fromkeys(("setup", "route_production"), len(case.routes))
    owners["campaign_advertising"] = len(case.campaigns)
    for name in built.keys() & {*decisions, "stock", "lost_sales"}:
        variables = blueprint.variables[name]
        grids[name] = np.zeros((owners.get(name, case.shape[0]), case.shape[1]))
        values = np.array([variable.value for variable in variables], float)
        grids[name][blueprint.declared[name].rows] = values.reshape(-1, case.shape[1])
        free = np.array([not variable.fixed for variable in variables])
        changed[name] = bool((free & np.isfinite(values) & (values != built[name].ravel())).any())
    covered = np.isfinite(grids["production"] + grids["advertising"])
    if not (covered.any() and any(changed.get(name) for name in decisions)):
        return None
    grids = {name: np.nan_to_num(grid, posinf=0, neginf=0) for name, grid in grids.items()}
    plan = Plan(grids["production"], grids["advertising"], campaigns=grids.get("campaign_advertising"))
    if changed.get("route_production"):
        plan = ROUTES.decide(case, plan, grids)
    elif case.has_routes:
        plan = replace(plan, by_route=with_rest_split(case, 0 * grids["route_production"], plan.production, covered))
    if changed.get("lost_sales") and not case.keeps_back.any():
        plan = replace(plan, reserve=reserve_for(case, grids["stock"], grids["lost_sales"], least=1e-7))
    if changed.get("setup") and not (changed["production"] or changed.get("route_production")):
        made = (grids["setup"] > 0.5) | ~case.setup_routes[:, None]
        plan = replace(plan.with_runs(case, plan.runs * made), booked_setups=grids["setup"] > 0.5)
    plan = without_dust(case, plan, Findings())
    return start_from(plan, covered, _own_values(model), case, watch, "The plan in the model's variables")


def _own_values(model: "Model") -> Given:
    import pyomo.core as pyo  # The model has loaded it.

    ours = {id(variable) for variables in model.blueprint.variables.values() for variable in variables}
    theirs = keys_of(v for v in model.component_data_objects(pyo.Var) if id(v) not in ours and v.value is not None)
    return {key: float(variable.value) for key, variable in theirs.items()}


def start_from(plan: Plan, covered: Mask, values: Given, case: Case, watch: Watch, title: str = "The start") -> Start:
    if not covered.all():
        plan = _completed(plan, covered, case)
        watch.warn(_partial(covered, case, title))
    with np.errstate(all="ignore"):
        if not np.isfinite(evaluate_plan(case, plan).profit):
            raise InputError(f"{title} has figures at which profit cannot be computed. Check their sizes and units.")
    return Start(plan, covered, partial(_judged, values), title)


def _completed(plan: Plan, covered: Mask, case: Case) -> Plan:
    """Elsewhere a product advertises as it does on average, and makes what is asked for."""
    usual = (plan.advertising * covered).sum(axis=1) / np.maximum(covered.sum(axis=1), 1)
    advertising = np.where(covered, plan.advertising, case.bounds.advertising.clip(usual[:, None]))
    with np.errstate(all="ignore"):
        demand = respond(case, advertising)[1] + case.campaigns.lift(plan.campaigns_of(case))
        asked = case.bounds.production.clip(case.when_made(np.nan_to_num(demand)))
    production = np.where(covered, plan.production, asked)
    runs = with_rest_split(case, plan.runs, production, ~covered) if case.has_routes else production
    return replace(plan.with_runs(case, runs), advertising=advertising)


def _partial(covered: Mask, case: Case, title: str) -> Notice:
    products = tuple(case.products[i] for i in np.flatnonzero(~covered.all(axis=1)))
    periods = tuple(case.periods[t] for t in np.flatnonzero(~covered.all(axis=0)))
    whose = "" if len(products) == case.shape[0] else f" of {some(list(map(labels.text, products)))}"
    text = f"{title} lacks period {labels.listed(case.periods, ~covered.all(axis=0))}{whose}, and is used for the rest."
    return Notice("start_is_partial", text, products, periods)


def _judged(values: Given, layout: "Layout", plan: Plan) -> tuple[Floats, Accounts, list[Json]]:
    """Where the given values of the extension's variables break a rule, others may keep it with the same decisions."""
    from goodstock.validation.rules import Rules  # Loads Pyomo, CasADi and HiGHS.

    case, rules = layout.case, Rules(layout.case, layout)
    try:
        verdict = judge(case, plan, rules, given=values)
        if values and len(verdict.violations):
            verdict = min(verdict, judge(case, plan, rules), key=lambda found: len(found.violations))
    except InputError:  # The extension has no value at this plan, which may still be a place to search from.
        accounts = evaluate_plan(case, plan)
        broken: list[Json] = [{"limit": "the extension's rules", "period": None}]
        return layout.point(accounts, layout.start(0)), accounts, broken
    assert verdict.values is not None
    return verdict.values, verdict.accounts, verdict.violations.to_dict("records")
