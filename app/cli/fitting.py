"""The command that fits the model to history."""

from pathlib import Path
from typing import Annotated

import typer
from typer.models import OptionInfo

from goodstock.cli.options import AsJson
from goodstock.cli.terminal import working


def _column(what: str) -> OptionInfo:
    return typer.Option(metavar="COLUMN", help=f"The column that holds {what}.", rich_help_panel="Naming the columns")


def fit(
    history: Annotated[Path, typer.Argument(help="A table with product (if several), period, sales and ad_spend.")],
    out: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="A case (.xlsx, .ods, .json, folder), a page (.html) or the estimates (.csv)."
        ),
    ] = None,
    horizon: Annotated[int | None, typer.Option(help="Periods to forecast. 12 by default.")] = None,
    case: Annotated[str | None, typer.Option(help="Fill this case, into the new file that --out names.")] = None,
    season: Annotated[float | None, typer.Option(help="Periods in a season's cycle, or 0 for none.")] = None,
    product: Annotated[str | None, _column("the product")] = None,
    period: Annotated[str | None, _column("the period")] = None,
    sales: Annotated[str | None, _column("sales")] = None,
    ad_spend: Annotated[str | None, _column("advertising spend")] = None,
    as_json: AsJson = False,
) -> None:
    """Estimate demand, its noise and its response to advertising from history."""
    with working(as_json) as ticker:
        from goodstock.cli.work import fitting  # Loads pandas.

        named = {"product": product, "period": period, "sales": sales, "ad_spend": ad_spend}
        columns = {ours: theirs for ours, theirs in named.items() if theirs is not None}
        fitting.fit(history, out, horizon, case, season, columns, as_json, ticker)
