"""A user's extension that is linear, as sparse matrices: its rows, its own variables and its terms of the named sums.

A multiplier on such a row only shifts each product's data, so the subproblems keep their closed forms. `charges` works
out that shift. Terms added to the named sums enter equations (1), (2) and (5), which are then solved as one system.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from goodstock.decomposition.dual import budget_multipliers
from goodstock.decomposition.own_gaps import turnovers
from goodstock.decomposition.solution import Multipliers
from goodstock.decomposition.user_rows import NAMES, RowCharges, running_sums
from goodstock.models.accounts import Accounts, Plan
from goodstock.models.case import Case
from goodstock.models.components.base import TOLERANCE
from goodstock.models.grids import Box
from goodstock.models.types import Floats, Ints, Mask

Entry = TypeVar("Entry", bound=np.generic)
#: What the equations give once the other variables are known: under a plan, in a relaxed solution, and in both.
STATES, FLOWS, RESPONSE = ("goodwill", "demand", "stock"), ("goodwill", "demand", "production"), ("goodwill", "demand")
#: The named sums that are part of those equations.
IN_EQUATIONS = ("goodwill_gain", "demand_lift", "inflow", "outflow")
#: The column of the campaigns' advertising. Their goodwill has none, and demand follows from it directly.
CAMPAIGNS = "campaign_advertising"
#: Each round carries a bound one row further.
_ROUNDS = 8
#: The share of its size by which a variable of the user's may pass a bound that is only implied.
_ROOM = 0.1


class Affine(NamedTuple):
    matrix: sparse.csr_array
    constant: Floats

    def at(self, point: Floats) -> Floats:
        return self.matrix @ point + self.constant


def columns_of(case: Case, own: int = 0) -> dict[str, slice]:
    """Where each variable lies in a point. The user's `own` variables come last."""
    counts = dict.fromkeys((*NAMES, "setup"), case.unit_cost.size)
    counts |= {"overtime": case.capacity.size, CAMPAIGNS: case.campaigns.min_ad_spend.size, "own": own}
    return {name: slice(end - counts[name], end) for name, end in zip(counts, accumulate(counts.values()), strict=True)}


def tighten_bounds(matrix: sparse.csr_array, rows: Box, columns: Box) -> Box:
    """The columns' bounds, tightened by what the rows' limits allow."""
    lower, upper, high, low = columns.low.copy(), columns.high.copy(), np.isfinite(rows.high), np.isfinite(rows.low)
    entries = sparse.vstack([matrix[high], -matrix[low]]).tocoo()  # Every row as weights @ v <= limit.
    limit, row, column, weight = np.append(rows.high[high], -rows.low[low]), entries.row, entries.col, entries.data
    for _ in range(_ROUNDS):
        least = weight * np.where(weight > 0, lower[column], upper[column])
        endless, least = np.isinf(least), np.where(np.isinf(least), 0, least)
        others = np.bincount(row, least, len(limit))[row] - least
        known = np.bincount(row, endless, len(limit))[row] == endless
        end = (limit[row] - others) / weight
        np.minimum.at(upper, column[known & (weight > 0)], end[known & (weight > 0)])
        np.maximum.at(lower, column[known & (weight < 0)], end[known & (weight < 0)])
    return Box(lower, upper)


@dataclass(frozen=True, eq=False)
class LinearExtension:
    """low <= matrix @ point <= high, on the columns of `columns_of`. The equations know no lead times or lost sales."""

    case: Case
    matrix: sparse.csr_array
    low: Floats
    high: Floats
    #: The bounds of the user's own variables, as stated.
    own: Box
    #: What is added to each named sum, flat, and to `profit`.
    sums: Mapping[str, Affine] = field(default_factory=dict)
    _factors: dict[tuple[str, ...], SuperLU] = field(default_factory=dict)

    @classmethod
    def empty(cls, case: Case) -> "LinearExtension":
        none = np.empty(0)
        return cls(case, sparse.csr_array((0, columns_of(case)["own"].stop)), none, none, Box(none, none))

    @cached_property
    def columns(self) -> dict[str, slice]:
        return columns_of(self.case, len(self.own.low))

    @property
    def only_rows(self) -> bool:
        """Whether production, advertising and campaigns alone make a plan, with the accounts of the plain case."""
        return not (self.sums or len(self.own.low) or self.books_overtime)

    @cached_property
    def books_overtime(self) -> bool:
        return any(matrix[:, self.columns["overtime"]].nnz for matrix in self._matrices)

    @cached_property
    def uses_own(self) -> Mask:
        """Which of the user's variables are in any row or sum."""
        return self.part(self.in_use, "own")

    @cached_property
    def in_use(self) -> Mask:
        """The same, of every column."""
        return np.asarray(sum(abs(matrix).sum(axis=0) for matrix in self._matrices)) > 0

    @property
    def _matrices(self) -> list[sparse.csr_array]:
        return [self.matrix, *(terms.matrix for terms in self.sums.values())]

    def vector(self, **parts: Floats | Mask | float) -> Floats:
        """A point, or a rate on each column, with 0 for the variables that are not named."""
        point = np.zeros(self.matrix.shape[1])
        for name, values in parts.items():
            self.part(point, name)[...] = values
        return point

    def part(self, point: NDArray[Entry], name: str) -> NDArray[Entry]:
        """A view of one variable, by period unless it is `own`."""
        return point[self.columns[name]] if name == "own" else point[self.columns[name]].reshape(-1, self.case.shape[1])

    def point(self, accounts: Accounts) -> Floats:
        known = {name: values for name, values in accounts.values.items() if name in self.columns}
        return self.vector(**known, own=accounts.plan.own)

    def plan(self, point: Floats) -> Plan:
        """The plan with a point's production, advertising, overtime and own variables."""
        point = self.completed(point, STATES) if self.sums else point
        shapes = {"resource_use": self.case.capacity.shape, "period_spend": (-1,), "profit": ()}
        added = {name: terms.at(point).reshape(shapes.get(name, self.case.shape)) for name, terms in self.sums.items()}
        production, advertising, overtime, own = (self.part(point, n) for n in (*NAMES[:2], "overtime", "own"))
        booked, campaigns = overtime if self.books_overtime else 0.0, self.part(point, CAMPAIGNS)
        return Plan(
            production, advertising, booked, added=added, own=own, campaigns=campaigns if campaigns.size else None
        )

    def kept_by(self, accounts: Accounts, allowance: float = TOLERANCE) -> bool:
        """Whether a plan keeps the rows and the bounds, and has what they make it add to the named sums."""
        point = self.point(accounts)
        size, own = np.maximum(np.abs(point), self.size), self.columns["own"]
        # An own variable's size is a guess, which a bound like 1e12 can inflate. It must not excuse a broken row.
        size[own] = np.minimum(size[own], np.abs(point[own]).max(initial=1.0))
        self.part(size, "stock")[:] *= np.sqrt(self.case.shape[1])  # The rounding of a running sum grows.
        checks = [(self.matrix @ point, self.low, self.high, self._magnitudes @ size)]
        checks.append((self.part(point, "own"), *self.own, self.part(size, "own")))
        for name, terms in self.sums.items():
            claimed = np.ravel(accounts.plan.added.get(name, 0.0))
            checks.append((terms.at(point), claimed, claimed, abs(terms.matrix) @ size + np.abs(terms.constant)))
        return all(
            ((values >= low - allowance * scale) & (values <= high + allowance * scale)).all()
            for values, low, high, scale in checks
        )

    @cached_property
    def _magnitudes(self) -> sparse.csr_array:
        return abs(self.matrix)

    def _on(self, **blocks: sparse.sparray) -> sparse.csr_array:
        """Rows on all the columns, from their blocks on some variables."""
        height = next(iter(blocks.values())).shape[0]
        parts = [blocks.get(name, sparse.csr_array((height, at.stop - at.start))) for name, at in self.columns.items()]
        return sparse.hstack(parts, format="csr")

    def added(self, name: str, count: int) -> Affine:
        return self.sums.get(name) or Affine(sparse.csr_array((count, self.matrix.shape[1])), np.zeros(count))

    @cached_property
    def _in_equations(self) -> Affine:
        gain, lift, inflow, outflow = (self.added(name, self.case.unit_cost.size) for name in IN_EQUATIONS)
        matrix = sparse.vstack([gain.matrix, lift.matrix, inflow.matrix - outflow.matrix], format="csr")
        return Affine(matrix, np.concatenate([gain.constant, lift.constant, inflow.constant - outflow.constant]))

    @property
    def changes_equations(self) -> bool:
        return bool(self.sums.keys() & IN_EQUATIONS)

    @cached_property
    def equations(self) -> Affine:
        """(1), (2) and (5), each as its right-hand side less its left. Their multipliers are W, p - q, and q."""
        case, (count, periods) = self.case, self.case.shape
        one, before = (
            sparse.eye_array(count * periods),
            sparse.kron(sparse.eye_array(count), sparse.eye_array(periods, k=-1)),
        )
        kept, first = 1 - case.goodwill_decay, np.eye(1, periods)
        table = case.campaigns
        lifts = sparse.kron(sparse.csr_array(table.lifts), sparse.eye_array(periods))
        lifts = lifts @ running_sums(1 - table.goodwill_decay, periods)
        rows = [
            self._on(advertising=one, goodwill=sparse.diags_array(kept.repeat(periods)) @ before - one),
            self._on(goodwill=sparse.diags_array(case.ad_response.ravel()), demand=-one, **{CAMPAIGNS: lifts}),
            self._on(production=one, demand=-one, stock=before - one),
        ]
        base = case.base_demand + table.lift(np.zeros(table.min_ad_spend.shape))
        given = np.outer(kept * case.initial_goodwill, first), base, np.outer(case.initial_stock, first)
        matrix = sparse.csr_array(sparse.vstack(rows) + self._in_equations.matrix)
        matrix.eliminate_zeros()
        return Affine(matrix, np.ravel(given) + self._in_equations.constant)

    @cached_property
    def overload(self) -> Affine:
        """(10), as what is used of each resource beyond what there is."""
        case, added = self.case, self.added("resource_use", self.case.capacity.size)
        use = sparse.kron(sparse.csr_array(case.capacity_use), sparse.eye_array(case.shape[1]))
        matrix = self._on(production=use, overtime=-sparse.eye_array(case.capacity.size)) + added.matrix
        matrix.eliminate_zeros()
        return Affine(matrix, added.constant - case.capacity.ravel())

    @cached_property
    def linear_rows(self) -> tuple[sparse.csr_array, Box]:
        """Linear rows of the model, with their limits: the user's, the equations where they hold, capacity, D >= 0."""
        case = self.case
        timed = case.lead_time.any() or case.has_receipts or case.lost.any()
        hold = slice(None if case.linear and not (timed or case.campaigns.hill.any()) else 0)
        equal, most = -self.equations.constant[hold], -self.overload.constant
        lowered = np.flatnonzero(case.campaigns.lowered.repeat(case.shape[1]))
        demand = self._on(demand=sparse.eye_array(case.unit_cost.size, format="csr")[lowered])
        matrix = sparse.vstack([self.matrix, self.equations.matrix[hold], self.overload.matrix, demand], format="csr")
        low = np.concatenate([self.low, equal, most - np.inf, np.zeros(len(lowered))])
        return matrix, Box(low, np.concatenate([self.high, equal, most, np.full(len(lowered), np.inf)]))

    @cached_property
    def bounds(self) -> Box:
        """Of every column, as stated."""
        case, stock = self.case, self.case.bounds.stock
        most_advertised = np.where(case.ad_cost[:, None] > 0, case.max_advertising, case.min_advertising)
        low = {"production": case.min_production, "advertising": case.min_advertising, "stock": stock.low}
        high = {"production": case.max_production, "advertising": most_advertised, "stock": stock.high}
        low[CAMPAIGNS], high[CAMPAIGNS] = case.campaigns.bounds
        high |= {
            "setup": np.array(float(case.has_setups)),
            "lost_sales": np.where(case.lost[:, None], case.bounds.most_lost, 0),
        }
        return Box(
            self.vector(**low, goodwill=-np.inf, demand=-np.inf, own=self.own.low),
            self.vector(**high, goodwill=np.inf, demand=np.inf, own=self.own.high, overtime=case.overtime_capacity),
        )

    @cached_property
    def implied(self) -> Box:
        """The columns' bounds with what the rows imply, and a little more for the rounding in that."""
        if not (len(self.own.low) or self.sums):
            return self.bounds
        with np.errstate(all="ignore"):
            low, high = tighten_bounds(*self.linear_rows, self.bounds)
        return Box(self.bounds.clip(low - 1e-9 * np.abs(low)), self.bounds.clip(high + 1e-9 * np.abs(high)))

    def least_added(self, name: str, count: int) -> Floats:
        """The least that any plan adds to a named sum, or 0 if that is more."""
        (matrix, constant), (low, high) = self.added(name, count), self.implied
        entries = matrix.tocoo()
        terms = entries.data * np.where(entries.data > 0, low[entries.col], high[entries.col])
        return np.minimum(np.bincount(entries.row, terms, count) + constant, 0)

    @cached_property
    def widest_case(self) -> Case:
        """The case with all the capacity and budget that terms below 0 could free. Its bounds exclude no plan."""
        case = self.case
        use, spend = (
            self.least_added("resource_use", case.capacity.size),
            self.least_added("period_spend", case.shape[1]),
        )
        if not (use.any() or spend.any()):
            return case
        budgets = {"ad_budget": case.ad_budget - spend, "total_ad_budget": case.total_ad_budget - spend.sum()}
        return case._derive(capacity=case.capacity - use.reshape(case.capacity.shape), **budgets)

    @cached_property
    def size(self) -> Floats:
        """A typical size for each column. One of the user's matters as much as the others in its rows, at most."""
        case, own = self.case, self.columns["own"]
        quantity, advertising = case.scales.quantity[:, None], case.scales.advertising[:, None]
        load = (case.capacity_use * case.scales.quantity).max(axis=1, keepdims=True)
        sizes = dict.fromkeys(NAMES, quantity) | {"advertising": advertising, "goodwill": advertising}
        sizes[CAMPAIGNS] = case.scales.campaigns[:, None]
        size = self.vector(**sizes, setup=1.0, overtime=load)
        if own.stop > own.start:
            matrix, limits = self.linear_rows
            entries, ends = abs(matrix).tocoo(), np.nan_to_num(np.abs(limits), posinf=0).max(axis=0)
            # Where no built-in variable is near, the rows' limits give the size.
            for least in (0 * ends, ends):
                for _ in range(3):
                    beside, guess = least.copy(), np.zeros(len(size))
                    np.maximum.at(beside, entries.row, entries.data * size[entries.col])
                    np.maximum.at(guess, entries.col, beside[entries.row] / entries.data)
                    size = np.where(size > 0, size, guess)
            reach = np.abs(self.implied).max(axis=0)[own]
            size[own] = np.where(size[own] > 0, np.minimum(size[own], reach), reach)
        return np.where((size > 0) & np.isfinite(size), size, 1.0)

    @cached_property
    def money(self) -> Floats:
        """The money that each column bears on in a period."""
        scales = self.case.scales
        turnover = dict.fromkeys((*NAMES, "setup"), (scales.quantity * scales.unit_value)[:, None])
        lifted = {CAMPAIGNS: turnovers(self.case).campaigns[:, None]}
        return self.vector(**turnover, **lifted, overtime=scales.money, own=scales.money)

    def _where(self, names: tuple[str, ...]) -> Ints:
        return np.concatenate([np.arange(self.columns[name].start, self.columns[name].stop) for name in names])

    def factors(self, unknown: tuple[str, ...]) -> SuperLU:
        """Of as many equations as there are unknowns. Raises `RuntimeError` if they do not settle them."""
        if unknown not in self._factors:
            at = self._where(unknown)
            self._factors[unknown] = splu(sparse.csc_array(self.equations.matrix[: len(at)][:, at]))
        return self._factors[unknown]

    def completed(self, point: Floats, unknown: tuple[str, ...]) -> Floats:
        """With the variables that the equations give, from the others."""
        at, point = self._where(unknown), point.copy()
        point[at] = 0
        point[at] = -self.factors(unknown).solve(self.equations.at(point)[: len(at)])
        return point

    def _rates(self, multipliers: Multipliers, duals: Floats) -> tuple[Floats, float]:
        """The extension's terms of the Lagrangian but those in the equations: a rate on each column, and a constant."""
        case, widest = self.case, self.widest_case
        limit = np.where(duals > 0, self.high, np.where(duals < 0, self.low, 0.0))
        rates, constant = -(duals @ self.matrix), float(duals @ limit)
        capacity, (by_period, on_total) = np.maximum(multipliers.capacity, 0), budget_multipliers(case, multipliers)
        weights = {"profit": np.ones(1), "resource_use": -capacity.ravel(), "period_spend": -1 - by_period - on_total}
        for name in weights.keys() & self.sums.keys():
            rates = rates + weights[name] @ self.sums[name].matrix
            constant += float(weights[name] @ self.sums[name].constant)
        if widest is not case:  # The dual function counts the limits of that case.
            constant -= float((capacity * (widest.capacity - case.capacity)).sum())
            constant += float((by_period + on_total) @ self.least_added("period_spend", case.shape[1]))
        return rates, constant

    def usable(self, duals: Floats) -> Floats:
        """With 0 for a multiplier whose side of its row has no limit."""
        return np.where(np.isfinite(np.where(duals > 0, self.high, self.low)), duals, 0.0)

    def full_cost(self, multipliers: Multipliers, duals: Floats) -> Floats:
        """q, from multipliers whose `unit` is c + hλ - η alone."""
        rates = self._rates(multipliers, duals)[0]
        if not self.changes_equations:
            return multipliers.unit - self.part(rates, "production")
        rates += self.vector(production=-multipliers.unit, demand=self.case.prices + multipliers.least_demand)
        return self.factors(FLOWS).solve(-rates[self._where(FLOWS)], "T").reshape(3, *self.case.shape)[2]

    def rates(self, multipliers: Multipliers, duals: Floats) -> tuple[Floats, float]:
        """All the extension's terms of the Lagrangian: a rate on each column, and a constant."""
        rates, constant = self._rates(multipliers, duals)
        if self.changes_equations:
            at, q = self._where(RESPONSE), multipliers.unit.ravel()
            known = rates + self.vector(demand=self.case.prices + multipliers.least_demand)
            known += np.pad(q, (len(at), 0)) @ self.equations.matrix
            on_equations = np.append(self.factors(RESPONSE).solve(-known[at], "T"), q)
            rates = rates + on_equations @ self._in_equations.matrix
            constant += float(on_equations @ self._in_equations.constant)
        return rates, constant

    @cached_property
    def own_range(self) -> Box:
        """Where the subproblems keep the user's variables.

        A bound that the rows imply is moved out a little. If it could bind, it would take those rows' multipliers.
        """
        low, high = (self.part(end, "own") for end in self.implied)
        room = _ROOM * self.part(self.size, "own")
        return Box(self.own.clip(low - room), self.own.clip(high + room))

    def best_own(self, rates: Floats) -> Floats:
        """Each of the user's variables is at the bound that its rate favours."""
        (low, high), rate = self.own_range, self.part(rates, "own")
        return np.where(rate > 0, high, np.where(rate < 0, low, np.clip(0, low, high)))

    def charges(self, rates: Floats, constant: float, duals: Floats) -> RowCharges:
        constant += float(self.part(rates, "own") @ self.best_own(rates))
        names = *NAMES, "overtime", CAMPAIGNS
        return RowCharges(constant, **{name: self.part(rates, name) for name in names}, duals=duals)
