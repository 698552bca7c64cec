"""Commands that measure the methods."""

from pathlib import Path
from typing import Annotated

import typer

from goodstock.cli.options import AsJson, Seed
from goodstock.cli.terminal import DONE, FAILED, show, show_json, show_table, working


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
    fit: Annotated[bool, typer.Option("--fit", help="Instead, time `fit` and test its intervals.")] = False,
    as_json: AsJson = False,
) -> None:
    """Time each method beside Ipopt, on random seasonal cases."""
    with working(as_json) as ticker:
        from goodstock.models.records import records
        from goodstock.report.words import number, scientific
        from goodstock.validation import benchmarks

        if fit:
            from goodstock.validation.histories import benchmark_fit

            table = benchmark_fit(ticker)
            ticker.clear()
            return (
                show_json({"rows": records(table)})
                if as_json
                else show(table.round(3).to_string(index=False, na_rep="-"))
            )
        if hard_cases is not None:
            table = benchmarks.robustness(hard_cases, ticker)
        else:
            table = benchmarks.benchmark(sizes, methods, seed=seed, progress=ticker)
    failures = table[table["problem"] != ""] if hard_cases else table[table["status"] == "failed"]
    if as_json:
        show_json({"rows": records(table)})
    elif hard_cases:
        show(
            f"{len(table) - len(failures):,} of {len(table):,} cases ended optimal and agree with Ipopt.",
            f"Greatest difference in profit: {scientific(table['difference'].max())}.",
            f"Steps: median {table['iterations'].median():.0f}, most {table['iterations'].max()}.",
            *(f"Seed {row.seed}: {row.problem}" for row in failures.itertuples()),
        )
    else:
        rows = [
            [f"{row.products:,} x {row.periods}", row.method, row.status, number(row.seconds),
             number(row.other_seconds or None), f"{row.iterations:,}", scientific(row.gap), number(row.peak_mb, 0),
             number(row.times_faster, 1)]
            for row in table.itertuples()
        ]  # fmt: skip
        header = ["size", "method", "status", "seconds", "outside Ipopt", "steps", "gap", "peak MB", "times faster"]
        show_table(header, rows, 3)
    raise typer.Exit(FAILED if len(failures) else DONE)


def study(
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="For the results. Run again to resume.")],
    sizes: Annotated[str | None, typer.Option(help="Like 5x5,50x15. By default the paper's twelve.")] = None,
    instances: Annotated[int, typer.Option(help="Cases of each size.")] = 100,
    jobs: Annotated[int | None, typer.Option(help="Processes. By default, one for each core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    family: Annotated[str, typer.Option(help="paper or seasonal.")] = "paper",
    methods: Annotated[
        str | None, typer.Option(help="Separated by commas. By default all but algorithm1. Ipopt always runs.")
    ] = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Redo the paper's Table 1: many random cases by several methods."""
    with working(as_json) as ticker:
        from goodstock import harness
        from goodstock.cli.verdicts import show_study

        found = harness.study(
            out, sizes, instances, seed=seed, family=family, methods=methods, jobs=jobs, scheduler=scheduler,
            progress=ticker,
        )  # fmt: skip
    content = found.to_dict()
    show_json(content) if as_json else show_study(found)
    raise typer.Exit(FAILED if content["wrong_side"] or content["failed"] else DONE)
