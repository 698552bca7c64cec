"""lots with lost sales, the saturating response and linear extensions, against enumeration and against mip."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from time import process_time
from typing import Annotated

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import typer

import goodstock
from goodstock.models.accounts import Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.types import Json
from goodstock.solving.job import Job
from goodstock.solving.result import Result
from goodstock.solving.solve import solve_program
from goodstock.solving.watch import Watch
from goodstock.validation.generators.families import generate
from goodstock.validation.generators.hard_rules import HardRules
from goodstock.validation.generators.tiny_lots import enumerate_setups, every_choice, tiny_case, tiny_case_and_plan

#: The gap at which the cases of 30 x 20 stop.
_TARGET = 1e-3


class SetupRules:
    """Hard rules, and now and then rules on set-ups and overtime, variables, and terms. The random plan keeps them."""

    def __init__(self, case: Case, plan: Plan, seed: int) -> None:
        self._rules, self._accounts, self._seed = HardRules(case, plan, seed), evaluate_plan(case, plan), seed

    def __call__(self, model: pyo.ConcreteModel, case: Case) -> None:
        rng, money, accounts = np.random.default_rng([self._seed, 22]), case.scales.money, self._accounts
        if rng.random() < 0.7:
            self._rules(model, case)
        model.more = pyo.ConstraintList()
        for name in ("setup", "setup", "overtime"):
            if rng.random() < 0.4:
                weights = rng.integers(-2, 3, accounts.values[name].size).tolist()
                total = sum(w * v for w, v in zip(weights, model.component(name).values(), strict=True))
                if any(weights):
                    model.more.add(total <= float(weights @ accounts.values[name].ravel()))
        if rng.random() < 0.5:
            return
        model.own = pyo.Var(model.periods, bounds=(0, 1))
        model.more.add(sum(model.own.values()) <= 2)
        resource, load = case.resources[0], float(case.capacity_use[0] @ case.scales.quantity)
        i = int(rng.integers(case.shape[0]))
        name, sign = rng.choice(["production", "stock", "setup", "goodwill"]), rng.choice([-1, 1])
        size = {"setup": 1.0, "goodwill": case.scales.advertising[i]}.get(name, 10 * case.scales.quantity[i])
        for t in case.periods:
            term = model.component(name)[case.products[i], t] / float(size)
            model.period_profit[t].expr += money * (sign * rng.uniform(0, 0.4) * term + 0.3 * model.own[t] - 0.1)
            model.resource_use[resource, t].expr += load * rng.uniform(0, 0.5) * model.own[t]
            model.period_spend[t].expr += money * rng.uniform(-0.1, 0.3) * model.own[t]


class StockRules:
    """A warehouse and a limit on backlog by positive parts, ramps, yields and purchases. They may leave no plan."""

    def __init__(self, case: Case, plan: Plan, seed: int) -> None:
        self._accounts, self._seed = evaluate_plan(case, plan), seed

    def __call__(self, model: pyo.ConcreteModel, case: Case) -> None:
        rng, stock, size = np.random.default_rng([self._seed, 23]), self._accounts.stock, case.scales.quantity
        cells = [(i, t, (case.products[i], case.periods[t])) for i, t in np.ndindex(case.shape)]
        model.more, model.own = pyo.ConstraintList(), pyo.VarList()

        def variable(low: float, high: float | None) -> pyo.Var:
            (new := model.own.add()).bounds = low, high
            return new

        for sign in rng.permutation([1, -1, 1])[: rng.integers(0, 3)].tolist():
            slope, floor = rng.uniform(0.5, 2), rng.choice([0, -20, 20])
            kinks = size * rng.choice([0, 0.5])
            needed = np.maximum(sign * slope * (stock - kinks[:, None]), floor)
            parts = {at: variable(floor, needed[i, t] + size[i] if rng.random() < 0.3 else None) for i, t, at in cells}
            for i, _, at in cells:
                model.more.add(parts[at] >= sign * slope * (model.stock[at] - kinks[i]))
            for t, period in enumerate(case.periods):
                total = sum(parts[product, period] for product in case.products)
                model.more.add(total <= needed[:, t].sum() + rng.uniform(0, 0.5) * size.sum())
                model.period_profit[period].expr -= rng.choice([0, 5, -1], p=[0.5, 0.4, 0.1]) * total
        ramps, yields, buys = rng.random(3) < [0.4, 0.5, 0.6]
        made = self._accounts.plan.production
        for i, t, at in cells:
            if ramps and t:
                most = abs(made[i, t] - made[i, t - 1]) + rng.uniform(0.1, 1) * size[i]
                model.more.add((-most, model.production[at] - model.production[at[0], case.periods[t - 1]], most))
            if case.lost[i]:
                continue
            if yields and t >= case.lead_time[i]:
                lot = model.production[at[0], case.periods[t - int(case.lead_time[i])]]
                model.outflow[at].expr += rng.uniform(-0.1, 0.2) * lot + rng.uniform(-0.1, 0.1) * size[i]
            if buys and rng.random() < 0.8:
                bought = variable(rng.choice([0, 0.1]) * size[i], rng.choice([0.3, 3]) * size[i])
                model.inflow[at].expr += (factor := rng.choice([1, 0.8, -1])) * bought
                model.period_profit[at[1]].expr -= factor * rng.uniform(0.7, 2) * case.unit_cost[i, t] * bought
                model.resource_use[case.resources[0], at[1]].expr += rng.choice([0, 0.1]) * bought


def try_stock_rules(seed: int) -> Json:
    case, plan = tiny_case_and_plan(seed, varied=seed % 5 == 4)
    return _against_ipopt(Job(case, Watch(), StockRules(case, plan, seed), priced=False)) | {"seed": seed}


def try_saturating_losers(seed: int) -> Json:
    """Each product that loses sales has the saturating response too."""
    case = tiny_case(seed, varied=True)
    changed, market = case.lost & case.ad_response.any(axis=1), 2 * case.base_demand.mean(axis=1)
    case = case.replace(
        response=np.where(changed | (case.market_size > 0), "saturating", "linear"),
        market_size=np.where(changed, market, case.market_size),
        ad_response=case.ad_response[:, 0] / np.where(changed, market, 1),
    )
    return _against_ipopt(Job(case, Watch(), lambda model, case: None, priced=False)) | {"seed": seed}


def _against_ipopt(job: Job) -> Json:
    """On every choice of set-ups. Neither the search's bound nor a choice's may be below its plan."""
    from goodstock.decomposition.lots.method import lot_search
    from goodstock.decomposition.lots.plans import FREE
    from goodstock.solving.extended_lots import ExtendedLots
    from goodstock.solving.reading import read_linear_rules

    case = job.case
    if (read := read_linear_rules(job)).linear is None or read.linear.not_dualisable or read.linear.equation_terms:
        return {"wrong": False, "equal": None}
    model, profits, bounds = ExtendedLots(read, read.linear.extension), [-np.inf], [np.inf]
    with lot_search(case, 1e-4, Watch(), model.extended) as search:
        root = replace(search._relaxation.solve(search._root, 1e-6, whole=True, rounds=20), bound=np.inf, thorough=True)
        for setups in every_choice(case):
            if (held := model._held(setups | ~case.setup_products[:, None])).accounts is not None:
                taken = held.accounts.plan.setups  # A repaired plan may have others than those that were held.
                node = root.deciding(np.where(root.state == FREE, taken, root.state).astype(np.int8))
                profits.append(held.profit)
                bounds.append(search._relaxation.solve(node, 1e-7, rounds=8).bound)
    (first, bound, profit), best = search_alone(job), max(profits)
    room = 1e-6 * max(abs(best if best > -np.inf else 0), case.scales.money)
    wrong = min(first, bound) < best - room or (np.array(bounds) < np.array(profits) - room).any()
    return {"wrong": bool(wrong), "equal": bool(profit >= best - 100 * room) if len(bounds) > 1 else None}


def search_alone(job: Job) -> tuple[float, float, float]:
    """The root's bound, and the last bound and profit, of lots with no other method to finish for it."""
    from goodstock.decomposition.lots.method import lot_search
    from goodstock.solving.extended_lots import ExtendedLots
    from goodstock.solving.reading import read_linear_rules

    job = read_linear_rules(replace(job, watch=Watch(max_iterations=1500)))
    extended = job.linear and ExtendedLots(job, job.linear.extension).extended
    with lot_search(job.case, 1e-4, job.watch, extended) as search:
        root = search._relaxation.solve(search._root, 1e-6, whole=True, rounds=60).bound
        search.start()
        search.improve()
    return root, search.best.bound, search.best.profit


def try_tiny_case(seed: int, extended: bool) -> Json:
    """Against enumeration, or against mip where there is an extension. Errors are shares of the profit."""
    if extended:
        case, plan = tiny_case_and_plan(seed, varied=seed % 3 == 2)
        job = Job(case, Watch(), SetupRules(case, plan, seed), priced=False)
        try:
            other = solve_program(job, "mip", 1e-5)
        except goodstock.InputError:  # mip refuses what it cannot show to be convex.
            return {"seed": seed, "wrong": False, "equal": None}
        best, most = -np.inf if other.profit is None else other.profit, other.upper_bound or np.inf
    else:
        job = Job(tiny_case(seed, varied=True), Watch())
        best, most = enumerate_setups(job.case)
    root, bound, profit = search_alone(job)
    size = max(abs(best if best > -np.inf else 0), job.case.scales.money)
    wrong = min(root, bound) < max(best, profit) - 1e-6 * size or profit > most + 1e-6 * size
    gaps = {"root": (root - best) / size, "bound": (bound - best) / size, "plan": (best - profit) / size}
    return {"seed": seed, "wrong": bool(wrong), "equal": bool(profit >= best - 1e-4 * size)} | gaps


def plants(products: int, periods: int, seed: int) -> Iterator[tuple[str, Case, object]]:
    """One generated case, with each feature in turn. The binding rules cut what a good plan of it uses."""
    case = generate(products, periods, seed, "setups")
    plan = goodstock.solve(case, tolerance=3e-3, max_iterations=200).plan
    made, runs, stock = plan["production"].sum(), plan["setup"].sum(), plan["stock"].clip(lower=0).sum() / periods

    def cap(model: pyo.ConcreteModel, case: Case, share: float = 0.9) -> None:
        model.cap = pyo.Constraint(expr=sum(model.production.values()) <= share * made)

    def crew(model: pyo.ConcreteModel, case: Case) -> None:
        most = int(0.85 * runs / periods)
        model.crew = pyo.Constraint(model.periods, rule=lambda m, t: sum(m.setup[:, t]) <= most)

    def warehouse(model: pyo.ConcreteModel, case: Case) -> None:
        model.stored = pyo.Var(model.products, model.periods, within=pyo.NonNegativeReals)
        model.covers = pyo.Constraint(model.stock.index_set(), rule=lambda m, i, t: m.stored[i, t] >= m.stock[i, t])
        model.space = pyo.Constraint(model.periods, rule=lambda m, t: sum(m.stored[:, t]) <= 0.8 * stock)

    def brand(model: pyo.ConcreteModel, case: Case) -> None:
        model.brand = pyo.ConstraintList()
        for t in case.periods:
            ours = sum(model.advertising[i, t] for i in case.products[: products // 6])
            model.brand.add(ours >= 0.3 * sum(model.advertising[:, t]))

    def ramp(model: pyo.ConcreteModel, case: Case) -> None:
        model.ramp = pyo.ConstraintList()
        for i, most in (0.6 * plan.groupby("product")["production"].max()).items():
            for before, t in pairwise(case.periods):
                model.ramp.add((-most, model.production[i, t] - model.production[i, before], most))

    def scrap(model: pyo.ConcreteModel, case: Case) -> None:
        for (i, t), lot in model.production.items():
            model.outflow[i, t].expr += 0.04 * lot
            model.resource_use[case.resources[0], t].expr += 0.02 * lot

    def purchases(model: pyo.ConcreteModel, case: Case) -> None:
        model.bought = pyo.Var(model.products, model.periods, bounds=(0, 50))
        for (i, t), bought in model.bought.items():
            model.inflow[i, t].expr += bought
            model.period_profit[t].expr -= 1.4 * model.unit_cost[i, t] * bought

    yield "none", case, None
    yield "slack", case, partial(cap, share=2.0)
    for extend in (cap, crew, warehouse, brand, ramp, scrap, purchases):
        yield extend.__name__, case, extend
    lost, market = case.replace(unmet_demand="lost", demand_sd=0), 10 * case.base_demand.mean(axis=1)
    response = {"response": "saturating", "market_size": market, "ad_response": 1.5 * case.ad_response[:, 0] / market}
    yield "lost", lost, None
    yield "review", case.replace(unmet_demand="lost", replan_every=1), None
    yield "saturating", case.replace(**response), None


def _timed(case: Case, extend: object, method: str, seconds: float) -> Json:
    began = process_time()
    result: Result = solve_program(Job(case, Watch(seconds), extend), method, _TARGET)
    figures = {"profit": result.profit, "bound": result.upper_bound, "gap": result.gap}
    return {"method": result.method} | figures | {"seconds": result.seconds, "cpu_seconds": process_time() - began}


def main(
    count: Annotated[int, typer.Option(help="Tiny cases of each kind.")] = 100,
    seconds: Annotated[float, typer.Option(help="For each solve of a case of 30 x 20. With 0 there is none.")] = 30,
    seeds: Annotated[str, typer.Option(help="Of the cases of 30 x 20, with commas.")] = "1,2",
    only: Annotated[str, typer.Option(help="The features to try on them, with commas. By default all.")] = "",
    method: Annotated[str, typer.Option(help="For those cases. Try mip to compare.")] = "lots",
) -> None:
    """lots with lost sales, the saturating response and linear extensions, against enumeration and mip."""
    wrong, kinds = [], {
        "lost sales and saturating demand": partial(try_tiny_case, extended=False),
        "linear extensions": partial(try_tiny_case, extended=True),
        "warehouses, ramps, yields and purchases": try_stock_rules,
        "saturating demand that is lost": try_saturating_losers,
    }  # fmt: skip
    for title, trial in kinds.items() if count else ():
        rows = [trial(seed) for seed in range(count)]
        judged, failed = [row for row in rows if row["equal"] is not None], [r["seed"] for r in rows if r["wrong"]]
        best, wrong = sum(row["equal"] for row in judged), wrong + failed
        print(f"{title}: {len(judged)} cases, {best} with the best plan; wrong seeds: {failed or 'none'}", flush=True)
    if seconds:
        rows = [
            {"seed": seed, "case": name} | _timed(*job, method, seconds)
            for seed in map(int, seeds.split(","))
            for name, *job in plants(30, 20, seed)
            if not only or name in only.split(",")
        ]
        print(pd.DataFrame(rows).to_string(index=False))
    raise typer.Exit(int(bool(wrong)))
