"""A history set against the case that it is to fill: the same products, and the periods that follow."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from goodstock.forecasting.examine import Examined
from goodstock.forecasting.history import History
from goodstock.forecasting.lifecycle import SHORT
from goodstock.models import labels
from goodstock.models.errors import Findings, InputError, some
from goodstock.models.periods.calendar import DAYS
from goodstock.models.periods.matching import match_periods
from goodstock.models.periods.reading import position, readings
from goodstock.models.tables.grid import match_column, match_rows
from goodstock.models.types import Floats, Label, Mask


def match_products(past: History, products: pd.DataFrame, findings: Findings) -> History:
    """The history of the case's products alone."""
    theirs = products["product"].tolist()
    if past.products == ["product"] and len(theirs) == 1:
        return past.take([0], theirs)
    found = labels.match_names(past.products, theirs)
    if not (kept := [i for i, k in enumerate(found) if k >= 0]):
        raise InputError(
            f"No product of the history ({some(past.products)}) is in the case ({some(theirs)}). Use the same names."
        )
    if strangers := [name for name, k in zip(past.products, found, strict=True) if k < 0]:
        findings.notice(f"These products of the history are not in the case, and are left out: {some(strangers)}.")
    if unfitted := [theirs[k] for k in sorted(set(range(len(theirs))) - set(found))]:
        findings.notice(f"These products of the case have no history, and stay as they are: {some(unfitted)}.")
    return past.take(kept, [theirs[found[i]] for i in kept])


def weekdays_of(periods: Sequence[Label]) -> set[int]:
    ways = readings(periods)
    return {moment.weekday() for moment in ways[0] if isinstance(moment, datetime)} if len(ways) == 1 else set()


def by_period(
    tables: Mapping[str, pd.DataFrame], name: str, products: Sequence[Label], periods: Sequence[Label]
) -> Floats:
    """A case's column for these products and periods, from `forecast` or else `products`. NaN where blank."""
    values = np.full((len(products) + 1, len(periods) + 1), np.nan)  # Rows that match nothing land at index -1.
    for frame in (tables["products"], tables.get("forecast")):
        if frame is not None and name in frame:
            given = frame[frame[name].notna()]
            cells = given[name].to_numpy(float)
            if "period" in given:
                values[match_rows(given, products, periods)] = cells
            else:
                values[match_column(given, "product", products)] = cells[:, None]
    return values[:-1, :-1]


def own_forecast(past: History, tables: Mapping[str, pd.DataFrame], periods: Sequence[Label]) -> Floats:
    """The case's base demand, to be kept."""
    own = by_period(tables, "base_demand", past.products, periods)
    lacking = np.isnan(own).any(axis=1)
    if "scenarios" in tables:
        lacking |= np.array(labels.match_names(past.products, tables["scenarios"]["product"].unique().tolist())) >= 0
    if lacking.any():
        raise InputError(
            "--keep-forecast needs a base_demand in every period, and no scenarios, which the case does not give for "
            f"{labels.listed(past.products, lacking)}. Give it, or leave out --keep-forecast."
        )
    return own


def warn_of_old_forecast(
    past: History, tables: Mapping[str, pd.DataFrame], periods: Sequence[Label], findings: Findings
) -> None:
    if "scenarios" in tables or not np.isnan(by_period(tables, "base_demand", past.products, periods)).all():
        findings.notice("The case's forecast is replaced by the fitted one. To keep it, give --keep-forecast.")


def warn_of_old_responses(
    past: History, examined: Sequence[Examined], had: Mask, kept: bool, findings: Findings
) -> None:
    """`had` says which products had a response, and `kept` whether the case's forecast stays."""
    spent, lost = (past.spend > 0).any(axis=1), np.array([not found.fitted.response for found in examined])
    why = "the history's spend is now that of campaigns" if past.spending else "the history shows none"
    for chosen, notice in (
        (~lost & kept, "The case had an ad_response, so its base_demand is taken to be without advertising already"),
        (spent & lost, f"The case's ad_response is replaced by 0, since {why}"),
        (
            np.isnan(past.spend).all(axis=1) & (not kept),
            "The case's ad_response is kept, though the forecast already holds any past advertising",
        ),
    ):
        if (had & chosen).any():
            findings.notice(f"{notice} ({labels.listed(past.products, had & chosen)}).")


def _places(past: History, periods: Sequence[Label], wanted: range) -> list[int]:
    """Where each of the case's periods is among some of the history's. Any day of a month stands for it."""
    names = [past.calendar.name(k) for k in wanted]
    if past.calendar.days == DAYS["month"]:
        ways = readings(periods), readings(names)
        if all(len(found) == 1 and isinstance(found[0][0], datetime) for found in ways):
            periods, names = ([f"{moment:%Y-%m}" for moment in found[0]] for found in ways)
    return match_periods(periods, names)


def before_case(past: History, periods: Sequence[Label], findings: Findings) -> History:
    """A case may start in the history's last period, if that is not over."""
    last = past.sales.shape[1] - 1
    if last < 1 or not past.calendar.days or _places(past, periods, range(last, last + 2))[0] != 0:
        return past
    totals = np.nansum(past.sales, axis=0)
    if totals[-1] >= SHORT * np.median(totals[-4:-1]) or np.isnan(past.sales[:, :last]).all(axis=1).any():
        return past
    findings.notice(
        f"The case starts in the history's last period, {labels.text(periods[0])}, which is taken not to be over. "
        "Its sales so far are left out, and the whole of it is forecast."
    )
    return past.until(last)


def periods_between(past: History, periods: Sequence[Label], findings: Findings) -> int:
    count, first = past.sales.shape[1], labels.text(periods[0])
    last = labels.text(past.calendar.name(count - 1))
    dated = [not isinstance(position(label, True), float | None) for label in (periods[0], last)]
    reach = 400 if all(dated) and "next" not in last else 24
    places = _places(past, periods, range(count, count + len(periods) + reach))
    if places[0] >= 0 and places == list(range(places[0], places[0] + len(periods))):
        if places[0]:
            findings.notice(
                f"{places[0]} periods lie between the history and the case. No advertising is assumed in them."
            )
        return places[0]
    if all(dated):
        later = some([labels.text(past.calendar.name(count + k)) for k in range(3)])
        raise InputError(
            f"The case's periods, from {first}, do not follow the history's, which end at {last} and go on with "
            f"{later}. Give the case later periods of the same length, or sum a history of shorter ones with --per."
        )
    findings.notice(
        f"The case's first period, {first}, is taken to follow the history's last, {last}, at the same length."
    )
    return 0
