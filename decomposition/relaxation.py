"""The paper's Lagrangian relaxation, with every row that joins products or periods dualised, the user's too.

It is all that a dual method needs: `solve` gives the subproblems' solution and a subgradient, `project` keeps the
multipliers' signs, `repair` makes a plan, and `bracket` keeps the best plan and the least bound.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from goodstock.decomposition.bracket import Bracket
from goodstock.decomposition.campaigns import best_campaigns, campaign_costate
from goodstock.decomposition.dual import advertising_cost, dearness, demand_margin
from goodstock.decomposition.linear_extension import CAMPAIGNS, FLOWS, LinearExtension
from goodstock.decomposition.solution import Multipliers, Solution
from goodstock.decomposition.subproblems import best_advertising, best_stock, carrying_cost, goodwill_costate
from goodstock.decomposition.trail import Rows
from goodstock.models.accounts import Accounts, Plan, evaluate_plan
from goodstock.models.components.goodwill import respond
from goodstock.models.feasibility import STRICT
from goodstock.models.grids import Box, total
from goodstock.models.types import Floats, Mask

#: The paper's noise has a range [A, B]. Unbounded noise is given one that leaves this much in each tail (5σ).
TAIL = 3e-7
#: No multiplier goes beyond this many times its natural size, where rounding could spoil the bound.
FARTHEST = 1e6
#: A range that is widened clears the best plan's stock by this share of it, and by this share of a period's demand.
_CLEARANCE, _MARGIN = 0.2, 0.05
#: Up to this many product-periods, a projection costs little enough to be tried beside a repair that has worked.
_MOST_PROJECTED = 2_000

#: From a point to the nearest that keeps every limit, if one is found. With the flag, only own variables may move.
Projection = Callable[[Floats, bool], Floats | None]


@dataclass(frozen=True, eq=False)
class RelaxedSolution:
    """The subproblems' solution at some multipliers. Each array is [product, period], and may break dualised rows."""

    production: Floats
    advertising: Floats
    stock: Floats
    #: An upper bound on profit: the exact dual function. It may be infinite.
    bound: float
    #: LR, the Lagrangian at this solution, whose stock is held to a range. It is what `subgradient` belongs to.
    value: float
    #: By how much the solution breaks each row; below 0 where there is room.
    subgradient: Floats
    #: Every variable of an extended model.
    point: Floats | None = None
    #: The campaigns' advertising [campaign, period], if the case has any.
    campaigns: Floats | None = None

    def blend(self, other: "RelaxedSolution", share: float) -> "RelaxedSolution":
        """The average of two solutions, in which `other` has this share. Its bound is the lower of theirs."""
        names = ["production", "advertising", "stock", "value", "subgradient"]
        names += [name for name in ("point", "campaigns") if getattr(self, name) is not None]
        means = {name: (1 - share) * getattr(self, name) + share * getattr(other, name) for name in names}
        return replace(self, bound=min(self.bound, other.bound), **means)


class Relaxation:
    def __init__(self, bracket: Bracket, extension: LinearExtension, projection: Projection) -> None:
        self.bracket, self.extension, self._projection = bracket, extension, projection
        self.case = case = extension.case
        self.extended = bool(len(extension.low) or not extension.only_rows)
        limits = ((case.min_production, 0), (case.max_production, np.inf), (case.min_advertising, 0),
                  (case.max_advertising, np.inf), (case.min_stock, -np.inf), (case.max_stock, np.inf),
                  (case.service_level, 0), (case.overtime_capacity, 0), (case.ad_budget, np.inf),
                  (case.campaigns.min_ad_spend, 0), (case.campaigns.max_ad_spend, np.inf),
                  (case.campaigns.lowered, False))  # fmt: skip
        stepped = (case.noise.discrete & (case.noise.spread > 0)).any()
        #: Whether it is the paper's own model: one resource, continuous noise, and no other limit.
        self.is_papers = not (
            self.extended or stepped or len(case.resources) > 1 or np.isfinite(case.total_ad_budget)
            or any((values != default).any() for values, default in limits)
        )  # fmt: skip
        #: Whether the range of stock grows to hold the best plan's, where the optimum may lie.
        self.widens = not self.is_papers
        equal = extension.low == extension.high
        groups = (
            ("capacity", "<=", np.ones(case.capacity.shape, bool)),
            ("min_production", ">=", np.ones(case.shape, bool)),
            ("max_production", "<=", np.isfinite(case.max_production)),
            ("ad_budget", "<=", np.isfinite(case.ad_budget)),
            ("total_ad_budget", "<=", np.isfinite(case.total_ad_budget)),
            ("demand_not_negative", ">=", case.campaigns.lowered.repeat(case.shape[1])),
            ("extension", "<=", np.isfinite(extension.high) & ~equal),
            ("extension", ">=", np.isfinite(extension.low) & ~equal),
            ("extension", "==", equal),
        )
        self.groups, self.count = list[Rows](), 0
        for name, sense, stated in groups:
            places = np.flatnonzero(stated)
            self.groups.append(Rows(name, sense, places, slice(self.count, self.count + len(places))))
            self.count += len(places)
        self._noise_range = Box(*(case.noise.quantile(share) for share in (TAIL, 1 - TAIL)))

    def _gather(self, *columns: Floats | float) -> Floats:
        """One figure for each row, from one for each place of each group's column."""
        case, theirs = self.case, self.extension.low.shape
        shapes = case.capacity.shape, case.shape, case.shape, case.ad_budget.shape, (), case.shape, *[theirs] * 3
        each = zip(columns, shapes, self.groups, strict=True)
        return np.concatenate([np.broadcast_to(column, shape).ravel()[rows.places] for column, shape, rows in each])

    @cached_property
    def step_scale(self) -> Floats:
        """For each row, about the multiplier that moves it by one unit. Steps in proportion to it depend on no unit."""
        case, scales, extension = self.case, self.case.scales, self.extension
        elasticity = (scales.quantity / scales.unit_value)[:, None]
        # Spend goes as 1 / (1 + multiplier)², so its slope is twice the budget.
        typical = 1e-3 * float(case.ad_cost @ scales.advertising**2 + case.campaigns.ad_cost @ scales.campaigns**2)
        budgets = (2 * np.maximum(budget, typical) for budget in (case.ad_budget, case.total_ad_budget))
        theirs = extension.matrix.power(2) @ (extension.size**2 / extension.money) if self.extended else 0.0
        on_capacity, on_demand = case.capacity_use**2 @ elasticity, np.maximum(elasticity, self._demand_slopes)
        slopes = self._gather(on_capacity, elasticity, elasticity, *budgets, on_demand, *[theirs] * 3)
        return np.divide(1, slopes, out=np.zeros(self.count), where=slopes > 0)

    @property
    def _demand_slopes(self) -> Floats:
        """About how far the campaigns move each product's demand for one more unit of its margin."""
        table = self.case.campaigns
        memory = 1 / np.maximum(table.goodwill_decay, 1 / self.case.shape[1])
        return np.asarray(table.lifts**2 @ (memory**2 / (2 * table.ad_cost)))[:, None]

    @cached_property
    def _range(self) -> Box:
        case, value, extension = self.case, self.case.scales.unit_value[:, None], self.extension
        use = case.capacity_use[:, :, None]
        on_capacity = np.divide(FARTHEST * value, use, out=np.zeros(use.shape), where=use > 0).max(axis=1)
        theirs: Floats | float = 0.0
        if self.extended:
            entries, theirs = abs(extension.matrix).tocoo(), np.zeros(len(extension.low))
            np.maximum.at(
                theirs, entries.row, FARTHEST * (extension.money / extension.size)[entries.col] / entries.data
            )
            if "resource_use" in extension.sums:
                on_capacity = np.where(on_capacity > 0, on_capacity, np.inf)
        dearest = FARTHEST * value
        most = self._gather(on_capacity, dearest, dearest, FARTHEST, FARTHEST, dearest, *[theirs] * 3)
        least, equations = np.zeros(self.count), self.groups[-1].at
        least[equations] = -most[equations]
        return Box(least, most)

    def project(self, prices: Floats) -> Floats:
        """The nearest multipliers that are allowed: those of inequalities are at least 0."""
        return np.clip(prices, *self._range)

    def can_move(self, prices: Floats, subgradient: Floats) -> Mask:
        """The multipliers that `project` would not hold at 0."""
        return (prices > 0) | (subgradient > 0) | (self._range.low < 0)

    def _multipliers(self, prices: Floats) -> tuple[Multipliers, Floats]:
        """Those of the built-in rows, with c + hλ - η for q; and one signed multiplier for each of the user's rows."""
        case, (capacity, least, most, by_period, on_total, on_demand, *theirs) = self.case, self.groups
        lam, eta = prices[capacity.at].reshape(case.capacity.shape), prices[least.at].reshape(case.shape).copy()
        eta.flat[most.places] -= prices[most.at]
        budget, duals = np.zeros(case.shape[1]), np.zeros(len(self.extension.low))
        budget[by_period.places] = prices[by_period.at]
        for rows in theirs:
            duals[rows.places] += prices[rows.at] * (-1 if rows.sense == ">=" else 1)
        unit = case.unit_cost + case.capacity_use.T @ lam - eta
        multipliers = Multipliers(lam, unit, budget, float(prices[on_total.at].sum()))
        return replace(multipliers, least_demand=self.least_demand(prices[on_demand.at])), duals

    def least_demand(self, by_row: Floats) -> Floats | float:
        """ν [product, period], from that of each row."""
        if not by_row.size:
            return 0.0
        spread = np.zeros(self.case.shape)
        spread[self.case.campaigns.lowered] = np.maximum(by_row, 0).reshape(-1, self.case.shape[1])
        return spread

    def _stock_range(self) -> Box:
        case, (low, high) = self.case, self._noise_range
        if self.widens:
            stock = 0.0 if self.bracket.accounts is None else self.bracket.accounts.stock
            clearance = _CLEARANCE * np.abs(stock) + _MARGIN * case.scales.quantity[:, None]
            low, high = np.minimum(low, stock - clearance), np.maximum(high, stock + clearance)
        return Box(case.bounds.stock.clip(low), case.bounds.stock.clip(high))

    def solve(self, prices: Floats) -> RelaxedSolution:
        """Lines (3)-(12) of Algorithm 1, for all products and periods at once. The bracket is offered the bound."""
        case, extension = self.extension.widest_case, self.extension
        multipliers, duals = self._multipliers(prices)
        if self.extended:
            multipliers = replace(multipliers, unit=extension.full_cost(multipliers, duals))
            rates, constant = extension.rates(multipliers, duals)
            multipliers = replace(multipliers, charges=extension.charges(rates, constant, duals))
        q, charges = multipliers.unit, multipliers.charges

        stock = best_stock(case, carrying_cost(case, q) - charges.stock, self._stock_range())  # (5) Lemma 1
        margin = demand_margin(case, multipliers)
        costate = goodwill_costate(case, margin * case.ad_response + charges.goodwill)
        cost = advertising_cost(case, multipliers)
        advertising = best_advertising(
            costate + charges.advertising, cost, case.bounds.advertising
        )  # (6) Proposition 2
        overtime = case.overtime_capacity * (multipliers.capacity + charges.overtime > case.overtime_cost)
        goodwill, demand = respond(case, advertising)
        campaigns = None
        if table := case.campaigns:  # Proposition 2, with the margin summed over the products that are lifted.
            worth = campaign_costate(table, table.lifts.T @ margin) + charges.campaign_advertising
            campaigns = best_campaigns(case, worth, dearness(case, multipliers))
            demand += table.lift(campaigns)
        production = demand + np.diff(stock, axis=1, prepend=case.initial_stock[:, None])
        known = {"goodwill": goodwill, "demand": demand, "stock": stock, "overtime": overtime}
        plan, point, theirs = Plan(production, advertising, campaigns=campaigns), None, np.empty(0)
        if self.extended:
            point = extension.vector(**known, own=extension.best_own(rates))
            point += self._decided(plan)
            point = extension.completed(point, FLOWS) if extension.changes_equations else point
            plan, theirs = extension.plan(point), extension.matrix @ point
            known = {name: extension.part(point, name) for name in known}

        case, accounts = self.case, evaluate_plan(self.case, plan, **known)
        spend, made = accounts.sums["period_spend"], plan.production
        subgradient = self._gather(
            accounts.used - case.capacity - overtime, case.min_production - made, made - case.max_production,
            spend - case.ad_budget, spend.sum() - case.total_ad_budget, -accounts.demand,
            theirs - extension.high, extension.low - theirs, theirs - extension.high,
        )  # fmt: skip
        capacity, least, rest = self.groups[0].at, self.groups[1].at, slice(self.groups[2].at.start, None)
        value = accounts.profit - float(prices[capacity] @ subgradient[capacity])  # (9)
        value -= total(prices[least].reshape(case.shape), subgradient[least].reshape(case.shape))
        value -= float(prices[rest] @ subgradient[rest])
        bound = self.bracket.offer_multipliers(multipliers)
        return RelaxedSolution(made, advertising, stock, bound, value, subgradient, point, campaigns)

    def _decided(self, plan: Plan) -> Floats:
        """A point with a plan's production, advertising and campaigns, and 0 for the rest."""
        campaigns = {CAMPAIGNS: plan.campaigns_of(self.case)}
        return self.extension.vector(production=plan.production, advertising=plan.advertising, **campaigns)

    def prices_of(self, multipliers: Multipliers, duals: Floats) -> Floats:
        """The rows' multipliers, from those of a method that works with q itself."""
        case, q = self.case, multipliers.unit
        charge = self.extension.part(self.extension.rates(multipliers, duals)[0], "production")
        eta = case.unit_cost + case.capacity_use.T @ multipliers.capacity - charge - q
        others = multipliers.budget, multipliers.total_budget, multipliers.least_demand
        return self.project(self._gather(multipliers.capacity, eta, -eta, *others, duals, -duals, duals))

    def record(self, step: int, prices: Floats) -> None:
        """End a step. On the paper's own model only λ is traced."""
        self.bracket.record(
            step, prices[self.groups[0].at].reshape(self.case.capacity.shape) if self.is_papers else prices
        )

    def solution(self, reason: str) -> Solution:
        return replace(
            self.bracket.solution(reason),
            history=list(self.bracket.history),
            traced=() if self.is_papers else tuple(self.groups),
        )

    def accounts_of(self, production: Floats, advertising: Floats, campaigns: Floats | None = None) -> Accounts:
        """Of some decisions, with the extension's own variables at values that keep the rows, if any do."""
        plan = Plan(production, advertising, campaigns=campaigns)
        if self.extension.only_rows:
            return evaluate_plan(self.case, plan)
        point = self._decided(plan)
        chosen = self._projection(point, True)
        return self.accounts_of_point(point if chosen is None else chosen)

    def accounts_of_point(self, point: Floats) -> Accounts:
        return evaluate_plan(self.case, self.extension.plan(point))

    def repair(self, relaxed: RelaxedSolution, may_project: bool = True) -> Accounts | None:
        """A plan near a relaxed solution that keeps every limit, if one is found."""
        plans = list(self._feasible(self._mended(relaxed))) if self.extension.only_rows else []
        if may_project and (not plans or (self.extended and self.case.unit_cost.size <= _MOST_PROJECTED)):
            point = self.extension.vector() if relaxed.point is None else relaxed.point.copy()
            for name in ("production", "advertising", "stock"):  # A user may have changed these.
                self.extension.part(point, name)[...] = getattr(relaxed, name)
            if relaxed.campaigns is not None:
                self.extension.part(point, CAMPAIGNS)[...] = relaxed.campaigns
            if (nearest := self._projection(point, False)) is not None:
                plans += self._feasible([self.accounts_of_point(nearest)])
        return max(plans, key=lambda accounts: accounts.profit, default=None)

    def _feasible(self, plans: Iterable[Accounts]) -> Iterator[Accounts]:
        return (accounts for accounts in plans if self.bracket.audit.is_feasible(accounts, STRICT))

    def _mended(self, relaxed: RelaxedSolution) -> Iterator[Accounts]:
        """Plans that fit the built-in limits, each blended with the least plan as far as the user's rows ask."""
        repair, extension = self.bracket.repair, self.extension
        ceilings = [self.case.capacity, *[repair.available] * bool(self.case.overtime_capacity.any())]
        decisions = relaxed.production, relaxed.advertising, relaxed.stock
        for ceiling in ceilings:
            for accounts in repair.candidates(*decisions, ceiling, True, relaxed.campaigns):
                if self.extended and not extension.kept_by(accounts, STRICT):
                    here = extension.point(accounts)
                    rows, there = extension.matrix @ here, extension.matrix @ self._least_plan
                    with np.errstate(all="ignore"):
                        share = np.nanmax((np.clip(rows, extension.low, extension.high) - rows) / (there - rows))
                    if not 0 < share < 1:
                        continue
                    accounts = self.accounts_of_point(here + share * (self._least_plan - here))
                yield accounts

    @cached_property
    def _least_plan(self) -> Floats:
        """It makes and advertises as little as it may, and so leaves the most room under a cap."""
        return self.extension.point(evaluate_plan(self.case, Plan(self.case.min_production, self.case.min_advertising)))
