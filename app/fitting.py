"""The public function that fits the model to history."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from goodstock.api import Location
from goodstock.files.cases import load_tables
from goodstock.files.source import read_table
from goodstock.models.case import Case
from goodstock.models.case.columns import SCHEMAS
from goodstock.models.case.grid import check_shape
from goodstock.models.case.tables import as_table, check_table, order_periods
from goodstock.models.errors import Findings, InputError, check_range, some
from goodstock.models.fitting.examine import examine_all
from goodstock.models.fitting.fit import Fit
from goodstock.models.fitting.history import HISTORY, history_from
from goodstock.models.fitting.matching import match_products, periods_between, tell_of_old_responses
from goodstock.models.types import Label, Progress
from goodstock.validation.workers import map_products


def fit(
    history: Location | pd.DataFrame | Sequence[Mapping[str, object]] | Mapping[str, object],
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
    table = read_table(
        Path(history) if isinstance(history, str | PathLike) else history, HISTORY, findings, {}, columns
    )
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
        past = match_products(past, into["products"], findings)
        skipped = periods_between(past, periods, findings)
    seasons = past.calendar.seasons if season is None else [float(season)] * bool(season)
    examined = examine_all(past, seasons, len(periods), progress, map_products)
    if into is not None and "ad_response" in into["products"]:
        tell_of_old_responses(past, examined, into["products"], findings)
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
