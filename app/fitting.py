"""The public function that fits the model to history."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from goodstock.api import Location
from goodstock.files.cases import load_tables
from goodstock.files.source import read_table
from goodstock.models import labels
from goodstock.models.case import Case
from goodstock.models.columns import SCHEMAS
from goodstock.models.errors import Findings, InputError, check_range, some
from goodstock.models.fitting.examine import Examined
from goodstock.models.fitting.history import HISTORY, History, history_from
from goodstock.models.grid import check_shape
from goodstock.models.solution import Progress
from goodstock.models.tables import as_table, check_table, order_periods
from goodstock.models.types import Label
from goodstock.validation.fit import Fit, examine_all


def fit(
    history: Location | Any,
    horizon: int | None = None,
    *,
    case: Case | Location | None = None,
    columns: Mapping[str, str] | None = None,
    season: float | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Estimate each product's base demand, response to advertising and noise. `save` writes the case or a page.

    `history` is a path or a data frame with `product` (if several), `period`, `sales` and `ad_spend` (if any).
    `columns` maps those names to others, such as {"sales": "Units"}. `horizon` is how many periods to forecast
    (12), unless there is a `case` to fill, which may be incomplete. `season` is a cycle's length in periods, or
    0 for none; by default the labels and the data decide.
    """
    if horizon is not None:
        check_range("horizon", horizon, 1, whole=True)
        if case is not None:
            raise InputError("The case's periods are the horizon. Leave out one of the two.")
    if season:
        check_range("season", season, 2)
    if unknown := set(columns or ()) - set(HISTORY.names):
        raise InputError(f"columns: {some(sorted(unknown))} is not one of {', '.join(HISTORY.names)}.")
    findings = Findings()
    files = [Path(history).absolute()] if isinstance(history, str | PathLike) else []
    table = read_table(Path(history) if files else history, HISTORY, findings, {}, columns)
    past = history_from(table, findings)
    if files and files[0].is_dir():
        files.append(files[0] / table.place)

    into, skipped, count = None, 0, past.sales.shape[1]
    if case is None:
        check_shape(len(past.products), horizon or 12)
        try:
            periods = [past.calendar.name(count + k) for k in range(horizon or 12)]
        except (ValueError, OverflowError):
            raise InputError("The horizon runs past the year 9999. Choose a shorter one.") from None
    else:
        into, periods, read = _case_to_fill(case, findings)
        files += read
        past = _matched(past, into["products"], findings)
        skipped = _periods_between(past, periods, findings)
    seasons = past.calendar.seasons if season is None else [float(season)] * bool(season)
    examined = examine_all(past, seasons, len(periods), progress)
    if into is not None and "ad_response" in into["products"]:
        _tell_of_old_responses(past, examined, into["products"], findings)
    return Fit(past, examined, periods, skipped, tuple(findings.notices), tuple(files), into)


def _case_to_fill(case: Case | Location, findings: Findings) -> tuple[dict[str, pd.DataFrame], list[Label], list[Path]]:
    """Each table is checked on its own, since the whole may still lack what the fit will give."""
    sources, files = (case.to_tables(), list(case._files)) if isinstance(case, Case) else load_tables(case, findings)
    tables = {}
    for name, source in sources.items():
        if name not in SCHEMAS:
            findings.fault(f"unknown table. The tables are {', '.join(SCHEMAS)}.", name)
        elif (table := as_table(source, name, findings)) is not None and len(table):
            optional = (replace(c, needed=c.needed and c.kind == "label") for c in SCHEMAS[name].columns)
            tables[name] = check_table(table, replace(SCHEMAS[name], columns=tuple(optional)), findings)
    findings.raise_any()
    checked = {name: table for name, table in tables.items() if table is not None}
    if not {"products", "capacity"} <= set(checked):
        raise InputError(
            "The case to fill needs the tables products and capacity. Add them, or give a horizon instead."
        )
    periods = order_periods(checked["capacity"], findings)[1]
    findings.raise_any()
    return {name: table.plain_frame() for name, table in checked.items()}, periods, files


def _matched(past: History, products: pd.DataFrame, findings: Findings) -> History:
    """The history of the case's products alone."""
    theirs = products["product"].tolist()
    if past.products == ["product"] and len(theirs) == 1:
        return History(theirs, past.calendar, past.sales, past.spend)
    found = labels.match_names(past.products, theirs)
    if not (kept := [i for i, k in enumerate(found) if k >= 0]):
        raise InputError(
            f"No product of the history ({some(past.products)}) is in the case ({some(theirs)}). Use the same names."
        )
    if strangers := [name for name, k in zip(past.products, found, strict=True) if k < 0]:
        findings.notice(f"These products of the history are not in the case, and are left out: {some(strangers)}.")
    if unfitted := [theirs[k] for k in sorted(set(range(len(theirs))) - set(found))]:
        findings.notice(f"These products of the case have no history, and stay as they are: {some(unfitted)}.")
    return History([theirs[found[i]] for i in kept], past.calendar, past.sales[kept], past.spend[kept])


def _tell_of_old_responses(
    past: History, examined: Sequence[Examined], products: pd.DataFrame, findings: Findings
) -> None:
    had = (products["ad_response"] > 0).to_numpy()[labels.match_names(past.products, products["product"].tolist())]
    spent, lost = (past.spend > 0).any(axis=1), np.array([not found.fitted.response for found in examined])
    for chosen, notice in (
        (spent & lost, "The case's ad_response is replaced by 0, since the history shows none"),
        (
            np.isnan(past.spend).all(axis=1),
            "The case's ad_response is kept, though the forecast already holds any past advertising",
        ),
    ):
        if (had & chosen).any():
            findings.notice(f"{notice} ({some([past.products[i] for i in np.flatnonzero(had & chosen)])}).")


def _periods_between(past: History, periods: Sequence[Label], findings: Findings) -> int:
    count, first = past.sales.shape[1], labels.text(periods[0])
    last = labels.text(past.calendar.name(count - 1))
    dated = [not isinstance(labels.position(label, True), float | None) for label in (periods[0], last)]
    reach = 400 if all(dated) and "next" not in last else 24
    later = [past.calendar.name(count + k) for k in range(len(periods) + reach)]
    places = labels.match_periods(periods, later)
    if places[0] >= 0 and places == list(range(places[0], places[0] + len(periods))):
        if places[0]:
            findings.notice(
                f"{places[0]} periods lie between the history and the case. No advertising is assumed in them."
            )
        return places[0]
    if all(dated):
        raise InputError(
            f"The case's periods, from {first}, do not follow the history's, which end at {last} and go on with "
            f"{some(list(map(labels.text, later[:3])))}. Give the case later periods of the same length."
        )
    findings.notice(
        f"The case's first period, {first}, is taken to follow the history's last, {last}, at the same length."
    )
    return 0
