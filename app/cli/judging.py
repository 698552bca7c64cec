"""Commands that judge a plan, or set cases side by side."""

from pathlib import Path
from typing import Annotated

import typer

from goodstock.cli.options import AsJson, CaseArgument, CasesArgument, EachTimeLimit, Extend, Seed
from goodstock.cli.terminal import DONE, INFEASIBLE, exit_code, show_json, tell, warn, working

_PLAN = "A table with product, period, production, and advertising or ad_spend. Campaigns need campaign_plan too."


def evaluate(
    case: CaseArgument,
    plan: Annotated[Path, typer.Argument(help=_PLAN)],
    extend: Extend = None,
    time_limit: EachTimeLimit = None,
    as_json: AsJson = False,
) -> None:
    """Judge a plan: its profit, the limits it breaks, and its gap to the optimum."""
    with working(as_json) as ticker:
        from goodstock import harness
        from goodstock.cli.verdicts import show_evaluation

        found = harness.evaluate(case, plan, extend=extend, time_limit=time_limit, progress=ticker)
        ticker.clear()
        warn(found.warnings)
        show_json(found.to_dict()) if as_json else show_evaluation(found)
        raise typer.Exit(DONE if found.feasible else INFEASIBLE)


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
    with working(as_json) as ticker:
        from goodstock import harness
        from goodstock.cli.verdicts import show_simulation
        from goodstock.validation.simulating.simulation import USUAL_RUNS

        source = context.get_parameter_source("runs")
        runs = USUAL_RUNS if source is None or source.name == "DEFAULT" else runs
        try:
            found = harness.simulate(
                case, plan, runs, seed, link=link, extend=extend, time_limit=time_limit, jobs=jobs,
                scheduler=scheduler, progress=ticker,
            )  # fmt: skip
        except harness.NothingToSimulate as error:
            ticker.clear()
            tell(error.result.message)
            if as_json:
                show_json(error.result.to_dict())
            raise typer.Exit(exit_code([error.result.status])) from None
        ticker.clear()
        warn(found.warnings)
        show_json(found.to_dict()) if as_json else show_simulation(found)
        raise typer.Exit(DONE if found.feasible else INFEASIBLE)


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
        from goodstock import harness
        from goodstock.cli.saving import deliver
        from goodstock.cli.verdicts import show_comparison
        from goodstock.files.atomic import check_output
        from goodstock.files.write import COMPARISON_KINDS

        loaded = harness.name_cases(cases)
        for path in out or []:
            check_output(path, COMPARISON_KINDS, [file for case in loaded.values() for file in case._files])
        found = harness.compare(loaded, extend=extend, time_limit=time_limit, progress=ticker)
        ticker.clear()
        warn(
            f"{name}: {warning}"
            for name, result in found.results.items()
            for warning in result._worded("command").warnings
        )
        if not as_json:
            show_comparison(found)
        deliver(found, out or [], as_json, ticker)
        raise typer.Exit(exit_code(result.status for result in found.results.values()))
