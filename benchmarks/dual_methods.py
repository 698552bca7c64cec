"""algorithm1 and subgradient on hard cases with random linear rules, against Ipopt."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import typer

import goodstock
from benchmarks.campaign_cases import with_campaigns
from goodstock.models.case import Case
from goodstock.models.types import Json
from goodstock.validation.crosscheck import find_problems
from goodstock.validation.evaluation import rules_of
from goodstock.validation.generators.hard_rules import HardRules
from goodstock.validation.generators.stress import FAMILIES, hard_case_and_plan

#: Each method's options. algorithm1 is here for its bounds, and a few steps give enough of those.
OPTIONS = {"subgradient": {"tolerance": 5e-3}, "algorithm1": {"max_iterations": 20}}
SUMS = ("inflow", "outflow", "goodwill_gain", "demand_lift", "resource_use", "period_spend", "period_profit")


class WithOwnVariables:
    """Hard rules, and bounded variables of the user's in the named sums. With those at 0 the random plan still fits."""

    def __init__(self, rules: HardRules, seed: int) -> None:
        self._rules, self._seed = rules, seed

    def __call__(self, model: pyo.ConcreteModel, case: Case) -> None:
        self._rules(model, case)
        rng, scales = np.random.default_rng([self._seed, 21]), case.scales
        model.own = pyo.Var(range(4), model.periods, bounds=(0, 1))
        model.own_total = pyo.Constraint(expr=sum(model.own.values()) <= 2 * case.shape[1])
        for k, name in enumerate(rng.choice(SUMS, 4)):
            i, r = rng.integers(case.shape[0]), rng.integers(len(case.resources))
            money, sign = scales.quantity[i] * scales.unit_value[i], rng.choice([-1, 1])
            owner, size = {
                "goodwill_gain": ((case.products[i],), scales.advertising[i]),
                "resource_use": ((case.resources[r],), case.capacity_use[r] @ scales.quantity),
                "period_spend": ((), money),
                "period_profit": ((), money),
            }.get(name, ((case.products[i],), scales.quantity[i]))
            for t in case.periods:
                model.component(name)[*owner, t].expr += float(sign * size * rng.uniform(0, 0.3)) * model.own[k, t]
                model.period_profit[t].expr -= float(money * rng.uniform(-0.02, 0.1)) * model.own[k, t]


def try_case(seed: int, campaigns: bool = False) -> Json:
    """Every third case has variables of the user's too. `loss` is subgradient's, as a share of Ipopt's optimum."""
    families = FAMILIES[(first := seed % len(FAMILIES)) :] + FAMILIES[:first]
    case, plan = hard_case_and_plan(seed, families=families)
    case = with_campaigns(case, seed, slopes=()) if campaigns else case
    rules = HardRules(case, plan, seed)
    extend = rules if seed % 3 else WithOwnVariables(rules, seed)
    results = {name: goodstock.solve(case, name, extend=extend, **options) for name, options in OPTIONS.items()}
    exact = goodstock.solve(case, "ipopt", extend=extend)
    wrong = list(_wrong(case, results, exact))
    if seed % 10 == 0:  # Judging each plan anew in the Pyomo model takes longer than finding it.
        found = {name: result for name, result in results.items() if result.profit is not None}
        wrong += find_problems(case, found, rules_of(case, extend)) if found else []
    profit, loss = results["subgradient"].profit, np.nan
    if exact.profit is not None:
        loss = np.inf if profit is None else (exact.profit - profit) / max(abs(exact.profit), 1)
    return {"seed": seed, "loss": loss, "steps": results["subgradient"].iterations, "wrong": " ".join(wrong)}


def _wrong(case: Case, results: dict[str, goodstock.Result], exact: goodstock.Result) -> Iterator[str]:
    rounding = 1e-8 * max(abs(exact.profit or 0), case.scales.money * case.unit_cost.size)
    for name, result in results.items():
        if result.upper_bound is None and not result.status == exact.status == "infeasible":
            yield f"{name} ended {result.status}, with no bound."
        elif (
            exact.profit is not None and result.upper_bound is not None and result.upper_bound < exact.profit - rounding
        ):
            yield f"{name}'s bound is below Ipopt's plan."
        if result.profit is not None and exact.upper_bound is not None and result.profit > exact.upper_bound + rounding:
            yield f"{name}'s plan is above Ipopt's bound."


def main(count: Annotated[int, typer.Argument()] = 2_000, first: int = 0, campaigns: bool = False) -> None:
    """Hold the dual methods' bounds and plans against Ipopt's, on hard cases with random linear rules.

    With --campaigns, each has linear campaigns too.
    """
    rows = []
    for seed in range(first, first + count):
        rows.append(row := try_case(seed, campaigns))
        if row["wrong"] or not row["loss"] <= 0.01:
            typer.echo(f"Seed {seed}: a loss of {row['loss']:.1e} after {row['steps']:,} steps. {row['wrong']}")
    table = pd.DataFrame(rows)
    wrong, near, compared = table["wrong"].astype(bool).sum(), (table["loss"] <= 0.01).sum(), table["loss"].count()
    typer.echo(f"{wrong} of {count:,} cases are wrong. subgradient is within 1% of Ipopt in {near:,} of {compared:,}.")
    raise typer.Exit(int(wrong > 0))
