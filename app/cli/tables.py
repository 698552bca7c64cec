"""Readable summaries of a fit, and of a case that was rolled forward."""

from itertools import compress

import pandas as pd

from goodstock.cli.summary import show_rest
from goodstock.cli.terminal import show, show_table
from goodstock.forecasting.fit import Fit
from goodstock.models.case import Case
from goodstock.models.rolling.roll import Rolled
from goodstock.report.fit_words import (
    backtest_rows,
    campaign_rows,
    control_rows,
    estimate_rows,
    total_rows,
    total_title,
    verdict,
)
from goodstock.report.words import amount, counted, label, number, spans

_MOST_ROWS, _MOST_FITTED = 40, 15
_TITLES = {
    "demand": "actual",
    "production": "made",
    "ad_spend": "spent",
    "lost_sales": "lost",
    "count_difference": "count less arithmetic",
    "receipts": "on its way",
}


def _show_frame(frame: pd.DataFrame, keys: int, optional: list[str]) -> None:
    rows = []
    for row in frame.drop(columns=optional).head(_MOST_ROWS).to_dict("records"):
        cells, forecast = list(row.values()), row.get("forecast", 0.0)
        rows.append([*map(label, cells[:keys]), *(amount(figure, forecast) for figure in cells[keys:])])
    show_table([_TITLES.get(name, name) for name in frame.columns.drop(optional)], rows, keys)
    show_rest(len(frame), _MOST_ROWS)


def _without_rounding(frame: pd.DataFrame, case: Case) -> pd.DataFrame:
    """A component that a solver's plan uses up is left with a hair more than 0."""
    slight = 1e-7 * frame["product"].map(dict(zip(case.products, case.scales.quantity, strict=True))).astype(float)
    noisy = frame.columns.intersection(["stock", "waste", "lost_sales"])
    return frame.assign(**{name: frame[name].mask(frame[name].abs() < slight, 0.0) for name in noisy})


def show_rolled(rolled: Rolled) -> None:
    case, actuals, opening = rolled.case, rolled.actuals, rolled.opening
    if case.is_plant:
        actuals, opening = (_without_rounding(frame, case) for frame in (actuals, opening))
    sold = actuals["product"].isin(list(compress(case.products, case.for_sale)))
    sold |= (actuals["demand"] != 0) | (actuals["forecast"] != 0)
    for title, rows, needless in (
        ("Forecast and actual demand:", actuals[sold], []),
        ("\nComponents:", actuals[~sold], ["forecast", "demand", "difference"]),
    ):
        optional = rows.columns.intersection(["ad_spend", "lost_sales", "consumed", "waste"])
        empty = [name for name in optional if not rows[name].any()]
        if len(rows):
            show(title)
            _show_frame(rows, 2, needless + empty + ["count_difference"] * bool(rows["count_difference"].isna().all()))
    show("", f"The next case has {counted(case.shape[1], 'period')}, from {label(case.periods[0])}. It opens with:")
    _show_frame(opening, 1, [name for name in ("goodwill", "receipts") if not opening[name].any()])
    if (case.initial_stock < 0).any():
        show("Stock below 0 is a backlog.")
    if len(rolled.campaigns):
        show("", "What each campaign has spent, and the goodwill that it opens with:")
        _show_frame(rolled.campaigns, 1, [])
    if len(frozen := rolled.frozen):
        periods = spans(list(dict.fromkeys(frozen["period"])), case.periods)
        show("", f"Production is frozen in period {periods}. To change a lot, edit frozen_production in forecast.")
        if len(lots := frozen[frozen["production"] > 0]):
            _show_frame(lots.rename(columns={"production": "make"}), 2, [])
        if len(lots) < len(frozen):
            show("The other frozen lots are 0." if len(lots) else "Every frozen lot is 0.")
    if case.total_ad_budget < float("inf"):
        show("", f"Left of total_ad_budget: {number(case.total_ad_budget)}")


def show_fit(fit: Fit) -> None:
    show(*verdict(fit))
    for title, rows_of, count, left in (
        ("Campaigns, with 90% intervals", campaign_rows, len(fit.campaigns), 1),
        ("Estimates, with 90% intervals", estimate_rows, len(fit.products), 1),
        (total_title(fit), total_rows, len(fit.products), 1),
        ("Controls", control_rows, len(fit.controls), 2),
        ("Backtest, as the root mean squared error per period", backtest_rows, len(fit.backtest), 1),
    ):
        if count:
            show("", f"{title}:")
            show_table(*rows_of(fit, _MOST_FITTED), left)
            show_rest(count, _MOST_FITTED)
