"""The fit of a whole history, as the tables that `solve` reads and the evidence for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from goodstock.models import labels
from goodstock.models.errors import some
from goodstock.models.fitting.examine import CONTESTANTS, DOUBTS, Examined
from goodstock.models.fitting.history import History
from goodstock.models.records import FORMAT, plain
from goodstock.models.types import Floats, Json, Label

_ADVERTISING = (
    "Only ad_response / √ad_cost can be told from spend, so ad_cost is 1 and advertising Y is √spend.",
    "max_advertising is capped at the most that the history shows, so that no plan rests on extrapolation.",
    "If spend rose because sales did, the response is overstated. No test on this history can tell.",
)


@dataclass(frozen=True, eq=False)
class Fit:
    _history: History
    _examined: Sequence[Examined]
    #: The periods to forecast, and how many lie between the history and the first of them.
    _periods: Sequence[Label]
    _skipped: int = 0
    _notices: tuple[str, ...] = ()
    _files: tuple[Path, ...] = ()
    #: The tables of the case to fill, if there is one.
    _into: dict[str, pd.DataFrame] | None = None

    @property
    def _advertised(self) -> bool:
        return not np.isnan(self._history.spend).all()

    @cached_property
    def products(self) -> pd.DataFrame:
        """Rows of the `products` table. `base_demand` is today's level, without the season."""
        rows = []
        for name, found, spend in zip(self._history.products, self._examined, self._history.spend, strict=True):
            fitted = found.fitted
            sd = None if "too_few_for_noise" in found.doubts else fitted.surprise / np.sqrt(1 - fitted.rho**2)
            row = {"product": name, "base_demand": max(float(fitted.coefficients[0]), 0.0), "demand_sd": sd}
            if not np.isnan(spend).all():
                today = fitted.goodwill(found.level)[-1] * (1 - fitted.decay) ** self._skipped
                row |= {
                    "ad_response": fitted.response,
                    "goodwill_decay": fitted.decay,
                    "ad_cost": 1.0,
                    "initial_goodwill": float(today) if fitted.response else 0.0,
                    "max_advertising": float(found.level.max()),
                }
            rows.append(row)
        frame = pd.DataFrame(rows, dtype=object)
        return frame.astype(dict.fromkeys(frame.columns[1:], float))

    @cached_property
    def _ahead(self) -> Floats:
        """[base demand or cumulative sd, product, period]"""
        first = self._history.sales.shape[1] + self._skipped
        return np.stack([found.fitted.forecast(first - found.start, len(self._periods)) for found in self._examined], 1)

    @cached_property
    def forecast(self) -> pd.DataFrame:
        """Rows of the `forecast` table, with trend, season and the autocorrelation of the errors."""
        base, spread = self._ahead
        return pd.DataFrame(
            {
                "product": pd.Series(labels.as_index(self._history.products).repeat(len(self._periods))),
                "period": pd.Series(labels.as_index(list(self._periods) * len(base))),
                "base_demand": np.maximum(base, 0).ravel(),
                "cumulative_sd": np.where(self.products[["demand_sd"]].isna(), np.nan, spread).ravel(),
            }
        )

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Each parameter with its 90% interval, also where the response is too doubtful to be used."""
        rows = []
        for (_, used), found in zip(self.products.iterrows(), self._examined, strict=True):
            for name, (value, low, high) in (found.fitted.estimates or {}).items():
                figures = [used[name] if name in ("base_demand", "demand_sd") else value, low, high]
                rows.append(
                    [used["product"], name, *(v if name == "autocorrelation" else max(v, 0.0) for v in figures)]
                )
        return pd.DataFrame(rows, columns=["product", "parameter", "estimate", "low", "high"])

    @cached_property
    def backtest(self) -> pd.DataFrame:
        """Mean absolute errors. `covered` is how often total demand fell within its 90% band."""
        rows = [
            {"product": name} | found.backtest
            for name, found in zip(self._history.products, self._examined, strict=True)
            if found.backtest
        ]
        frame = pd.DataFrame(rows, columns=["product", "origins", "periods_ahead", *CONTESTANTS, "winner", "covered"])
        return frame.astype(dict.fromkeys((*CONTESTANTS, "covered"), float))

    @cached_property
    def shapes(self) -> pd.DataFrame:
        """The periods used, the trend per period, the seasons' lengths, and what cannot be told."""
        rows = []
        for name, found, sales in zip(self._history.products, self._examined, self._history.sales, strict=True):
            shape = found.fitted.shape
            trend = float(found.fitted.coefficients[1] / shape.last) if shape.trend else 0.0
            seasons = [round(length, 2) for length, _ in shape.seasons]
            rows.append([name, int(np.isfinite(sales).sum()), trend, seasons, [DOUBTS[d] for d in found.doubts]])
        return pd.DataFrame(rows, columns=["product", "periods", "trend", "seasons", "doubts"])

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        names = list(map(labels.text, self._history.products))
        who = {
            text: [n for n, found in zip(names, self._examined, strict=True) if key in found.doubts]
            for key, text in DOUBTS.items()
        }
        who["The forecast of base demand falls below 0, and is cut off there"] = [
            names[i] for i in np.flatnonzero((self._ahead[0] < -1e-9).any(axis=1))
        ]
        said = [text + (f" ({some(chosen)})." if len(names) > 1 else ".") for text, chosen in who.items() if chosen]
        return (*self._notices, *said, *(_ADVERTISING if self._advertised else ()))

    def to_dict(self) -> Json:
        names = ("products", "estimates", "shapes", "backtest", "forecast", "warnings")
        return {"format": FORMAT} | {name: plain(getattr(self, name)) for name in names}

    def __repr__(self) -> str:
        return f"Fit({len(self._examined)} products, {len(self._periods)} periods ahead)"
