"""Commands that write a case."""

from pathlib import Path
from typing import Annotated

import typer

from goodstock.cli.options import AsJson, CaseArgument, Seed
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


def roll(
    case: CaseArgument,
    actuals: Annotated[
        Path,
        typer.Argument(
            metavar="ACTUALS",
            help="A row for each product and period gone by: product, period, demand, production, ad_spend, and "
            "perhaps a count of stock.",
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="NEXT", help=_OUT)],
    plan: Annotated[
        Path | None,
        typer.Option("--plan", metavar="PLAN", help="Take production and ad_spend from it where ACTUALS has none."),
    ] = None,
    keep_horizon: Annotated[
        bool, typer.Option("--keep-horizon", help="Add as many periods as have gone, each a copy of the last.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Make the next period's case from this one and what really happened."""
    with working(as_json):
        from goodstock.cli.work import rolling  # Loads pandas.

        rolling.roll(case, actuals, plan, out, keep_horizon, as_json)


def generate(
    products: Annotated[int, typer.Option(help="How many products.")],
    periods: Annotated[int, typer.Option(help="How many periods.")],
    out: Annotated[Path, typer.Option(help=_OUT)],
    seed: Seed = 0,
    family: Annotated[str, typer.Option(help="paper, seasonal or setups.")] = "paper",
    tightness: Annotated[
        float | None,
        typer.Option(help="Not for paper: capacity as a share of the mean use without limits (0.8)."),
    ] = None,
) -> None:
    """Write a seeded random case."""
    with working():
        from goodstock.cli.work import cases  # Loads pandas.

        cases.generate(products, periods, out, seed, family, tightness)
