"""The hybrid of `subgradient.py` under a linear extension or with campaigns, where all rows are in one matrix."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from goodstock.decomposition.algorithm1 import solve_algorithm1
from goodstock.decomposition.campaigns import best_campaigns, spend_slope
from goodstock.decomposition.linear_extension import CAMPAIGNS, RESPONSE, LinearExtension
from goodstock.decomposition.primal_dual import OVERTIME_STEP, TINY, Point, Steps
from goodstock.decomposition.proximal import Restarts, steady
from goodstock.decomposition.relaxation import Relaxation, RelaxedSolution
from goodstock.decomposition.solution import Multipliers, Solution
from goodstock.decomposition.subgradient import MOST_STEPS
from goodstock.decomposition.subproblems import best_advertising
from goodstock.decomposition.user_rows import RowCharges
from goodstock.models.types import Floats

#: The method is stable while the norm of the matrix, scaled by the step sizes, is below 1. The rest is for budgets.
_NORM, _POWER_ITERATIONS = 0.85, 15
#: The proximal steps start from where so many subgradient steps end.
_SUBGRADIENT_STEPS = 41


def solve_extended_subgradient(relaxation: Relaxation) -> Solution:
    most_steps = relaxation.bracket.watch.steps_left or MOST_STEPS
    solve_algorithm1(relaxation, min(_SUBGRADIENT_STEPS, most_steps))
    steady(_ExtendedRestarts(relaxation), most_steps)
    return relaxation.solution(f"{most_steps:,} steps did not close the gap")


class _ExtendedRestarts(Restarts):
    def __init__(self, relaxation: Relaxation) -> None:
        super().__init__(relaxation.bracket)
        self._relaxation, self._extension = relaxation, relaxation.extension

    def first(self, anchor: Point) -> Point:
        extension, best, multipliers = self._extension, self.bracket.accounts, self.bracket.multipliers
        charges = multipliers.charges if multipliers else None
        point = extension.point(best) if best else extension.implied.clip(extension.vector())
        least_demand = np.broadcast_to(multipliers.least_demand if multipliers else 0.0, self.case.shape)
        return anchor._replace(
            own=extension.part(point, "own"),
            duals=charges.duals if isinstance(charges, RowCharges) else np.zeros(len(extension.low)),
            campaigns=extension.part(point, CAMPAIGNS),
            least_demand=least_demand[self.case.campaigns.lowered].ravel(),
        )

    def steps(self, anchor: Point, step_size: Floats) -> Steps:
        return ExtendedSteps(self._extension, anchor, step_size)

    def offer(self, step: int, new: Point) -> None:
        relaxation, charges = self._relaxation, RowCharges(duals=new.duals)
        multipliers = Multipliers(new.capacity, new.unit, new.budgets[:-1], float(new.budgets[-1]), charges)
        multipliers = replace(multipliers, least_demand=relaxation.least_demand(new.least_demand))
        bound = self.bracket.offer_multipliers(multipliers)
        point, campaigns = _vector(self._extension, new), new.campaigns if self.case.campaigns else None
        reached = RelaxedSolution(
            new.production, new.advertising, new.stock, bound, bound, np.empty(0), point, campaigns
        )
        self.bracket.offer_plan(relaxation.repair(reached))
        relaxation.record(step, relaxation.prices_of(multipliers, self._extension.usable(new.duals)))


def _vector(extension: LinearExtension, at: Point) -> Floats:
    decisions = {name: getattr(at, name) for name in ("production", "advertising", "stock", "overtime", "own")}
    return extension.vector(**decisions, **{CAMPAIGNS: at.campaigns})


class ExtendedSteps(Steps):
    """Goodwill and demand follow from the other variables, so they take no step, and their equations no multiplier."""

    def __init__(self, extension: LinearExtension, anchor: Point, step_size: Floats) -> None:
        super().__init__(extension.widest_case, anchor, step_size)
        case, self.extension, cells = extension.case, extension, extension.case.unit_cost.size
        self.limits = np.where(self.budgeted, np.append(case.ad_budget, case.total_ad_budget), 0)
        (matrix, limits), count = extension.linear_rows, len(extension.low)
        rows = np.r_[:count, count + 2 * cells : matrix.shape[0]]
        # The balance is negated, so that a rise in every multiplier lowers the Lagrangian by its row's value.
        signs = np.where((rows >= count) & (rows < count + 3 * cells), -1.0, 1.0)
        self.matrix = sparse.csr_array(sparse.diags_array(signs) @ matrix[rows])
        self.low, self.high = (signs * end[rows] for end in limits)
        self._transposed, self._response = self.matrix.T.tocsr(), extension.equations.matrix[: 2 * cells]
        self._followers = slice(extension.columns["goodwill"].start, extension.columns["demand"].stop)
        self.spend = extension.added("period_spend", case.shape[1])
        self._spend_transposed, self._response_transposed = self.spend.matrix.T.tocsr(), self._response.T.tocsr()
        carrying = np.array(case.holding_cost)
        carrying[:, -1] -= case.salvage_value
        self.profit = extension.added("profit", 1).matrix.toarray()[0] + extension.vector(
            production=-case.unit_cost, demand=case.prices, stock=-carrying, overtime=-case.overtime_cost
        )

        relative = step_size * (case.scales.unit_value / case.scales.quantity)[:, None]
        own = extension.part(extension.size**2 / extension.money, "own") * np.exp(np.log(relative).mean())
        overtime = OVERTIME_STEP * self.load_step * (case.overtime_capacity > 0)
        self.primal = extension.vector(
            production=step_size, advertising=self.ad_step, stock=step_size, overtime=overtime, own=own
        )
        if case.campaigns:
            extension.part(self.primal, CAMPAIGNS)[:] = self.campaign_step
        memory = 1 / np.maximum(case.goodwill_decay, 1 / case.shape[1])[:, None]
        felt = self.primal + extension.vector(goodwill=self.ad_step * memory**2, demand=step_size)
        # By Cauchy and Schwarz, a row may take a step of 1 / Σ a² τ n, where n rows share the column.
        slopes = self.matrix.power(2) @ (felt * np.bincount(self.matrix.indices, minlength=len(felt)))
        self.dual = np.divide(1, slopes, out=np.zeros(len(slopes)), where=slopes > 0)
        self.dual *= (_NORM / self._norm()) ** 2

    def pending(self, anchor: Point, new: Point) -> Floats:
        extension, count = self.extension, len(new.duals)
        natural = extension.matrix.power(2) @ (extension.size**2 / extension.money)
        held_back = 1 / np.sqrt(np.clip(self.dual[:count] * natural, 1e-6, 1))
        rates = self._reduced(extension.matrix.T @ ((new.duals - anchor.duals) * held_back))
        # Each variable's rate is put as a price for one unit of its product.
        rates *= extension.size
        moved = np.hstack([extension.part(rates, name) for name in ("production", "stock", "advertising")])
        moved = np.linalg.norm(moved, axis=1, keepdims=True) / self.case.scales.quantity[:, None]
        if self.case.campaigns:
            moved = np.maximum(moved, self._pending_on_campaigns(anchor, new, extension.part(rates, CAMPAIGNS)))
        return np.maximum(super().pending(anchor, new), moved)

    def _pending_on_campaigns(self, anchor: Point, new: Point, by_rules: Floats) -> Floats:
        """The same for what the rules and budgets charge the campaigns, shared among the products that they lift."""
        table, scales = self.case.campaigns, self.case.scales
        natural = 2 * self.limits / (1 + new.budgets)
        dearer = (new.budgets - anchor.budgets) / np.sqrt(np.clip(self.budget_step * natural, 1e-6, 1))
        rates = by_rules / scales.campaigns[:, None] + spend_slope(table, new.campaigns) * (dearer[:-1] + dearer[-1])
        moved = np.linalg.norm(rates, axis=1) / np.maximum(np.abs(table.lifts).sum(axis=0), TINY)
        return np.asarray(np.where(table.lifts != 0, moved, 0.0).max(axis=1, keepdims=True))

    def _reduced(self, rates: Floats) -> Floats:
        """What each variable gains, with the goodwill and demand that follow from it."""
        return rates - self._response_transposed @ self.extension.factors(RESPONSE).solve(rates[self._followers], "T")

    def _norm(self) -> float:
        """By power iteration, which approaches it from below."""
        y, root, norm = np.random.default_rng(0).standard_normal(len(self.dual)), np.sqrt(self.dual), 1.0
        for _ in range(_POWER_ITERATIONS):
            move = self.primal * self._reduced(self._transposed @ (root * y / max(float(np.linalg.norm(y)), TINY)))
            move[self._followers] = -self.extension.factors(RESPONSE).solve(self._response @ move)
            y = root * (self.matrix @ move)
            norm = float(np.sqrt(np.linalg.norm(y)))
        return max(norm, 1e-3)

    def take(self, at: Point) -> Point:
        extension, case, part = self.extension, self.case, self.extension.part
        multipliers = np.concatenate([at.duals, at.unit.ravel(), at.capacity.ravel(), -at.least_demand])
        dearness = np.maximum(1 + at.budgets[:-1] + at.budgets[-1], 0)
        rates = self._reduced(self.profit - self._transposed @ multipliers - self._spend_transposed @ dearness)
        before = _vector(extension, at)
        moved = before + self.primal * rates
        # The dual function knows the implied bounds of the user's own variables only. The others need multipliers.
        point = extension.bounds.clip(moved)
        part(point, "own")[:] = extension.own_range.clip(part(moved, "own"))
        part(point, "stock")[:] = case.bounds.stock.clip(self._stock(part(moved, "stock")))
        cost, box = case.ad_cost[:, None] * dearness + 0.5 / self.ad_step, case.bounds.advertising
        advertising = part(point, "advertising")[:] = best_advertising(
            part(moved, "advertising") / self.ad_step, cost, box
        )
        campaigns = part(point, CAMPAIGNS)
        if case.campaigns:
            stiffness = 0.5 / (self.campaign_step * case.campaigns.ad_cost[:, None])
            campaigns[:] = best_campaigns(case, part(moved, CAMPAIGNS) / self.campaign_step, dearness + stiffness)

        # The multipliers answer to where the plan is heading.
        ahead = extension.completed(2 * point - before, RESPONSE)
        multipliers += self.dual * (self.matrix @ ahead)
        with np.errstate(invalid="ignore"):
            least, most = (np.where(self.dual > 0, self.dual * end, 0) for end in (self.low, self.high))
        multipliers -= np.clip(multipliers, least, most)
        duals, unit, capacity, below = np.split(multipliers, np.cumsum([len(at.duals), at.unit.size, at.capacity.size]))
        spend = case.ad_cost @ (advertising * (3 * advertising - 2 * at.advertising)) + self.spend.at(ahead)
        spend += case.campaigns.ad_cost @ (campaigns * (3 * campaigns - 2 * at.campaigns))
        budgets = np.maximum(at.budgets + self.budget_step * (np.append(spend, spend.sum()) - self.limits), 0)
        production, stock, overtime, own = (part(point, name) for name in ("production", "stock", "overtime", "own"))
        return Point(
            production, advertising, stock, overtime, unit.reshape(case.shape), capacity.reshape(at.capacity.shape),
            budgets, own, duals, campaigns, -below,
        )  # fmt: skip
