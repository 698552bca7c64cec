"""The public function that fits the model to history."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from goodstock.api import Location
from goodstock.files.cases import load_tables
from goodstock.files.extras import read_extras
from goodstock.files.history import read_history
from goodstock.files.own_sheets import OwnSheet
from goodstock.forecasting import matching
from goodstock.forecasting.campaign_tables import lifted_in_case, warn_of_old_campaigns
from goodstock.forecasting.campaigns import fit_campaigns
from goodstock.forecasting.columns import channel_names, schema_for
from goodstock.forecasting.examine import examine_all, warn_of_seasons
from goodstock.forecasting.fit import Fit
from goodstock.forecasting.history import history_from
from goodstock.forecasting.tables import check_case
from goodstock.models.case import Case
from goodstock.models.case.columns import SCHEMAS
from goodstock.models.errors import Findings, InputError, check_range, some
from goodstock.models.periods.calendar import PERS
from goodstock.models.tables.grid import check_shape
from goodstock.models.tables.table import as_table, check_table, order_periods
from goodstock.models.types import Label, Progress
from goodstock.validation.workers import map_products


def fit(
    history: Location | pd.DataFrame | pd.Series | Sequence[Mapping[str, object]] | Mapping[str, object],
    horizon: int | None = None,
    *,
    case: Case | Location | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    controls: Sequence[str] = (),
    per: str | None = None,
    sheet: str | None = None,
    keep_forecast: bool = False,
    season: float | None = None,
    progress: Progress | None = None,
    grid: bool = False,
    channels: bool = False,
    brand: str | None = None,
) -> Fit:
    """Estimate each product's base demand, response to advertising and noise. `save` writes the case or a page.

    `history` is a path or a data frame with `product` (if several), `period`, `sales` and `ad_spend` (if any).
    `columns` maps those names to others, such as {"sales": "Units", "ad_spend": ["tv", "web"]}. `controls` names
    the columns of whatever else moves sales. `per` sums dated rows to a day, week, month or quarter, and `sheet`
    chooses among a workbook's. `horizon` is how many periods to forecast (12), unless there is a `case` to fill,
    which may be incomplete. Its forecast is replaced, unless `keep_forecast`. `season` is a cycle's length in
    periods, or 0 for none; by default the labels and the data decide. `grid` says that each column is a product,
    where the table's shape leaves that in doubt.

    With `channels`, each column of spend is a campaign that lifts all the products. `brand` names a column of brands,
    each of which then has its own campaign, or one for each channel.
    """
    if horizon is not None:
        check_range("horizon", horizon, 1, whole=True)
        if case is not None:
            raise InputError("The case's periods are the horizon. Leave out one of the two.")
    if season:
        check_range("season", season, 2)
    if per is not None and per not in PERS:
        raise InputError(f"per is {per!r}. Choose from {', '.join(PERS)}.")
    if keep_forecast and case is None:
        raise InputError("There is no forecast to keep. Give the case that holds it, with --case.")
    if not isinstance(channels, bool | np.bool_):
        raise InputError(
            'channels is True or False. Name the columns of spend as in columns={"ad_spend": ["tv", "web"]}.'
        )
    schema, renamed = schema_for(columns or {}, [controls] if isinstance(controls, str) else controls or (), brand)

    findings = Findings()
    into, periods, files = (None, [], []) if case is None else _case_to_fill(case, findings)
    sheets = _keep_extras(into, files[0], findings) if into and files else {}
    given = Path(history) if isinstance(history, str | PathLike) else history
    table = read_history(given, schema, renamed, sheet, findings, grid)
    units = None if case is None else findings.units
    open_days, header = matching.weekdays_of(periods), renamed.get("period", "")
    past = history_from(
        table, findings, schema, per, open_days, units, header, channel_names(schema, renamed), channels
    )
    if isinstance(given, Path):
        files = [given.absolute(), *[given.absolute() / table.place] * given.is_dir(), *files]

    skipped, own, had = 0, None, None
    if into is None:
        check_shape(len(past.products), horizon or 12)
        try:
            periods = [past.calendar.name(past.sales.shape[1] + k) for k in range(horizon or 12)]
        except (ValueError, OverflowError):
            raise InputError("The horizon runs past the year 9999. Choose a shorter one.") from None
    else:
        past = matching.before_case(matching.match_products(past, into["products"], findings), periods, findings)
        skipped = matching.periods_between(past, periods, findings)
        had = np.asarray((matching.by_period(into, "ad_response", past.products, periods) > 0).any(axis=1))
        if keep_forecast:
            own = matching.own_forecast(past, into, periods)
        else:
            matching.warn_of_old_forecast(past, into, periods, findings)
    seasons = past.calendar.seasons if season is None else [float(season)] * bool(season)
    pooled, lifted = fit_campaigns(past, seasons, len(periods), findings, progress, map_products, skipped)
    examined = examine_all(past, seasons, len(periods), progress, map_products, skipped, lifted=lifted)
    warn_of_seasons(past, examined, seasons, bool(season), findings)
    gross = None
    if into is not None and had is not None:
        matching.warn_of_old_responses(past, examined, had, keep_forecast, findings)
        warn_of_old_campaigns(pooled, into, keep_forecast, findings)
        gross = ~(had | lifted_in_case(into, past.products))
    notices, read = tuple(findings.notices), tuple(files)
    found = Fit(past, examined, periods, skipped, notices, read, into, own, gross, findings.units, sheets, pooled)
    check_case(found)
    return found


def _keep_extras(tables: dict[str, pd.DataFrame], path: Path, findings: Findings) -> dict[str, OwnSheet]:
    """Adds the user's own columns to the tables, and returns their own sheets."""
    extras = read_extras(tables, path)
    if extras.sheets:
        findings.notice(f"Copied as plain values, and only into an .xlsx file: {some(list(extras.sheets), 12)}.")
    if extras.left:
        findings.notice(f"Not a table of the case, and not copied: {some(extras.left, 12)}.")
    findings.notices += extras.notices()
    return extras.sheets


def _case_to_fill(case: Case | Location, findings: Findings) -> tuple[dict[str, pd.DataFrame], list[Label], list[Path]]:
    """Each table is checked on its own, since the whole may still lack what the fit will give."""
    sources, files = (case.to_tables(), list(case._files)) if isinstance(case, Case) else load_tables(case, findings)
    if isinstance(case, Case):
        findings.units.update(case._units)
    tables = {}
    for name, source in sources.items():
        if (table := as_table(source, name, findings)) is not None and len(table):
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
