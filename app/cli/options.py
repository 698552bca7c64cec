"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

CaseArgument = Annotated[
    str,
    typer.Argument(metavar="CASE", help="A workbook, a JSON file, a folder of CSV files, or an example's name."),
]
CasesArgument = Annotated[list[str], typer.Argument(metavar="CASE...", help="Paths, or names of examples.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the summary.")]
Extend = Annotated[
    Path | None, typer.Option(metavar="FILE.py", help="Run this file's extend(model, case) on the Pyomo model.")
]
EachTimeLimit = Annotated[float | None, typer.Option(metavar="S", help="Stop each solve after this many seconds.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
