"""The Hill curves of a plant's campaigns. Arrays are [campaign, period].

The program keeps each effect under the tangents of its curve's concave envelope, and above a chord. That gives a bound.
An optimum lies on the curve itself wherever the curve is concave and more demand pays. Elsewhere a plan comes from
successive linear programming: each effect is tied to a line that touches its curve, for an adstock close by.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from goodstock.decomposition.campaigns import campaign_box, effect_slopes
from goodstock.decomposition.plant.matrix import Columns, Rows, read
from goodstock.models.case import Case
from goodstock.models.grids import Box
from goodstock.models.types import Floats, Ints, Mask

#: The first tangents touch at these multiples of the likely adstock, and at these of the half saturation.
_NEAR_LIKELY, _ALONG = (0.5, 0.8, 0.93, 1.0, 1.1, 1.3, 2.0), (0.0, 0.03, 0.2, 1.0, 3.0, 10.0)
#: A curve may be upright at 0. No tangent touches below this share of the half saturation.
_LEAST = 1e-8
#: The periods from one burst of spend to the next, in the starts that pulse.
_PULSES = 2, 3, 5, 8


class Lines(NamedTuple):
    """Each effect is `height` + `slope` x adstock, within the `box`. All are on top of those of the least spend."""

    height: Floats
    slope: Floats
    box: Box


class Curves:
    def __init__(self, case: Case, columns: Columns, rows: Rows, adstock: Ints, reach: Floats, revenue: Floats) -> None:
        """The columns of `adstock` are what comes on top of the least, and some best plan has them within `reach`."""
        self._case, self._table = case, (table := case.campaigns)
        self.cells: Mask = np.broadcast_to(table.hill[:, None], adstock.shape)
        self._half, self.adstock = table.half_saturation[:, None], adstock
        self._least = table.goodwill(table.bounds.low)
        self._base, self._most = table.effect(self._least), self._least + reach
        rise = table.effect(self._most) - self._base
        self.effect = columns.add(self.cells, gain=revenue, upper=rise)
        #: It is 0, except that it frees the effect of its tangents while `ties` hold it to a line.
        self.beyond = columns.add(self.cells, upper=0.0)
        self.ties = rows.add(self.cells, (1, self.effect), (-1 / case.scales.campaigns[:, None], adstock), high=1)

        self._chord, self._touch = rise / np.where(reach > 0, reach, 1.0), self._leaves_chord()
        under = np.where(table.s_shaped[:, None], np.minimum(self._chord, self._slopes(self._least)), self._chord)
        self.chords = rows.add(self.cells & (under * self._half > 1e-3), (1, self.effect), (-under, adstock), low=0)

    def __bool__(self) -> bool:
        return bool(self._table.hill.any())

    def first_tangents(self, rows: Rows, likely: Floats) -> None:
        last = np.full(likely.shape, -1.0)
        places = [*(share * likely for share in _NEAR_LIKELY), *(share * self._half + 0 * last for share in _ALONG)]
        for at in np.clip(np.sort(places, axis=0), np.maximum(self._touch, 1e-3 * self._half), self._most):
            self._add_tangents(rows, at > last, last := at)

    def tangents(self, rows: Rows, values: Floats, precision: float) -> None:
        if not self:
            return
        at, effect = self.adstock_of(values), self._base + read(values, self.effect) - read(values, self.beyond)
        # Near 0 a tangent at the point itself would be all but upright, and cut off little.
        share = np.clip(effect, 0, 0.5)
        steep = np.maximum(at, 0.1 * self._half * (share / (1 - share)) ** (1 / self._table.slope[:, None]))
        height, slope = self._tangent(steep)
        self._add_tangents(rows, effect - self._base - height - slope * (at - self._least) > precision, steep)

    def adstock_of(self, values: Floats) -> Floats:
        return self._least + np.maximum(read(values, self.adstock), 0)

    def error(self, values: Floats, beyond_tangents: bool = False) -> float:
        """The turnover by which a point's effects miss their curves; or the part that no tangent would mend."""
        at, effect = self.adstock_of(values), read(values, self.effect)
        if beyond_tangents:
            height, slope = self._tangent(at)
            effect = np.minimum(effect, height + slope * (at - self._least))
        missed = np.abs(self._base + effect - self._table.effect(at)) * self.cells
        return float(self._case.scales.unit_value @ np.abs(self._table.lifts) @ missed.sum(axis=1))

    def lines(self, at: Floats, step: Floats | float) -> Lines:
        """Through the curves at this adstock, which may move by `step` times its own size or a typical one."""
        table, room = self._table, step * np.maximum(at, 0.3 * self._half)
        low, high = np.maximum(at - room, 0), at + room
        slope = (table.effect(high) - table.effect(low)) / (high - low)
        height = table.effect(at) - self._base - slope * (at - self._least)
        return Lines(height, slope, Box(low - self._least, high - self._least))

    def steady_spend(self, gain: Floats) -> Floats:
        """What keeps up the adstock that would be best in each period, if a unit of effect earned the `gain`."""
        table, periods = self._table, gain.shape[1]
        if not self:
            return np.zeros(gain.shape)
        lost = np.maximum(table.goodwill_decay[:, None], 1 / (periods - np.arange(periods)))
        levels = np.append(0, np.geomspace(1e-3, 1e2, 100))[:, None, None] * self._half
        best = (gain * table.effect(levels) - lost * levels).argmax(axis=0)
        wanted = np.take_along_axis(levels, best[None], axis=0)[0]
        before = np.column_stack([table.initial_goodwill, wanted[:, :-1]])
        return np.maximum(wanted - (1 - table.goodwill_decay[:, None]) * before, 0) * self.cells

    def starts(self, spend: Floats) -> Iterator[Floats]:
        """The adstock of a plan's spend. Then the same with the S-shaped campaigns stopped, and in bursts."""
        case, table, (least, most) = self._case, self._table, campaign_box(self._case)
        yield table.goodwill(spend)
        if not table.s_shaped.any():
            return
        extra, periods = (spend - least) * table.s_shaped[:, None], np.arange(case.shape[1])
        yield table.goodwill(rest := spend - extra)
        left = case.ad_budget - table.spend(rest).sum(axis=0) - case.ad_cost @ case.min_advertising**2
        for length in (length for length in _PULSES if length <= len(periods)):
            # The campaigns take turns, since they share the budgets.
            first = np.maximum(periods - (periods - np.arange(len(table))[:, None]) % length, 0)
            bursts = np.zeros(spend.shape)
            np.add.at(bursts, (np.arange(len(table))[:, None], first), extra)
            bursts = np.minimum(bursts, most - least)
            yield table.goodwill(rest + bursts * np.clip(left / np.maximum(bursts.sum(axis=0), 1e-300), 0, 1))

    def _slopes(self, adstock: Floats) -> Floats:
        return effect_slopes(self._table, adstock)[0]

    def _leaves_chord(self) -> Floats:
        """The adstock from which the envelope is the curve itself. Below it, it is a chord from the least adstock."""
        # From any adstock below the inflection, the chord touches before twice the half saturation.
        low = self._least
        high = np.where(self._table.s_shaped[:, None], np.clip(2 * self._half, low, self._most), low)
        for _ in range(80 if self._table.s_shaped.any() else 0):
            middle = (low + high) / 2
            steeper = self._slopes(middle) * (middle - self._least) >= self._table.effect(middle) - self._base
            low, high = np.where(steeper, middle, low), np.where(steeper, high, middle)
        return high

    def _tangent(self, at: Floats) -> tuple[Floats, Floats]:
        """The envelope's height at the least adstock, and its slope."""
        at = np.maximum(np.maximum(at, self._touch), _LEAST * self._half)
        straight = self._touch >= self._most
        slope = np.where(straight, self._chord, self._slopes(at))
        height = self._table.effect(at) - self._base - slope * (at - self._least)
        return np.where(straight, 0.0, np.maximum(height, 0)), slope

    def _add_tangents(self, rows: Rows, where: Mask, at: Floats) -> None:
        height, slope = self._tangent(at)
        terms = (slope, self.adstock), (-1, self.effect), (1, self.beyond)
        rows.add(where & self.cells & (self._most > self._least), *terms, low=-height)
