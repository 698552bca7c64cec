"""The work of `roll`."""

from pathlib import Path

import pandas as pd

from goodstock import api
from goodstock.cli.summary import show_rest
from goodstock.cli.terminal import show, show_json, show_table, tell, warn
from goodstock.models.rolling.roll import Rolled
from goodstock.report.words import amount, counted, label, number
from goodstock.rolling import roll_to_file

_MOST_ROWS = 40
_TITLES = {
    "demand": "actual",
    "production": "made",
    "ad_spend": "spent",
    "lost_sales": "lost",
    "count_difference": "count less arithmetic",
    "receipts": "on its way",
}


def roll(case: str, actuals: Path, plan: Path | None, out: Path, keep_horizon: bool, as_json: bool) -> None:
    loaded = api.load(case)
    warn(loaded.warnings)
    rolled = roll_to_file(loaded, actuals, plan, out, keep_horizon)
    warn(rolled.notices)
    show_json(rolled.to_dict()) if as_json else _show(rolled)
    tell(f"Wrote {out}")


def _show_frame(frame: pd.DataFrame, keys: int, optional: list[str]) -> None:
    rows = []
    for row in frame.drop(columns=optional).head(_MOST_ROWS).to_dict("records"):
        cells, forecast = list(row.values()), row.get("forecast", 0.0)
        rows.append([*map(label, cells[:keys]), *(amount(figure, forecast) for figure in cells[keys:])])
    show_table([_TITLES.get(name, name) for name in frame.columns.drop(optional)], rows, keys)
    show_rest(len(frame), _MOST_ROWS)


def _show(rolled: Rolled) -> None:
    case, actuals, opening = rolled.case, rolled.actuals, rolled.opening
    empty = [name for name in ("ad_spend", "lost_sales") if not actuals[name].any()]
    show("Forecast and actual demand:")
    _show_frame(actuals, 2, empty + ["count_difference"] * bool(actuals["count_difference"].isna().all()))
    show("", f"The next case has {counted(case.shape[1], 'period')}, from {label(case.periods[0])}. It opens with:")
    _show_frame(opening, 1, [name for name in ("goodwill", "receipts") if not opening[name].any()])
    if (case.initial_stock < 0).any():
        show("Stock below 0 is a backlog.")
    if case.total_ad_budget < float("inf"):
        show("", f"Left of total_ad_budget: {number(case.total_ad_budget)}")
