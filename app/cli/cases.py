"""Commands that write a case."""

from pathlib import Path
from typing import Annotated

import typer

from goodstock.cli.options import Seed
from goodstock.cli.terminal import show, tell, warn, working

_OUT = "A .xlsx or .json file, or a folder for CSV files."


def example(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the examples.")] = None,
    out: Annotated[Path | None, typer.Option(help=_OUT)] = None,
) -> None:
    """Write a bundled example, to edit into a case of your own."""
    with working():
        from goodstock import api
        from goodstock.files.cases import example_names, load_example

        if name is not None and out is not None:
            warn(api.example(name, out).warnings)
            tell(f"Wrote {out}")
            return
        for listed in example_names() if name is None else [name]:
            case, about = load_example(listed)
            show(f"{listed}: {case.shape[0]} products x {case.shape[1]} periods. {about}", "")
        show("Write one with: goodstock example NAME --out case.xlsx")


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
        from goodstock.files.atomic import check_output
        from goodstock.files.write import CASE_KINDS, save_case
        from goodstock.validation import generator

        check_output(out, CASE_KINDS)
        case = generator.generate(products, periods, seed, family, tightness)
        save_case(case, out, f"A random case of the {family} family, seed {seed}.")
        tell(f"Wrote {out}")
