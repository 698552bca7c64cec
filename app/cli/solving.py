"""Commands that solve a case."""

from pathlib import Path
from typing import Annotated

import typer

from goodstock.cli.options import AsJson, CaseArgument, CasesArgument, EachTimeLimit, Extend
from goodstock.cli.terminal import working


def solve(
    case: CaseArgument,
    method: Annotated[str, typer.Option(help="auto, ipopt, subgradient, interior, algorithm1, mip or lots.")] = "auto",
    tolerance: Annotated[float | None, typer.Option(metavar="GAP", help="Stop at this proven gap.")] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="Stop after this many seconds.")] = None,
    max_iterations: Annotated[int | None, typer.Option(metavar="N", help="Stop after this many steps.")] = None,
    extend: Extend = None,
    ipopt: Annotated[str | None, typer.Option(metavar="EXECUTABLE", help="Use this Ipopt, through NL files.")] = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Write a .xlsx, .html, .csv or .json file, or a folder. May be repeated."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find the best plan, with a proven bound."""
    with working(as_json) as ticker:
        from goodstock.cli.work import solving  # Loads pandas.

        solving.solve(case, method, tolerance, time_limit, max_iterations, extend, ipopt, out, as_json, ticker)


def validate(
    cases: CasesArgument, extend: Extend = None, time_limit: EachTimeLimit = None, as_json: AsJson = False
) -> None:
    """Solve by every method, and check each plan, and that no bound is below it."""
    with working(as_json) as ticker:
        from goodstock.cli.work import solving  # Loads pandas.

        solving.validate(cases, extend, time_limit, as_json, ticker)
