"""Commands that solve a case."""

import sys
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from goodstock.cli.options import AsJson, CaseArgument, CasesArgument, EachTimeLimit, Extend
from goodstock.cli.terminal import DONE, FAILED, INFEASIBLE, exit_code, show_json, tell, warn, working

_NO_RUNS = ". It holds each product's total. To keep the split over routes, write a workbook, JSON or a folder."
_NO_CAMPAIGNS = ". It holds the products' rows alone. To keep the campaigns' spend, write a workbook, JSON or a folder."


def solve(
    case: CaseArgument,
    method: Annotated[str, typer.Option(help="auto, ipopt, subgradient, interior, algorithm1, mip or lots.")] = "auto",
    tolerance: Annotated[float | None, typer.Option(metavar="GAP", help="Stop at this proven gap.")] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="Stop after this many seconds.")] = None,
    max_iterations: Annotated[int | None, typer.Option(metavar="N", help="Stop after this many steps.")] = None,
    start: Annotated[
        Path | None,
        typer.Option(metavar="PLAN", help="Start from this plan, and keep its set-ups unless others gain."),
    ] = None,
    starts: Annotated[
        int | None, typer.Option(metavar="N", help="Try this many starting points, if the model is not convex.")
    ] = None,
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
        from goodstock import api
        from goodstock.cli.saving import deliver
        from goodstock.cli.summary import show_result
        from goodstock.files.write import check_result_path

        _import_pyomo_without_scipy_stats()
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
            start=start,
            starts=starts,
            extend=extend,
            ipopt=ipopt,
            progress=ticker,
        )._worded("command")
        ticker.clear()
        warn(warning for warning in result.warnings if warning not in loaded.warnings)
        if not as_json:
            show_result(result)
        lacks = _NO_CAMPAIGNS if loaded.campaigns else _NO_RUNS * loaded.has_routes
        possible = [path for path in out or [] if result.profit is not None or path.suffix.lower() == ".json"]
        for path in out or []:
            if path not in possible:
                tell(f"{path} is not written: there is no plan.")
        deliver(result, possible, as_json, ticker, lambda path: lacks * (path.suffix.lower() == ".csv"))
        if as_json and result.profit is None:
            tell(result.message)
        raise typer.Exit(exit_code([result.status]))


def validate(
    cases: CasesArgument, extend: Extend = None, time_limit: EachTimeLimit = None, as_json: AsJson = False
) -> None:
    """Solve by every method, and check each plan, and that no bound is below it."""
    with working(as_json) as ticker:
        from goodstock import api
        from goodstock.cli.summary import show_validation

        loaded = [api.load(case) for case in cases]
        warn(dict.fromkeys(warning for case in loaded for warning in case.warnings))
        checks = []
        for name, case in zip(cases, loaded, strict=True):
            checks.append(api.validate(case, extend=extend, time_limit=time_limit, progress=ticker))
            ticker.clear()
            if not as_json:
                show_validation(name, checks[-1])
                warn(filter(None, [checks[-1].note]))
        ok = all(check.ok for check in checks)
        if as_json:
            named = [{"case": name} | check.to_dict() for name, check in zip(cases, checks, strict=True)]
            show_json({"ok": ok, "cases": named})
        infeasible = any(result.status == "infeasible" for check in checks for result in check.results.values())
        raise typer.Exit(FAILED if not ok else INFEASIBLE if infeasible else DONE)


def _import_pyomo_without_scipy_stats() -> None:
    """Shorten a small solve's start. Nothing but speed depends on this, and the Python functions do without it.

    Pyomo imports the slow `scipy.stats` at once if SciPy is already imported, and otherwise only when it needs it.
    The command has the process to itself, so it can hide SciPy for the length of that one import.
    """
    if "pyomo" in sys.modules:
        return
    scipy = import_module("scipy")
    del sys.modules["scipy"]
    try:
        import_module("pyomo.common.dependencies")
    finally:
        sys.modules["scipy"] = scipy
