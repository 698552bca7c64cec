"""Advertising Y: what it costs, w Y², and the limits and budgets on it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from math import inf
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from goodstock.models.components.base import (
    Component,
    Duals,
    Fields,
    Limit,
    Parameter,
    ShadowPrice,
    Variable,
    finite_limits,
    refuse_crossed,
)
from goodstock.models.grids import Box, compact
from goodstock.models.tables import dimensions as unit
from goodstock.models.tables.grid import Grid
from goodstock.models.tables.schema import (
    BY_PERIOD,
    BY_PRODUCT_AND_PERIOD,
    SETTING,
    Column,
)
from goodstock.models.tables.table import Table, locate, refuse_duplicates
from goodstock.models.types import Floats, Label, Mask

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts
    from goodstock.models.case import Case
    from goodstock.models.case.arrays import Arrays
    from goodstock.models.program.model import Amount, Model, Relation
    from goodstock.models.rolling.rollover import Rollover


class Advertising(Component):
    title = "advertising, and limits on it"
    columns = (
        Column("ad_cost", "Advertising at intensity Y costs this times Y².", symbol="w", default=0,
               dimension=unit.MONEY._replace(time="fixed"), default_text="needed where β > 0",
               synonyms=("advertising_cost",)),
        Column("min_advertising", "Least advertising intensity Y (not spend).", default=0, axes=BY_PRODUCT_AND_PERIOD,
               dimension=unit.NUMBER, synonyms=("minimum_advertising",)),
        Column("max_advertising", "Most advertising intensity Y (not spend).", default=inf, axes=BY_PRODUCT_AND_PERIOD,
               dimension=unit.NUMBER, synonyms=("maximum_advertising",)),
        Column("min_ad_spend", "Least to spend on advertising the product in a period.", default=0,
               axes=BY_PRODUCT_AND_PERIOD, dimension=unit.SPEND, since=2),
        Column("max_ad_spend", "Most to spend on advertising the product in a period.", default=inf,
               axes=BY_PRODUCT_AND_PERIOD, dimension=unit.SPEND, since=2),
        Column("ad_budget", "Most to spend on advertising in the period.", default=inf, needed=True, axes=BY_PERIOD,
               dimension=unit.SPEND, synonyms=("budget", "advertising_budget")),
        Column("total_ad_budget", "Most to spend on advertising over all products and periods.", default=inf,
               axes=SETTING, dimension=unit.MONEY),
    )  # fmt: skip
    restrictions = ("ad_budget", "total_ad_budget")
    expressions = ("ad_spend",)
    liftable: ClassVar = {"total_ad_budget": inf, "ad_budget": inf, "max_advertising": inf, "min_advertising": 0.0}

    def read(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        fields["ad_budget"] = _read_budget(tables.get("budget"), grid)

    def check(self, fields: Fields, grid: Grid) -> None:
        refuse_crossed(grid, "advertising")
        refuse_crossed(grid, "ad_spend")
        message = "{product} responds to advertising, so free advertising has no best amount. Write a cost above 0."
        grid.refuse("ad_cost", (grid.given("ad_response") > 0).any(axis=1) & (fields["ad_cost"] == 0), message)
        _fold_spend_limits(fields, grid)

    def parameters(self, case: Case) -> Iterator[Parameter]:
        yield from self.as_parameters(case, "ad_cost")
        yield Parameter("period_budget", ("periods",), case.ad_budget, "The column ad_budget.")
        yield Parameter("total_budget", (), case.total_ad_budget, "The setting total_ad_budget.")

    def variables(self, case: Case) -> Iterator[Variable]:
        # Advertising with no cost has no effect either, and any amount would be as good as the least.
        most = np.where((case.ad_cost == 0)[:, None], case.min_advertising, case.max_advertising)
        doc = "Y. Its bounds are (15), which implies (14), and the limits on advertising."
        yield Variable("advertising", doc, Box(case.min_advertising, most), case.scales.advertising, fixed_by="ad_cost")

    def add_to(self, model: Model, case: Case) -> None:
        import pyomo.core as pyo  # The model has loaded it.

        @model.Expression(model.products, model.periods, doc="w Y², the last term of (8).")
        def ad_spend(m: Model, i: Label, t: Label) -> Amount:
            return m.ad_cost[i] * m.advertising[i, t] ** 2

        for t in model.periods:
            model.period_spend[t].expr += sum(model.ad_spend[i, t] for i in model.products)
            model.period_profit[t].expr -= model.period_spend[t]

        @model.Constraint(model.periods, doc="Spend fits each period's budget.")
        def ad_budget(m: Model, t: Label) -> Relation:
            return pyo.Constraint.Skip if np.isinf(m.period_budget[t]) else m.period_spend[t] <= m.period_budget[t]

        if np.isfinite(case.total_ad_budget):

            @model.Constraint(doc="Spend fits the total budget.")
            def total_ad_budget(m: Model) -> Relation:
                return sum(m.period_spend.values()) <= m.total_budget

    def account(self, case: Case, accounts: Accounts) -> None:
        accounts.values["advertising"] = accounts.plan.advertising
        accounts.values["ad_spend"] = spend = case.ad_cost[:, None] * accounts.plan.advertising**2
        # The campaigns' spend is summed as the products' is, so that either gives the same profit to the last digit.
        campaigns = accounts.values.get("campaign_spend", spend[:0])
        others = accounts.sums.get("period_spend", 0.0) - campaigns.sum(axis=0)
        accounts.book("advertising_cost", -float(spend.sum() + campaigns.sum() + np.sum(others)))
        accounts.add("period_spend", spend.sum(axis=0))

    def limits(self, case: Case, accounts: Accounts) -> Iterator[Limit]:
        typical = case.scales.advertising
        advertised = "advertising", accounts.plan.advertising, typical[:, None]
        for name, sign, bound, least in (
            ("min_advertising", -1, case.min_advertising, 0.0),
            ("max_advertising", 1, case.max_advertising, -inf),
        ):
            if in_money := _spend_limit(case, accounts, sign):
                yield in_money
                bound = np.where(_set_by_spend(case, sign), inf if sign > 0 else 0.0, bound)
            yield from finite_limits(*advertised, (name, sign, bound), per="unit of Y", least=least)
        if np.isfinite(case.ad_budget).any() or np.isfinite(case.total_ad_budget):
            by_period, slight = accounts.sums["period_spend"], 1e-3 * float(case.ad_cost @ typical**2)
            slight += 1e-3 * float(case.campaigns.spend(case.scales.campaigns[:, None]).sum())
            for name, axes, spend in (("ad_budget", BY_PERIOD, by_period), ("total_ad_budget", (), by_period.sum())):
                budget, size = np.asarray(getattr(case, name)), np.maximum(spend, slight)
                yield Limit(name, "spend", axes, 1, budget, spend, size, constraint=name, per="unit of money")

    def written_as(self, case: Case, name: str, index: tuple[int, ...]) -> str:
        side = {"min_advertising": -1, "max_advertising": 1}.get(name)
        return name.replace("advertising", "ad_spend") if side and _set_by_spend(case, side)[index] else name

    def carry(self, case: Case, step: Rollover) -> None:
        if np.isfinite(budget := case.total_ad_budget):
            spent = float(step.actuals.ad_spend.sum() + step.actuals.campaign_spend.sum())
            left, booked = max(budget - spent, 0.0), float(case.campaigns.min_ad_spend[:, step.gone :].sum())
            # A plan that spends it all may leave a hair less than the campaigns' least spends still need.
            step.set_setting("total_ad_budget", booked if 0 < booked - left <= 1e-6 * budget else left)
            if spent > budget * (1 + 1e-6):
                step.findings.notice(
                    f"Advertising has passed total_ad_budget by {spent - budget:,.2f}, so none is left."
                )


def _read_budget(table: Table | None, grid: Grid) -> Floats:
    budget = np.full(len(grid.periods), inf)
    if table is not None:
        period = locate(table, "period", grid.periods, grid.periods_place, grid.findings)
        refuse_duplicates(table, {"period": period}, grid.findings)
        values = table.numbers("ad_budget")
        known = (period >= 0) & ~np.isnan(values)
        budget[period[known]] = values[known]
    return budget


def _level(spend: Floats, ad_cost: Floats, if_free: float) -> Floats:
    cost = ad_cost[:, None]
    return np.sqrt(np.divide(spend, cost, out=np.full(spend.shape, if_free), where=cost > 0))


def _fold_spend_limits(fields: Fields, grid: Grid) -> None:
    """Tighten `min_advertising` and `max_advertising` to what the limits in money allow. A solver sees only those."""
    if all(np.isnan(grid.given(name)).all() for name in ("min_ad_spend", "max_ad_spend")):
        return
    least, most, cost = fields["min_ad_spend"], fields["max_ad_spend"], fields["ad_cost"]
    message = "{product} has no ad_cost, so nothing can be spent on it. Give it one, or leave this blank."
    grid.refuse("min_ad_spend", (least > 0) & (cost == 0)[:, None], message)

    low, high = _level(least, cost, 0.0), _level(most, cost, np.inf)
    for name, other, level, wrong in (
        ("min_ad_spend", "max_advertising", fields["max_advertising"], low > fields["max_advertising"] * (1 + 1e-12)),
        ("max_ad_spend", "min_advertising", fields["min_advertising"], high < fields["min_advertising"] * (1 - 1e-12)),
    ):
        message = f"{{spend:g}} conflicts with {other}, which costs {{costs:g}} for {{product}} in period {{period}}."
        costs = cost[:, None] * np.where(wrong, level, 0) ** 2
        grid.refuse(name, wrong, f"{message} Change one.", spend=fields[name], costs=costs)
    # Limits that differ only by the rounding of a root meet.
    low, high = np.minimum(low, fields["max_advertising"]), np.maximum(high, fields["min_advertising"])
    fields["min_advertising"] = np.maximum(fields["min_advertising"], low)
    fields["max_advertising"] = np.minimum(fields["max_advertising"], high)


def _set_by_spend(case: Arrays, side: int) -> Mask:
    """Where the least (side -1) or most (+1) advertising comes from the limit in money: [product, period]."""
    if side < 0:
        return (case.min_ad_spend > 0) & (case.min_advertising == _level(case.min_ad_spend, case.ad_cost, 0.0))
    level = _level(case.max_ad_spend, case.ad_cost, np.inf)
    return np.isfinite(level) & (case.max_advertising == level)


class _SpendLimit(Limit):
    """The program has it as a bound on Y, and the column as one on w Y²."""

    def level(self, case: Case) -> Floats:
        return np.where(np.isfinite(self.bound), _level(np.abs(self.bound), case.ad_cost, inf), self.bound)

    def moved(self, case: Case, index: tuple[int, ...], level: float, needed: float) -> tuple[float, float | None]:
        cost = float(case.ad_cost[index[0]])
        return cost * level**2, cost * max(needed, 0.0) ** 2 if needed >= -1e-7 * level else None

    def shadow_prices(self, case: Case, duals: Duals) -> Iterator[ShadowPrice]:
        if (gain := duals.get(self.in_program)) is not None:
            binds = self.binds(case, gain, case.scales.advertising[:, None])
            slope = 2 * np.sqrt(case.ad_cost[:, None] * self.value)
            gain = np.divide(gain, slope, out=np.full(case.shape, inf), where=binds & (slope > 0))
            yield ShadowPrice(self.name, binds, self.bound, gain, "unit of money")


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
    return _SpendLimit(
        name, "advertising", BY_PRODUCT_AND_PERIOD, sign, bound, accounts.ad_spend, np.where(has, size, 1)
    )
