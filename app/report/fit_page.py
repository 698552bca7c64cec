"""A fit in figures and words: fitted against actual sales, the response curve, and the carry-over."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from goodstock.forecasting.fit import Fit
from goodstock.forecasting.regression import Estimate
from goodstock.models.types import Floats, Ints
from goodstock.report.fit_words import (
    backtest_rows,
    campaign_rows,
    control_rows,
    estimate_rows,
    lift_rows,
    total_rows,
    total_title,
    verdict,
)
from goodstock.report.page import Listing, Section, page
from goodstock.report.style import COLOURS, GREY, INK, amounts, legend, panels, period_axis, short, styled
from goodstock.report.words import counted

_MOST_DRAWN, _MOST_LISTED = 8, 200


@styled
def sales(fit: Fit, i: int) -> Figure:
    history, found = fit._history, fit._examined[i]
    fitted, actual = found.fitted, history.sales[i]
    places, past, first = np.arange(len(actual)), np.arange(len(found.intensity)), len(actual) + fit._skipped
    used, dot = np.isin(places, found.start + fitted.times), 5 if len(actual) < 80 else 2.5
    figure, (axes,) = panels(1, 2.7)
    lines = {"actual": axes.plot(places[used], actual[used], ".", color=INK, markersize=dot)}
    if np.isfinite(actual[~used]).any():
        lines["left out"] = axes.plot(places[~used], actual[~used], "x", color=GREY, markersize=dot)
    size = found.size[: len(past)]
    base, advertised = size * fitted.base(past), size * fitted.response * fitted.goodwill(found.intensity)
    advertised, moved = advertised + found.lift, fitted.response or fit._campaigns.responses[i].any()
    lines["fitted"] = axes.plot(found.start + past, np.maximum(base + advertised, 0), color=COLOURS[0], linewidth=1.3)
    if moved:
        lines["base demand"] = axes.plot(found.start + past, base, color=GREY, linewidth=1.3)
    ahead, slope = fit._demand[0][i], fit._demand[1][i]
    future, marker = first + np.arange(len(ahead)), "." * (len(ahead) == 1)
    expected = ahead + slope * fit._goodwill(i, fit._usual_intensity(i)) + fit._usual_lift[i]
    name = "forecast at today's spend" if moved else "forecast"
    lines[name] = axes.plot(future, expected, color=COLOURS[1], marker=marker)
    if moved:
        axes.plot(future, ahead, color=GREY, linewidth=1.3, linestyle="--", marker=marker)
    period_axis(axes, [history.calendar.name(t) for t in range(first)] + list(fit._periods))
    axes.set(title="Sales", ylabel="units")
    legend(figure, [drawn[0] for drawn in lines.values()], list(lines))
    return figure


@styled
def response(estimates: Mapping[str, Estimate], decay: float, intensity: Floats) -> Figure:
    """Of a product's own advertising, or of a campaign."""
    figure, (curve, fading) = panels(2, 1.9)
    spend, (value, low, high) = np.linspace(0, intensity.max(), 60) ** 2, estimates["long_run_response"]
    handles = [
        curve.plot(spend, value * np.sqrt(spend))[0],
        curve.fill_between(spend, max(low, 0) * np.sqrt(spend), high * np.sqrt(spend), alpha=0.18, linewidth=0),
        curve.plot(seen := np.unique(intensity)[:: 1 + len(intensity) // 200] ** 2, 0 * seen, "|", color=INK)[0],
    ]
    curve.set(title="Response: extra sales in all, from one period's spend", xlabel="spend", ylabel="units")
    amounts(curve.xaxis)
    amounts(curve.yaxis)
    lags = np.arange(int(np.clip(3 / decay, 5, 40)) + 1)
    fading.plot(lags, 100 * (1 - decay) ** lags, marker="o", markersize=3)
    slow, quick = (100 * (1 - end) ** lags for end in estimates["goodwill_decay"][1:])
    fading.fill_between(lags, quick, slow, alpha=0.18, linewidth=0)
    fading.set(title="Carry-over: how much of the effect is left", xlabel="periods later", ylabel="%", ylim=(0, 105))
    fading.locator_params("x", integer=True)
    legend(figure, handles, ["estimate", "90% interval", "spend seen"])
    return figure


def _largest(fit: Fit) -> Ints:
    """Products with a response first, and then by sales."""
    unmoved = [not found.fitted.response for found in fit._examined]
    return np.lexsort((-np.nansum(fit._history.sales, axis=1), unmoved))[:_MOST_DRAWN]


def _figures(fit: Fit, i: int) -> dict[str, Figure]:
    name, found = fit._history.products[i], fit._examined[i]
    figures = {f"sales: {name}": sales(fit, i)}
    if found.fitted.response:
        figures[f"response: {name}"] = response(found.fitted.estimates, found.fitted.decay, found.intensity)
    return figures


def _of_campaigns(fit: Fit) -> dict[str, Figure]:
    """By name, for those that lift something and had the most spend."""
    used = sorted(
        (one for one in fit._campaigns.each if one.fitted.lifts.any()), key=lambda one: -(one.intensity**2).sum()
    )
    return {one.name: response(one.fitted.estimates, one.fitted.decay, one.intensity) for one in used[:_MOST_DRAWN]}


def _campaign_sections(fit: Fit) -> list[Section]:
    if not fit._campaigns:
        return []
    figures, used = _of_campaigns(fit), int((fit.campaigns["ad_response"] > 0).sum())
    said = [
        "A campaign's ad_response is the sum of its products' lifts. The last columns are its mean spend per period "
        "of late, and what that adds to their sales in a period if it goes on.",
        *[f"The charts below show {_MOST_DRAWN} of the {used:,} campaigns that lift sales."] * (used > _MOST_DRAWN),
    ]
    table = Listing("Campaigns, with 90% intervals", *campaign_rows(fit, len(fit.campaigns)))
    sections = [Section("Campaigns", said, {}, [table])]
    sections += [Section(short(name, 80), [], {f"campaign: {name}": figure}) for name, figure in figures.items()]
    first = f" (the first {_MOST_LISTED})" * (len(fit.lifts) > _MOST_LISTED)
    lifts = Listing(f"Each product's response, with 90% intervals{first}", *lift_rows(fit, _MOST_LISTED), 2)
    return [*sections, Section("Lifts", [], {}, [lifts] if len(fit.lifts) else [])]


def draw(fit: Fit) -> dict[str, Figure]:
    campaigns = {f"campaign: {name}": figure for name, figure in _of_campaigns(fit).items()}
    return campaigns | {name: figure for i in _largest(fit) for name, figure in _figures(fit, i).items()}


def fit_page(fit: Fit) -> bytes:
    count, periods = fit._history.sales.shape
    first = f" (the first {_MOST_LISTED} products)" * (count > _MOST_LISTED)
    tables = [Listing(f"Estimates, with 90% intervals{first}", *estimate_rows(fit, _MOST_LISTED))]
    tables.append(Listing(total_title(fit) + first, *total_rows(fit, _MOST_LISTED)))
    if len(fit.controls):
        tables.append(Listing(f"Controls{first}", *control_rows(fit, _MOST_LISTED * len(fit._history.controls))))
    if len(fit.backtest):
        tables.append(
            Listing(f"Backtest: root mean squared error per period{first}", *backtest_rows(fit, _MOST_LISTED))
        )
    drawn = [f"The charts below show {_MOST_DRAWN} of the {count:,} products."] * (count > _MOST_DRAWN)
    sections = [
        Section("What to keep in mind", fit.warnings),
        *_campaign_sections(fit),
        Section("Estimates", drawn, {}, tables),
    ]
    for i in _largest(fit):
        doubts = [f"{doubt}." for doubt in fit.shapes["doubts"][i]] * (count > 1)
        name = fit._history.products[i]
        sections.append(Section("The fit" if name == "product" else short(name, 80), doubts, _figures(fit, i)))
    title = f"Fit to {counted(periods, 'period')} of {counted(count, 'product')}"
    headline, *answer = verdict(fit)
    return page(title + (f", from {fit._files[0].name}" if fit._files else ""), headline, answer, sections)
