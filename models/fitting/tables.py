"""A fit as the tables of a case: a new one with its prices and costs left blank, or an existing one filled in."""

import numpy as np
import pandas as pd

from goodstock.models import labels
from goodstock.models.case.columns import PRODUCT_COLUMNS
from goodstock.models.fitting.fit import Fit
from goodstock.models.types import Ints

_LIMITS = ("min_advertising", "max_advertising")


def case_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    # The forecast holds these two by period.
    fitted = fit.products.drop(columns=["base_demand", "demand_sd"])
    if fit._into is not None:
        return _filled(fit, fitted, {name: frame.copy() for name, frame in fit._into.items()})
    blanks = dict.fromkeys((column.name for column in PRODUCT_COLUMNS if column.needed), np.nan)
    products = pd.concat([fitted[["product"]].assign(**blanks), fitted.iloc[:, 1:]], axis=1)
    capacity = pd.DataFrame({"period": pd.Series(labels.as_index(fit._periods)), "capacity": np.nan})
    return {"products": products, "forecast": fit.forecast, "capacity": capacity}


def _filled(fit: Fit, fitted: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Products that the history lacks stay as they are."""
    names, products = fitted["product"].tolist(), tables["products"]

    def source(frame: pd.DataFrame) -> Ints:
        """For each row, the fitted product that it belongs to, or -1."""
        return np.array(labels.match_names(frame["product"].tolist(), names), dtype=int)

    known = source(products)
    advertised = np.append((fit._history.spend > 0).any(axis=1), False)  # Else the case's own figures stay.
    # Y is now √spend, so a limit on the old Y is multiplied by √(old ad_cost).
    stretch = np.ones(len(names) + 1)
    if "ad_cost" in products:
        stretch[known] = np.sqrt(products["ad_cost"].where(products["ad_cost"] > 0, 1.0))
    forecast = _with_all_rows(fit, tables.get("forecast"), known, products["product"])
    for frame in (products, forecast):
        rows = source(frame)
        for name in {"base_demand", "demand_sd", "cumulative_sd"} & set(frame.columns):
            frame[name] = frame[name].mask(rows >= 0)
        for name in {"ad_response", "response", "market_size", "initial_share", "innovation", "imitation"} & set(
            frame.columns
        ):
            frame[name] = frame[name].mask(advertised[rows])
        if "distribution" in frame:  # These two would not follow the fitted sd.
            frame["distribution"] = frame["distribution"].mask(
                (rows >= 0) & frame["distribution"].isin(["poisson", "scenarios"])
            )
        for name in set(_LIMITS) & set(frame.columns):
            frame[name] = frame[name] * np.where(advertised[rows], stretch[rows], 1.0)
        if "max_advertising" in frame and advertised.any():
            frame["max_advertising"] = np.minimum(
                frame["max_advertising"], np.append(fitted["max_advertising"].fillna(np.inf), np.inf)[rows]
            )
    for name in fitted.columns[1:]:
        old = products[name].to_numpy(float) if name in products else np.full(len(products), np.nan)
        new = fitted[name].to_numpy()[known]
        products[name] = np.where(advertised[known], np.fmin(old, new) if name in _LIMITS else new, old)

    rows, period = source(forecast), labels.match_periods(forecast["period"].tolist(), fit._periods)
    ours = (rows >= 0) & (np.array(period) >= 0)
    for name in ("base_demand", "cumulative_sd"):
        values = fit.forecast[name].to_numpy().reshape(len(names), -1)[rows, period]
        forecast[name] = np.where(ours, values, forecast.get(name, np.nan))
    # The cap gives way to a least amount that the user asked for.
    row_of = labels.match_names(forecast["product"].tolist(), products["product"].tolist())
    for frame, at in ((products, slice(None)), (forecast, row_of)):
        if "min_advertising" in frame and advertised.any():
            most = np.fmin(frame.get("max_advertising", np.nan), products["max_advertising"].to_numpy()[at])
            raised = advertised[source(frame)] & (frame["min_advertising"] > most)
            frame["max_advertising"] = np.where(raised, frame["min_advertising"], frame.get("max_advertising", np.nan))
    tables["forecast"] = forecast
    if "scenarios" in tables:
        tables["scenarios"] = tables["scenarios"][source(tables["scenarios"]) < 0]
    return {name: frame for name, frame in tables.items() if len(frame)}


def _with_all_rows(fit: Fit, forecast: pd.DataFrame | None, known: Ints, products: pd.Series) -> pd.DataFrame:
    """The case's forecast, with a row for every period of each fitted product."""
    names = products[known >= 0].tolist()
    present = set()
    if forecast is not None:
        product = labels.match_names(forecast["product"].tolist(), names)
        present = set(zip(product, labels.match_periods(forecast["period"].tolist(), fit._periods), strict=True))
    rows = [(n, p) for i, n in enumerate(names) for t, p in enumerate(fit._periods) if (i, t) not in present]
    added = pd.DataFrame(rows, columns=["product", "period"], dtype=object)
    return added if forecast is None else pd.concat([forecast, added], ignore_index=True)
