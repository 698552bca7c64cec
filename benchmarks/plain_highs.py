"""goodstock beside plain HiGHS on the textbook facility-location form, with the same time and the same cores."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter, process_time
from typing import Annotated, NamedTuple

import highspy
import numpy as np
import typer

import goodstock
from goodstock.decomposition.interior.team import cores
from goodstock.decomposition.lots.annealing import LotSizing, anneal
from goodstock.models.case import Case
from goodstock.validation.benchmarks.setups import OUTSIDE

#: How far our plan or bound may be behind the peer's, and our plan behind a published optimum.
BEHIND_PEER, BEHIND_OPTIMUM = 5e-4, 1e-3


class Run(NamedTuple):
    """In profit. With no plan that is minus infinity, and with no bound the bound is infinite."""

    profit: float
    bound: float
    seconds: float
    cpu_seconds: float


def _check(case: Case, path: Path) -> None:
    extras = (case.noise.spread, case.ad_response, case.lead_time, case.receipts, case.initial_stock, case.min_lot,
              case.overtime_capacity, case.salvage_value, case.min_production, case.lost)  # fmt: skip
    floor = case.bounds.stock.low
    limited = np.isfinite([case.max_stock, case.max_production]).any()
    if any(np.any(extra) for extra in extras) or limited or not (np.isinf(floor).all() or (floor == 0).all()):
        raise typer.BadParameter(f"{path} is not plain lot sizing, with certain demand and any backlog or none.")


def by_highs(case: Case, seconds: float) -> Run:
    """With HiGHS's default options. It shares no code with our own form, and building is not timed."""
    highs, (products, periods) = highspy.Highs(), case.shape
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", cores())
    highs.setOptionValue("time_limit", seconds)
    loads = [[highs.expr() for _ in range(periods)] for _ in case.resources]
    for i in range(products):
        setup = [highs.addBinary(obj=float(cost)) for cost in case.setup_cost[i]]
        made = [highs.expr() for _ in range(periods)]
        for t in np.flatnonzero(demand := case.base_demand[i]):
            costs = [demand[t] * (case.unit_cost[i, s] + case.holding_cost[i, s:t].sum()) for s in range(t + 1)]
            never = []
            if np.isinf(case.bounds.stock.low).all():
                late = case.backorder_cost[i, t:].cumsum()
                costs += list(demand[t] * (case.unit_cost[i, t + 1 :] + late[:-1]))
                never = [highs.addVariable(0, 1, float(demand[t] * (late[-1] + case.refund[i])))]
            shares = [highs.addVariable(0, 1, float(cost)) for cost in costs]
            highs.addConstr(highs.qsum(shares + never) == 1)
            for s, share in enumerate(shares):
                highs.addConstr(share <= setup[s])
                made[s] += float(demand[t]) * share
        for r, t in np.ndindex(case.capacity.shape):
            loads[r][t] += float(case.capacity_use[r, i]) * made[t] + float(case.setup_time[r, i]) * setup[t]
    for r, t in np.ndindex(case.capacity.shape):
        highs.addConstr(loads[r][t] <= float(case.capacity[r, t]))
    began, cpu = perf_counter(), process_time()
    highs.run()
    info, revenue = highs.getInfo(), float((case.prices * case.base_demand).sum())
    ends = revenue - info.objective_function_value, revenue - info.mip_dual_bound
    return Run(*ends, perf_counter() - began, process_time() - cpu)


def by_goodstock(case: Case, seconds: float) -> Run:
    began, cpu = perf_counter(), process_time()
    result = goodstock.solve(case, time_limit=seconds)
    profit = -np.inf if result.profit is None else result.profit
    bound = np.inf if result.upper_bound is None else result.upper_bound
    return Run(profit, bound, perf_counter() - began, process_time() - cpu)


def _load_kernels() -> None:
    goodstock.solve(goodstock.generate(8, 10, 0, "setups"), "lots", tolerance=0.05)
    data = LotSizing(*np.ones((6, 2, 2)))
    anneal(data, every := np.ones((2, 2), bool), every, 1, np.random.default_rng(0), lambda: 0.0)


def main(
    cases: Annotated[list[Path], typer.Argument(help="Cases of plain lot sizing, such as Trigeiro's.")],
    seconds: float = 30.0,
    runs: int = 3,
    together: Annotated[bool, typer.Option(help="Run both at once, so that other load slows them alike.")] = False,
) -> None:
    """Compare plans and bounds with those of plain HiGHS, by the median of several runs."""
    missed = 0
    with ProcessPoolExecutor(1, get_context("spawn")) as apart:
        _load_kernels()
        for path in cases:
            _check(case := goodstock.load(path), path)
            apart.submit(_check, case, path).result()  # So that the peer's process has started.
            pairs = []
            for _ in range(runs):
                theirs = apart.submit(by_highs, case, seconds)
                if not together:
                    theirs.result()
                pairs.append((by_goodstock(case, seconds), theirs.result()))
            ours, peer = (Run(*side) for side in np.median(pairs, axis=0))
            size = abs(ours.bound)
            behind = [(peer.profit - ours.profit) / size, (ours.bound - peer.bound) / size]
            met = np.max(behind) <= BEHIND_PEER
            said = f"{path.stem}: the plan is ahead by {-behind[0]:+.3%}, and the bound by {-behind[1]:+.3%}."
            if known := OUTSIDE.get(path.stem):
                short = (known.profit - ours.profit) / abs(known.profit)
                met &= short <= BEHIND_OPTIMUM and ours.bound >= known.profit - 1e-6 * size
                said += f" The plan is {short:.3%} from the optimum."
            typer.echo(said + " Missed." * (not met))
            for name, run in (("goodstock", ours), ("HiGHS", peer)):
                figures = f"profit {run.profit:,.1f}, bound {run.bound:,.1f}"
                typer.echo(f"  {name}: {figures}, {run.seconds:.1f} s, {run.cpu_seconds:.1f} CPU-seconds")
            for one, other in pairs:
                typer.echo("  one run: {:,.1f} to {:,.1f}, and HiGHS {:,.1f} to {:,.1f}".format(*one[:2], *other[:2]))
            missed += not met
    raise typer.Exit(int(missed > 0))
