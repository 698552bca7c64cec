"""The campaigns of one brand, fitted to the sum of its products and then shared out among them.

Noise that the products have in common is simply part of the noise of their sum, so the intervals allow for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.sparse.csgraph import connected_components

from goodstock.forecasting.decays import Draws, Errors, Series, draw, steady_goodwill
from goodstock.forecasting.examine import Examined, FitSettings, examine
from goodstock.forecasting.fitted import FOR_RESPONSE, recent
from goodstock.forecasting.product import fit_product, usable
from goodstock.forecasting.regression import Estimate, least_squares
from goodstock.models.grids import decayed_sums
from goodstock.models.types import Floats, Mask

#: Each campaign after the first needs this many more periods.
_PERIODS_EACH = 4
#: With this many periods the base gets a trend and a yearly wave, needed or not. Leaving out a faint one would bias
#: the response, and narrow its interval.
_AMPLE = 36
#: Two channels cannot be told apart if their Y are correlated by the first figure, or by the second while the 90%
#: interval of one's share in their effect is wider than the third.
_IN_STEP, _ALIKE, _VAGUE = 0.99, 0.7, 0.6
#: The values tried for the sd of the products' responses, each per unit sold, as a multiple of the brand's.
_SPREADS = np.geomspace(0.02, 30, 40)
#: The same sd, as it is assumed for periods in which a product has no figures.
_DIFFERENT = 0.5
_Z = 1.645


@dataclass(frozen=True, eq=False)
class Campaign:
    """One campaign's fit. It lifts nothing unless the history shows that it does."""

    #: [product] of its brand: the response, and the ends of its 90% interval.
    lifts: Floats
    low: Floats
    high: Floats
    decay: float = 1.0
    opening: float = 0.0
    estimates: dict[str, Estimate] = field(default_factory=dict)
    doubt: str = ""
    #: The brand's campaigns from which it cannot be told apart, itself included.
    tied: tuple[int, ...] = ()

    def goodwill(self, intensity: Floats) -> Floats:
        return decayed_sums(intensity[None], np.array([1 - self.decay]), self.opening)[0]


class Pooled(NamedTuple):
    campaigns: list[Campaign]
    #: The products whose lifts were held down, so that base demand is not below 0.
    held: Mask

    def lift(self, intensity: Floats) -> Floats:
        """[product, period], at Y of [campaign, period]."""
        pairs = zip(self.campaigns, intensity, strict=True)
        return np.sum([np.outer(found.lifts, found.goodwill(own)) for found, own in pairs], axis=0)


def pool(sold: Floats, spend: Floats, controls: Floats, cut_short: bool, settings: FitSettings) -> Pooled:
    """`sold` is [product, period], `spend` is [campaign, period], and `controls` is [product, period, control]."""
    nothing, intensity, (count, periods) = np.zeros(len(sold)), np.sqrt(spend), sold.shape
    # Each product is fitted alone first, for the periods that count, its shape and the effects of its controls.
    alone, sales = {}, np.full(sold.shape, np.nan)
    for i in np.flatnonzero(np.nansum(sold, axis=1) > 0).tolist():
        found = examine(
            sold[i], spend.sum(axis=0), controls[i], cut_short=cut_short, settings=replace(settings, horizon=0)
        )
        times = found.start + found.fitted.times
        if "discontinued" not in found.doubts and sold[i, times].mean() > 0:
            alone[i], sales[i, times] = found, sold[i, times] / settings.size[times]
    live, campaigns = list(alone), [Campaign(nothing, nothing, nothing, doubt="too_few")] * len(spend)
    unfitted = Pooled(campaigns, nothing > 0)
    if not live:
        return unfitted
    level = np.nanmean(sales[live], axis=1)
    total = _total(sales[live] - [controls[i, :periods] @ alone[i].fitted.effects for i in live], level)
    if np.count_nonzero(~np.isnan(total)) < FOR_RESPONSE + _PERIODS_EACH * (len(spend) - 1):
        return unfitted
    # Spend in the first period alone cannot be told from the opening goodwill.
    later = intensity[:, np.flatnonzero(~np.isnan(total))[0] + 1 :]
    varied = [c for c, own in enumerate(intensity) if usable(total, own) is not None and np.ptp(later[c]) > 0]
    for c in set(range(len(spend))) - set(varied):
        campaigns[c] = replace(campaigns[c], doubt="steady_spend")
    # The controls stay in the sum's regression too, since their effects are only estimates and may go with spend.
    shared = np.tensordot(level / level.sum(), controls[live, :periods], 1)
    if not varied or (series := _series(total, intensity[varied], shared, settings)) is None:
        return unfitted

    draws = apart = draw(series, intensity[varied])
    mix = _mix(series, intensity[varied], apart)
    mixed = mix @ intensity[varied]
    if len(mix) < len(varied):
        draws = draw(series, mixed)
    # Where the others stand in for a product, it may have responded more than they did, or less.
    unseen = _DIFFERENT * np.linalg.norm(level / level.sum() * np.isnan(sales[live][:, series.times]).mean(axis=1))
    apart, draws = apart.widened(float(unseen)), draws.widened(float(unseen))
    estimates = [draws.of(j) for j in range(len(mix))]
    decay = np.array([found["goodwill_decay"].value for found in estimates])
    response, goodwill, opening, errors = _at_decays(series, mixed, decay, draws.errors, estimates)
    common = errors[:, None] if len(live) > 1 else np.zeros((periods, 0))
    own = np.array([_own_responses(alone[i], sales[i], goodwill / series.size[:, None], common) for i in live])
    lifts = np.zeros((3, count, len(mix)))
    for j, (_, low, high) in enumerate(found["ad_response"] for found in estimates):
        if low > 0:
            lifts[:, live, j] = _shared_out(Estimate(response[j], low, high), level, *own[:, :, j].T)

    room = np.ones(count)
    for i in live:
        known = ~np.isnan(sales[i])
        if (brought := recent(goodwill[known]).mean(axis=0) @ lifts[0, i]) > 0:
            room[i] = np.clip(recent(sold[i, known]).mean() / brought, 0, 1)
    lifts[0] *= room[:, None]
    for k, c in enumerate(varied):
        j = int(np.argmax(mix[:, k]))
        tied = tuple(varied[other] for other in np.flatnonzero(mix[j]))
        value, low, high = mix[j, k] * lifts[:, :, j]
        figures = apart.of(k)
        if len(tied) > 1:  # It may have brought none of their effect, or all.
            low, high, most = np.minimum(low, 0), high / mix[j, k] ** 2, estimates[j]["ad_response"].high / mix[j, k]
            figures["ad_response"] = Estimate(0.0, 0.0, min(figures["ad_response"].high, most))
        written = float(value.sum() if value.any() else mix[j, k] * response[j])
        for name, used in zip(figures, (written, float(decay[j]), written / float(decay[j])), strict=True):
            figures[name] = Estimate(used, min(figures[name].low, used), max(figures[name].high, used))
        start = opening[j] * intensity[c].mean() / mixed[j].mean()
        doubt = "" if value.any() else "no_effect"
        campaigns[c] = Campaign(value, np.minimum(low, value), high, decay[j], start, figures, doubt, tied)
    return Pooled(campaigns, room < 1)


def _total(sales: Floats, level: Floats) -> Floats:
    """The sum of the products. Where some have no figure, as before a launch, the others stand in for them."""
    known, share = ~np.isnan(sales), level / level.sum()
    present, offset = share @ known, np.zeros((len(sales), 1))
    # Alternating least squares for sales = offset + share x total.
    for _ in range(30):
        total = np.nansum(sales - offset, axis=0) / np.maximum(present, 1e-300)
        offset = np.nanmean(sales - np.outer(share, total), axis=1, keepdims=True)
    return np.where(present > np.median(present[present > 0]) / 3, total + offset.sum(), np.nan)


def _series(total: Floats, intensity: Floats, controls: Floats, settings: FitSettings) -> Series | None:
    """The sum with the base that suits it, or None if that leaves too few periods or nothing to explain.

    The base is chosen twice: beside the summed spend, and then beside the goodwills that this first choice gives.
    """
    size = settings.size[: len(total)]

    def beside(summed: Floats | None, goodwill: Floats) -> Series | None:
        fitted = fit_product(total, summed, settings.seasons, np.hstack([controls, goodwill]))
        times, shape = fitted.times, fitted.shape
        if len(times) >= _AMPLE:
            fitted_already = [length for length, _ in shape.seasons]
            waves = [(n, 1) for n in settings.seasons if 12 <= n <= len(times) and n not in fitted_already]
            shape = shape._replace(trend=True, seasons=(*shape.seasons, *waves))
        base = np.hstack([shape.columns(times), fitted.controls[times, : controls.shape[1]]])
        spare = len(times) - np.linalg.matrix_rank(base) - 3 * len(intensity)
        varies = np.ptp(total[times]) > 1e-9 * np.abs(total[times]).max()
        return Series(times, total[times], base, size) if spare >= 3 and varies else None

    if (first := beside(usable(total, np.linalg.norm(intensity, axis=0)), np.zeros((len(total), 0)))) is None:
        return None
    goodwill = _goodwill(intensity, np.median(draw(first, intensity, rough=True).decay, axis=0)) / size[:, None]
    return beside(None, (goodwill - goodwill.mean(axis=0)) / np.ptp(goodwill, axis=0)) or first


def _goodwill(intensity: Floats, decay: Floats) -> Floats:
    """[period, campaign]"""
    return np.hstack([steady_goodwill(own, decay[c : c + 1]) for c, own in enumerate(intensity)])


def _mix(series: Series, intensity: Floats, draws: Draws) -> Floats:
    """[group, campaign]: the weights with which channels that cannot be told apart are fitted as one.

    A weight is the root of the channel's share of their spend. At those responses the history's own split of the money
    is the best one, so a plan has no reason to move money between them.
    """
    base, seen = orth(series.base), intensity[:, series.times].T
    left = seen - base @ (base.T @ seen)
    norms = np.linalg.norm(left, axis=0) + 1e-300
    alike, effect = np.abs(left.T @ left) / np.outer(norms, norms), np.maximum(draws.response, 0) * norms + 1e-300
    tied = np.zeros(alike.shape, bool)
    for a, b in combinations(range(len(intensity)), 2):
        vague = np.ptp(np.quantile(effect[:, a] / (effect[:, a] + effect[:, b]), [0.05, 0.95])) > _VAGUE
        tied[a, b] = left[:, a] @ left[:, b] > 0 and alike[a, b] > (_ALIKE if vague else _IN_STEP)
    count, group = connected_components(tied, directed=False)
    spend = (group == np.arange(count)[:, None]) * (intensity**2).sum(axis=1)
    return np.asarray(np.sqrt(spend / spend.sum(axis=1, keepdims=True)))


def _at_decays(
    series: Series, intensity: Floats, decay: Floats, kind: Errors, estimates: Sequence[dict[str, Estimate]]
) -> tuple[Floats, Floats, Floats, Floats]:
    """The responses that go with these decays, the goodwill, its opening values, and the errors in each period."""
    times, base, count = series.times, orth(series.base), len(decay)
    goodwill, fading = _goodwill(intensity, decay), (1 - decay) ** np.arange(1, intensity.shape[1] + 1)[:, None]
    seen, faded = (values[times] / series.size[times, None] for values in (goodwill, fading))
    sd = goodwill.std(axis=0)
    columns = np.hstack([base, (1 - decay) ** (times - times[0])[:, None], (seen - seen.mean(axis=0)) / sd])
    weighted = kind.weigh(times, columns)[0].T
    coefficients = np.linalg.lstsq(weighted @ columns, weighted @ series.sales)[0]
    left = series.sales - columns @ coefficients
    squares = left @ kind.weigh(times, left[:, None])[0][:, 0]
    response = np.clip(coefficients[-count:] / sd, *np.array([found["ad_response"][1:] for found in estimates]).T)
    # The opening goodwill is taken to differ from its steady value about as much as later goodwill does.
    columns, left = np.hstack([base, faded * response * sd]), series.sales - seen @ response
    weighted = kind.weigh(times, columns)[0].T
    prior = np.diag(np.append(np.zeros(base.shape[1]), np.full(count, squares / len(times))))
    coefficients = np.linalg.lstsq(weighted @ columns + prior, weighted @ left)[0]
    errors, steady = np.zeros(len(goodwill)), intensity.mean(axis=1) / decay
    errors[times] = left - columns @ coefficients
    opening = np.maximum(steady + coefficients[-count:] * sd, 0)
    return response, goodwill + (opening - steady) * fading, opening, errors


def _own_responses(found: Examined, sales: Floats, goodwill: Floats, common: Floats) -> tuple[Floats, Floats]:
    """What one product's sales say of its responses, and the variances. `common` takes out the brand's noise."""
    fitted, count = found.fitted, goodwill.shape[1]
    times = found.start + fitted.times
    base = orth(np.hstack([fitted.shape.columns(fitted.times), fitted.controls[fitted.times]]))
    moving = np.hstack([common[times], goodwill[times]])
    scale = np.linalg.norm(moving, axis=0) + 1e-300
    columns = np.hstack([base, moving / scale])
    if (freedom := len(times) - columns.shape[1]) < 6:
        return np.zeros(count), np.full(count, np.inf)
    left = sales[times] - columns @ least_squares(columns, times, sales[times], 0.0)[0]
    rho = float(np.clip(left[1:] @ left[:-1] / (left @ left + 1e-300), 0, 0.95))
    coefficients, inverse, squares = least_squares(columns, times, sales[times], rho)
    variance = (squares / (freedom - 2) + 1e-18 * np.mean(sales[times] ** 2)) * np.diag(inverse)[-count:]
    # A goodwill that the other columns can imitate in this product's periods says nothing.
    told = np.diag(np.linalg.pinv(columns, 1e-7) @ columns)[-count:] > 1 - 1e-6
    return told * coefficients[-count:] / scale[-count:], np.where(told, variance / scale[-count:] ** 2, np.inf)


def _shared_out(whole: Estimate, level: Floats, own: Floats, variance: Floats) -> Floats:
    """[response or an end of its interval, product]. The responses add up to the whole.

    Each is drawn towards the share that the product has of sales, the more so the less its own sales say and the less
    the products differ. How much they differ has a half-Cauchy prior.
    """
    expected = whole.value * level / level.sum()
    prior, told = np.outer(_SPREADS, expected) ** 2, np.isfinite(variance)
    both = (prior + variance)[:, told]
    weight = np.log(_SPREADS / (1 + _SPREADS**2)) - (np.log(both) + (own - expected)[told] ** 2 / both).sum(axis=1) / 2
    weight = np.exp(weight - weight.max())
    weight /= weight.sum()
    trust = prior / (prior + variance)
    means, variances = expected + trust * (own - expected), prior * (1 - trust) + 1e-12 * prior
    part = variances / variances.sum(axis=1, keepdims=True)
    means += part * (whole.value - means.sum(axis=1, keepdims=True))
    value = weight @ means
    spread = _Z**2 * weight @ (variances + (means - value) ** 2)
    low, high = (
        value + sign * np.sqrt(spread + (expected * (end / whole.value - 1)) ** 2)
        for sign, end in ((-1, whole.low), (1, whole.high))
    )
    # A product is said to lose demand only where that is clear.
    value = np.where(high < 0, value, np.maximum(value, 0))
    value[value > 0] *= (whole.value - value[value < 0].sum()) / value[value > 0].sum()
    return np.array([value, low, np.maximum(high, value)])
