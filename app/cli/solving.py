"""Commands that solve a case."""

from pathlib import Path
from typing import Annotated

import typer

from goodstock.cli.options import AsJson, CaseArgument, CasesArgument
from goodstock.cli.terminal import DONE, FAILED, INFEASIBLE, exit_code, show_json, tell, warn, working


def solve(
    case: CaseArgument,
    method: Annotated[str, typer.Option(help="auto, ipopt, subgradient, interior or algorithm1.")] = "auto",
    tolerance: Annotated[float | None, typer.Option(metavar="GAP", help="Stop at this proven gap.")] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="Stop after this many seconds.")] = None,
    max_iterations: Annotated[int | None, typer.Option(metavar="N", help="Stop after this many steps.")] = None,
    extend: Annotated[
        Path | None,
        typer.Option(metavar="FILE.py", help="Run this file's extend(model, case) on the Pyomo model."),
    ] = None,
    ipopt: Annotated[str | None, typer.Option(metavar="EXECUTABLE", help="Use this Ipopt, through NL files.")] = None,
    out: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Write a .xlsx, .html, .csv or .json file, or a folder. May be repeated."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find the best plan, with a proven bound."""
    with working(as_json) as ticker:
        from goodstock import api
        from goodstock.cli.summary import show_result
        from goodstock.files.write import check_result_path

        ticker(f"Reading {case}")
        loaded = api.load(case)
        for path in out or []:
            check_result_path(path, loaded, filter(None, [extend]))
        warn(loaded.warnings)
        result = api.solve(
            loaded,
            method,
            tolerance=tolerance,
            time_limit=time_limit,
            max_iterations=max_iterations,
            extend=extend,
            ipopt=ipopt,
            progress=ticker,
        )
        ticker.clear()
        warn(warning for warning in result.warnings if warning not in loaded.warnings)
        if not as_json:
            show_result(result)
        for path in out or []:
            if result.profit is None and path.suffix.lower() != ".json":
                tell(f"{path} is not written: there is no plan.")
            else:
                ticker(f"Writing {path}")
                api.save(result, path)
                ticker.clear()
                tell(f"Wrote {path}")
        if as_json:
            show_json(result.to_dict())
            if result.profit is None:
                tell(result.message)
    raise typer.Exit(exit_code([result.status]))


def validate(cases: CasesArgument, as_json: AsJson = False) -> None:
    """Solve by every method, and check that the bounds bracket Ipopt's optimum."""
    with working(as_json) as ticker:
        from goodstock import api
        from goodstock.cli.summary import show_validation

        loaded = [api.load(case) for case in cases]
        warn(dict.fromkeys(warning for case in loaded for warning in case.warnings))
        checks = []
        for name, case in zip(cases, loaded, strict=True):
            checks.append(api.validate(case, progress=ticker))
            ticker.clear()
            if not as_json:
                show_validation(name, checks[-1])
    ok = all(check.ok for check in checks)
    if as_json:
        show_json(
            {
                "ok": ok,
                "cases": [{"case": name} | check.to_dict() for name, check in zip(cases, checks, strict=True)],
            }
        )
    infeasible = any(check.results["ipopt"].status == "infeasible" for check in checks)
    raise typer.Exit(FAILED if not ok else INFEASIBLE if infeasible else DONE)
