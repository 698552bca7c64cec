"""Hold what `lots` does on large plants against enumeration on tiny ones, which it would leave to HiGHS."""

from collections import Counter
from dataclasses import replace
from math import inf

import numpy as np

import goodstock
from benchmarks.exact_plants import ROUNDING, TOLERANCE
from benchmarks.plant_cases import Tables, tiny_plant
from benchmarks.plant_reference import best_profit
from goodstock.decomposition.lots.moves import after, single_moves
from goodstock.decomposition.plant.changes import mend
from goodstock.decomposition.plant.incumbent import Incumbent
from goodstock.decomposition.plant.outline import Outline
from goodstock.decomposition.plant.program import Program
from goodstock.decomposition.plant.relaxation import Relaxation
from goodstock.models.accounts import evaluate_plan
from goodstock.models.case import Case
from goodstock.models.feasibility import is_feasible
from goodstock.solving.watch import Watch


def _incumbent(case: Case) -> Incumbent:
    return Incumbent(Program(case), TOLERANCE, Watch())


def bound_of(case: Case, exact: bool) -> float:
    """Of the tightened relaxation, with no plan to hold it up."""
    relaxation = Relaxation(best := _incumbent(case), exact)
    for _ in range(8):
        if not relaxation.settled:
            relaxation.tighten()
    return best.bound


def gain_of_a_single_change(best: Incumbent) -> float:
    """The most that one gains, with each solved in full."""
    assert best.accounts is not None
    case, plan, profits = best.case, best.accounts.plan, [best.profit]
    running = plan.setups & case.setup_routes[:, None]
    for move in single_moves(running, np.broadcast_to(case.setup_routes[:, None], running.shape), 1):
        moved = after(running, move[None])
        runs = plan.runs * (moved | ~case.setup_routes[:, None])
        accounts = evaluate_plan(case, replace(plan.with_runs(case, runs), booked_setups=moved, ends_on=None))
        vertex, solved = Incumbent(best.program, TOLERANCE, Watch()).solve(best.program.setups_of(accounts))
        if vertex is None or solved is None or not is_feasible(case, solved):
            continue
        # A set-up that is added and makes nothing changes only a line's order, which the check does not cover.
        if move[2] >= 0 or solved.plan.setups[move[0], move[1]]:
            profits.append(min(vertex.profit, solved.profit))
    return max(profits) - best.profit


def verdicts(tables: Tables, effort: float = 100) -> list[str]:
    """One in capitals is a wrong answer."""
    case = goodstock.Case.from_tables(**tables)
    if not (case.has_setups and case.is_plant) or (optimum := best_profit(tables)) == -inf:
        return []
    rounding, best = ROUNDING * max(abs(optimum), 100), _incumbent(case)
    said = ["FALSE BOUND" if bound_of(case, exact) < optimum - rounding else "valid bound" for exact in (True, False)]
    best.offer_runs(Outline(best.program).annealed(effort, 0, lambda: True))
    if best.accounts is None:
        return [*said, "annealed no plan"]
    mend(best)
    if best.profit > optimum + rounding:
        return [*said, "PROFIT TOO HIGH"]
    if best.profit >= optimum - best.least_gain - rounding:
        return [*said, "annealed the optimum"]
    return [
        *said,
        "A SINGLE CHANGE GAINS"
        if gain_of_a_single_change(best) > best.least_gain + rounding
        else "annealed a lesser plan",
    ]


def main(cases: int = 500, first: int = 0) -> None:
    """Check the bounds, annealing and the check of single changes of lots on plants. Exit with 1 if one is wrong."""
    counts: Counter[str] = Counter()
    for seed in range(first, first + cases):
        counts.update(said := verdicts(tiny_plant(seed)))
        if wrong := [verdict for verdict in said if verdict.isupper()]:
            print(f"seed {seed}: {', '.join(wrong)}", flush=True)
    print(", ".join(f"{verdict}: {count}" for verdict, count in sorted(counts.items())))
    if any(verdict.isupper() for verdict in counts):
        raise SystemExit(1)
