"""Seeded histories drawn from the model, to test whether `fit` finds what was put in."""

from time import perf_counter

import numpy as np
import pandas as pd

from goodstock.models.case.tables import Table
from goodstock.models.errors import Findings
from goodstock.models.fitting.columns import schema_for
from goodstock.models.fitting.examine import examine_all
from goodstock.models.fitting.fit import Fit
from goodstock.models.fitting.history import History, history_from
from goodstock.models.types import Floats, Progress
from goodstock.validation.workers import map_products


def draw_history(
    products: int, periods: int, seed: int = 0, autocorrelation: float = 0.0, effect: bool = True
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Weekly history, and the truth by product. Spend comes in campaigns; half have a season, and half a trend."""
    rng = np.random.default_rng(seed)
    base, decay = rng.uniform(200, 600, products), rng.uniform(0.15, 0.8, products)
    response, sd = rng.uniform(1, 3, products) * effect, base * rng.uniform(0.04, 0.12, products)
    swing = base * rng.uniform(0.1, 0.3, products) * rng.integers(0, 2, products)
    growth = base * rng.uniform(-0.3, 0.3, products) * rng.integers(0, 2, products) / periods
    goodwill, phase = rng.uniform(0, 30, products) / decay, rng.uniform(0, 2 * np.pi, products)
    error, on = sd * rng.standard_normal(products), rng.random(products) < 0.5
    sales, spend = np.empty((2, products, periods))
    for t in range(periods):
        on ^= rng.random(products) < 0.25
        spend[:, t] = on * rng.uniform(200, 1600, products)
        goodwill = np.sqrt(spend[:, t]) + (1 - decay) * goodwill
        error = autocorrelation * error + np.sqrt(1 - autocorrelation**2) * sd * rng.standard_normal(products)
        season = swing * np.sin(2 * np.pi * t / 52 + phase)
        sales[:, t] = base + growth * (t - periods + 1) + season + response * goodwill + error
    names = [f"P{i}" for i in range(products)]
    keys = {"product": np.repeat(names, periods), "week": np.tile(np.arange(1, periods + 1), products)}
    truth = {"base_demand": base, "ad_response": response, "goodwill_decay": decay, "demand_sd": sd}
    truth |= {"autocorrelation": np.full(products, autocorrelation), "initial_goodwill": goodwill}
    return pd.DataFrame(keys | {"sales": sales.ravel(), "ad_spend": spend.ravel()}), pd.DataFrame(truth, names)


def with_promotions(history: pd.DataFrame, truth: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """The history with a column `promo`. Most weeks of heavy spend have one, few others do, and it lifts sales."""
    rng = np.random.default_rng(seed)
    promo = rng.random(len(history)) < np.where(history["ad_spend"] > 1_100, 0.7, 0.03)
    lift = (truth["base_demand"] * rng.uniform(0.2, 0.6, len(truth)))[history["product"]].to_numpy()
    return history.assign(sales=history["sales"] + promo * lift, promo=promo.astype(int))


def coverage(fit: Fit, truth: pd.DataFrame) -> dict[str, float]:
    """For each parameter, the share of products whose interval holds the truth."""
    shares = {}
    for name, rows in fit.estimates.groupby("parameter", sort=False):
        if name in truth:
            true = truth.loc[rows["product"], name].to_numpy()
            shares[name] = float(((rows["low"] <= true) & (true <= rows["high"])).mean())
    return shares


def benchmark_fit(progress: Progress | None = None, products: int = 1_000, periods: int = 156) -> pd.DataFrame:
    """Time and calibration. The peer is SciPy's least squares on the same model, told its shape, on one core."""
    rows = []
    for count, rho, effect, promotions in (
        (products // 2, 0.0, True, "none"),
        (products, 0.0, True, "none"),
        (products, 0.6, True, "none"),
        (products, 0.0, False, "none"),
        (products, 0.6, False, "none"),
        (products // 5, 0.3, False, "unused"),
        (products, 0.3, False, "control"),
        (products // 2, 0.3, True, "control"),
    ):
        frame, truth = draw_history(count, periods, 1, rho, effect)
        if promotions != "none":
            frame = with_promotions(frame, truth, 2)
        schema, renamed = schema_for({}, ["promo"] * (promotions == "control"))
        frame = frame.rename(columns={theirs: ours for ours, theirs in renamed.items()})
        began = perf_counter()
        history = history_from(Table(frame, "history"), Findings(), schema)
        fit = Fit(history, examine_all(history, history.calendar.seasons, 12, progress, map_products), range(12))
        shares, seconds = coverage(fit, truth), perf_counter() - began
        row = {"products": count, "true_autocorrelation": rho, "effect": effect, "promotions": promotions}
        row |= {"seconds": seconds, "peer_seconds": _time_peer(history) if promotions == "none" else np.nan}
        rows.append(row | {"claimed": float((fit.products["ad_response"] > 0).mean())} | (shares if effect else {}))
    return pd.DataFrame(rows)


def _time_peer(history: History) -> float:
    """One point estimate for each product: no choice of shape, no intervals and no backtest."""
    from scipy.optimize import least_squares  # Loads SciPy's optimisers.
    from scipy.signal import lfilter  # Loads SciPy's signal processing.

    t = np.arange(history.sales.shape[1])
    base = np.column_stack([t**0, t / len(t), np.sin(2 * np.pi * t / 52), np.cos(2 * np.pi * t / 52)])

    def left(guess: Floats, sales: Floats, level: Floats) -> Floats:
        kept, rho = guess
        table = np.column_stack([base, lfilter([1], [1, -kept], level), kept**t, sales])
        table = table[1:] - rho * table[:-1]
        return table[:, -1] - table[:, :-1] @ np.linalg.lstsq(table[:, :-1], table[:, -1])[0]

    began = perf_counter()
    for sales, spend in zip(history.sales, history.spend, strict=True):
        least_squares(left, [0.5, 0.2], bounds=([0, -0.8], [0.98, 0.98]), args=(sales, np.sqrt(spend)), ftol=1e-6)
    return perf_counter() - began
