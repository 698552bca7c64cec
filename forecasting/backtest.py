"""Forecasts from several past dates, each fitted afresh on what was known then, beside simpler ones."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from goodstock.forecasting.fitted import FOR_RESPONSE
from goodstock.forecasting.product import fit_product, usable
from goodstock.models.types import Floats, Json

_ORIGINS = 5
#: Errors that differ by less than this share are the same.
_SAME = 1e-3
#: Only campaigns meet `summed`, which is the fit that takes all of a brand's spend for the product's own.
CONTESTANTS = ("model", "no_advertising", "naive", "seasonal_naive", "summed")
#: A contestant's own name holds its mean absolute error, and this its root mean squared error.
SQUARED = {name: f"{name}_rmse" for name in CONTESTANTS}


class Backtest(NamedTuple):
    row: Json
    #: Whether advertising made some forecast worse, and none better.
    refutes_advertising: bool = False


class Lifted(NamedTuple):
    """What campaigns add to one product's sales in each period of the history."""

    lift: Floats
    #: The same, as it was fitted at each date of the backtest.
    earlier: Mapping[int, Floats]

    def since(self, start: int, size: Floats) -> "Lifted":
        """Counted from the period `start`, and for periods of the usual length."""
        size = np.where(size > 0, size, np.inf)[: len(self.lift)]
        earlier = {origin - start: (lift / size)[start:] for origin, lift in self.earlier.items() if origin > start}
        return Lifted((self.lift / size)[start:], earlier)


def origins_of(count: int, horizon: int) -> tuple[list[int], int]:
    """The dates from which a history of `count` periods is forecast, and how far ahead."""
    ahead, first = max(1, min(horizon, count // 8)), max(FOR_RESPONSE, int(0.6 * count))
    if not horizon or first > count - ahead:
        return [], ahead
    return np.unique(np.linspace(first, count - ahead, _ORIGINS).round().astype(int)).tolist(), ahead


def backtest(
    sales: Floats,
    intensity: Floats,
    controls: Floats,
    seasons: Sequence[float],
    horizon: int,
    cycle: int,
    lifted: Lifted | None = None,
) -> Backtest:
    """`cycle` is the length of the season that the seasonal naive forecast repeats, or 0. It needs a `horizon`."""
    sales = sales[: np.flatnonzero(~np.isnan(sales))[-1] + 1]
    origins, ahead = origins_of(len(sales), horizon)
    if lifted:  # The products of a brand share its dates.
        origins = [origin for origin in lifted.earlier if FOR_RESPONSE <= origin <= len(sales) - ahead]
        origins = [origin for origin in origins if not np.isnan(sales[origin : origin + ahead]).all()]
    if not origins:
        return Backtest({})
    errors, covered = [], []
    for origin in origins:
        past, actual, spent = sales[:origin], sales[origin : origin + ahead], intensity[: origin + ahead]
        model = fit_product(past, usable(past, intensity), seasons, controls)
        plain = fit_product(past, None, seasons, controls) if model.response else model
        expected = summed = model.expected(spent)[origin:]
        if lifted:
            lift = lifted.earlier[origin]
            model = fit_product(past - lift[:origin], None, seasons, controls) if lift.any() else plain
            expected = np.maximum(model.expected(spent)[origin:] + lift[origin : origin + ahead], 0)
        last = np.full(ahead, past[~np.isnan(past)][-1])
        repeated = past[origin - cycle + np.arange(ahead) % cycle] if 0 < cycle <= origin else last
        guesses = [expected, plain.expected(spent)[origin:], last, np.where(np.isnan(repeated), last, repeated), summed]
        known = ~np.isnan(actual)
        errors.append((guesses - actual)[:, known])
        if known.any():
            spread = model.forecast(origin, ahead, known.astype(float))[1][-1]
            covered.append(abs(errors[-1][0].sum()) <= 1.645 * spread + 1e-9 * abs(actual[known].sum()))

    absent = {"seasonal_naive": not cycle, "no_advertising": usable(sales, intensity) is None, "summed": not lifted}
    pooled = {name: e for name, e in zip(CONTESTANTS, np.hstack(errors), strict=True) if not absent.get(name)}
    squared = {name: float(np.sqrt(np.mean(e**2))) for name, e in pooled.items()}
    least = min(squared.values()) * (1 + _SAME) + 1e-9 * np.nanmax(np.abs(sales))
    best = [name for name, error in squared.items() if error <= least]
    winner = "tie" if "model" in best and len(best) > 1 else best[0]
    row = {"origins": len(origins), "periods_ahead": ahead, "winner": winner, "covered": float(np.mean(covered))}
    row |= {name: float(np.abs(e).mean()) for name, e in pooled.items()}
    gains = np.array([(e[1] ** 2).sum() - (e[0] ** 2).sum() for e in errors])
    return Backtest(row | {SQUARED[name]: e for name, e in squared.items()}, bool(gains.any() and gains.max() <= 0))
