"""How advertising moves demand. Each response is one class, and a user can write another."""

from abc import ABC, abstractmethod
from math import inf
from types import ModuleType
from typing import ClassVar, NamedTuple

import numpy as np

from goodstock.models.types import Floats, Quantity

#: A share that stays at most 1 cannot fall below 0. Stating that too would make the multipliers unbounded.
_SHARE = (-inf, 1.0)


class Terms(NamedTuple):
    """A product's columns in one period: numbers, or arrays over products."""

    base_demand: Quantity
    ad_response: Quantity
    goodwill_decay: Quantity
    market_size: Quantity
    innovation: Quantity
    imitation: Quantity


class Response(ABC):
    """A state that advertising builds up, and the demand that it brings.

    The same two methods state the Pyomo constraints and recompute a plan in NumPy, so write them in plain
    arithmetic and take `exp`, `log`, `sqrt` and the like from `math`. The state is reported as `goodwill`.
    """

    name: ClassVar[str] = "custom"
    #: The column that holds the state before the first period.
    initial: ClassVar[str] = "initial_goodwill"
    #: The range that a plan must keep the state in.
    state_bounds: ClassVar[tuple[float, float]] = (-inf, inf)
    #: Columns that may not be blank: always, and where `ad_response` is above 0.
    needs: ClassVar[tuple[str, ...]] = ()
    needs_to_advertise: ClassVar[tuple[str, ...]] = ("goodwill_decay", "ad_cost")

    def state(self, terms: Terms, previous: Quantity, advertising: Quantity, math: ModuleType) -> Quantity:
        """The state at the end of a period. By default Nerlove and Arrow's goodwill, equation (1)."""
        return advertising + (1 - terms.goodwill_decay) * previous

    @abstractmethod
    def demand(self, terms: Terms, previous: Quantity, state: Quantity, math: ModuleType) -> Quantity:
        """Expected demand in a period, from the state at its start and at its end."""


class Linear(Response):
    """Equation (2)."""

    name = "linear"

    def __reduce__(self) -> str:
        return "LINEAR"  # It is known by its identity.

    def demand(self, terms: Terms, previous: Quantity, state: Quantity, math: ModuleType) -> Quantity:
        return terms.base_demand + terms.ad_response * state


class Saturating(Response):
    name = "saturating"
    needs = ("market_size",)

    def demand(self, terms: Terms, previous: Quantity, state: Quantity, math: ModuleType) -> Quantity:
        return terms.base_demand + terms.market_size * (1 - math.exp(-terms.ad_response * state))

    def tangent(self, terms: Terms, goodwill: Floats) -> tuple[Floats, Floats]:
        """Intercept and slope of a line that touches demand at `goodwill` and lies above it elsewhere."""
        slope = terms.market_size * terms.ad_response * np.exp(-terms.ad_response * goodwill)
        return self.demand(terms, None, goodwill, np) - slope * goodwill, slope


class VidaleWolfe(Response):
    name = "vidale_wolfe"
    initial = "initial_share"
    state_bounds = _SHARE
    needs = ("market_size",)

    def state(self, terms: Terms, previous: Quantity, advertising: Quantity, math: ModuleType) -> Quantity:
        return (1 - terms.goodwill_decay) * previous + terms.ad_response * advertising * (1 - previous)

    def demand(self, terms: Terms, previous: Quantity, state: Quantity, math: ModuleType) -> Quantity:
        return terms.base_demand + terms.market_size * state


class Bass(Response):
    name = "bass"
    initial = "initial_share"
    state_bounds = _SHARE
    needs = ("market_size",)
    needs_to_advertise = ("ad_cost",)

    def state(self, terms: Terms, previous: Quantity, advertising: Quantity, math: ModuleType) -> Quantity:
        pull = terms.innovation + terms.ad_response * advertising + terms.imitation * previous
        return previous + pull * (1 - previous)

    def demand(self, terms: Terms, previous: Quantity, state: Quantity, math: ModuleType) -> Quantity:
        return terms.base_demand + terms.market_size * (state - previous)


LINEAR = Linear()
BUILT_IN = {response.name: response for response in (LINEAR, Saturating(), VidaleWolfe(), Bass())}
