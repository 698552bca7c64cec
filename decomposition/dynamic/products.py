"""What each product's dynamic program reads. Arrays are [product, period], and a lot is dated when it arrives."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from goodstock.models.case import Case
from goodstock.models.components.lot_limits import allowed_lots
from goodstock.models.noise import Noise
from goodstock.models.types import Floats, Mask


class Lots(NamedTuple):
    """The terms of one route of each product, as `Products` has them, and its costs of a unit and of a set-up."""

    least: Floats
    most: Floats
    forced: Mask
    unit: Floats
    setup: Floats


@dataclass(frozen=True, eq=False)
class Products:
    case: Case
    #: Expected, with the advertising that is planned.
    demand: Floats
    #: Capacity [resource, period] that the prices are to leave free.
    buffer: Floats | float = 0.0

    @cached_property
    def noise(self) -> Noise:
        """Each period's own."""
        assert self.case.surprises is not None
        return self.case.surprises.single

    @cached_property
    def drain(self) -> Floats:
        """By how much stock is expected to fall, if no lot arrives."""
        return self.demand - self.case.receipts

    @cached_property
    def least(self) -> Floats:
        return self.case.on_arrival(np.maximum(self.case.min_lot, self.case.min_production))

    @cached_property
    def most(self) -> Floats:
        """Below `least` where no lot fits."""
        most = self.case.on_arrival(allowed_lots(self.case))
        most = np.where(most >= self.least * (1 - 1e-9), np.maximum(most, self.least), 0.0)
        return np.where(most > 0, most, -1.0)

    @cached_property
    def forced(self) -> Mask:
        return self.case.on_arrival(self.case.min_production) > 0

    @cached_property
    def too_late(self) -> Floats:
        """Lots that must be made though they arrive after the horizon, dated when they are made."""
        case = self.case
        late = (case.when_made(np.ones(case.shape)) == 0) & (case.min_production > 0)
        return np.maximum(case.min_lot, case.min_production) * late

    @cached_property
    def capacity(self) -> Floats:
        """What those lots and the buffer leave of regular time: [resource, period]."""
        return self.case.capacity - self.load(self.too_late) - self.buffer

    def load(self, production: Floats) -> Floats:
        return self.case.capacity_use @ production + self.case.setup_time @ (production > 0)

    @cached_property
    def shortage_cost(self) -> Floats:
        """What a unit of unmet demand costs at the end of a period."""
        return self.case.backorder_cost + self.case.prices * self.case.lost[:, None]

    @cached_property
    def leftover_value(self) -> Floats:
        """What a unit earns if it is held from the start of a period to the end. The end has a column too."""
        holding = np.pad(self.case.holding_cost, ((0, 0), (0, 1)))
        return self.case.salvage_value[:, None] - np.cumsum(holding[:, ::-1], axis=1)[:, ::-1]

    def costs(self, prices: Floats) -> tuple[Floats, Floats]:
        """Of a unit and of a set-up, with the capacity that they take at these prices [resource, period]."""
        case = self.case
        unit, setup = case.unit_cost + case.capacity_use.T @ prices, case.setup_cost + case.setup_time.T @ prices
        return case.on_arrival(unit), case.on_arrival(setup)

    def capacity_value(self, prices: Floats, now: int = 0) -> float:
        """What the capacity from period `now` on would fetch at these prices, with overtime where that pays."""
        case = self.case
        value = prices * self.capacity + case.overtime_capacity * np.maximum(prices - case.overtime_cost, 0)
        return float(value[:, now:].sum())

    def column(self, noise: Noise, t: int, width: int) -> Noise:
        """A period's noise, repeated so that it takes an array [product, `width`]."""
        count, periods = self.case.shape
        return noise.take(np.repeat(np.arange(count) * periods + t, width).reshape(count, width))

    @cached_property
    def economic_lot(self) -> Floats:
        """By product, the economic order quantity, between a period's demand and the horizon's, or the least lot."""
        case, rate = self.case, np.maximum(self.demand.mean(axis=1), 1e-3 * self.case.scales.quantity)
        holding = np.maximum(case.holding_cost.mean(axis=1), 1e-9 * case.scales.unit_value)
        lot = np.clip(np.sqrt(2 * case.setup_cost.mean(axis=1) * rate / holding), rate, rate * case.shape[1])
        return np.maximum(lot, case.min_lot.mean(axis=1))
