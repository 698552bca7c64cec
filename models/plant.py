"""The structure of a plant, in arrays: its routes, its bill of materials, its changeovers and its lines."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from goodstock.models import labels
from goodstock.models.types import Floats, Index, Ints, Label, Mask, Objects

#: The name of a product's route, unless the user gave it one.
OWN = "own"


def _no_rows() -> Ints:
    return np.empty(0, np.intp)


class ArrayTable:
    """A data class of arrays that is part of a case."""

    def content(self) -> Iterator[ArrayLike]:
        """All that tells two apart."""
        for part in fields(self):  # type: ignore[arg-type]
            values = getattr(self, part.name)
            yield list(map(labels.text, values)) if values.dtype == object else values


@dataclass(frozen=True, eq=False)
class Routes(ArrayTable):
    """The ways to get each product, in the order of the products. Every product has at least one."""

    # [route]
    product: Ints
    name: Objects
    bought: Mask
    lead_time: Ints

    # [route, period]
    unit_cost: Floats
    setup_cost: Floats
    min_lot: Floats
    #: The route's own limit. The product's is on the total.
    max_production: Floats

    # [resource, route]
    capacity_use: Floats
    setup_time: Floats

    @classmethod
    def single(cls, products: Sequence[Label], case: Mapping[str, Any]) -> "Routes":
        """One for each product, from the fields of a case that has no choice of routes."""
        count, named = len(products), case["only_routes"]
        name, bought = np.full(count, OWN, object), np.zeros(count, bool)
        for i, product in enumerate(products if named else ()):
            name[i], bought[i] = named[product]
        terms = ("lead_time", "unit_cost", "setup_cost", "min_lot", "capacity_use", "setup_time")
        unlimited = np.broadcast_to(np.inf, case["unit_cost"].shape)
        return cls(np.arange(count), name, bought, max_production=unlimited, **{term: case[term] for term in terms})

    def __len__(self) -> int:
        return len(self.product)

    @cached_property
    def first(self) -> Ints:
        """Each product's first route."""
        return np.flatnonzero(np.diff(self.product, prepend=-1))

    def by_product(self, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        """From an array whose first axis is the route, the sum over each product's routes, or the least, or any."""
        return values if len(self.first) == len(self) else np.asarray(combine.reduceat(values, self.first, axis=0))

    def on_first(self, production: Floats) -> Floats:
        """The runs [route, period] that make all of each product on its first route."""
        runs = np.zeros(self.unit_cost.shape)
        runs[self.first] = production
        return runs

    def during(self, periods: Index) -> "Routes":
        names = "unit_cost", "setup_cost", "min_lot", "max_production"
        return replace(self, **{name: getattr(self, name)[:, periods] for name in names})


@dataclass(frozen=True, eq=False)
class Bom(ArrayTable):
    """An entry for each route and component: a unit made on the route takes `quantity`, scrap included."""

    route: Ints = field(default_factory=_no_rows)
    component: Ints = field(default_factory=_no_rows)
    quantity: Floats = field(default_factory=lambda: np.empty(0))
    #: The component's low-level code: the most steps from it up to a product that goes into no other.
    level: Ints = field(default_factory=_no_rows)

    def __len__(self) -> int:
        return len(self.route)

    @cached_property
    def top_down(self) -> list[Ints]:
        """The entries in groups, such that those which use a product come before those by which it is made."""
        return [np.flatnonzero(self.level == level) for level in np.unique(self.level)]

    def consumed(self, runs: Floats, products: int) -> Floats:
        """What the runs [route, period] take of each product: [product, period]."""
        taken = np.zeros((products, runs.shape[1]))
        np.add.at(taken, self.component, self.quantity[:, None] * runs[self.route])
        return taken

    def exploded(self, routes: Routes, needed: Floats) -> Floats:
        """Gross requirements [product]: what is `needed`, and what that takes on the routes that take most."""
        needed = np.array(needed)
        for at in self.top_down:
            pairs, pair = np.unique([routes.product[self.route[at]], self.component[at]], axis=1, return_inverse=True)
            most = np.zeros(pairs.shape[1])
            np.maximum.at(most, pair.ravel(), self.quantity[at])
            np.add.at(needed, pairs[1], most * needed[pairs[0]])
        return needed

    def rolled_up(self, routes: Routes, own_cost: Floats) -> Floats:
        """The cost of a unit [route] with its components, each of which is had on its cheapest route."""
        cost = np.array(own_cost)
        for at in reversed(self.top_down):
            np.add.at(cost, self.route[at], self.quantity[at] * routes.by_product(cost, np.minimum)[self.component[at]])
        return cost


@dataclass(frozen=True, eq=False)
class Changeovers(ArrayTable):
    # [changeover]: one for each family and resource
    family: Objects = field(default_factory=lambda: np.empty(0, object))
    resource: Ints = field(default_factory=_no_rows)
    setup_time: Floats = field(default_factory=lambda: np.empty(0))
    setup_cost: Floats = field(default_factory=lambda: np.empty(0))

    #: Pairs: to run the `route` takes the `changeover`.
    route: Ints = field(default_factory=_no_rows)
    changeover: Ints = field(default_factory=_no_rows)

    def __len__(self) -> int:
        return len(self.resource)

    def needed_by(self, routes: Mask) -> Mask:
        """The changeovers [changeover, period] that some marked [route, period] takes."""
        needed = np.zeros((len(self), routes.shape[1]), bool)
        np.logical_or.at(needed, self.changeover, routes[self.route])
        return needed

    def load(self, changeovers: Floats, resources: int) -> Floats:
        """The time [resource, period] that they take."""
        load = np.zeros((resources, changeovers.shape[1]))
        np.add.at(load, self.resource, self.setup_time[:, None] * changeovers)
        return load


@dataclass(frozen=True, eq=False)
class Lines(ArrayTable):
    """Where set-ups carry over.

    A line's state is what it is set up for: a route's number; or the number of routes plus a changeover's, if it is
    changed over to a family and to none of its products; or -1.
    """

    #: [route]: its line and its family's changeover there, or -1.
    line: Ints
    changeover: Ints
    #: [resource]: the state before the first period.
    opening: Ints

    def changeover_of(self, states: Ints) -> Ints:
        """The family that a line in each state is changed over to, as its changeover's number; or -1."""
        routes = len(self.line)
        return np.where(states >= routes, states - routes, np.append(self.changeover, -1)[np.minimum(states, routes)])
