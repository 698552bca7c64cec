"""The fit of each product, with its rolling-origin backtest and the warnings that go with it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
from scipy.special import chdtri, stdtr

from goodstock.forecasting import lifecycle
from goodstock.forecasting.backtest import Lifted, backtest
from goodstock.forecasting.fitted import DRIFTING, FOR_AUTOCORRELATION, FOR_RESPONSE, Fitted
from goodstock.forecasting.history import History
from goodstock.forecasting.product import LEAST_DECAY, fit_product, usable
from goodstock.models import labels
from goodstock.models.errors import Findings, some
from goodstock.models.types import Floats, Json, Progress

#: A slow mover sells at most this many in a period, on average.
_SLOW = 10
#: What was assumed of a product, and what its history cannot tell, or tells only weakly.
DOUBTS = {
    "all_end_short": "The last period's total sales are so low that it was probably not over, so it is left out",
    "ends_short": "The last period's sales are so low that it was probably not over, so it is left out. If demand "
    "did fall, lower the forecast",
    "starts_short": "The first period's sales are so low that it was probably a part period, so it is left out",
    "launched": "The zeros before the first sales are taken for the time before a launch, and left out",
    "discontinued": "Sales have been 0 for so long that the product is taken to be discontinued, and none are forecast",
    "stalled": "The last periods have no sales, unlike those before. If the product was out of stock, leave them "
    "blank. If it has ended, remove it",
    "outlier": "Sales that are far from all the others are left out, so neither the forecast nor its noise allows for "
    "their like. If they will recur, as a yearly peak or a promotion does, mark them with a control",
    "new_level": "The last period is one of those left out. If demand has moved there for good, correct the forecast",
    "spike": "Some periods' sales are far from the others, too many to leave out, which moves the forecast and widens "
    "its noise. Mark their cause with a control, or leave them blank if they will not recur",
    "peak": "A short peak or dip came at the same point of the season before, and is forecast there again",
    "season": "Sales seem to follow a season that the history is too short or too noisy to fit, so the forecast lacks "
    "it. Give two full cycles or more, or mark its high and low periods with a control",
    "closed": "A day of the week that never has sales is taken to be closed, and none are forecast for it",
    "lifted_when_closed": "A lift cannot differ by period, so the case expects that of the campaigns on closed days "
    "too. Sum the history with --per week to avoid that",
    "poisson": "Sales are few and vary as chance arrivals do, so the distribution is poisson",
    "idle_control": "A control is not used, since it never varied, moves as another does, or has too few periods",
    "too_few_for_noise": "With under 3 periods the noise cannot be told, and none is written",
    "too_few": f"With under {FOR_AUTOCORRELATION} periods the forecast is a plain mean, and its noise is rough",
    "too_few_for_response": f"Under {FOR_RESPONSE} periods are too few to tell a response to advertising, so it is 0",
    "steady_spend": "Spend never varies, so any effect of it is counted in base demand, and the response is 0",
    "no_effect": "The response to advertising may be zero: its 90% interval reaches 0, or nearly. So 0 is written, "
    "and base demand includes whatever advertising did",
    "refuted": "Advertising made some forecasts in the backtest worse and none better, so the response is written as 0",
    "held": "Sales rise with spend more steeply than the model can follow with a base demand of 0 or more. The "
    "response is held down to fit, and spend may well have followed sales",
    "vague_decay": "The data say little about goodwill_decay, and so about what advertising earns in the long run",
    "lasting": f"goodwill_decay may be under {LEAST_DECAY}, the least that is tried, and base demand then overstated",
    "little_base": "Base demand may be near 0: the fit credits most sales to advertising, and may overstate it",
    "drifting": "The errors drift for a long time, so the level of demand and cumulative_sd are uncertain",
    "intermittent": "Most periods have no sales, which normal noise describes poorly",
    "ended_early": "The sales stop before the history does. They are forecast on, with no spend where none is given",
    "naive_wins": "A naive forecast beat the model in the backtest",
    "plain_wins": "The model without advertising forecast better in the backtest",
}
#: The significance level of the test for a season that is not fitted.
_CHANCE = 0.01
#: A feast such as Easter moves by up to this share of a year.
_MOVES = 0.08


@dataclass(frozen=True)
class FitSettings:
    """The settings that all products share."""

    seasons: Sequence[float]
    #: The periods to forecast. With none there is no backtest.
    horizon: int
    #: Each period's length as a share of the usual, from the history's first to the forecast's last.
    size: Floats
    #: The periods in a week, if they are days; and how many periods without sales may be a mere pause.
    week: int
    quiet: int


@dataclass(frozen=True, eq=False)
class Examined:
    fitted: Fitted
    #: The place of the first period that counts. The fit and the two arrays count from there.
    start: int
    #: Y = √spend to the end of the history.
    intensity: Floats
    #: Each period's length to the end of the forecast, and 0 where closed.
    size: Floats
    backtest: Json
    doubts: list[str]
    #: The length of a season that is suspected and not fitted, or 0.
    suspected: float = 0.0
    #: What campaigns added to sales, to the end of the history. The fit is of the rest.
    lift: Floats | float = 0.0

    @property
    def poisson(self) -> bool:
        return "poisson" in self.doubts

    def forecast(self, skipped: int, count: int) -> tuple[Floats, Floats]:
        """Base demand before it is cut off at 0, and the sd of its running sum."""
        first = len(self.intensity) + skipped
        base, spread = self.fitted.forecast(first, count, self.size[first : first + count])
        return base, np.sqrt(np.cumsum(np.maximum(base, 0))) if self.poisson else spread


def examine(
    sold: Floats,
    spend: Floats,
    controls: Floats,
    lifted: Lifted | None = None,
    *,
    cut_short: bool,
    settings: FitSettings,
) -> Examined:
    """`cut_short` says that the sales of all products together show a last period that was not over.

    A product that is `lifted` by campaigns gets no response of its own, and `spend` is that of its brand.
    """
    closed = lifecycle.closed_days(sold, settings.week)
    size = settings.size * ~np.resize(closed, len(settings.size))
    sales = sold / np.where(size > 0, size, np.nan)[: len(sold)]
    start = lifecycle.launch(sales, settings.quiet)
    noted = {"closed": closed.any(), "launched": (sales[:start] == 0).any()}
    if lifecycle.starts_short(sales[start:]):
        start += 1 + int(np.argmax(~np.isnan(sales[start + 1 :])))
        noted["starts_short"] = True
    sales, controls, intensity = sales[start:], controls[start:], np.sqrt(np.nan_to_num(spend[start:]))
    noted["ended_early"] = np.isnan(sold[-2:]).all()

    if (end := lifecycle.ending(sales, settings.quiet)) is not None:
        tested = backtest(sales, intensity, controls, settings.seasons, settings.horizon, 0)
        fitted = fit_product(sales[end:], None, ())
        fitted = replace(
            fitted, coefficients=np.zeros(1), innovation_sd=0.0, last_error=0.0, smoothing=None, estimates={}
        )
        end += start
        return Examined(fitted, end, intensity[end - start :], size[end:], tested.row, ["discontinued"])
    if cut_short and np.count_nonzero(~np.isnan(sales)) > 1:
        sales[-1], noted["all_end_short"] = np.nan, True
    elif lifecycle.ends_short(sales, intensity, settings.seasons, controls):
        sales[-1], noted["ends_short"] = np.nan, True

    sales = sales[: np.flatnonzero(~np.isnan(sales))[-1] + 1]
    lifted = lifted and lifted.since(start, size)
    lift = lifted.lift[: len(sales)] if lifted else np.zeros(len(sales))
    fitted = fit_product(sales - lift, None if lifted else usable(sales, intensity), settings.seasons, controls)
    cycle = round(fitted.shape.cycles[0]) if fitted.shape.cycles else 0
    tested = backtest(sales, intensity, controls, settings.seasons, settings.horizon, cycle, lifted)
    if fitted.response and tested.refutes_advertising:
        plain = fit_product(sales, None, settings.seasons, controls)
        fitted, noted["refuted"] = replace(plain, estimates=fitted.estimates | plain.estimates), True
    suspected = noted["season"] = suspected_season(sales - lift, fitted, settings.seasons)
    sales[list(fitted.outliers)] = np.nan
    noted["poisson"] = not lift.any() and _is_poisson(sold[start:], sales, fitted)
    noted["lifted_when_closed"] = closed.any() and lift.any()
    noted["idle_control"] = (controls.any(axis=0) & ~fitted.controls.any(axis=0)).any()
    noted |= _doubts(sales, None if lifted or np.isnan(spend).all() else intensity, lift, fitted, tested.row, noted)
    doubts = [name for name in DOUBTS if noted.get(name)]
    added = lifted.lift * size[start : len(sold)] if lifted else 0.0
    return Examined(fitted, start, intensity, size[start:], tested.row, doubts, suspected, added)


def _is_poisson(sold: Floats, sales: Floats, fitted: Fitted) -> bool:
    """Small whole numbers whose variance is their mean, as far as a chi-squared test at 1% and 2.5% can tell."""
    count, mean, whole = len(fitted.times), np.nanmean(sales), np.nan_to_num(sold)
    if (
        fitted.response
        or count < FOR_AUTOCORRELATION
        or not 0 < mean <= _SLOW
        or (whole != whole.round().clip(0)).any()
    ):
        return False
    dispersion = (count - 1) * fitted.innovation_sd**2 / (1 - fitted.rho**2) / mean
    return bool(chdtri(count - 1, 0.99) <= dispersion <= chdtri(count - 1, 0.025))


def _doubts(sales: Floats, intensity: Floats | None, lift: Floats, fitted: Fitted, tested: Json, noted: Json) -> Json:
    count, decay = len(fitted.times), fitted.estimates.get("goodwill_decay")
    varied = intensity is not None and usable(sales, intensity) is not None
    doubts = {
        "too_few_for_noise": count < 3,
        "too_few": 3 <= count < FOR_AUTOCORRELATION,
        "too_few_for_response": intensity is not None and count < FOR_RESPONSE,
        "steady_spend": intensity is not None and count >= FOR_RESPONSE and not varied,
        "no_effect": varied and not fitted.response and not noted.get("refuted"),
        "stalled": lifecycle.stalled(sales),
        "outlier": fitted.outliers,
        "new_level": len(sales) - 1 in fitted.outliers,
        "peak": fitted.shape.peaks,
        "spike": lifecycle.has_spike(
            sales, fitted.expected(np.zeros(len(sales)) if intensity is None else intensity)[: len(sales)] + lift
        ),
        "drifting": fitted.rho > DRIFTING,
        "intermittent": np.count_nonzero(sales == 0) > count / 2 and not noted["poisson"],
        "naive_wins": "naive" in tested.get("winner", ""),
        "plain_wins": tested.get("winner") == "no_advertising" and (fitted.response or lift.any()),
    }
    if fitted.response and decay:
        doubts |= {
            "vague_decay": decay.high > 4 * decay.low,
            "lasting": decay.low < 1.25 * LEAST_DECAY,
            "held": fitted.held,
            "little_base": not fitted.held and fitted.estimates["base_demand"].low < 0.1 * np.nanmean(sales),
        }
    return doubts


def last_period_cut_short(history: History, seasons: Sequence[float]) -> bool:
    """Whether total sales show that the last period was not over. They may where no single product does."""
    steady = ~np.isnan(history.sales[:, -6:]).any(axis=1)
    if steady.sum() < 2 or history.controls:  # A control may explain it, and cannot be summed.
        return False
    sales = history.sales[steady].sum(axis=0) / history.calendar.size(np.arange(history.sales.shape[1]))
    if np.isnan(sales).all():
        return False
    intensity = np.sqrt(np.nan_to_num(history.spend[steady])).sum(axis=0)
    return lifecycle.ends_short(sales, intensity, seasons)


def _shared_seasons(history: History, examined: Sequence[Examined], seasons: Sequence[float]) -> dict[float, list[int]]:
    """Seasons that show in the sum of the products for which they are not fitted, and those products."""
    found, size = {}, history.calendar.size(np.arange(history.sales.shape[1]))
    whole = np.flatnonzero(np.isnan(history.sales).mean(axis=1) < 0.1).tolist()
    for length in () if history.controls else seasons:  # A control may explain it, and cannot be summed.
        lacking = [i for i in whole if unfitted(examined[i].fitted, [length]) and not examined[i].suspected]
        lacking = [i for i in lacking if not {"closed", "discontinued", "peak"} & set(examined[i].doubts)]
        sales = history.sales[lacking].sum(axis=0) / size
        if len(lacking) < 2 or np.isnan(sales).all():
            continue
        total = fit_product(sales, usable(sales, np.sqrt(np.nan_to_num(history.spend[lacking])).sum(axis=0)), seasons)
        if length in total.shape.cycles or length == suspected_season(sales, total, seasons):
            found[length] = lacking
    return found


def warn_of_seasons(
    history: History, examined: Sequence[Examined], seasons: Sequence[float], asked_for: bool, findings: Findings
) -> None:
    """Warn of a season that is not fitted, though the user asked for it or the products show it together."""
    count, periods = history.sales.shape

    def named(products: list[int]) -> str:
        return f" ({some([labels.text(history.products[i]) for i in products])})" * (count > 1)

    if asked_for and periods < 2 * int(seasons[0]):
        findings.notice(
            f"A season of {seasons[0]:g} periods needs two cycles, and the history has {periods} periods, so none is "
            "fitted, except for a short peak that came twice. Mark its high and low periods with a control."
        )
    elif asked_for and (lacking := [i for i, found in enumerate(examined) if not found.fitted.shape.cycles]):
        findings.notice(
            f"The season of {seasons[0]:g} periods is not fitted, since the sales do not show it clearly over two "
            f"cycles{named(lacking)}."
        )
    for length, lacking in _shared_seasons(history, examined, seasons).items():
        findings.notice(
            f"Added up, some products seem to follow a season of {length:.4g} periods. It is too faint to fit in any "
            f"one of them, so their forecasts lack it{named(lacking)}."
        )


def shared_inputs(
    history: History, seasons: Sequence[float], horizon: int, skipped: int
) -> tuple[Floats, bool, FitSettings]:
    """The controls as [product, period, control], whether the last period was cut short, and the settings."""
    (count, periods), calendar = history.sales.shape, history.calendar
    span = periods + skipped + horizon
    settings = FitSettings(seasons, horizon, calendar.size(np.arange(span)), calendar.week, calendar.quiet)
    controls = np.zeros((count, span, len(history.controls)))
    for k, control in enumerate(history.controls):
        controls[:, :, k] = control.departures(span)
    return controls, last_period_cut_short(history, seasons), settings


def examine_all(
    history: History,
    seasons: Sequence[float],
    horizon: int,
    progress: Progress | None,
    spread: Callable[..., Iterable[Examined]] = map,
    skipped: int = 0,
    backtests: bool = True,
    lifted: Sequence[Lifted | None] = (),
) -> list[Examined]:
    """`spread` works like `map`, and may share the products among processes."""
    controls, cut_short, settings = shared_inputs(history, seasons, horizon, skipped)
    work = partial(examine, cut_short=cut_short, settings=replace(settings, horizon=horizon * backtests))
    examined, count = [], len(history.products)
    for one in spread(work, history.sales, history.spend, controls, lifted or [None] * count):
        examined.append(one)
        if progress:
            progress(f"Fitted {len(examined):,} of {count:,} products", False)
    return examined


def unfitted(fitted: Fitted, seasons: Sequence[float]) -> list[float]:
    """The seasons that are not fitted, either themselves or as part of a longer one."""
    return [length for length in seasons if all(own % length for own, _ in fitted.shape.seasons)]


def suspected_season(sales: Floats, fitted: Fitted, seasons: Sequence[float]) -> float:
    """The length of a cycle that the fit's errors follow, or with which its outliers return. 0 if there is none."""
    if fitted.innovation_sd <= 1e-6 * np.nanmax(np.abs(sales)):
        return 0.0
    errors = np.full(len(sales), np.nan)
    errors[fitted.times] = sales[fitted.times] - fitted.line()
    for peak in fitted.shape.peaks:
        errors[peak.column(np.arange(len(errors))) > 0] = np.nan
    for length in unfitted(fitted, seasons):
        lag = round(length)
        returns = any(abs(b - a - length) <= _MOVES * length for a, b in combinations(fitted.outliers, 2))
        if returns or (lag < len(errors) and _correlated(errors[:-lag], errors[lag:])):
            return length
    return 0.0


def _correlated(before: Floats, after: Floats) -> bool:
    """A t-test of their correlation. Autocorrelation of their differences lowers the degrees of freedom."""
    known = ~np.isnan(before + after)
    if np.count_nonzero(known) < 4:
        return False
    before, after = (part[known] - part[known].mean() for part in (before, after))
    alike = min(before @ after / (np.linalg.norm(before) * np.linalg.norm(after) + 1e-300), 1 - 1e-9)
    change = after - before
    drift = max(change[1:] @ change[:-1] / (change @ change + 1e-300), 0.0)
    freedom = max(len(change) * (1 - drift) / (1 + drift) - 2, 1)
    return bool(alike > 0.3 and stdtr(freedom, -alike * np.sqrt(freedom / (1 - alike**2))) < _CHANCE)
