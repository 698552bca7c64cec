"""Commands that write a case."""

from pathlib import Path
from typing import Annotated

import typer

from goodstock.cli.options import Seed
from goodstock.cli.terminal import working

_OUT = "A .xlsx or .json file, or a folder for CSV files."


def example(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the examples.")] = None,
    out: Annotated[Path | None, typer.Option(help=_OUT)] = None,
) -> None:
    """Write a bundled example, to edit into a case of your own."""
    with working():
        from goodstock.cli.work import cases  # Loads pandas.

        cases.example(name, out)


def generate(
    products: Annotated[int, typer.Option(help="How many products.")],
    periods: Annotated[int, typer.Option(help="How many periods.")],
    out: Annotated[Path, typer.Option(help=_OUT)],
    seed: Seed = 0,
    family: Annotated[str, typer.Option(help="paper or seasonal.")] = "paper",
    tightness: Annotated[
        float | None,
        typer.Option(help="For seasonal: capacity as a share of the mean use without limits (0.8)."),
    ] = None,
) -> None:
    """Write a seeded random case."""
    with working():
        from goodstock.cli.work import cases  # Loads pandas.

        cases.generate(products, periods, out, seed, family, tightness)
