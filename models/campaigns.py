"""Brand campaigns in arrays: what each costs, the goodwill that it builds up, and the demand that this brings."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from goodstock.models.grids import Box, decayed_sums
from goodstock.models.plant import ArrayTable
from goodstock.models.types import Floats, Index, Mask, Objects

#: Advertising that has no limit. Unlike infinity, it can decay to nothing.
_ENDLESS = 1e100


@dataclass(frozen=True, eq=False)
class Campaigns(ArrayTable):
    """A campaign's `advertising` is the paper's intensity Y, which costs w Y². Under a Hill curve it is the spend."""

    # [campaign]
    name: Objects
    channel: Objects
    ad_cost: Floats
    goodwill_decay: Floats
    initial_goodwill: Floats
    hill: Mask
    #: Both are 1 where there is no Hill curve.
    half_saturation: Floats
    slope: Floats

    # [campaign, period]
    min_ad_spend: Floats
    max_ad_spend: Floats

    #: [product, campaign]: the demand for one unit of the campaign's `effect`.
    lifts: Floats

    @classmethod
    def none(cls, products: int, periods: int) -> "Campaigns":
        names, each, by_period = np.empty(0, object), np.empty(0), np.empty((0, periods))
        return cls(names, names, each, each, each, each > 0, each, each, by_period, by_period, np.empty((products, 0)))

    def __len__(self) -> int:
        return len(self.name)

    def during(self, periods: Index) -> "Campaigns":
        return replace(self, min_ad_spend=self.min_ad_spend[:, periods], max_ad_spend=self.max_ad_spend[:, periods])

    def holding(self, advertising: Floats, cells: Mask | bool = True) -> "Campaigns":
        """With the advertising in these cells decided."""
        spend = self.spend(advertising)
        least, most = (np.where(cells, spend, limit) for limit in (self.min_ad_spend, self.max_ad_spend))
        return replace(self, min_ad_spend=least, max_ad_spend=most)

    @cached_property
    def lifted(self) -> Mask:
        """The products whose demand some campaign changes."""
        return np.asarray(self.lifts.any(axis=1))

    @cached_property
    def lowered(self) -> Mask:
        """The products that some campaign takes demand from."""
        return np.asarray((self.lifts < 0).any(axis=1))

    @cached_property
    def s_shaped(self) -> Mask:
        return self.hill & (self.slope > 1)

    @cached_property
    def bounds(self) -> Box:
        """On `advertising`. A campaign that lifts nothing gets its least."""
        most = np.where(np.asarray(self.lifts.any(axis=0))[:, None], self.max_ad_spend, self.min_ad_spend)
        return Box(self.bought_by(self.min_ad_spend), self.bought_by(most))

    def afforded(self, budget: Floats) -> Floats:
        """The most advertising that the `bounds` and a `budget` [period] allow each campaign alone. It is finite."""
        bought = self.bought_by(np.broadcast_to(budget, self.min_ad_spend.shape))
        return self.bounds.clip(np.minimum(bought, _ENDLESS))

    def spend(self, advertising: Floats) -> Floats:
        return np.where(self.hill[:, None], advertising, self.ad_cost[:, None] * advertising**2)

    def bought_by(self, spend: Floats) -> Floats:
        """The reverse of `spend`."""
        return np.where(self.hill[:, None], spend, np.sqrt(spend / self.ad_cost[:, None]))

    def goodwill(self, advertising: Floats) -> Floats:
        """Equation (1). The marketing-mix tools call it the adstock."""
        return decayed_sums(advertising, 1 - self.goodwill_decay, self.initial_goodwill)

    def effect(self, goodwill: Floats) -> Floats:
        """The goodwill itself, or the Hill curve's height, which is from 0 to 1."""
        if not self.hill.any():
            return goodwill
        with np.errstate(divide="ignore", over="ignore"):
            inverse = (self.half_saturation[:, None] / np.maximum(goodwill, 0)) ** self.slope[:, None]
        return np.where(self.hill[:, None], 1 / (1 + inverse), goodwill)

    def lift(self, advertising: Floats) -> Floats:
        """What the campaigns add to demand: [product, period]."""
        return self.lifts @ self.effect(self.goodwill(advertising))
