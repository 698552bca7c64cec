"""Commands that judge a plan, or set cases side by side."""

from pathlib import Path
from typing import Annotated

import typer

from goodstock.cli.options import AsJson, CaseArgument, CasesArgument, EachTimeLimit, Extend, Seed
from goodstock.cli.terminal import working

_PLAN = "A table with product, period, production, and advertising or ad_spend."


def evaluate(
    case: CaseArgument,
    plan: Annotated[Path, typer.Argument(help=_PLAN)],
    extend: Extend = None,
    time_limit: EachTimeLimit = None,
    as_json: AsJson = False,
) -> None:
    """Judge a plan: its profit, the limits it breaks, and its gap to the optimum."""
    with working(as_json) as ticker:
        from goodstock.cli.work import judging  # Loads pandas.

        judging.evaluate(case, plan, extend, time_limit, as_json, ticker)


def simulate(
    context: typer.Context,
    case: CaseArgument,
    plan: Annotated[
        Path | None, typer.Argument(help=f"{_PLAN} By default the best plan, made anew if the case has replan_every.")
    ] = None,
    runs: Annotated[
        int, typer.Option(help="How many futures to draw. When re-planning, by default about a minute's worth.")
    ] = 10_000,
    seed: Seed = 0,
    link: Annotated[str, typer.Option(help="How periods are linked: independent or persistent.")] = "independent",
    jobs: Annotated[int | None, typer.Option(help="Processes for re-planning. By default, one for each core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Re-plan on this Dask cluster.")] = None,
    extend: Extend = None,
    time_limit: EachTimeLimit = None,
    as_json: AsJson = False,
) -> None:
    """Play a plan, or re-planning, against random demand."""
    source = context.get_parameter_source("runs")
    given = runs if source is not None and source.name != "DEFAULT" else None
    with working(as_json) as ticker:
        from goodstock.cli.work import judging  # Loads pandas.

        judging.simulate(case, plan, given, seed, link, jobs, scheduler, extend, time_limit, as_json, ticker)


def compare(
    cases: CasesArgument,
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Write a .html, .xlsx, .csv or .json file. May be repeated."),
    ] = None,
    extend: Extend = None,
    time_limit: EachTimeLimit = None,
    as_json: AsJson = False,
) -> None:
    """Solve cases side by side, and see whether joint planning is worth it."""
    with working(as_json) as ticker:
        from goodstock.cli.work import judging  # Loads pandas.

        judging.compare(cases, out, extend, time_limit, as_json, ticker)
