"""The command that runs a study of the methods."""

from pathlib import Path
from typing import Annotated

import typer

from goodstock.cli.options import AsJson, EachTimeLimit, Extend, Seed
from goodstock.cli.terminal import DONE, FAILED, show_json, warn, working


def study(
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="For the results. Run again to resume.")],
    sizes: Annotated[str | None, typer.Option(help="Like 5x5,50x15. By default the paper's twelve.")] = None,
    instances: Annotated[int, typer.Option(help="Cases of each size.")] = 100,
    jobs: Annotated[int | None, typer.Option(help="Processes. By default, one for each core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    family: Annotated[str, typer.Option(help="paper, seasonal, setups or plant.")] = "paper",
    methods: Annotated[
        str | None, typer.Option(help="Separated by commas. By default all but algorithm1. Ipopt, or mip, always runs.")
    ] = None,
    seed: Seed = 0,
    extend: Extend = None,
    time_limit: EachTimeLimit = None,
    vector: Annotated[bool, typer.Option("--vector", help="Save the figures as PDF and SVG too.")] = False,
    as_json: AsJson = False,
) -> None:
    """Redo the paper's Table 1: many random cases by several methods."""
    with working(as_json) as ticker:
        from goodstock import api, harness
        from goodstock.cli.verdicts import show_study
        from goodstock.files.backup import backup_notices

        found = harness.study(
            out, sizes, instances, seed=seed, family=family, methods=methods, jobs=jobs, scheduler=scheduler,
            extend=extend, time_limit=time_limit, progress=ticker,
        )  # fmt: skip
        ticker.clear()
        warn([*found.warnings, *backup_notices(out, api.save(found, out) if vector else None)])
        content = found.to_dict()
        show_json(content) if as_json else show_study(found)
        raise typer.Exit(FAILED if content["wrong_side"] or content["failed"] else DONE)
