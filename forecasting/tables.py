"""A fit as the tables of a case: a new one with its prices and costs left blank, or an existing one filled in."""

import numpy as np
import pandas as pd

from goodstock.forecasting.campaign_tables import lift_in_case, with_campaigns
from goodstock.forecasting.fit import Fit
from goodstock.forecasting.matching import by_period
from goodstock.models import labels
from goodstock.models.case.columns import PRODUCT_COLUMNS
from goodstock.models.errors import some
from goodstock.models.response import LINEAR, Terms
from goodstock.models.tables.grid import match_column, match_rows
from goodstock.models.types import Floats, Ints, Label

_LIMITS = ("min_advertising", "max_advertising")
_RESPONSE = ("ad_response", "response", "market_size", "initial_share", "innovation", "imitation")


def case_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    return with_campaigns(fit._campaigns, _product_tables(fit))


def _product_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    # The forecast holds these two by period.
    fitted = fit.products.drop(columns=["base_demand", "demand_sd"])
    if fit._into is not None:
        return _filled(fit, fitted, {name: frame.copy() for name, frame in fit._into.items()})
    blanks = dict.fromkeys((column.name for column in PRODUCT_COLUMNS if column.needed), np.nan)
    products = pd.concat([fitted[["product"]].assign(**blanks), fitted.iloc[:, 1:]], axis=1)
    capacity = pd.DataFrame({"period": pd.Series(labels.as_index(fit._periods)), "capacity": np.nan})
    # Poisson demand has no sd of its own.
    poisson = np.repeat([found.poisson for found in fit._examined], len(fit._periods))
    forecast = fit.forecast.assign(cumulative_sd=fit.forecast["cumulative_sd"].mask(poisson))
    return {"products": products, "forecast": forecast, "capacity": capacity}


def _filled(fit: Fit, fitted: pd.DataFrame, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Products that the history lacks stay as they are."""
    products = tables["products"]
    tables["forecast"] = _with_all_rows(
        fit, tables.get("forecast"), products["product"][_source(fit, products) >= 0].tolist()
    )
    _fill_advertising(fit, fitted, products, tables["forecast"])
    _fill_demand(fit, products, tables["forecast"])
    if "scenarios" in tables:
        tables["scenarios"] = tables["scenarios"][_source(fit, tables["scenarios"]) < 0]
    return {name: frame for name, frame in tables.items() if len(frame)}


def _source(fit: Fit, frame: pd.DataFrame) -> Ints:
    """For each row, the fitted product that it belongs to, or -1."""
    return match_column(frame, "product", fit._history.products)


def _fill_demand(fit: Fit, products: pd.DataFrame, forecast: pd.DataFrame) -> None:
    # A discontinued product's history says nothing about the noise of a forecast that the user keeps.
    noisy = np.array([*(fit._own is None or "discontinued" not in found.doubts for found in fit._examined), False])
    known, poisson = _source(fit, products), np.array([*(found.poisson for found in fit._examined), False])
    for frame in (products, forecast):
        rows = _source(fit, frame)
        for name in {"base_demand", "demand_sd", "cumulative_sd"} & set(frame.columns):
            frame[name] = frame[name].mask(rows >= 0 if name == "base_demand" else noisy[rows])
        if "distribution" in frame:  # These two would not follow the fitted sd.
            frame["distribution"] = frame["distribution"].mask(
                noisy[rows] & frame["distribution"].isin(["poisson", "scenarios"])
            )
    if poisson.any():  # A shape that the user chose stays.
        chosen = products.get("distribution", pd.Series(None, products.index, object)).astype(object)
        poisson[known[~(chosen.isna() | (chosen == "normal")).to_numpy()]] = False
        products["distribution"] = chosen.mask(poisson[known], "poisson")

    rows, period = match_rows(forecast, fit._history.products, fit._periods)
    for name in ("base_demand", "cumulative_sd", "ad_response"):
        if name in fit.forecast:
            values = fit.forecast[name].to_numpy().reshape(len(fit._examined), -1)[rows, period]
            ours = (rows >= 0) & (period >= 0) & ~np.isnan(values)
            if name == "cumulative_sd":
                ours &= noisy[rows] & ~poisson[rows]
            forecast[name] = np.where(ours, values, forecast.get(name, np.nan))


def _fill_advertising(fit: Fit, fitted: pd.DataFrame, products: pd.DataFrame, forecast: pd.DataFrame) -> None:
    advertised = np.append((fit._history.spend > 0).any(axis=1), False)  # Else the case's own figures stay.
    if not advertised.any():
        return
    if fit._campaigns:  # The spend is the campaigns', and a response of the product's own would count it again.
        for frame in (products, forecast):
            for name in {*_RESPONSE, "initial_goodwill"} & set(frame.columns):
                frame[name] = frame[name].mask(advertised[_source(fit, frame)])
        return
    known, caps = _source(fit, products), np.append(fitted["max_advertising"].fillna(np.inf), np.inf)
    # Y is now √spend, so a limit on the old Y is multiplied by √(old ad_cost).
    stretch = np.ones(len(advertised))
    if "ad_cost" in products:
        stretch[known] = np.sqrt(products["ad_cost"].where(products["ad_cost"] > 0, 1.0))
    for frame in (products, forecast):
        rows = _source(fit, frame)
        for name in set(_RESPONSE) & set(frame.columns):
            frame[name] = frame[name].mask(advertised[rows])
        for name in set(_LIMITS) & set(frame.columns):
            frame[name] = frame[name] * np.where(advertised[rows], stretch[rows], 1.0)
        if "max_advertising" in frame:
            frame["max_advertising"] = np.minimum(frame["max_advertising"], np.where(advertised, caps, np.inf)[rows])
    for name in fitted.columns[1:].drop("distribution", errors="ignore"):
        old = products[name].to_numpy(float) if name in products else np.full(len(products), np.nan)
        new = fitted[name].to_numpy()[known]
        products[name] = np.where(advertised[known], np.fmin(old, new) if name in _LIMITS else new, old)

    # The cap gives way to a least amount that the user asked for, in Y or in money.
    row_of = match_column(forecast, "product", products["product"].tolist())

    def holding(frame: pd.DataFrame, name: str) -> Floats:
        """A row of the forecast falls back on its product's figure."""
        own, general = (np.asarray(f[name] if name in f else np.full(len(f), np.nan), float) for f in (frame, products))
        return own if frame is products else np.where(np.isnan(own), general[row_of], own)

    for frame in (products, forecast):
        least = np.fmax(holding(frame, "min_advertising"), np.sqrt(holding(frame, "min_ad_spend")))
        if (raised := advertised[_source(fit, frame)] & (least > holding(frame, "max_advertising"))).any():
            frame["max_advertising"] = np.where(raised, least, frame.get("max_advertising", np.nan))


def _with_all_rows(fit: Fit, forecast: pd.DataFrame | None, products: list[Label]) -> pd.DataFrame:
    """The case's forecast in its own order, followed by the rows that these products lack."""
    present = set() if forecast is None else set(zip(*match_rows(forecast, products, fit._periods), strict=True))
    rows = [(n, p) for i, n in enumerate(products) for t, p in enumerate(fit._periods) if (i, t) not in present]
    added = pd.DataFrame(rows, columns=["product", "period"], dtype=object)
    return added if forecast is None else pd.concat([forecast, added], ignore_index=True)


def demand_in_case(fit: Fit, spend: Floats, campaign_spend: Floats) -> Floats:
    """What the written tables expect at this spend, by the equations that `solve` uses: [product, period]."""
    tables = case_tables(fit)
    base, response, decay, cost, opening = (
        np.nan_to_num(by_period(tables, name, fit._history.products, fit._periods))
        for name in ("base_demand", "ad_response", "goodwill_decay", "ad_cost", "initial_goodwill")
    )
    # Where the history shows no spend, the response is the user's own.
    response[~(fit._history.spend > 0).any(axis=1)] = 0
    intensity, state, demand = np.sqrt(spend / np.where(cost > 0, cost, 1)), opening[:, 0], np.empty(spend.shape)
    for t in range(spend.shape[1]):
        terms = Terms(base[:, t], response[:, t], decay[:, t], 0.0, 0.0, 0.0)
        previous, state = state, np.asarray(LINEAR.state(terms, state, intensity[:, t], np))
        demand[:, t] = LINEAR.demand(terms, previous, state, np)
    return demand + lift_in_case(fit._campaigns, tables, campaign_spend)


def check_case(fit: Fit) -> None:
    """Check that the case to be written gives the fitted sales at recent spend, or else the forecast that is kept."""
    count = len(fit._periods)
    intensity, wanted = np.zeros((2, len(fit._examined), count))
    for i, found in enumerate(fit._examined):
        if fit._own is not None and fit._gross is not None:
            intensity[i], wanted[i] = fit._usual_intensity(i), fit._own[i]
            if not fit._gross[i]:
                wanted[i] += found.fitted.response * found.size[-count:] * fit._goodwill(i, intensity[i])
        else:
            intensity[i] = np.resize(found.intensity[-count:], count)
            whole = np.concatenate([found.intensity, np.zeros(fit._skipped), intensity[i]])
            wanted[i] = (found.size * found.fitted.expected(whole))[-count:]
    if fit._own is not None and fit._gross is not None:
        wanted = np.where(fit._gross[:, None], np.maximum(wanted, fit._usual_lift), wanted + fit._usual_lift)
    else:
        wanted += fit._usual_lift
    written = demand_in_case(fit, intensity**2, fit._campaigns.usual_intensity(count) ** 2)
    close = np.abs(written - wanted) <= 1e-6 * np.abs(wanted).max(axis=1, keepdims=True) + 1e-9
    if wrong := [fit._history.products[i] for i in np.flatnonzero(~close.all(axis=1))]:
        raise RuntimeError(f"The case would not expect the fitted sales of {some(wrong)}, so none is written.")
