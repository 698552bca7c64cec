"""What a plan's decisions lead to: demand, stock, use of capacity and expected profit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from goodstock.models.case import Case
from goodstock.models.types import Floats, Ints, Mask

#: The parts of profit that every case has, in the order in which they are shown.
_PARTS = (
    "revenue",
    "salvage",
    "production_cost",
    "overtime_cost",
    "advertising_cost",
    "holding_cost",
    "backorder_cost",
)


@dataclass(frozen=True, eq=False)
class Plan:
    """The decisions x and Y, each [product, period]. Everything else follows from them."""

    production: Floats
    advertising: Floats
    #: Overtime [resource, period] bought whether needed or not. Only an extension can ask for that.
    booked_overtime: Floats | float = 0.0
    #: Where sales are lost: stock kept from sale, for a dearer period.
    reserve: Floats | float = 0.0
    #: Set-ups [route, period] paid for whether anything is made or not. Only an extension can ask for that.
    booked_setups: Mask | bool = False
    #: What an extension adds to the named sums, by name; and to `profit`, where it is linear and so needs no model.
    added: Mapping[str, Floats] = field(default_factory=dict)
    #: The values of such an extension's own variables.
    own: Floats | float = 0.0
    #: Where there is a choice of routes: production as [route, period]. Without it all is on each first route.
    by_route: Floats | None = None
    #: Units written off, oldest first. What expires beyond that is written off too.
    write_off: Floats | float = 0.0
    #: Under `carry_over`, each line's state [resource, period] at the end. Where it is `OPEN`, or without it, the
    #: cheapest is taken.
    ends_on: Ints | None = None
    #: The campaigns' advertising [campaign, period]. Without it each has its least.
    campaigns: Floats | None = None

    def campaigns_of(self, case: Case) -> Floats:
        return case.campaigns.bounds.low if self.campaigns is None else self.campaigns

    @property
    def runs(self) -> Floats:
        """[route, period]. With no choice of routes, a product is its own route."""
        return self.production if self.by_route is None else self.by_route

    @property
    def setups(self) -> Mask:
        """The routes that run, whether their set-up is paid or carried in."""
        return (self.runs > 0) | self.booked_setups

    def with_runs(self, case: Case, runs: Floats) -> "Plan":
        return replace(self, production=case.routes.by_product(runs), by_route=runs if case.has_routes else None)

    def followed_by(self, later: "Plan", count: int) -> "Plan":
        """The decisions of its first `count` periods, and then those of another plan. Lines end as is cheapest."""
        early = np.arange(self.production.shape[1]) < count
        names = "production", "advertising", "reserve", "write_off", *["by_route"] * (self.by_route is not None)
        names += ("campaigns",) * (self.campaigns is not None and later.campaigns is not None)
        later = replace(later, by_route=later.runs)
        return Plan(**{name: np.where(early, getattr(self, name), getattr(later, name)) for name in names})


@dataclass(eq=False)
class Accounts:
    """Each component fills in its own part."""

    plan: Plan
    #: The model's variables and expressions by name, each [product, period] or [resource, period].
    values: dict[str, Floats]
    #: The named sums that have any terms.
    sums: dict[str, Floats]
    #: Revenue and costs, signed so that they add up to the profit.
    parts: dict[str, float]

    def add(self, name: str, terms: Floats) -> None:
        self.sums[name] = self.sums[name] + terms if name in self.sums else terms

    def book(self, part: str, amount: float) -> None:
        self.parts[part] = self.parts.get(part, 0.0) + amount

    @property
    def profit(self) -> float:
        return sum(self.parts.values())

    @property
    def goodwill(self) -> Floats:
        return self.values["goodwill"]

    @property
    def demand(self) -> Floats:
        return self.values["demand"]

    @property
    def stock(self) -> Floats:
        """Planned stock Z or, where sales are lost, stock on hand."""
        return self.values["stock"]

    @property
    def backorders(self) -> Floats:
        return self.values["expected_backorders"]

    @property
    def lost_sales(self) -> Floats:
        return self._or_zero("lost_sales")

    @property
    def consumed(self) -> Floats:
        return self._or_zero("consumed")

    @property
    def waste(self) -> Floats:
        """What is expected to expire or is written off."""
        return self._or_zero("write_off")

    def _or_zero(self, name: str) -> Floats:
        return self.values[name] if name in self.values else np.broadcast_to(0.0, self.plan.production.shape)

    @property
    def ad_spend(self) -> Floats:
        return self.values["ad_spend"]

    @property
    def used(self) -> Floats:
        return self.sums["resource_use"]

    @property
    def overtime(self) -> Floats:
        return self.values["overtime"]

    @property
    def for_sale(self) -> Floats:
        """The stock that demand has left, before any expires, and without what is kept back."""
        if "kept_back" not in self.values:
            return self.stock
        return self.stock + self._or_zero("expired") - self.values["kept_back"]

    @property
    def net_stock(self) -> Floats:
        """Z: what there is to sell, less expected demand."""
        return self.for_sale - self.lost_sales

    @property
    def on_offer(self) -> Floats:
        """Z without the reserve. Demand is met if its noise is no greater."""
        return self.net_stock - self.plan.reserve


def evaluate_plan(case: Case, plan: Plan, **known: Floats) -> Accounts:
    """The accounts of any plan, feasible or not. A caller who has some of its variables may pass them by name."""
    if case.has_routes and plan.by_route is None:
        plan = replace(plan, by_route=case.routes.on_first(plan.production))
    accounts = Accounts(plan, known, dict(plan.added), dict.fromkeys(_PARTS, 0.0))
    for component in case.components:
        component.account(case, accounts)
    if "profit" in plan.added:
        accounts.book("extension", float(plan.added["profit"]))
    return accounts
