"""Every limit of a case held against a plan's accounts."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.case.limits import compact
from goodstock.models.case.spend import set_by_spend
from goodstock.models.types import Floats, Json, Label, Mask

#: A solver's plan may pass a limit by this share of the limit's natural size, and no more.
TOLERANCE = 1e-9
#: Where there is a choice of plans, none wins by using that allowance: a dear limit would turn it into profit.
STRICT = 5e-11


@dataclass(frozen=True, eq=False)
class Limit:
    """One column's limit over all its places: `sign` * (value - bound) may not be above 0."""

    name: str
    #: The decision or total that it restricts.
    on: str
    axes: tuple[str, ...]
    sign: int
    bound: Floats
    value: Floats
    size: Floats

    @property
    def excess(self) -> Floats:
        return self.value - self.bound if self.sign > 0 else self.bound - self.value

    def broken(self, tolerance: float) -> Mask:
        """A tolerance beyond rounding is a share of the limit itself, so that a limit of 0 stays 0."""
        allowed = min(tolerance, TOLERANCE) * self.size
        if tolerance > TOLERANCE:
            allowed = np.maximum(allowed, tolerance * np.minimum(np.abs(self.bound), self.size))
        return ~(self.excess <= allowed)

    def place(self, case: Case, index: Iterable[int]) -> dict[str, Label]:
        place = dict.fromkeys(("product", "period", "resource"))
        return place | {axis: getattr(case, f"{axis}s")[k] for axis, k in zip(self.axes, index, strict=True)}


def _spend_limit(case: Case, accounts: Accounts, sign: int) -> Limit | None:
    """`min_ad_spend` or `max_ad_spend`, in money, if the case has it."""
    name, absent = ("max_ad_spend", np.inf) if sign > 0 else ("min_ad_spend", 0.0)
    spend = getattr(case, name)
    if not np.count_nonzero(compact(spend) != absent):
        return None
    cost, level = case.ad_cost[:, None], case.scales.advertising[:, None]
    has = (spend != absent) & (cost > 0)
    # The natural size of Y, in money at the limit, so that both forms of the limit allow the same rounding.
    size = np.maximum(2 * level * np.sqrt(cost * np.where(has, spend, 0)), 1e-3 * cost * level**2)
    bound = np.where(has, spend, sign * np.inf)
    return Limit(name, "advertising", ("product", "period"), sign, bound, accounts.ad_spend, np.where(has, size, 1))


def limits_of(case: Case, accounts: Accounts) -> Iterator[Limit]:
    """The limits that the case has. Those on stock, service levels among them, are in units of stock."""
    plan, bounds, scales = accounts.plan, case.bounds, case.scales
    quantity = scales.quantity[:, None]
    # Stock is a running sum, so its rounding grows with the horizon and with what it starts from.
    stock_size = quantity * np.sqrt(case.shape[1]) + 1e-3 * np.abs(case.initial_stock)[:, None]
    values = {
        "production": (plan.production, quantity),
        "advertising": (plan.advertising, scales.advertising[:, None]),
        "stock": (accounts.stock, stock_size),
    }
    boxes = [
        ("min_production", "production", -1, case.min_production),
        ("max_production", "production", 1, case.max_production),
        ("min_advertising", "advertising", -1, case.min_advertising),
        ("max_advertising", "advertising", 1, case.max_advertising),
        ("min_stock", "stock", -1, case.min_stock),
        ("max_stock", "stock", 1, bounds.most_stock),
        ("service_level", "stock", -1, bounds.service_stock),
        ("stock_within_support", "stock", -1, bounds.support.low),
        ("stock_within_support", "stock", 1, bounds.support.high),
    ]
    for name, on, sign, bound in boxes:
        if on == "advertising" and (spend := _spend_limit(case, accounts, sign)):
            yield spend
            bound = np.where(set_by_spend(case, sign), np.inf if sign > 0 else 0.0, bound)
        if np.count_nonzero(np.isfinite(compact(bound))):
            value, size = values[on]
            yield Limit(
                name,
                on,
                ("product", "period"),
                sign,
                bound,
                accounts.on_offer if name == "service_level" else value,
                size,
            )
    if compact(case.min_lot).any():
        yield Limit(
            "min_lot", "production", ("product", "period"), -1, case.min_lot * plan.setups, *values["production"]
        )
    if not case.linear:
        ends = np.empty((2, case.shape[0], 1))
        for response, rows in case.responses:
            ends[:, rows, 0] = np.array(response.state_bounds)[:, None]
        for sign, end in zip((-1, 1), ends, strict=True):
            bound = np.broadcast_to(end, case.shape)
            yield Limit("share", "goodwill", ("product", "period"), sign, bound, accounts.goodwill, np.ones(1))

    available = case.capacity + case.overtime_capacity
    least_size = 1e-3 * (case.capacity_use @ quantity)
    size = np.maximum(available, least_size)
    yield Limit("capacity", "capacity", ("resource", "period"), 1, available, accounts.used, size)
    if np.isfinite(case.ad_budget).any() or np.isfinite(case.total_ad_budget):
        spend, least = accounts.ad_spend.sum(axis=0), 1e-3 * float(case.ad_cost @ scales.advertising**2)
        yield Limit("ad_budget", "spend", ("period",), 1, case.ad_budget, spend, np.maximum(spend, least))
        whole = spend.sum()
        yield Limit("total_ad_budget", "spend", (), 1, np.array(case.total_ad_budget), whole, np.maximum(whole, least))


def is_feasible(case: Case, accounts: Accounts, tolerance: float = TOLERANCE) -> bool:
    finite = np.isfinite(accounts.profit)
    return bool(finite) and not any(np.count_nonzero(limit.broken(tolerance)) for limit in limits_of(case, accounts))


def violations(case: Case, accounts: Accounts, tolerance: float = TOLERANCE) -> list[Json]:
    """A row for each broken limit: its name and place, what it allows, the plan's value, and by how much."""
    rows = []
    for limit in limits_of(case, accounts):
        if not (broken := limit.broken(tolerance)).any():
            continue
        allowed, actual = limit.bound, limit.value
        if limit.name == "service_level":
            allowed, actual = case.service_level, case.noise.cdf(accounts.on_offer)
        for index in map(tuple, np.argwhere(broken)):
            figures = {"allowed": float(allowed[index]), "actual": float(actual[index])}
            amount = abs(figures["actual"] - figures["allowed"])
            rows.append({"limit": limit.name, **limit.place(case, index), **figures, "amount": amount})
    return rows
