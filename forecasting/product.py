"""Fitting one product: the response to advertising by regression, and then the base under what is left."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from goodstock.forecasting.fitted import FOR_AUTOCORRELATION, FOR_RESPONSE, Fitted
from goodstock.forecasting.outliers import Peak, find_outliers, find_peaks, local_errors
from goodstock.forecasting.regression import Regression, carry, intervals, least_squares
from goodstock.forecasting.shape import Shape, choose_shape
from goodstock.forecasting.smoothing import smooth
from goodstock.models.types import Floats, Ints

LEAST_DECAY = 0.02
_RHO, DECAYS = np.linspace(-0.8, 0.98, 16), np.linspace(LEAST_DECAY, 1, 15)
#: A season's troughs may dip below 0 by this share of sales, since a few harmonics fit a flat off-season only roughly.
_TROUGHS = 0.02
#: Searching over the decay finds a false response 7% of the time, not 5%. With controls, which are given to prevent
#: just that, its interval must clear 0 by this share of its lower half.
_CLEAR = 0.15
#: Removing the largest errors may reveal smaller ones, so the fit is repeated, at most this many times.
_REFITS = 3


def usable(sales: Floats, intensity: Floats) -> Floats | None:
    """Y up to the last sales, or None if no response could be told from it."""
    known = np.flatnonzero(~np.isnan(sales))
    intensity = intensity[: known[-1] + 1]
    return intensity if len(known) >= FOR_RESPONSE and np.ptp(intensity[known[0] :]) > 1e-3 * intensity.max() else None


def fit_product(
    sales: Floats, intensity: Floats | None, seasons: Sequence[float], controls: Floats | None = None
) -> Fitted:
    """`sales` may hold NaN. `intensity` is Y = √spend, or None for no advertising. `controls` is [period, control]."""
    controls = np.zeros((len(sales), 0)) if controls is None else controls
    fitted, outliers = _regress(sales, intensity, seasons, controls, ()), np.zeros(0, int)
    for _ in range(_REFITS):
        times, peaks, line = fitted.times, fitted.shape.peaks, fitted.line()
        errors = local_errors(sales[times] - line)
        if not errors.any():
            break
        free = sum((peak.column(times) for peak in peaks), 0 * errors) == 0
        if more := find_peaks(errors * free, sales[times], times, seasons):
            trial = _regress(sales, intensity, seasons, controls, (*peaks, *more))
            if trial.innovation_sd < fitted.innovation_sd:
                fitted = trial
                continue
        # A peak is not as high in every year, so only an error well beyond its own height is an outlier there.
        errors *= free | (np.abs(errors) > 1.5 * np.abs(line - np.median(line)))
        if outliers.size or not (outliers := times[find_outliers(errors, sales[times])]).size:
            break
        sales = sales.copy()
        sales[outliers] = np.nan
        intensity = None if intensity is None else usable(sales, intensity)
        fitted = _regress(sales, intensity, seasons, controls, peaks)
    return replace(fitted, outliers=tuple(outliers.tolist()))


def _regress(
    sales: Floats, intensity: Floats | None, seasons: Sequence[float], controls: Floats, peaks: tuple[Peak, ...]
) -> Fitted:
    times = np.flatnonzero(~np.isnan(sales))
    seen = sales[times]
    mean, varies = float(seen.mean()), np.ptp(seen) > 1e-12 * np.abs(seen).max()
    if len(times) < 3 or not varies:
        return _fit_base(Shape(int(times[-1])), times, 0 * controls, seen, 0.0, 0)
    controls = controls * _independent(controls[times])
    used = controls[times][:, controls.any(axis=0)]
    centred = seen - mean  # Centring avoids cancellation. The intercept gets the mean back.
    rho: Floats = _RHO if len(times) >= FOR_AUTOCORRELATION else np.zeros(1)
    coarse = Regression(times, centred, intensity, rho, DECAYS, mean)
    shape = choose_shape(coarse, times, seasons, used, peaks)
    base = np.hstack([shape.columns(times), used])
    weight = coarse.solve(base).weight
    rho = refined(rho, weight.max(axis=1), 25)
    decay = np.ones(1) if intensity is None else refined(DECAYS, weight.max(axis=0), 41)
    solved = Regression(times, centred, intensity, rho, decay, mean).solve(base)
    estimates = intervals(solved, rho, decay, mean, intensity is not None)
    chosen = estimates["autocorrelation"].value
    if intensity is None:
        return replace(_fit_base(shape, times, controls, seen, chosen, 0), estimates=estimates)

    def without_advertising() -> Fitted:
        plain = _regress(sales, None, seasons, controls, peaks)
        return replace(plain, estimates=estimates | plain.estimates)

    middle, low, _ = estimates["ad_response"]
    if not low > _CLEAR * (middle - low) * controls.any():
        return without_advertising()
    delta = estimates["goodwill_decay"].value
    built, fading = carry(intensity, np.array([1 - delta]))[times, 0], (1 - delta) ** times

    def with_response(response: float) -> Fitted:
        opening = 0.0
        if delta < 1 and response > 0:
            opening = least_squares(np.column_stack([base, fading]), times, seen - response * built, chosen)[0][-1]
            opening = float(np.clip(opening / response / (1 - delta), 0, 3 * intensity.max() / delta))
        fitted = _fit_base(
            shape, times, controls, seen - response * (built + opening * (1 - delta) * fading), chosen, 3
        )
        return replace(fitted, intensity=intensity, response=response, decay=delta, opening_goodwill=opening)

    at = Regression(times, centred, intensity, np.array([chosen]), np.array([delta]), mean).solve(base)
    response, slope, today = at.response.item(), at.level_slope.item(), at.level.item() + mean
    if today < estimates["base_demand"].low and slope < 0:  # The posterior excludes a base demand below 0.
        response += (estimates["base_demand"].value - today) / slope
    fitted = _capped_response(with_response, float(np.clip(response, *estimates["ad_response"][1:])), mean)
    if not fitted.response:
        return without_advertising()
    for name, value in (("ad_response", fitted.response), ("long_run_response", fitted.response / delta)):
        estimates[name] = estimates[name]._replace(value=value, low=min(value, estimates[name].low))
    return replace(fitted, estimates=estimates, held=fitted.held or at.response.item() > at.most.item())


def _capped_response(with_response: Callable[[float], Fitted], response: float, mean_sales: float) -> Fitted:
    """The model with the greatest response up to this one that leaves base demand at 0 or more, as a case needs.

    Cutting the base off afterwards would add what was cut to every period's demand.
    """

    def below_zero(fitted: Fitted) -> tuple[float, float]:
        """How far below 0 today's base is, and its troughs in the next cycle are. The trend is left out."""
        cycle = round(max(fitted.shape.cycles, default=1))
        ahead = np.arange(1, cycle + 1)
        usual = replace(fitted, controls=0 * fitted.controls)
        base = usual.base(fitted.shape.last + ahead) - fitted.trend * ahead
        return -min(fitted.today, float(base.mean())), float(np.maximum(-base, 0).mean())

    fitted = with_response(response)
    today, troughs = below_zero(fitted)
    allowed = _TROUGHS * abs(mean_sales)
    if today <= 0 and troughs <= allowed:
        return fitted
    best, high = with_response(0.0), response
    allowed += below_zero(best)[1]
    if today <= 0 and troughs <= allowed:  # The troughs are not advertising's doing.
        return fitted
    for _ in range(10):
        trial = with_response((best.response + high) / 2)
        today, troughs = below_zero(trial)
        best, high = (trial, high) if today <= 0 and troughs <= allowed else (best, trial.response)
    return replace(best, held=True)


def _independent(controls: Floats) -> Floats:
    """1 for each control that is linearly independent of those before it, as long as there are enough periods."""
    kept, basis = np.zeros(controls.shape[1]), np.full((len(controls), 1), len(controls) ** -0.5)
    for k, column in enumerate(controls.T):
        own = column - basis @ (column @ basis)
        if np.linalg.norm(own) > 1e-4 * np.linalg.norm(column) and 3 * basis.shape[1] <= len(controls) - 4:
            kept[k], basis = 1, np.column_stack([basis, own / np.linalg.norm(own)])
    return kept


def refined(grid: Floats, weight: Floats, count: int) -> Floats:
    """A finer grid over the part that has any weight."""
    likely = np.flatnonzero(weight > weight.max() - 9)
    ends = grid[max(likely[0] - 1, 0)], grid[min(likely[-1] + 1, len(grid) - 1)]
    return np.linspace(*ends, count) if len(grid) > 1 else grid


def _fit_base(shape: Shape, times: Ints, controls: Floats, unexplained: Floats, rho: float, spent: int) -> Fitted:
    """The base under what advertising leaves unexplained. `spent` counts the parameters that advertising took."""
    columns, first = np.hstack([shape.columns(times), controls[times]]), unexplained[0]
    coefficients, _, squares = least_squares(columns, times, unexplained - first, rho)
    coefficients[0] += first
    variance = squares / max(len(times) - int(columns.any(axis=0).sum()) - spent, 1)
    last_error = float(unexplained[-1] - columns[-1] @ coefficients)
    fitted = Fitted(shape, coefficients, times, controls, rho, float(np.sqrt(variance)), last_error)
    if len(times) < FOR_AUTOCORRELATION or fitted.innovation_sd <= 1e-9 * np.abs(unexplained).max():
        return fitted
    season = shape.season(columns, coefficients, controls.shape[1])
    smoothing = smooth(unexplained - controls[times] @ fitted.effects, season, times, shape.trend, rho, spent > 0)
    # Its backtest knew the seasons and controls of the whole history. That hid error, and estimating them adds more.
    known = int(columns[:, 1 + shape.trend :].any(axis=0).sum())
    hindsight = (len(times) + known) / max(len(times) - known, 1)
    return replace(fitted, smoothing=replace(smoothing, variance=smoothing.variance * hindsight))
