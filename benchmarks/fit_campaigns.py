"""How often the intervals of fitted campaigns hold the truth, and how well they forecast beside the summed fit."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import goodstock
from goodstock.forecasting.examine import FitSettings
from goodstock.forecasting.pooling import pool
from goodstock.models.types import Floats

CHANNELS = ["tv", "web"]
HELD_OUT = 13


class Noise(NamedTuple):
    #: The share of each product's variance that its brand has in common.
    shared: float
    #: The autocorrelations of that part, and of the product's own.
    shared_rho: float
    own_rho: float


NOISES = {
    "independent": Noise(0.0, 0.0, 0.0),
    "over time": Noise(0.0, 0.0, 0.6),
    "across products": Noise(0.5, 0.0, 0.0),
    "both": Noise(0.5, 0.6, 0.6),
    "both, unlike": Noise(0.3, 0.8, 0.2),
}


class Brand(NamedTuple):
    #: [product, period]. `expected` is the sales without their noise.
    sales: Floats
    expected: Floats
    promo: Floats
    #: [channel, period], [channel] and [product, channel]
    spend: Floats
    decay: Floats
    lifts: Floats

    def frame(self, name: str = "A", periods: int | None = None) -> pd.DataFrame:
        """Its history, with the spend copied onto each product's row."""
        count, weeks = self.sales[:, :periods].shape
        columns = {"product": np.repeat([f"{name}{i + 1}" for i in range(count)], weeks), "brand": name}
        columns |= {"week": np.tile(np.arange(1, weeks + 1), count), "sales": self.sales[:, :weeks].ravel()}
        spend = dict(zip(CHANNELS, np.tile(self.spend[:, :weeks], count), strict=True))
        return pd.DataFrame(columns | spend | {"promo": self.promo[:, :weeks].ravel()})


def draw_brand(
    seed: int, noise: Noise, products: int = 6, periods: int = 104, effect: float = 1.0, untidy: bool = False
) -> Brand:
    """Television in bursts and the web in most weeks. Half the brands have a season, and half the products a trend.

    An `untidy` brand has promotions that mostly come with television, and a product that is launched late.
    """
    rng, before = np.random.default_rng(seed), 60
    weeks, base = np.arange(-before, periods), rng.lognormal(6, 0.6, (products, 1))
    starts = rng.random(len(weeks)) < 0.1
    tv = (np.convolve(starts, np.ones(3))[: len(weeks)] > 0) * rng.uniform(6_000, 12_000, len(weeks))
    spend = np.array([tv, (rng.random(len(weeks)) < 0.7) * rng.uniform(100, 1_500, len(weeks))]).round()
    decay = np.array([rng.uniform(0.1, 0.5), rng.uniform(0.3, 0.9)])
    goodwill = np.array([lfilter([1], [1, d - 1], np.sqrt(own)) for d, own in zip(decay, spend, strict=True)])
    # The channels add 10-30% and 5-15% to the brand's sales, and some products respond twice as much as others.
    rate = effect * rng.uniform([0.1, 0.05], [0.3, 0.15]) / goodwill.mean(axis=1)
    lifts = base * rate * rng.lognormal(0, 0.35, (products, 2))
    season = rng.uniform(0.05, 0.2) * rng.integers(2) * np.sin(2 * np.pi * weeks / 52 + rng.uniform(0, 2 * np.pi))
    growth = rng.uniform(-0.2, 0.2, (products, 1)) * rng.integers(2, size=(products, 1)) * weeks / periods
    promo = untidy * (rng.random((products, len(weeks))) < np.where(tv > 0, 0.4, 0.05)).astype(float)
    expected = base * (1 + season + growth + promo * rng.uniform(0.2, 0.6, (products, 1))) + lifts @ goodwill

    def autoregressive(rho: float, rows: int) -> Floats:
        return np.asarray(lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.standard_normal((rows, len(weeks)))))

    errors = np.sqrt(noise.shared) * autoregressive(noise.shared_rho, 1)
    errors = errors + np.sqrt(1 - noise.shared) * autoregressive(noise.own_rho, products)
    sales = expected + base * rng.uniform(0.05, 0.12, (products, 1)) * errors
    if untidy:
        sales[-1, : before + periods // 2] = np.nan
    return Brand(sales[:, before:], expected[:, before:], promo[:, before:], spend[:, before:], decay, lifts)


def covered(brand: Brand) -> pd.DataFrame:
    """For each channel, whether each interval holds the truth. For `lifts` it is the share of the products."""
    settings = FitSettings([52.0], 0, np.ones(brand.sales.shape[1]), 0, 8)
    controls = brand.promo[:, :, None][:, :, : int(brand.promo.any())]
    rows = []
    for c, found in enumerate(pool(brand.sales, brand.spend, controls, False, settings).campaigns):
        truth = {"ad_response": brand.lifts[:, c].sum(), "goodwill_decay": brand.decay[c]}
        row = {
            name: float(low <= truth[name] <= high) for name, (_, low, high) in found.estimates.items() if name in truth
        }
        within = (found.low <= brand.lifts[:, c]) & (brand.lifts[:, c] <= found.high)
        rows.append(
            row | {"lifts": within.mean() if found.lifts.any() else np.nan, "claimed": float(found.lifts.any())}
        )
    return pd.DataFrame(rows, CHANNELS)


def held_out(brand: Brand) -> dict[str, float]:
    """Each fit's root mean squared error in the last weeks, as a share of sales. It is told their spend."""
    known, columns = brand.sales.shape[1] - HELD_OUT, {"ad_spend": CHANNELS}
    history, later = brand.frame(periods=known).drop(columns="promo"), brand.spend[:, known:]
    pooled = goodstock.fit(history, HELD_OUT, columns=columns, channels=True, brand="brand")
    summed = goodstock.fit(history, HELD_OUT, columns=columns)

    def goodwill(row: pd.Series, spend: Floats) -> Floats:
        kept = 1 - row["goodwill_decay"]
        return np.asarray(lfilter([1], [1, -kept], np.sqrt(spend), zi=[kept * row["initial_goodwill"]])[0])

    guesses = {
        name: fit.forecast["base_demand"].to_numpy().reshape(-1, HELD_OUT).copy()
        for name, fit in (("campaigns", pooled), ("summed", summed))
    }
    campaigns, products = pooled.campaigns.set_index("campaign"), pooled.products["product"].tolist()
    for lift in pooled.lifts.itertuples():
        row = campaigns.loc[lift.campaign]
        guesses["campaigns"][products.index(lift.product)] += lift.ad_response * goodwill(
            row, later[CHANNELS.index(row["channel"])]
        )
    for i, (_, row) in enumerate(summed.products.iterrows()):
        guesses["summed"][i] += row["ad_response"] * goodwill(row, later.sum(axis=0))
    guesses["truth"], actual = brand.expected[:, known:], brand.sales[:, known:]
    errors = {name: (guess - actual) / actual.mean(axis=1, keepdims=True) for name, guess in guesses.items()}
    return {name: float(np.sqrt(np.mean(error**2))) for name, error in errors.items()}


def main(brands: int = 400, forecasts: int = 20) -> None:
    """Coverage on BRANDS simulated brands for each kind of noise, and for two kinds the held-out error on FORECASTS."""
    trials = [(name, noise, False) for name, noise in NOISES.items()] + [("both, untidy", NOISES["both"], True)]
    for k, (name, noise, untidy) in enumerate(trials):
        seeds = range(100_000 * (k + 1), 100_000 * (k + 1) + brands)
        found = pd.concat([covered(draw_brand(seed, noise, untidy=untidy)) for seed in seeds])
        shares = ", ".join(f"{column} {share:.1%}" for column, share in found.mean().items())
        print(f"{name}: {shares}", flush=True)
        if forecasts and name in ("independent", "both"):
            errors = pd.DataFrame(
                [held_out(draw_brand(seed, noise, periods=104 + HELD_OUT)) for seed in seeds[:forecasts]]
            )
            wins = (errors["campaigns"] < errors["summed"]).sum()
            means = ", ".join(f"{column} {error:.1%}" for column, error in errors.mean().items())
            print(f"    held-out error: {means}; campaigns better for {wins} of {len(errors)}", flush=True)
    idle = pd.concat([covered(draw_brand(seed, NOISES["both"], effect=0.0)) for seed in range(brands)])
    print(f"no true effect: claimed {idle['claimed'].mean():.1%}")
