"""What demand that has happened does to stock and money: equation (4). No loss formula is used here."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from goodstock.models.case import Case
from goodstock.models.types import Floats
from goodstock.solving.result import by_product


class Shelves:
    """The real stock of one run, or of many at once. Products are the last axis, and the oldest unit goes first."""

    def __init__(self, case: Case) -> None:
        self.case = case
        #: Both may be above 0 at once, where stock is kept back from demand that waits.
        self.on_hand: Floats = np.maximum(case.initial_stock, 0)
        self.waiting: Floats = np.maximum(-case.initial_stock, 0)
        #: Of the last period: the demand that is waiting or lost, the units written off, and the units that firm
        #: orders and other products took though they were not there.
        self.unmet = self.waste = self.overdrawn = 0 * self.on_hand
        #: All that has arrived, [product, its last period]. A further column is for what outlasts the horizon.
        self._dated = np.pad(case.expiring, ((0, 0), (0, 1)))
        self._receive(0, self.on_hand - self._dated.sum(axis=1))

    def _receive(self, t: int, units: Floats) -> None:
        last = np.minimum(t + self.case.shelf_life - 1, self.case.shape[1]).astype(np.intp)
        self._dated[np.arange(len(last)), last] += units

    @property
    def stock(self) -> Floats:
        return self.on_hand - self.waiting

    def expiring(self, now: int) -> Floats:
        """Of one run's stock on hand, the units whose last period each one is: [product, period from `now` on]."""
        if not self.case.perishable.any():
            return self.case.expiring[:, now:]
        younger = np.cumsum(self._dated[:, :now:-1], axis=1)[:, ::-1]
        return np.clip(self.on_hand[:, None] - younger, 0, self._dated[:, now:-1]) * self.case.perishable[:, None]

    def step(
        self, t: int, arriving: Floats, consumed: Floats, asked: Floats, withheld: Floats, write_off: Floats
    ) -> Floats:
        """Play period t. Returns its revenue less its costs of stock, of unmet demand and of waste, over all products.

        Goods arrive, and other products and firm orders take theirs. Demand then gets all the rest, but for what is
        `withheld` or is to be written off. Last, the `write_off` and whatever has expired are thrown away.
        """
        case, lost, promised = self.case, self.case.lost, self.case.firm_orders[:, t]
        there = self.on_hand + arriving - consumed - promised
        self.overdrawn = np.maximum(-there, 0) * case.drawn_on
        owed = self.waiting + asked + np.maximum(-there, 0) * ~lost
        there = np.maximum(there, 0)
        sold = np.minimum(owed, np.maximum(there - withheld - write_off, 0))
        self.on_hand, self.unmet = there - sold, owed - sold
        self.waiting = self.unmet * ~lost
        if case.perishable.any():
            self._receive(t, arriving)
            expired = np.maximum(self.on_hand - self._dated[:, t + 1 :].sum(axis=1), 0) * case.perishable
            self.waste = np.maximum(expired, np.minimum(write_off, self.on_hand))
            self.on_hand = self.on_hand - self.waste
        holding, failing = case.holding_cost[:, t], case.backorder_cost[:, t] + case.prices[:, t] * lost
        if t == case.shape[1] - 1:
            holding, failing = holding - case.salvage_value, failing + case.refund * ~lost
        costs = self.on_hand @ holding + self.unmet @ failing + self.waste @ case.waste_cost
        return np.asarray((asked + promised) @ case.prices[:, t] - costs)


@dataclass(eq=False)
class Service:
    """Sums over runs, each [product, period]."""

    served: Floats
    unmet: Floats
    asked: Floats
    #: Of the period's own demand, what was not met in the period.
    late: Floats
    waste: Floats

    @classmethod
    def empty(cls, case: Case) -> "Service":
        return cls(*np.zeros((5, *case.shape)))

    def record(self, t: int, asked: Floats, unmet: Floats, waste: Floats, rounding: Floats) -> None:
        """`asked`, `unmet` and `waste` are [run, product]."""
        asked = np.maximum(asked, 0)
        self.served[:, t] += (unmet <= rounding).sum(axis=0)
        self.unmet[:, t] += unmet.sum(axis=0)
        self.waste[:, t] += np.broadcast_to(waste, unmet.shape).sum(axis=0)
        self.asked[:, t] += asked.sum(axis=0)
        self.late[:, t] += np.minimum(unmet, asked).sum(axis=0)

    def __add__(self, other: "Service") -> "Service":
        return Service(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))

    @property
    def fill_rate(self) -> float:
        return float(1 - self.late.sum() / self.asked.sum()) if self.asked.any() else 1.0

    def table(self, case: Case, runs: int, **more: Floats) -> pd.DataFrame:
        lost = case.lost[:, None]
        return by_product(
            case,
            service_level=self.served / runs,
            mean_backorders=self.unmet * ~lost / runs,
            mean_lost_sales=self.unmet * lost / runs,
            fill_rate=1 - np.divide(self.late, self.asked, out=np.zeros(case.shape), where=self.asked > 0),
            **more | ({"mean_waste": self.waste / runs} if case.perishable.any() else {}),
        )


def rounding_of(case: Case) -> Floats:
    """Discrete demand is met by stock that falls short by no more than this: [product, period]."""
    noise = case.noise if case.surprises is None else case.surprises.single
    return 1e-7 * case.scales.quantity[:, None] * noise.discrete
