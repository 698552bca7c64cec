"""An extended program stated a second time, on the decisions alone, for SciPy. It uses no Pyomo and no solver of ours.

It takes a linear response, one resource without overtime, no further limits, and lost sales under certain demand only.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import minimize

from goodstock.models.case import Case
from goodstock.models.types import Floats

#: A Pyomo expression, or an array with a value for each of several plans.
Figure: TypeAlias = Any
#: On a discrete loss's corners SciPy never settles, and more steps gain little.
_MOST_EVALUATIONS = 200


class Figures(NamedTuple):
    """What a rule may speak of, each by flat [product, period]."""

    production: Sequence[Figure]
    advertising: Sequence[Figure]
    demand: Sequence[Figure]
    stock: Sequence[Figure]
    waiting: Sequence[Figure]
    spend: Sequence[Figure]
    #: The extension's own variables: those that are at least 0, and those that are 0 or 1.
    own: Sequence[Figure]
    switches: Sequence[Figure]
    #: Where `exp`, `log` and `sqrt` come from.
    math: ModuleType


Formula: TypeAlias = Callable[[Figures], Figure]


@dataclass(eq=False)
class Trial:
    """A case, and an extension that is tied to no modelling language."""

    case: Case
    #: By name. Each is at most 0, and about 1 in size.
    limits: dict[str, Formula] = field(default_factory=dict)
    #: Added to the profit.
    gains: list[Formula] = field(default_factory=list)
    own: int = 0
    switches: int = 0
    #: What a period's profit counts for, beside the one before.
    discount: float = 1.0
    #: The share of stock that lasts to the next period.
    kept: float = 1.0
    has_capacity: bool = True


class Reference:
    """A point holds production, advertising, lost sales and the extension's own variables, each over its size."""

    def __init__(self, trial: Trial) -> None:
        self.trial, self.case = trial, trial.case
        self.cells = self.case.base_demand.size
        self.size = float(self.case.base_demand.mean())
        self.money = self.size * float(self.case.price.mean())

    def modest(self) -> Floats:
        """A point that keeps the case's own limits."""
        lost = self.case.base_demand * self.case.lost[:, None] / self.size
        return np.concatenate([[0.4] * self.cells, [0.1] * self.cells, lost.ravel(), [0.3] * self.trial.own])

    def figures(self, points: Floats, switches: Sequence[float]) -> tuple[Figures, Floats, list[Floats]]:
        """Of points in columns: the figures, the built-in profit, and the built-in limits as amounts of at most 0."""
        case, trial, count = self.case, self.trial, points.shape[1]
        (products, periods), cells = case.shape, self.cells
        made, advertised, lost = points[: 3 * cells].reshape(3, products, periods, count)
        made, lost = made * self.size, lost * self.size
        demand, stock, limits = np.empty_like(made), np.empty_like(made), []
        for i in range(products):
            goodwill, level = case.initial_goodwill[i], case.initial_stock[i]
            for t in range(periods):
                goodwill = (1 - case.goodwill_decay[i]) * goodwill + advertised[i, t]
                demand[i, t] = case.base_demand[i, t] + case.ad_response[i, t] * goodwill
                arriving = made[i, t - int(case.lead_time[i])] if t >= case.lead_time[i] else 0
                level = stock[i, t] = level * (trial.kept if t else 1) + arriving - demand[i, t] + lost[i, t]
                if case.lost[i]:
                    limits += [-level / self.size, (lost[i, t] - demand[i, t]) / self.size]
        if trial.has_capacity:
            limits += [(case.capacity_use[0] @ made[:, t] - case.capacity[0, t]) / self.size for t in range(periods)]
        waiting = case.noise.take(np.arange(cells).repeat(count)).loss(stock.ravel()).reshape(stock.shape)
        waiting[case.lost] = 0
        spend, price = case.ad_cost[:, None, None] * advertised**2, case.price[:, None, None]
        earned = price * (demand - lost) - case.unit_cost[..., None] * made - spend
        earned -= case.holding_cost[..., None] * (stock + waiting) + case.backorder_cost[..., None] * (waiting + lost)
        earned[:, -1] += case.salvage_value[:, None] * (stock + waiting)[:, -1] - price[:, 0] * waiting[:, -1]
        x, y, d, z, w, s = (
            list(grid.reshape(cells, count)) for grid in (made, advertised, demand, stock, waiting, spend)
        )
        figures = Figures(x, y, d, z, w, s, list(points[3 * cells :]), switches, np)
        return figures, trial.discount ** np.arange(periods) @ earned.sum(axis=0), limits

    def _rows(self, points: Floats, switches: Sequence[float]) -> Floats:
        """The objective over `money`, and then each limit's slack."""
        figures, profit, limits = self.figures(points, switches)
        profit = profit + sum(gain(figures) for gain in self.trial.gains)
        limits += [limit(figures) for limit in self.trial.limits.values()]
        return np.array(np.broadcast_arrays(profit / self.money, 1.0, *(-limit for limit in limits)))

    def _climb(self, start: Floats, switches: Sequence[float]) -> float:
        """The objective where SciPy ends, or as near to there as keeps every limit."""
        count, step = len(start), 1e-6
        moves, most = step * np.hstack([np.eye(count), -np.eye(count)]), np.full(count, np.inf)
        most[2 * self.cells : 3 * self.cells] = np.where(self.case.lost, np.inf, 0).repeat(self.case.shape[1])
        visited = [start]

        @cache
        def values(*point: float) -> Floats:
            if values.cache_info().currsize > _MOST_EVALUATIONS:
                raise TimeoutError
            return self._rows(np.clip(point, 0, most)[:, None], switches)[:, 0]

        @cache
        def slopes(*point: float) -> Floats:
            visited.append(np.clip(point, 0, most))
            rows = self._rows(visited[-1][:, None] + moves, switches)
            return (rows[:, :count] - rows[:, count:]) / (2 * step)

        limits = {"type": "ineq", "fun": lambda v: values(*v)[1:], "jac": lambda v: slopes(*v)[1:]}
        with suppress(TimeoutError):
            found = minimize(
                lambda v: -values(*v)[0], start, jac=lambda v: -slopes(*v)[0], method="SLSQP", constraints=limits,
                bounds=[(0, end) for end in most], options={"ftol": 1e-11, "maxiter": _MOST_EVALUATIONS},
            )  # fmt: skip
            visited.append(np.clip(found.x, 0, most))
        shares = np.append(0, np.logspace(-10, 0, 21))
        near = [np.outer(point, 1 - shares) + np.outer(self.modest(), shares) for point in visited[-3:]]
        rows = self._rows(np.hstack(near), switches)
        return float(rows[0, (rows[1:] >= -1e-11).all(axis=0)].max(initial=-np.inf) * self.money)

    def best(self, starts: int = 1) -> float:
        """Over every setting of the switches. Some plan earns this much, so no bound may be lower."""
        rng, modest = np.random.default_rng(0), self.modest()
        points = [modest, *(3 * rng.random(len(modest)) * (modest > 0) for _ in range(starts - 1))]
        with np.errstate(all="ignore"):
            settings = product((0, 1), repeat=self.trial.switches)
            return max(self._climb(point, switches) for switches in settings for point in points)
