"""Commands that judge a plan, or set cases side by side."""

from pathlib import Path
from typing import Annotated

import typer

from goodstock.cli.options import AsJson, CaseArgument, CasesArgument, Seed
from goodstock.cli.terminal import DONE, INFEASIBLE, exit_code, show_json, tell, warn, working

_PLAN = "A table with product, period, production, and advertising or ad_spend."


def evaluate(case: CaseArgument, plan: Annotated[Path, typer.Argument(help=_PLAN)], as_json: AsJson = False) -> None:
    """Judge a plan: its profit, the limits it breaks, and its gap to the optimum."""
    with working(as_json) as ticker:
        from goodstock import harness
        from goodstock.cli.verdicts import show_evaluation

        found = harness.evaluate(case, plan, progress=ticker)
    warn(found.warnings)
    show_json(found.to_dict()) if as_json else show_evaluation(found)
    raise typer.Exit(DONE if found.feasible else INFEASIBLE)


def simulate(
    case: CaseArgument,
    plan: Annotated[Path | None, typer.Argument(help=f"{_PLAN} By default, the best plan.")] = None,
    runs: Annotated[int, typer.Option(help="How many futures to draw.")] = 10_000,
    seed: Seed = 0,
    link: Annotated[str, typer.Option(help="How periods are linked: independent or persistent.")] = "independent",
    as_json: AsJson = False,
) -> None:
    """Play a plan against random demand."""
    with working(as_json) as ticker:
        from goodstock import api, harness
        from goodstock.cli.verdicts import show_simulation
        from goodstock.validation.simulation import check_options

        check_options(runs, seed, link)
        loaded = api.load(case)
        best = None if plan else api.solve(loaded, progress=ticker)
        if best is not None and best.profit is None:
            tell(best.message)
            if as_json:
                show_json(best.to_dict())
            raise typer.Exit(exit_code([best.status]))
        found = harness.simulate(loaded, plan or best, runs, seed, link=link, progress=ticker)
    warn(found.warnings)
    show_json(found.to_dict()) if as_json else show_simulation(found)
    raise typer.Exit(DONE if found.feasible else INFEASIBLE)


def compare(
    cases: CasesArgument,
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Write a .html, .xlsx, .csv or .json file. May be repeated."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Solve cases side by side, and see whether joint planning is worth it."""
    with working(as_json) as ticker:
        from goodstock import api, harness
        from goodstock.cli.verdicts import show_comparison
        from goodstock.files.atomic import check_output
        from goodstock.files.write import COMPARISON_KINDS

        loaded = harness.name_cases(cases)
        for path in out or []:
            check_output(path, COMPARISON_KINDS, [file for case in loaded.values() for file in case._files])
        found = harness.compare(loaded, progress=ticker)
        ticker.clear()
        warn(f"{name}: {warning}" for name, result in found.results.items() for warning in result.warnings)
        if not as_json:
            show_comparison(found)
        for path in out or []:
            api.save(found, path)
            tell(f"Wrote {path}")
    if as_json:
        show_json(found.to_dict())
    raise typer.Exit(exit_code(result.status for result in found.results.values()))
