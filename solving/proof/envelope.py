"""Lines above and below each Hill curve, which close in on its concave and its convex envelope.

The equation of a curve is not convex from below, and that of an S-shape is not from above either. These lines hold at
every plan, so a linear program that has them gives a bound whatever the curve's shape, and whether demand pays or not.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from goodstock.decomposition.campaigns import best_on_curve, effect_slopes, most_goodwill
from goodstock.models.grids import Box
from goodstock.models.types import Floats, Mask
from goodstock.solving.bridge.layout import Layout

#: No line is steeper than this, in heights of the curve for each typical amount of goodwill.
_STEEPEST = 1e7
#: The first lines touch at these multiples of the half saturation.
_FIRST = (0, 0.25, 0.5, 1, 1.5, 2, 4, 10, 1e3)


def curve_rows(layout: Layout) -> Mask:
    """The rows that state a Hill curve. There are none once the user has rewritten any."""
    curves, rows = np.zeros(len(layout.program.low), bool), layout.rows.get("campaign_response")
    if rows is not None and (rows >= 0).all():
        curves[rows] = layout.case.campaigns.hill.repeat(layout.case.shape[1])
    return curves & layout.program.nonlinear


class Envelope:
    """For one linear program. Arrays are [campaign, period]."""

    def __init__(self, layout: Layout) -> None:
        self._table = table = layout.case.campaigns
        numbers = np.arange(len(layout.scale))
        self._goodwill, self._effect = (layout.grid(numbers, f"campaign_{name}") for name in ("goodwill", "effect"))
        self.rows = np.flatnonzero(curve_rows(layout))
        self._curved = np.isin(layout.rows["campaign_response"], self.rows).reshape(self._effect.shape)
        #: The lines that have been given, so that a chord is not given again for each point along it.
        self._given: set[tuple[int, float]] = set()
        self._steepest = _STEEPEST / layout.scale[self._goodwill]
        self._reach = low, high = _reach(layout)
        slope, half = table.slope[:, None], table.half_saturation[:, None]
        far = np.minimum(high, np.maximum(low, 1e3 * half))
        inflection = Box(low, far).clip(half * (np.maximum(slope - 1, 0) / (slope + 1)) ** (1 / slope))
        # Each envelope is a chord from one end of the range to where it touches the curve, and then the curve itself.
        self._above = _root(lambda at: self._slope(at) > self._chord(low, at), inflection, far)
        self._below = _root(lambda at: self._slope(at) < self._chord(at, far), low, inflection)

    @classmethod
    def of(cls, layout: Layout) -> "Envelope | None":
        return cls(layout) if curve_rows(layout).any() else None

    def _slope(self, goodwill: Floats) -> Floats:
        return effect_slopes(self._table, goodwill)[0]

    def _chord(self, left: Floats, right: Floats) -> Floats:
        rise, apart = self._table.effect(right) - self._table.effect(left), right - left > 1e-9 * right
        return np.divide(rise, right - left, out=self._slope(left), where=apart)

    def first_rows(self, width: int) -> tuple[sparse.csr_array, Floats]:
        point, lines = np.zeros(width), []
        for multiple in _FIRST:
            point[self._goodwill] = multiple * self._table.half_saturation[:, None]
            lines.append(self.rows_at(point, width))
        return sparse.vstack([rows for rows, _ in lines], format="csr"), np.concatenate([high for _, high in lines])

    def rows_at(self, point: Floats, width: int, least: float | None = None) -> tuple[sparse.csr_array, Floats]:
        """The two lines at a point's goodwill, as rows and upper limits; or those that it passes by `least`."""
        at, (low, high) = self._reach.clip(point[self._goodwill]), self._reach
        upper = np.where(at > self._above, self._slope(at), self._chord(low, self._above))
        lower = np.where(at < self._below, self._slope(at), self._chord(self._below, np.where(high < np.inf, high, at)))
        matrices, limits = [], []
        for side, slope in ((1.0, upper), (-1.0, lower * (high < np.inf))):
            # The line is moved until it clears the whole curve, so no error in its slope can make it cut off a plan.
            slope = np.minimum(slope, self._steepest) * (slope > 1e-15 * self._steepest) * (high > low)
            limit = best_on_curve(self._table, np.full(at.shape, side), side * slope, self._reach)
            wanted = self._curved & np.isfinite(limit)
            if least is not None:
                wanted &= side * (point[self._effect] - slope * point[self._goodwill]) - limit > least
            else:
                keys = list(zip((int(side) * self._effect[wanted]).tolist(), slope[wanted].tolist(), strict=True))
                wanted[wanted] = [key not in self._given for key in keys]
                self._given.update(keys)
            count = int(wanted.sum())
            places = np.tile(np.arange(count), 2), np.append(self._effect[wanted], self._goodwill[wanted])
            matrices.append(
                sparse.csr_array((side * np.append(np.ones(count), -slope[wanted]), places), (count, width))
            )
            limits.append(limit[wanted])
        return sparse.vstack(matrices, format="csr"), np.concatenate(limits)


def _root(before: Callable[[Floats], Mask], low: Floats, high: Floats) -> Floats:
    for _ in range(50):
        middle = (low + high) / 2
        low, high = np.where(right := before(middle), middle, low), np.where(right, high, middle)
    return np.asarray(np.where(before(high), high, low))


def _reach(layout: Layout) -> Box:
    """The least and the most goodwill in any plan of the model, as the user left it."""
    case, table = layout.case, layout.case.campaigns
    goodwill, spend = (
        Box(*(layout.grid(ends, f"campaign_{name}") for ends in layout.stated_bounds))
        for name in ("goodwill", "advertising")
    )
    goodwill = Box(np.maximum(goodwill.low, 0), goodwill.high)
    if (layout.rows["campaign_carryover"] < 0).any() or (spend.low < 0).any():
        return goodwill
    budget, total = (case.ad_budget, case.total_ad_budget) if layout.as_built else (np.inf, np.inf)
    most = most_goodwill(table, Box(spend.low, np.minimum(spend.high, budget)))
    least = table.goodwill(spend.low)
    most = np.minimum(most, table.goodwill(0 * least) + total)
    return Box(goodwill.clip(least), goodwill.clip(np.maximum(most, least)))
