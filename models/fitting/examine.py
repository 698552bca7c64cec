"""All that a product's history tells: the fit, a rolling backtest of it, and what cannot be told."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from goodstock.models.fitting.history import History
from goodstock.models.fitting.product import FOR_AUTOCORRELATION, FOR_RESPONSE, LEAST_DECAY, Fitted, fit_product
from goodstock.models.types import Floats, Json, Progress

_ORIGINS = 5
CONTESTANTS = ("model", "no_advertising", "naive", "seasonal_naive")
#: What the history cannot tell, or tells only weakly.
DOUBTS = {
    "too_few_for_noise": "With under 3 periods the noise cannot be told, and none is written",
    "too_few": f"With under {FOR_AUTOCORRELATION} periods the forecast is a plain mean, and its noise is rough",
    "too_few_for_response": f"Under {FOR_RESPONSE} periods are too few to tell a response to advertising, so it is 0",
    "steady_spend": "Spend never varies, so any effect of it is counted in base demand, and the response is 0",
    "no_effect": "The response to advertising may be zero: its 90% interval reaches 0. So 0 is written, and "
    "base demand includes whatever advertising did",
    "vague_decay": "The data say little about goodwill_decay, and so about what advertising earns in the long run",
    "lasting": f"goodwill_decay may be under {LEAST_DECAY}, the least that is tried, and base demand then overstated",
    "little_base": "Base demand may be near 0: the fit credits most sales to advertising, and may overstate it",
    "drifting": "The errors drift for a long time, so the level of demand and cumulative_sd are uncertain",
    "intermittent": "Most periods have no sales, which normal noise describes poorly",
    "ended_early": "The sales stop before the history does. They are forecast on, with no spend where none is given",
    "naive_wins": "A naive forecast beat the model in the backtest",
    "plain_wins": "The model without advertising forecast better in the backtest",
}


@dataclass(frozen=True, eq=False)
class Examined:
    fitted: Fitted
    #: The place of the product's first sales. The fit counts periods from there.
    start: int
    #: Y = √spend from `start` to the end of the history.
    level: Floats
    backtest: Json
    doubts: list[str]


def _usable(sales: Floats, level: Floats) -> Floats | None:
    level = level[: np.flatnonzero(~np.isnan(sales))[-1] + 1]
    return level if np.count_nonzero(~np.isnan(sales)) >= FOR_RESPONSE and np.ptp(level) > 1e-3 * level.max() else None


def examine(sales: Floats, spend: Floats, seasons: Sequence[float], horizon: int) -> Examined:
    known = np.flatnonzero(~np.isnan(sales))
    start, count, advertised = int(known[0]), len(known), not np.isnan(spend).all()
    level = np.sqrt(np.nan_to_num(spend[start:]))
    sales = sales[start : known[-1] + 1]
    usable = _usable(sales, level)
    fitted = fit_product(sales, usable, seasons)
    backtest = _backtest(sales, level, seasons, horizon, fitted)
    estimates = fitted.estimates or {}
    decay = estimates.get("goodwill_decay")
    doubts = {
        "too_few_for_noise": count < 3,
        "too_few": 3 <= count < FOR_AUTOCORRELATION,
        "too_few_for_response": advertised and count < FOR_RESPONSE,
        "steady_spend": advertised and count >= FOR_RESPONSE and usable is None,
        "no_effect": usable is not None and not fitted.response,
        "vague_decay": fitted.response and decay and decay.high > 4 * decay.low,
        "lasting": fitted.response and decay and decay.low < 1.25 * LEAST_DECAY,
        "little_base": fitted.response and estimates["base_demand"].low < 0.1 * np.nanmean(sales),
        "drifting": fitted.rho > 0.85,
        "intermittent": np.count_nonzero(sales == 0) > count / 2,
        "ended_early": len(sales) < len(level),
        "naive_wins": "naive" in backtest.get("winner", ""),
        "plain_wins": backtest.get("winner") == "no_advertising",
    }
    return Examined(fitted, start, level, backtest, [name for name, holds in doubts.items() if holds])


def _backtest(sales: Floats, level: Floats, seasons: Sequence[float], horizon: int, final: Fitted) -> Json:
    """Mean absolute errors of forecasts from several past dates, each fitted afresh on what was known then."""
    ahead = max(1, min(horizon, len(sales) // 8))
    first = max(FOR_RESPONSE, int(0.6 * len(sales)))
    if first > len(sales) - ahead:
        return {}
    cycle = round(final.shape.seasons[0][0]) if final.shape.seasons else 0
    origins = np.unique(np.linspace(first, len(sales) - ahead, _ORIGINS).round().astype(int)).tolist()
    errors, covered = [], []
    for origin in origins:
        past, actual = sales[:origin], sales[origin : origin + ahead]
        usable = _usable(past, level)
        model = fit_product(past, usable, seasons)
        plain = fit_product(past, None, seasons) if model.response else model
        base, spread = model.forecast(origin, ahead)
        expected = np.maximum(base, 0) + model.response * model.goodwill(level[: origin + ahead])[origin:]
        last = np.full(ahead, past[~np.isnan(past)][-1])
        repeated = past[origin - cycle + np.arange(ahead) % cycle] if 0 < cycle <= origin else last
        guesses = [
            expected,
            np.maximum(plain.forecast(origin, ahead)[0], 0),
            last,
            np.where(np.isnan(repeated), last, repeated),
        ]
        errors.append(np.abs(guesses - actual)[:, ~np.isnan(actual)])
        if not np.isnan(actual).any():
            covered.append(abs((actual - expected).sum()) <= 1.645 * spread[-1] + 1e-9 * abs(actual.sum()))
    means = dict(zip(CONTESTANTS, np.hstack(errors).mean(axis=1).tolist(), strict=True))
    if not cycle:
        del means["seasonal_naive"]
    if _usable(sales, level) is None:
        del means["no_advertising"]
    winner = min(means, key=lambda name: means[name] - 1e-9 * np.nanmax(np.abs(sales)) * (name == "model"))
    covers = float(np.mean(covered)) if covered else None
    return {"origins": len(origins), "periods_ahead": ahead, **means, "winner": winner, "covered": covers}


def examine_all(
    history: History,
    seasons: Sequence[float],
    horizon: int,
    progress: Progress | None,
    spread: Callable[..., Iterable[Examined]] = map,
) -> list[Examined]:
    """`spread` works like `map`, and may share the products among processes."""
    count, examined = len(history.products), []
    for one in spread(examine, history.sales, history.spend, [seasons] * count, [horizon] * count):
        examined.append(one)
        if progress:
            progress(f"Fitted {len(examined):,} of {count:,} products", False)
    return examined
