"""Fixed plans for whole plants, beside plain HiGHS on the big-M program, with the same time and the same cores."""

import resource
from pathlib import Path
from time import perf_counter
from typing import Annotated, NamedTuple

import highspy
import numpy as np
import typer

import goodstock
from benchmarks.plant_variants import VARIANTS, plant_with
from goodstock.decomposition.interior.team import cores
from goodstock.decomposition.plant.program import Program
from goodstock.models.case import Case


class Target(NamedTuple):
    file: str | None
    seconds: float
    profit: float = -np.inf
    gap: float = np.inf
    tolerance: float | None = None


#: The profits of the outside cases are their optima, less rounding.
TARGETS = {
    "whole-certain in 10 s": Target("plants/whole-certain.json", 10, profit=3_700_000),
    "whole-certain": Target("plants/whole-certain.json", 60, gap=0.01),
    "G001545": Target("multi-level/G001545.json", 60, profit=-8_821.0),
    "assembly-40": Target("multi-level/assembly-40.json", 60, profit=-3_774.761),
    "F37": Target("parallel-lines/F37.json", 60, profit=-30_285.001),
    "G51": Target("parallel-lines/G51.json", 60, profit=-61_198.001),
    "400x26": Target(None, 300, gap=0.02),
    "400x26 to 2%": Target(None, 300, gap=0.02, tolerance=0.02),
}


def by_highs(case: Case, seconds: float) -> tuple[float, float, float]:
    """Its profit, bound and seconds, with its default options. Building is not timed, and its plan is not checked."""
    program, highs = Program(case), highspy.Highs()
    linear, count = program.stated, len(program.size)
    for name, value in (("output_flag", False), ("threads", cores()), ("time_limit", float(seconds))):
        highs.setOptionValue(name, value)
    highs.addVars(count, linear.lower, linear.upper)
    highs.changeColsCost(count, np.arange(count, dtype=np.int32), -linear.objective * program.money)
    highs.changeObjectiveOffset(-program.offset)
    matrix, whole = linear.matrix, linear.integers.astype(np.int32)
    highs.addRows(len(linear.low), linear.low, linear.high, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), np.uint8))
    began = perf_counter()
    highs.run()
    info = highs.getInfo()
    return -info.objective_function_value, -info.mip_dual_bound, perf_counter() - began


def _run(name: str, case: Case, target: Target, peer: bool) -> bool:
    result = goodstock.solve(case, time_limit=target.seconds, tolerance=target.tolerance)
    profit, bound = result.profit or -np.inf, result.upper_bound or np.inf
    gap = (bound - profit) / abs(profit)
    met = profit >= target.profit and gap <= target.gap
    if np.isfinite([target.profit, target.gap]).any():
        met &= result.seconds <= 1.05 * target.seconds
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    typer.echo(f"{name}{'' if met else ': missed'}")
    typer.echo(
        f"  goodstock: profit {profit:,.2f}, bound {bound:,.2f}, {gap:.2%}, {result.seconds:.1f} s, {memory:.1f} GB"
    )
    if peer:
        typer.echo("  HiGHS: profit {:,.2f}, bound {:,.2f}, {:.1f} s".format(*by_highs(case, target.seconds)))
    return bool(met)


def main(
    data: Annotated[Path, typer.Argument(help="The folder that holds plants/, multi-level/ and parallel-lines/.")],
    only: Annotated[str, typer.Option(help="Names of cases, with commas.")] = "",
    variants: Annotated[bool, typer.Option(help="Run instead 40 x 26 with one further feature at a time.")] = False,
    most_seconds: Annotated[float, typer.Option(help="Give no solver more than this.")] = 300.0,
    peer: bool = True,
) -> None:
    """Compare plans and bounds for whole plants with their targets, and with plain HiGHS. Exit with 1 on a miss."""
    goodstock.solve(plant_with("plain", 8, 8), max_iterations=1)  # It loads the kernels.
    missed = 0
    for name, target in (dict.fromkeys(VARIANTS, Target(None, 15)) if variants else TARGETS).items():
        if not only or name in only.split(","):
            made = (name, 40, 26) if variants else ("plain", 400, 26)
            case = goodstock.load(data / target.file) if target.file else plant_with(*made)
            # HiGHS would take a program's tangents for the whole of a curve.
            linear = not (case.noise.spread.any() or case.ad_response.any())
            missed += not _run(name, case, target._replace(seconds=min(target.seconds, most_seconds)), peer and linear)
    raise typer.Exit(int(missed > 0))
