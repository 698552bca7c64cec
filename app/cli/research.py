"""Commands that measure the methods."""

from pathlib import Path
from typing import Annotated

import typer

from goodstock.cli.options import AsJson, EachTimeLimit, Extend, Seed
from goodstock.cli.terminal import working


def benchmark(
    sizes: Annotated[str, typer.Option(help="Products x periods, separated by commas.")] = "50x15,1000x52,10000x52",
    methods: Annotated[
        str | None,
        typer.Option(help="Separated by commas. By default all but algorithm1; only interior on very large cases."),
    ] = None,
    seed: Seed = 1,
    hard_cases: Annotated[
        int | None, typer.Option(metavar="N", help="Instead, check the interior method against Ipopt on N hard cases.")
    ] = None,
    replan: Annotated[bool, typer.Option("--replan", help="Time one re-plan at each size, not a fixed plan.")] = False,
    cliffs: Annotated[
        bool, typer.Option("--cliffs", help="Instead, time each feature against the plain case, at 1000x52 by default.")
    ] = False,
    profile: Annotated[
        bool, typer.Option("--profile", help="Instead, show where the interior method's time goes at each size.")
    ] = False,
    overheads: Annotated[
        bool, typer.Option("--overheads", help="Instead, time the command's start and a large workbook.")
    ] = False,
    fit: Annotated[bool, typer.Option("--fit", help="Instead, time `fit` and test its intervals.")] = False,
    histories: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Instead, or with --fit, forecast the public histories here.")
    ] = None,
    peer_cache: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="With --histories: keep AutoETS's forecasts here.")
    ] = None,
    policy: Annotated[
        bool, typer.Option("--policy", help="Instead, measure re-planning against its bound and published optima.")
    ] = False,
    proofs: Annotated[
        bool, typer.Option("--proofs", help="Instead, test the bounds on random extensions, and time a proof.")
    ] = False,
    setups: Annotated[
        bool, typer.Option("--setups", help="Instead, set lots beside mip and known answers. It takes 15 minutes.")
    ] = False,
    data: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="For --setups: holds the cases pharma-line, G30b, G53, G62, G72."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Time each method beside Ipopt, on random seasonal cases."""
    with working(as_json) as ticker:
        from goodstock.cli.work import benchmarks  # Loads pandas.

        asked = benchmarks.Asked(
            sizes, methods, seed, hard_cases, replan, cliffs, profile, overheads, fit, histories, peer_cache, policy,
            proofs, setups, data,
        )  # fmt: skip
        benchmarks.benchmark(asked, as_json, ticker)


def study(
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="For the results. Run again to resume.")],
    sizes: Annotated[str | None, typer.Option(help="Like 5x5,50x15. By default the paper's twelve.")] = None,
    instances: Annotated[int, typer.Option(help="Cases of each size.")] = 100,
    jobs: Annotated[int | None, typer.Option(help="Processes. By default, one for each core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    family: Annotated[str, typer.Option(help="paper, seasonal or setups.")] = "paper",
    methods: Annotated[
        str | None, typer.Option(help="Separated by commas. By default all but algorithm1. Ipopt, or mip, always runs.")
    ] = None,
    seed: Seed = 0,
    extend: Extend = None,
    time_limit: EachTimeLimit = None,
    as_json: AsJson = False,
) -> None:
    """Redo the paper's Table 1: many random cases by several methods."""
    with working(as_json) as ticker:
        from goodstock.cli.work import research  # Loads pandas.

        research.study(
            out, sizes, instances, jobs, scheduler, family, methods, seed, extend, time_limit, as_json, ticker
        )
