"""The command that fits the model to history."""

from pathlib import Path
from typing import Annotated

import typer
from typer.models import OptionInfo

from goodstock.cli.options import AsJson
from goodstock.cli.terminal import warn, working


def _column(said: str, *flags: str) -> OptionInfo:
    return typer.Option(*flags, metavar="COLUMN", help=said, rich_help_panel="Naming the columns")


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
    keep_forecast: Annotated[
        bool, typer.Option("--keep-forecast", help="With --case: keep its forecast, and add the response and noise.")
    ] = False,
    per: Annotated[
        str | None, typer.Option(metavar="PERIOD", help="Sum dated rows to a day, week, month or quarter.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet that holds the history.")] = None,
    grid: Annotated[bool, typer.Option("--grid", help="Each column is a product, whatever it looks like.")] = False,
    product: Annotated[str | None, _column("The product.")] = None,
    period: Annotated[str | None, _column("The period.")] = None,
    sales: Annotated[str | None, _column("Sales, or in a grid their measure.", "--sales", "--measure")] = None,
    ad_spend: Annotated[
        list[str] | None, _column("Advertising spend. Repeat it for several, which are summed.")
    ] = None,
    channels: Annotated[
        bool, typer.Option("--channels", help="Make a campaign of each column of spend, in place of their sum.")
    ] = False,
    brand: Annotated[str | None, _column("The brand. Each gets a campaign, which lifts all its products.")] = None,
    control: Annotated[
        list[str] | None, _column("Something else that moves sales, such as a promotion or the price. Repeatable.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Estimate demand, its noise and its response to advertising from history."""
    with working(as_json) as ticker:
        from goodstock import fitting
        from goodstock.cli.saving import deliver
        from goodstock.cli.tables import show_fit
        from goodstock.files.atomic import check_output
        from goodstock.files.write import FIT_KINDS

        for path in out or []:
            check_output(path, FIT_KINDS, [history, Path(case)] if case else [history])
        named = {"product": product, "period": period, "sales": sales, "ad_spend": ad_spend}
        columns = {ours: theirs for ours, theirs in named.items() if theirs is not None}
        found = fitting.fit(
            history, horizon=horizon, case=case, columns=columns, controls=control or [], per=per, sheet=sheet,
            keep_forecast=keep_forecast, season=season, grid=grid, channels=channels, brand=brand, progress=ticker,
        )  # fmt: skip
        ticker.clear()
        if not as_json:
            show_fit(found)
        warn(found.warnings)

        def advice(path: Path) -> str:
            unfinished = case is None and path.suffix.lower() not in (".html", ".csv")
            return ". Fill in its prices, costs and capacity, and then solve it." * unfinished

        deliver(found, out or [], as_json, ticker, advice)
