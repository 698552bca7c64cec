"""The figures of a result or a comparison. Each stays readable at any number of products."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from goodstock.models import labels
from goodstock.models.types import Ints
from goodstock.report import campaigns
from goodstock.report.acting import hides_advertising, largest
from goodstock.report.calendar import calendars
from goodstock.report.style import (
    COLOURS,
    GREY,
    INK,
    amounts,
    legend,
    panels,
    period_axis,
    powers_of_ten,
    short,
    styled,
)
from goodstock.report.words import PARTS, number, profit_name, stores, use_column
from goodstock.solving.result import Result

_MOST_LINES, _MOST_PANELS = 6, 3


def _dots(periods: int) -> dict[str, Any]:
    return {"marker": "o", "markersize": 3.5} if periods <= 30 else {}


@styled
def by_period(result: Result, column: str, title: str, unit: str, shown: Ints) -> Figure:
    case, values = result.case, result._grid(column)
    sold = case.for_sale  # Components are in other units, and would be counted twice.
    some, count = bool(len(shown) < sold.sum()), f"{sold.sum():,} products" + " for sale" * (not sold.all())
    figure, axes = panels(1 + some, 1.9 if some else 2.7, sharex=True)
    if some:
        axes[0].bar(range(case.shape[1]), values[sold].sum(axis=0), 0.8 if case.shape[1] <= 60 else 1, color=GREY)
        axes[1].set_title(f"The {len(shown)} products with the most turnover")
    axes[0].set_title(f"{title}, all {count}" if some else title)
    handles = [axes[-1].plot(values[i], **_dots(case.shape[1]))[0] for i in shown]
    for panel in axes:
        period_axis(panel, case.periods)
        panel.set(ylabel=unit, ylim=(0, None if values.any() else 1))
    legend(figure, handles, [short(case.products[i]) for i in shown])
    return figure


def _stacked(panel: Axes, grid: pd.DataFrame, colours: Sequence[str]) -> list[Artist]:
    values, width = grid.to_numpy(), 0.8 if grid.shape[1] <= 60 else 1
    rows = zip(values, values.cumsum(axis=0) - values, colours, strict=False)
    bars = [panel.bar(range(len(row)), row, width, below, color=colour) for row, below, colour in rows]
    period_axis(panel, list(grid.columns))
    panel.set(ylabel="money", ylim=(0, 1.05 * values.sum(axis=0).max() or 1))
    return [found[0] for found in bars]


def _largest_rows(grid: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """Those with the most spend, in their own order; and a grid of them in which one row sums the rest."""
    count = len(grid) if len(grid) <= _MOST_LINES + 1 else _MOST_LINES
    shown = np.sort(np.argsort(-grid.sum(axis=1).to_numpy(), kind="stable")[:count])
    rest = grid.iloc[np.setdiff1d(np.arange(len(grid)), shown)]
    others = [rest.sum().to_frame(f"{len(rest):,} others").T] * bool(len(rest))
    return shown, pd.concat([grid.iloc[shown], *others])


@styled
def by_campaign(result: Result) -> Figure:
    """The spend, and what one more unit would earn where that is known."""
    shown, grid = _largest_rows(campaigns.by_period(result))
    grid, gains = campaigns.with_own(result, grid), campaigns.returns(result)[shown]
    known = bool(np.isfinite(gains).any())
    figure, axes = panels(1 + known, (1.9 if known else 2.7) + 0.05 * len(grid), sharex=True)
    handles = _stacked(axes[0], grid, [*COLOURS[: len(shown)], GREY, INK])
    axes[0].set_title("Spend by campaign")
    names = [short(name, 22) for name in grid.index]
    if known:
        full = (result.campaign_plan["stopped_by"] == "capacity").to_numpy().reshape(-1, result.case.shape[1])[shown]
        # A first unit may earn without bound, and must not flatten the rest.
        usual = gains[np.abs(gains) < 100]
        top = max(1.2, 1.05 * min(usual.max(initial=1), 5 * max(1, np.median(usual) if usual.size else 1)))
        gains = gains.clip(-top, 1.1 * top)
        for row, held, colour in zip(gains, full, COLOURS, strict=False):
            axes[1].plot(row, color=colour, **_dots(len(row)))
            axes[1].plot(
                np.where(held, row, np.nan), "s", color=colour, markersize=7 if len(row) <= 30 else 3, fillstyle="none"
            )
        axes[1].axhline(1, color=INK, linewidth=0.8, zorder=0)
        axes[1].set(title="What one more unit of money earns", ylim=(min(0, axes[1].get_ylim()[0]), top))
        period_axis(axes[1], result.case.periods)
        if full.any():
            handles += axes[1].plot([], "s", color=INK, markersize=7, fillstyle="none")
            names.append("a line is full")
    legend(figure, handles, names)
    return figure


@styled
def by_channel(grid: pd.DataFrame) -> Figure:
    figure, (axes,) = panels(1, 2.7)
    shown, grid = _largest_rows(grid)
    handles = _stacked(axes, grid, [*COLOURS[::-1][: len(shown)], GREY])
    axes.set_title("Spend by channel")
    legend(figure, handles, list(map(short, grid.index)))
    return figure


def _tightest(results: Mapping[str, Result]) -> list[str]:
    """Resources by name, those whose shortage costs most first. The first store is shown in any case."""
    stakes: dict[str, float] = {}
    for result in results.values():
        for row in result.capacity.fillna({"shadow_price": 0}).itertuples():
            name = labels.text(row.resource)
            stakes[name] = stakes.get(name, 0) + row.shadow_price * getattr(row, use_column(result))
    ranked = sorted(stakes, key=lambda name: -stakes[name])
    stored = {labels.text(store) for result in results.values() for store in stores(result.case)}
    return list(dict.fromkeys(ranked[:_MOST_PANELS] + [name for name in ranked if name in stored][:1]))


@styled
def capacity(results: Mapping[str, Result], resource: str) -> Figure:
    """One resource's use and shadow price, in one case or in several."""
    figure, (use, price) = panels(2, 1.9, sharex=True, height_ratios=[3, 2])
    periods = list(dict.fromkeys(labels.text(period) for result in results.values() for period in result.case.periods))
    handles: list[Artist] = []
    names = []
    for k, (name, result) in enumerate(results.items()):
        case, colour, alone = result.case, COLOURS[k % len(COLOURS)], len(results) == 1
        if (r := labels.match_names([resource], case.resources)[0]) < 0 or (held := result._in_force) is None:
            continue
        rows, at = result.capacity.iloc[r :: len(case.resources)], np.array(labels.match_names(case.periods, periods))
        edges, prefix = (at[:, None] + [-0.5, 0.5]).ravel(), "" if alone else f"{short(name, 18)}: "
        width = (0.8 if len(at) <= 60 else 1) / len(results)
        beside = at + width * (k - (len(results) - 1) / 2)
        handles.append(use.bar(beside, rows[use_column(result)], width, color=colour, alpha=0.55)[0])
        names.append(prefix + use_column(result).replace("_", " "))
        if np.isfinite(held.capacity[r]).any():  # An extension may have removed it.
            handles += use.plot(edges, held.capacity[r].repeat(2), color=INK if alone else colour, linewidth=1.5)
            names.append(f"{prefix}capacity")
        if held.overtime_capacity[r].any():
            most = (held.capacity[r] + held.overtime_capacity[r]).repeat(2)
            handles += use.plot(edges, most, color=INK if alone else colour, linewidth=1, linestyle="--")
            names.append(f"{prefix}with overtime")
        price.bar(beside, rows["shadow_price"].fillna(0), width, color=COLOURS[1] if alone else colour)
    # A capacity like 1e9, written to mean none, must not flatten the bars.
    tallest = max(bar.get_height() for bar in use.patches if isinstance(bar, Rectangle))
    use.set_ylim(0, min(use.get_ylim()[1], 3 * tallest) if tallest else None)
    stored = any(resource in map(labels.text, stores(result.case)) for result in results.values())
    use.set_title(
        ("Room taken by stock" if stored else "Capacity use") + f": {short(resource)}" * (resource != "capacity")
    )
    known = any(result.capacity["shadow_price"].notna().any() for result in results.values())
    price.set(title="Profit from one more unit", ylim=(0, None))
    if not any(bar.get_height() for bar in price.patches if isinstance(bar, Rectangle)):
        price.set(title=f"Profit from one more unit: {'none' if known else 'not known'}", yticks=[0])
    for panel in (use, price):
        period_axis(panel, periods)
    legend(figure, handles, names)
    return figure


@styled
def stock(result: Result, shown: Ints) -> Figure:
    case, planned = result.case, result._grid("stock")
    figure, axes = panels(len(shown), 1.4 if len(shown) > 1 else 2.5, sharex=True)
    for panel, i in zip(axes, shown, strict=True):
        noise, at = case.noise.take(i * case.shape[1] + np.arange(case.shape[1])), np.arange(case.shape[1])
        net = planned[i] - result._grid("expected_lost_sales")[i]
        low, high = net - noise.quantile(0.9), net - noise.quantile(0.1)
        if case.lost[i]:  # Sales stop at an empty shelf, or at the reserve.
            floor = np.clip(net + result._grid("demand")[i], 0, result._grid("reserve")[i])
            low, high = np.maximum(low, floor), np.maximum(high, floor)
        if not case.noise.spread[i].any():
            low = high = planned[i]
        if len(at) == 1:
            at, low, high = np.array([-0.3, 0.3]), low.repeat(2), high.repeat(2)
        handles = [
            panel.plot(planned[i], **_dots(case.shape[1]))[0],
            panel.fill_between(at, low, high, color=COLOURS[0], alpha=0.18, linewidth=0),
        ]
        panel.axhline(0, color=INK, linewidth=0.8)
        panel.set(title=f"Stock{' on hand' * bool(case.lost[i])}: {short(case.products[i])}", ylabel="units")
        period_axis(panel, case.periods)
    backlog = "; below 0 is a backlog" * (not case.lost[shown].all())
    names = ["planned", f"8 times in 10{backlog}"] if case.noise.spread[shown].any() else [f"planned{backlog}"]
    legend(figure, handles[: len(names)], names)
    return figure


@styled
def parts(result: Result) -> Figure:
    shown = {PARTS[name]: amount for name, amount in result.parts.items() if round(amount, 6)}
    figure, (axes,) = panels(1, 0.36 * len(shown) + 0.7)
    sizes = np.array([*shown.values(), result.profit])
    starts = np.append(np.cumsum(sizes[:-1]) - sizes[:-1], 0)
    colours = [COLOURS[2] if amount > 0 else COLOURS[1] for amount in sizes[:-1]]
    axes.barh([*shown, profit_name(result)], sizes, left=starts, color=[*colours, COLOURS[0]])
    for k, amount in enumerate(sizes):
        axes.annotate(
            number(amount, 0), (1, k), xycoords=("axes fraction", "data"), xytext=(6, 0), textcoords="offset points",
            va="center", fontsize=9,
        )  # fmt: skip
    axes.invert_yaxis()
    axes.grid(False)
    axes.locator_params("x", nbins=4)
    axes.set_title("From revenue to profit")
    amounts(axes.xaxis)
    return figure


@styled
def convergence(result: Result) -> Figure:
    figure, (axes,) = panels(1, 2.5)
    history, size = result.history, max(1, abs(result.profit or 0))
    proven = (history["upper_bound"] - history["lower_bound"]) / size
    lines: dict[str, tuple[pd.Series, dict[str, Any]]] = {}
    lines["proven gap"] = (proven, {"marker": "o", "markersize": 5 if proven.count() < 30 else 0})
    lines["the solver's own estimate"] = (
        history["estimate"].where(history["estimate"] > 0) / size,
        {"linestyle": "--", "color": GREY},
    )
    lines = {name: line for name, line in lines.items() if line[0].notna().any()}
    handles = [axes.plot(history["iteration"], gaps.clip(lower=1e-14), **look)[0] for gaps, look in lines.values()]
    axes.set(title=f"Convergence of the {result.method} method", xlabel="step", ylabel="share of profit")
    axes.locator_params("x", integer=True)
    if lines:
        powers_of_ten(axes)
        legend(figure, handles, list(lines))
    return figure


def draw(results: Mapping[str, Result]) -> dict[str, Figure]:
    """All figures, keyed by topic. With several cases the keys are 'topic: case', and the axes share their scales."""
    solved = {name: result for name, result in results.items() if result.profit is not None}
    figures: dict[str, dict[str, Figure]] = {}
    first = next(iter(solved.values()), None)
    for name, result in solved.items():
        # The same products keep the same colours from case to case.
        guide = first if first is not None and first.case.products == result.case.products else result
        lines, suffix = largest(guide, _MOST_LINES, guide.case.for_sale), f": {name}" * (len(results) > 1)
        own = "Products' own advertising" if result.case.campaigns else "Advertising spend"
        drawn = {
            "production": by_period(result, "production", "Production", "units", lines),
            "advertising": by_period(result, "ad_spend", own, "money", lines),
            "stock": stock(result, largest(guide, _MOST_PANELS, guide.case.for_sale)),
            "parts": parts(result),
            "convergence": convergence(result),
        }
        if result.case.campaigns:
            drawn["campaigns"] = by_campaign(result)
            if len(channels := campaigns.channels_by_period(result)):
                drawn["channels"] = by_channel(channels)
            if hides_advertising(result.case):
                del drawn["advertising"]
        drawn |= {"calendar" + f": {k + 1}" * bool(k): figure for k, figure in enumerate(calendars(result))}
        for topic, figure in drawn.items():
            if suffix:
                figure.suptitle(short(name, 44), fontweight="bold", fontsize=11, parse_math=False)
            figures.setdefault(topic.split(":")[0], {})[topic + suffix] = figure
    for topic in ("production", "advertising", "campaigns", "channels", "stock"):
        for twins in zip(*(figure.axes for figure in figures.get(topic, {}).values()), strict=False):
            low, high = min(axes.get_ylim()[0] for axes in twins), max(axes.get_ylim()[1] for axes in twins)
            for axes in twins:
                axes.set_ylim(low, high)
    resources = _tightest(solved)
    figures["capacity"] = {"capacity" + f": {r}" * (len(resources) > 1): capacity(solved, r) for r in resources}
    order = (
        "production",
        "campaigns",
        "channels",
        "advertising",
        "calendar",
        "capacity",
        "stock",
        "parts",
        "convergence",
    )
    return {name: figure for topic in order for name, figure in figures.get(topic, {}).items()}
