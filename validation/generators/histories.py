"""Seeded histories drawn from the model, to test whether `fit` finds what was put in."""

import numpy as np
import pandas as pd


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
