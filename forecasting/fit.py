"""The fit of a whole history, as the tables that `solve` reads and the evidence for them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from goodstock.forecasting.backtest import CONTESTANTS, SQUARED
from goodstock.forecasting.campaigns import FittedCampaigns
from goodstock.forecasting.examine import DOUBTS, Examined
from goodstock.forecasting.fitted import recent
from goodstock.forecasting.history import History
from goodstock.models import labels
from goodstock.models.errors import some
from goodstock.models.records import FORMAT, plain
from goodstock.models.terms import Term
from goodstock.models.types import Floats, Json, Label, Mask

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
    #: The user's own forecast to keep, [product, period], and the products for which it holds today's advertising.
    _own: Floats | None = None
    _gross: Mask | None = None
    #: What the case counts in, and the user's own sheets that came with it.
    _units: Mapping[str, Term] = field(default_factory=dict)
    _sheets: Mapping[str, Any] = field(default_factory=dict)
    _pooled: FittedCampaigns | None = None

    @property
    def _advertised(self) -> bool:
        """Whether products have advertising of their own."""
        return not self._pooled and not np.isnan(self._history.spend).all()

    @cached_property
    def _campaigns(self) -> FittedCampaigns:
        return self._pooled or FittedCampaigns(self._history.products)

    @cached_property
    def campaigns(self) -> pd.DataFrame:
        """Rows of the `campaigns` table, with each one's brand, the sum of its lifts, and 90% intervals."""
        return self._campaigns.table()

    @cached_property
    def lifts(self) -> pd.DataFrame:
        """Rows of the `lifts` table, with 90% intervals."""
        return self._campaigns.lifts()

    @cached_property
    def _usual_lift(self) -> Floats:
        """What the campaigns add to the forecast at their recent spend: [product, period]."""
        return self._campaigns.lift(self._campaigns.usual_intensity(len(self._periods)))

    @cached_property
    def products(self) -> pd.DataFrame:
        """Rows of the `products` table. `base_demand` is today's level, without the season."""
        rows = []
        for name, found, spend in zip(self._history.products, self._examined, self._history.spend, strict=True):
            fitted = found.fitted
            base = max(fitted.today, 0.0)
            sd = None if "too_few_for_noise" in found.doubts else np.sqrt(base) if found.poisson else fitted.sd
            row = {"product": name, "base_demand": base, "demand_sd": sd}
            if self._advertised and not np.isnan(spend).all():
                today = fitted.goodwill(found.intensity)[-1] * (1 - fitted.decay) ** self._skipped
                row |= {
                    "ad_response": fitted.response,
                    "goodwill_decay": fitted.decay,
                    "ad_cost": 1.0,
                    "initial_goodwill": float(today) if fitted.response else 0.0,
                    "max_advertising": float(found.intensity.max()),
                }
            rows.append(row)
        frame = pd.DataFrame(rows, dtype=object)
        frame = frame.astype(dict.fromkeys(frame.columns[1:], float))
        if any(found.poisson for found in self._examined):
            frame["distribution"] = pd.Series(["poisson" if f.poisson else None for f in self._examined], dtype=object)
        return frame

    @cached_property
    def _ahead(self) -> Floats:
        """[base demand or cumulative sd, product, period]"""
        return np.stack([found.forecast(self._skipped, len(self._periods)) for found in self._examined], 1)

    def _goodwill(self, i: int, intensity: Floats) -> Floats:
        """A product's goodwill in the periods to forecast, at these Y."""
        found = self._examined[i]
        return found.fitted.goodwill(np.concatenate([found.intensity, np.zeros(self._skipped), intensity]))[
            -len(intensity) :
        ]

    def _usual_intensity(self, i: int) -> Floats:
        return np.full(len(self._periods), recent(self._examined[i].intensity).mean())

    @cached_property
    def _demand(self) -> tuple[Floats, Floats]:
        """Base demand and the response, as they are written: [product, period]."""
        count = len(self._periods)
        response = np.array([found.fitted.response * found.size[-count:] for found in self._examined])
        if self._own is None or self._gross is None:
            return np.maximum(self._ahead[0], 0), response
        base = np.maximum(self._own - self._gross[:, None] * self._usual_lift, 0)
        for i in np.flatnonzero(self._gross & response.any(axis=1)).tolist():
            goodwill = self._goodwill(i, self._usual_intensity(i))
            too_much = response[i] * goodwill > base[i]
            response[i, too_much] = base[i, too_much] / goodwill[too_much]
            base[i] = np.maximum(base[i] - response[i] * goodwill, 0)
        return base, response

    @cached_property
    def forecast(self) -> pd.DataFrame:
        """Rows of the `forecast` table. It has `ad_response` where a period's differs from the product's."""
        (base, response), spread = self._demand, self._ahead[1]
        if self._own is not None:
            spread = np.where([[f.poisson] for f in self._examined], np.sqrt(np.cumsum(base, axis=1)), spread)
        frame = pd.DataFrame(
            {
                "product": pd.Series(labels.as_index(self._history.products).repeat(len(self._periods))),
                "period": pd.Series(labels.as_index(list(self._periods) * len(base))),
                "base_demand": base.ravel(),
                "cumulative_sd": np.where(self.products[["demand_sd"]].isna(), np.nan, spread).ravel(),
            }
        )
        if (differs := response != [[found.fitted.response] for found in self._examined]).any():
            frame["ad_response"] = np.where(differs, response, np.nan).ravel()
        return frame

    @cached_property
    def controls(self) -> pd.DataFrame:
        """What one more unit of each control adds to sales, and the value assumed where its future is not given."""
        rows = []
        for i, (name, found) in enumerate(zip(self._history.products, self._examined, strict=True)):
            for k, control in enumerate(self._history.controls):
                used = found.fitted.controls[:, k : k + 1].any()
                effect = found.fitted.effects[k] / control.scale[i] if used else np.nan
                rows.append([name, control.name, effect, control.usual[i]])
        return pd.DataFrame(rows, columns=["product", "control", "effect", "assumed"])

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """Each parameter with its 90% interval, also where the response is too doubtful to be used."""
        rows = []
        for (_, used), found in zip(self.products.iterrows(), self._examined, strict=True):
            for name, (value, low, high) in found.fitted.estimates.items():
                value = used[name] if name in ("base_demand", "demand_sd") else value
                figures = [value, min(low, value), max(high, value)]
                rows.append(
                    [used["product"], name, *(v if name == "autocorrelation" else max(v, 0.0) for v in figures)]
                )
        frame = pd.DataFrame(rows, columns=["product", "parameter", "estimate", "low", "high"])
        if not self._campaigns:
            return frame
        frame = frame.astype({"product": object}).assign(campaign=None)
        own = self._campaigns.estimates().assign(product=None)
        return pd.concat([frame, own], ignore_index=True) if len(own) else frame

    @cached_property
    def backtest(self) -> pd.DataFrame:
        """Mean absolute errors, and the `_rmse` that decide. `covered` is how often a total was in its 90% band."""
        rows = [
            {"product": name} | found.backtest
            for name, found in zip(self._history.products, self._examined, strict=True)
            if found.backtest
        ]
        absolute = [name for name in CONTESTANTS if name != "summed" or self._campaigns]
        figures = ["covered", *(SQUARED[name] for name in absolute)]
        names = ["product", "origins", "periods_ahead", *absolute, "winner", *figures]
        return pd.DataFrame(rows, columns=names).astype(dict.fromkeys((*absolute, *figures), float))

    @cached_property
    def shapes(self) -> pd.DataFrame:
        """The periods used, the trend per period, the seasons, the doubts, and the share that follows the level."""
        rows = []
        for name, found in zip(self._history.products, self._examined, strict=True):
            fitted, doubts = found.fitted, [DOUBTS[doubt] for doubt in found.doubts]
            seasons = [round(length, 2) for length in fitted.shape.cycles]
            rows.append([name, len(fitted.times), fitted.trend, seasons, doubts, fitted.smoothed_share])
        return pd.DataFrame(rows, columns=["product", "periods", "trend", "seasons", "doubts", "follows_level"])

    def _of_controls(self) -> list[str]:
        controls = self._history.controls
        if not controls:
            return []
        values = [f"{c.name} {c.usual[0]:g}" if np.ptp(c.usual) == 0 else f"{c.name} by product" for c in controls]
        if any(np.isfinite(control.planned).any() for control in controls):
            return [f"Where its future is not given, a control is taken at its usual value of late: {some(values, 8)}."]
        return [
            f"Each control is taken to stay at its usual value of late: {some(values, 8)}. To give their future, add "
            "rows for those periods to the history, with sales left blank."
        ]

    def _of_own_forecast(self) -> list[str]:
        if self._own is None or self._gross is None:
            return []
        names, said = self._history.products, ["The case's forecast is kept. Its noise is that of the fitted one."]
        if net := [i for i, found in enumerate(self._examined) if found.fitted.response and self._gross[i]]:
            spends = some([f"{names[i]} {self._usual_intensity(i)[0] ** 2:,.6g}" for i in net])
            said.append(
                "That forecast is taken to hold today's advertising, so base_demand is lowered by its effect. The case "
                f"expects the forecast at this spend in each period: {spends}."
            )
        if small := [names[i] for i in net if (self._demand[0][i] <= 1e-9 * self._own[i])[self._own[i] > 0].any()]:
            said.append(f"Where the forecast is below that effect, ad_response is lowered to fit it ({some(small)}).")
        if (lowered := self._gross & self._usual_lift.any(axis=1)).any():
            pairs = zip(self._campaigns.each, self._campaigns.usual_intensity(1)[:, 0], strict=True)
            spends = some([f"{one.name} {usual**2:,.6g}" for one, usual in pairs if one.fitted.lifts.any()], 12)
            said.append(
                "That forecast is taken to hold today's campaigns, so base_demand is lowered by their lift. The case "
                f"expects the forecast at this spend in each period: {spends}."
            )
        if (over := lowered & (self._usual_lift > self._own).any(axis=1)).any():
            said.append(
                "Where the forecast is below that lift, base_demand is 0 and the case expects more than the forecast "
                f"({labels.listed(names, over)})."
            )
        return said

    def _detail(self, i: int, doubt: str) -> str:
        """The periods or the season that a doubt about a product refers to."""
        found, history = self._examined[i], self._history
        if doubt == "outlier":
            places = [found.start + t for t in found.fitted.outliers]
            return " and ".join(
                f"{history.sales[i, t]:,.10g} in {labels.text(history.calendar.name(t))}" for t in places
            )
        if doubt == "peak":
            ahead = len(found.intensity) + self._skipped + np.arange(len(self._periods))
            due = np.flatnonzero(np.any([peak.column(ahead) for peak in found.fitted.shape.peaks], axis=0))
            return some([labels.text(self._periods[t]) for t in due.tolist()], 4) if due.size else "after the horizon"
        return f"{found.suspected:.4g} periods long" if doubt == "season" else ""

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        products = self._history.products
        names = list(map(labels.text, products)) if len(products) > 1 else [""]
        who = {
            text: [
                ": ".join(filter(None, (names[i], self._detail(i, key))))
                for i, found in enumerate(self._examined)
                if key in found.doubts
            ]
            for key, text in DOUBTS.items()
        }
        who["The trend or the season would take base demand below 0, and it stops there"] = [
            names[i] for i in np.flatnonzero((self._ahead[0] < -1e-9).any(axis=1)) if self._own is None
        ]
        said = [text + (f" ({some(chosen)})." if any(chosen) else ".") for text, chosen in who.items() if chosen]
        assumed = (*self._of_own_forecast(), *self._of_controls())
        advertising = _ADVERTISING if self._advertised else self._campaigns.warnings()
        return (*self._notices, *assumed, *said, *advertising)

    def to_dict(self) -> Json:
        names = ["products", "estimates", "shapes", "controls", "backtest", "forecast", "warnings"]
        names[1:1] = ["campaigns", "lifts"] if self._campaigns else []
        return {"format": FORMAT} | {name: plain(getattr(self, name)) for name in names}

    def __repr__(self) -> str:
        return f"Fit({len(self._examined)} products, {len(self._periods)} periods ahead)"
