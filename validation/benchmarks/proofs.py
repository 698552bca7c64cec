"""Bounds on random extensions against a separately written program, and what a proof costs beside Ipopt."""

from time import process_time

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from goodstock.models.case import Case
from goodstock.models.program.build import arrivals, opening_stock
from goodstock.models.program.model import Model
from goodstock.models.types import Json, Progress
from goodstock.solving.bridge.found import extras_of
from goodstock.solving.bridge.route import IpoptRoute
from goodstock.solving.extension import Extension
from goodstock.solving.job import Job
from goodstock.solving.proof.prove import quick_bound
from goodstock.solving.solve import solve
from goodstock.solving.watch import Watch
from goodstock.validation.generators.families import generate
from goodstock.validation.proofs.reference import Figures, Reference, Trial
from goodstock.validation.proofs.trials import OBSTACLES, binary_trial, convex_trial, nonconvex_trial, obstacle_of

#: How each kind of trial is made, how many are run, and from how many points SciPy starts.
KINDS = {"convex": (convex_trial, 300, 1), "not convex": (nonconvex_trial, 40, 8), "binary": (binary_trial, 30, 1)}
#: As shares of the best profit: what rounding may take from a bound, and how near two profits are to count as equal.
_ROUNDING, _EQUAL = 1e-8, 2e-6


def in_pyomo(trial: Trial, seed: int) -> Extension:
    """With each new variable and constraint in an odd unit of its own."""

    def extend(model: Model, case: Case) -> None:
        rng = np.random.default_rng(seed)
        model.own = amounts = pyo.Var(range(trial.own), within=pyo.NonNegativeReals)
        model.switches = switches = pyo.Var(range(trial.switches), within=pyo.Binary)
        names = ("production", "advertising", "demand", "stock", "expected_backorders", "ad_spend")
        x, y, d, z, w, s = (list(model.component(name).values()) for name in names)
        own = [10 ** rng.uniform(-3, 3) * variable for variable in amounts.values()]
        figures = Figures(x, y, d, z, w, s, own, list(switches.values()), pyo)
        for name, limit in trial.limits.items():
            model.add_component(name, pyo.Constraint(expr=10 ** rng.uniform(-4, 6) * limit(figures) <= 0))
        if trial.discount < 1:
            model.profit.expr = sum(trial.discount**k * model.period_profit[t] for k, t in enumerate(model.periods))
        for gain in trial.gains:
            model.profit.expr += gain(figures)
        if not trial.has_capacity:
            model.capacity.deactivate()
        for i, t in model.stock_balance if trial.kept < 1 else ():
            opening = opening_stock(model, i, t) * (1 if t == model.periods.first() else trial.kept)
            lost = model.lost_sales[i, t] if i in model.lost_products else 0
            model.stock_balance[i, t] = model.stock[i, t] == opening + arrivals(model, i, t) - model.demand[i, t] + lost

    return extend


def try_trial(kind: str, seed: int) -> Json:
    make, _, starts = KINDS[kind]
    trial = make(seed)
    reference = Reference(trial)
    best = reference.best(starts)
    result = solve(Job(trial.case, Watch(), in_pyomo(trial, seed), priced=False), tolerance=1e-6)
    size = max(abs(best), reference.money)
    words = OBSTACLES[obstacle_of(seed)] if kind == "not convex" else ()
    below = result.upper_bound is not None and result.upper_bound < best - _ROUNDING * size
    return {
        "kind": kind,
        "seed": seed,
        "status": result.status,
        "profit": result.profit,
        "upper_bound": result.upper_bound,
        "reference": best,
        "optimal": result.status == "optimal",
        "equal": bool(result.profit is not None and np.isfinite(best) and abs(result.profit - best) <= _EQUAL * size),
        "named": any(word in result.message for word in words),
        "wrong": below or result.status == "infeasible" or any("withheld" in line for line in result.warnings),
    }


def _stored_and_smooth(model: Model, case: Case) -> None:
    model.stored = pyo.Var(model.products, model.periods, within=pyo.NonNegativeReals)
    model.covers = pyo.Constraint(model.products, model.periods, rule=lambda m, i, t: m.stored[i, t] >= m.stock[i, t])
    model.warehouse = pyo.Constraint(
        model.periods, rule=lambda m, t: sum(m.stored[i, t] for i in m.products) <= 300 * len(m.products)
    )
    steps = [(i, t, model.periods.prev(t)) for i in model.products for t in case.periods[1:]]
    model.profit.expr -= 0.01 * sum((model.production[i, t] - model.production[i, s]) ** 2 for i, t, s in steps)


def time_proof(products: int = 200, periods: int = 52) -> Json:
    """CPU seconds, with a variable, a constraint and a square added for each product and period."""
    route = IpoptRoute(Job(generate(products, periods, 1, "seasonal"), Watch(), _stored_and_smooth))
    layout = route.prepare()
    began = process_time()
    assert layout.convex  # Showing it is part of the proof.
    shown = process_time()
    extras = extras_of(next(route.attempts(layout)))
    assert extras is not None
    solved = process_time()
    bound = quick_bound(extras)
    proof = shown - began + process_time() - solved
    profit = float(layout.program.values(extras.values)[0])
    return {"size": f"{products} x {periods}", "ipopt": solved - shown, "proof": proof, "gap": bound / profit - 1}


def benchmark_proofs(progress: Progress | None = None) -> pd.DataFrame:
    """A row for each trial. It is `wrong` if its bound is below the reference's plan, or it is called infeasible."""
    trials = [(kind, seed) for kind, (_, count, _) in KINDS.items() for seed in range(count)]
    rows = []
    for kind, seed in trials:
        rows.append(try_trial(kind, seed))
        if progress:
            progress(f"Tried {len(rows):,} of {len(trials):,} extensions", False)
    return pd.DataFrame(rows)
