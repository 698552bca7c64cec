"""The command that fits the model to history."""

from pathlib import Path
from typing import Annotated, Any

import typer

from goodstock.cli.options import AsJson
from goodstock.cli.terminal import show, show_json, show_table, tell, warn, working

_MOST_ROWS = 15


def _column(what: str) -> Any:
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
        from goodstock import api, fitting
        from goodstock.cli.summary import show_rest
        from goodstock.files.atomic import check_output
        from goodstock.files.write import FIT_KINDS
        from goodstock.report.fit_words import backtest_rows, estimate_rows, verdict

        for path in out or []:
            check_output(path, FIT_KINDS, [history, Path(case)] if case else [history])
        named = {"product": product, "period": period, "sales": sales, "ad_spend": ad_spend}
        columns = {ours: theirs for ours, theirs in named.items() if theirs is not None}
        found = fitting.fit(history, horizon, case=case, columns=columns, season=season, progress=ticker)
        ticker.clear()
        if not as_json:
            show(*verdict(found), "", "Estimates, with 90% intervals:")
            show_table(*estimate_rows(found, _MOST_ROWS))
            show_rest(len(found.products), _MOST_ROWS)
            if len(found.backtest):
                show("", "Backtest, as the mean absolute error per period:")
                show_table(*backtest_rows(found, _MOST_ROWS))
                show_rest(len(found.backtest), _MOST_ROWS)
        warn(found.warnings)
        for path in out or []:
            api.save(found, path)
            unfinished = case is None and path.suffix.lower() not in (".html", ".csv")
            tell(f"Wrote {path}" + ". Fill in its prices, costs and capacity, and then solve it." * unfinished)
    if as_json:
        show_json(found.to_dict())
