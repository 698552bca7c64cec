"""Commands that write a case."""

from pathlib import Path
from typing import Annotated

import typer

from goodstock.cli.options import AsJson, CaseArgument, Seed
from goodstock.cli.terminal import show, show_json, tell, warn, working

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


def roll(
    case: CaseArgument,
    actuals: Annotated[
        Path,
        typer.Argument(
            metavar="ACTUALS",
            help="A row for each product and period gone by: product, period, demand, production, ad_spend, and "
            "perhaps a count of stock. A workbook, folder or JSON file may add campaign_plan: what campaigns spent.",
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
    freeze: Annotated[
        int | None,
        typer.Option(metavar="N", help="Hold PLAN's production in the next N periods. 0 releases what was frozen."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Make the next period's case from this one and what really happened."""
    with working(as_json):
        from goodstock import api
        from goodstock.cli.tables import show_rolled
        from goodstock.rolling import roll_to_file

        loaded = api.load(case)
        warn(loaded.warnings)
        rolled = roll_to_file(loaded, actuals, plan, out, keep_horizon, freeze)
        warn(rolled.notices)
        show_json(rolled.to_dict()) if as_json else show_rolled(rolled)
        tell(f"Wrote {out}")


def generate(
    products: Annotated[int, typer.Option(help="How many products.")],
    periods: Annotated[int, typer.Option(help="How many periods.")],
    out: Annotated[Path, typer.Option(help=_OUT)],
    seed: Seed = 0,
    family: Annotated[str, typer.Option(help="paper, seasonal, setups or plant.")] = "paper",
    tightness: Annotated[
        float | None,
        typer.Option(
            help="For seasonal and setups, capacity as a share of the mean use without limits (0.8). For plant, the "
            "share of a line's hours that filling takes (0.63), so there a higher one is tighter."
        ),
    ] = None,
) -> None:
    """Write a seeded random case."""
    with working():
        from goodstock.files.atomic import check_output
        from goodstock.files.backup import backup_notices
        from goodstock.files.write import CASE_KINDS, save_case
        from goodstock.validation.generators import families

        check_output(out, CASE_KINDS)
        case = families.generate(products, periods, seed, family, tightness)
        backup = save_case(case, out, f"A random case of the {family} family, seed {seed}.")
        warn(backup_notices(out, backup))
        tell(f"Wrote {out}")
