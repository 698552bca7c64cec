"""The campaigns of a whole history: fitted brand by brand, and given as tables, notes and lifts in demand."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from goodstock.forecasting.backtest import Lifted, origins_of
from goodstock.forecasting.examine import FitSettings, shared_inputs
from goodstock.forecasting.fitted import recent
from goodstock.forecasting.history import History
from goodstock.forecasting.pooling import Campaign, Pooled, pool
from goodstock.forecasting.product import LEAST_DECAY
from goodstock.models import labels
from goodstock.models.errors import Findings, InputError, some
from goodstock.models.types import Floats, Ints, Label, Progress

_DOUBTS = {
    "too_few": "There are too few periods with sales that vary to tell a campaign's response, so it lifts nothing",
    "steady_spend": "A campaign's spend never varies, so any effect of it is counted in base demand, and it lifts "
    "nothing",
    "no_effect": "A campaign's response may be zero: its 90% interval reaches 0. So it lifts nothing in the case, and "
    "a plan will not spend on it. Base demand includes whatever it did, and is too high if it did work and now stops",
    "vague_decay": "The data say little about a campaign's goodwill_decay, and so about what it earns in the long run",
    "lasting": f"A campaign's goodwill_decay may be under {LEAST_DECAY}, the least that is tried, and base demand then "
    "overstated",
    "lowers": "A campaign takes demand from some of its products, whose lifts are below 0",
}
_ASSUMED = (
    "A campaign's ad_cost is 1, so its advertising Y is √spend. Its max_ad_spend is the most that the history shows "
    "for one period. Spending that in every period may still build more goodwill than the history has seen.",
    "If spend rose because sales did, the response is overstated. No test on this history can tell.",
)
_ESTIMATED = "ad_response", "goodwill_decay", "long_run_response"


class Named(NamedTuple):
    name: str
    brand: Label | None
    channel: str | None
    #: Its brand's products, its Y in the history, and the campaigns from which it cannot be told apart.
    products: Ints
    intensity: Floats
    tied: tuple[str, ...]
    fitted: Campaign

    @property
    def doubts(self) -> list[str]:
        if self.fitted.doubt:
            return [self.fitted.doubt]
        _, low, high = self.fitted.estimates["goodwill_decay"]
        noted = {"vague_decay": high > 4 * low, "lasting": low < 1.25 * LEAST_DECAY}
        return [name for name, found in (noted | {"lowers": self.fitted.lifts.min() < 0}).items() if found]


@dataclass(frozen=True, eq=False)
class FittedCampaigns:
    """It is empty where none were asked for."""

    products: Sequence[Label]
    each: Sequence[Named] = ()
    #: The periods between the history and the forecast.
    skipped: int = 0
    #: The products whose lifts were held down.
    held: Sequence[int] = ()

    def __len__(self) -> int:
        return len(self.each)

    @cached_property
    def responses(self) -> Floats:
        """[product, campaign]"""
        responses = np.zeros((len(self.products), len(self)))
        for c, one in enumerate(self.each):
            responses[one.products, c] = one.fitted.lifts
        return responses

    def usual_intensity(self, count: int) -> Floats:
        """Y at its recent mean: [campaign, period]."""
        return np.outer([recent(one.intensity).mean() for one in self.each], np.ones(count))

    def lift(self, intensity: Floats) -> Floats:
        """What they add to demand in the periods to forecast, at these Y: [product, period]."""
        goodwill = [
            one.fitted.goodwill(np.concatenate([one.intensity, np.zeros(self.skipped), own]))[-len(own) :]
            for one, own in zip(self.each, intensity, strict=True)
        ]
        return self.responses @ np.reshape(goodwill, intensity.shape)

    def table(self) -> pd.DataFrame:
        rows = []
        for one in self.each:
            fitted = one.fitted
            today = fitted.goodwill(np.append(one.intensity, np.zeros(self.skipped)))[-1]
            ends = [end for name in _ESTIMATED[:2] for end in fitted.estimates.get(name, [np.nan] * 3)[1:]]
            figures = [fitted.decay, 1.0, today, float(f"{one.intensity.max() ** 2:.12g}"), fitted.lifts.sum()]
            rows.append([one.name, one.brand, one.channel, *figures, *np.maximum(ends, 0)])
        numbers = ["goodwill_decay", "ad_cost", "initial_goodwill", "max_ad_spend", "ad_response"]
        numbers += [f"{name}_{end}" for name in _ESTIMATED[:2] for end in ("low", "high")]
        frame = pd.DataFrame(rows, columns=["campaign", "brand", "channel", *numbers], dtype=object)
        return frame.astype(dict.fromkeys(numbers, float))

    def lifts(self) -> pd.DataFrame:
        rows = [
            [one.name, self.products[i], *figures]
            for one in self.each
            if one.fitted.lifts.any()
            for i, *figures in zip(one.products, one.fitted.lifts, one.fitted.low, one.fitted.high, strict=True)
            if any(figures)
        ]
        numbers = ["ad_response", "ad_response_low", "ad_response_high"]
        frame = pd.DataFrame(rows, columns=["campaign", "product", *numbers], dtype=object)
        return frame.astype(dict.fromkeys(numbers, float))

    def estimates(self) -> pd.DataFrame:
        rows = [
            [one.name, name, *np.maximum(figures, 0)]
            for one in self.each
            for name, figures in one.fitted.estimates.items()
        ]
        return pd.DataFrame(rows, columns=["campaign", "parameter", "estimate", "low", "high"])

    def warnings(self) -> list[str]:
        said = [
            f"{', '.join(tied[:-1])} and {tied[-1]} cannot be told apart, since their spend rose and fell together. "
            "They are fitted as one, and their effect is divided so that the history's split of the money is the best. "
            "To learn which of them works, vary one without the other."
            for tied in dict.fromkeys(one.tied for one in self.each if len(one.tied) > 1)
        ]
        for doubt, text in _DOUBTS.items():
            if chosen := [one.name for one in self.each if doubt in one.doubts]:
                said.append(f"{text} ({some(chosen)}).")
        if self.held:
            held = some([labels.text(self.products[i]) for i in self.held])
            said.append(
                "The campaigns would get the credit for more than was sold. Their lifts are held down so that base "
                f"demand is 0 or more, and spend may well have followed sales ({held})."
            )
        return [*said, *(_ASSUMED if self.each else ())]


def _fit_brand(
    sales: Floats, spend: Floats, controls: Floats, cut_short: bool, settings: FitSettings
) -> tuple[Pooled, list[Lifted]]:
    """The fit of the whole history, and for the backtest what a fit at each earlier date would have expected."""
    pooled, intensity = pool(sales, spend, controls, cut_short, settings), np.sqrt(spend)
    known = int(np.flatnonzero(~np.isnan(sales).all(axis=0))[-1]) + 1 - cut_short
    earlier = {
        origin: pool(sales[:, :origin], spend[:, :origin], controls, False, settings).lift(intensity)
        for origin in origins_of(known, settings.horizon)[0]
    }
    lifts = enumerate(pooled.lift(intensity))
    return pooled, [Lifted(lift, {origin: then[i] for origin, then in earlier.items()}) for i, lift in lifts]


def fit_campaigns(
    history: History,
    seasons: Sequence[float],
    horizon: int,
    findings: Findings,
    progress: Progress | None = None,
    spread: Callable[..., Iterable[tuple[Pooled, list[Lifted]]]] = map,
    skipped: int = 0,
) -> tuple[FittedCampaigns, list[Lifted | None]]:
    """The campaigns, and what they added to each product's sales. `spread` works like `map`."""
    if (spending := history.spending) is None:
        return FittedCampaigns(history.products), []
    spend, present = np.nan_to_num(spending.spend), np.unique(spending.brand[spending.brand >= 0]).tolist()
    channels = {b: np.flatnonzero(spend[b].any(axis=1)).tolist() for b in present}
    if not (brands := [b for b in present if channels[b]]):
        raise InputError(
            "Nothing was spent on these products up to their last sales, so there is no campaign to fit. Leave out "
            "--channels and --brand."
        )
    if idle := [spending.name(b, k) for b in present for k in range(spend.shape[1]) if k not in channels[b]]:
        findings.notice(f"Nothing was spent on these, so they are not made campaigns: {some(idle)}.")
    controls, cut_short, settings = shared_inputs(history, seasons, horizon, skipped)
    members = [np.flatnonzero(spending.brand == b) for b in brands]
    fits = spread(
        partial(_fit_brand, cut_short=cut_short, settings=settings),
        [history.sales[own] for own in members],
        [spend[b, channels[b]] for b in brands],
        [controls[own] for own in members],
    )
    each, held = [], []
    lifted: list[Lifted | None] = [None] * len(history.products)
    for done, (b, own, (pooled, lifts)) in enumerate(zip(brands, members, fits, strict=True), 1):
        names = [spending.name(b, k) for k in channels[b]]
        for name, k, found in zip(names, channels[b], pooled.campaigns, strict=True):
            tied = tuple(names[c] for c in found.tied)
            each.append(Named(name, spending.brands[b], spending.channels[k], own, np.sqrt(spend[b, k]), tied, found))
        held += own[pooled.held].tolist()
        for i, lift in zip(own.tolist(), lifts, strict=True):
            lifted[i] = lift
        if progress:
            progress(f"Fitted the campaigns of {done:,} of {len(brands):,} brands", False)
    names = [labels.key(one.name) for one in each]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two campaigns would be called {twice[0]!r}. Rename a brand or a column of spend.")
    return FittedCampaigns(history.products, each, skipped, held), lifted
