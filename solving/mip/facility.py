"""The facility-location form of a case with certain demand, built straight from its arrays.

Each period's need is met in shares by the lots of several periods, and no share exceeds its lot's set-up. The columns
are the set-ups, the shares, the shares that are never met, what a least lot makes beyond all need, and overtime.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from goodstock.decomposition.linear_program import LP_TOLERANCE, MIP_TOLERANCE, LinearProgram
from goodstock.models.accounts import Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.components import CLOSED_FORM, SETUPS
from goodstock.models.components.goodwill import respond
from goodstock.models.components.lot_limits import allowed_lots
from goodstock.models.types import Floats, Ints, Mask

#: In products x periods². Beyond this HiGHS needs its whole time for the first linear program.
_MOST_SHARES = 100_000
#: The most by which the objective is magnified, so that HiGHS's tolerances hide less of it.
_MOST_MAGNIFIED = 1e4


def has_facility_form(case: Case) -> bool:
    """Whether the form states the case exactly, and is of a size that HiGHS can search."""
    if case.unit_cost.size * case.shape[1] > _MOST_SHARES or not (CLOSED_FORM | {SETUPS}).issuperset(case.components):
        return False
    advertising, stock = case.bounds.advertising, case.bounds.stock
    advertised = ((advertising.low < advertising.high).any(axis=1) & case.ad_response.any(axis=1)).any()
    if advertised or not case.linear or case.noise.spread.any() or case.lost.any() or np.isfinite(stock.high).any():
        return False
    # A product either never has a backlog, or may have any. Then no receipt may clear one, or needs would be negative.
    waits, owed = np.isinf(stock.low).all(axis=1), np.maximum(_net_demand(case), 0)
    plain = np.where(waits, (np.diff(owed, axis=1) >= 0).all(axis=1), (stock.low >= 0).all(axis=1))
    return bool(plain.all() and (unit_profit(case) <= 0).all())


def _net_demand(case: Case) -> Floats:
    """All demand so far, less the opening stock and the receipts."""
    demand = respond(case, case.bounds.advertising.low)[1]
    return np.asarray(np.cumsum(demand - case.receipts, axis=1) - case.initial_stock[:, None])


def unit_profit(case: Case) -> Floats:
    """Of a unit that is made in each period, and held to the end."""
    held = np.cumsum(case.holding_cost[:, ::-1], axis=1)[:, ::-1]
    return case.when_made(case.salvage_value[:, None] - held) - case.unit_cost


def _onto(rows: Ints, weights: Floats | float, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.broadcast_to(weights, rows.shape), (rows, columns)), shape)


class FacilityForm:
    """`gap` is the least difference in money that the program has to resolve."""

    def __init__(self, case: Case, gap: float) -> None:
        self.case, cells, periods = case, case.unit_cost.size, case.shape[1]
        floor = np.broadcast_to(case.bounds.stock.low, case.shape)
        waits, net = np.asarray(np.isinf(floor).all(axis=1)), _net_demand(case)
        so_far = np.maximum.accumulate(np.maximum(net + np.maximum(floor, 0), 0), axis=1)
        need = np.diff(so_far, axis=1, prepend=0.0)
        least, most = np.maximum(case.min_lot, case.min_production), allowed_lots(case)
        forced = (case.min_production > 0) | ~case.setup_products[:, None]
        usable = forced | ((most > 0) & (most >= least * (1 - 1e-9)))

        arrival, due = (np.arange(periods) + case.lead_time[:, None])[:, :, None], np.arange(periods)
        in_time = (arrival < periods) & ((arrival <= due) | waits[:, None, None])
        i, s, t = np.nonzero(in_time & usable[:, :, None] & (need > 0)[:, None, :])
        lot, met = i * periods + s, i * periods + t
        unmet, padded = np.flatnonzero((need > 0) & waits[:, None]), np.flatnonzero(least * usable)
        bought = np.flatnonzero(case.overtime_capacity)
        ends = np.cumsum([cells, len(i), len(unmet), len(padded), len(bought)])
        setups, shares, never, beyond, overtime = np.split(np.arange(ends[-1]), ends[:-1])
        by_cell, by_share = (cells, ends[-1]), (len(i), ends[-1])

        self._made = made = _onto(lot, need[i, t], shares, by_cell) + _onto(padded, least.flat[padded], beyond, by_cell)
        setup, each_period = _onto(setups, 1.0, setups, by_cell), sparse.eye_array(periods)
        loads = sparse.kron(case.capacity_use, each_period) @ made + sparse.kron(case.setup_time, each_period) @ setup
        loads -= _onto(bought, case.overtime_capacity.flat[bought], overtime, loads.shape)
        capped, listed = np.flatnonzero(np.isfinite(case.max_production) & usable), np.arange(len(i))
        cap = np.minimum(case.max_production, so_far[:, -1:] + least).ravel()
        blocks: list[tuple[sparse.csr_array, Floats | float, Floats | float]] = [
            ((_onto(met, 1.0, shares, by_cell) + _onto(unmet, 1.0, never, by_cell))[np.flatnonzero(need)], 1.0, 1.0),
            (_onto(listed, 1.0, shares, by_share) - _onto(listed, 1.0, lot, by_share), -np.inf, 0.0),
            (_onto(padded, 1.0, beyond, by_cell)[padded] - setup[padded], -np.inf, 0.0),
            ((made - sparse.diags_array(least.ravel()) @ setup)[padded], 0.0, np.inf),
            ((made - sparse.diags_array(cap) @ setup)[capped], -np.inf, 0.0),
            (loads, -np.inf, case.capacity.ravel()),
        ]
        low = np.concatenate([np.broadcast_to(end, rows.shape[0]) for rows, end, _ in blocks])
        high = np.concatenate([np.broadcast_to(end, rows.shape[0]) for rows, _, end in blocks])
        matrix = sparse.vstack([rows[0] for rows in blocks], format="csr")
        matrix.eliminate_zeros()

        waited = np.pad(np.cumsum(case.backlog_cost, axis=1), ((0, 0), (1, 0)))
        profit = made.T @ unit_profit(case).ravel()
        profit[setups] = -case.setup_cost.ravel()
        profit[shares] -= need[i, t] * np.maximum(waited[i, s + case.lead_time[i]] - waited[i, t], 0)
        profit[never] = -(need * (waited[:, -1:] - waited[:, :-1])).flat[unmet]
        profit[overtime] = -(case.overtime_cost * case.overtime_capacity).flat[bought]
        idle = evaluate_plan(case, Plan(np.zeros(case.shape), case.bounds.advertising.low))
        self._offset = float(
            (case.prices * idle.demand + case.holding_cost * net - idle.ad_spend).sum()
            - case.salvage_value @ net[:, -1]
        )

        # Every column lies between 0 and 1, and may be left where its reduced cost is wrong by the dual tolerance.
        self._hidden = MIP_TOLERANCE + LP_TOLERANCE * len(profit)
        #: The money that counts as 1 in the objective.
        self.money = float(np.clip(gap / (4 * self._hidden), case.scales.money / _MOST_MAGNIFIED, case.scales.money))
        lower, upper = np.zeros(len(profit)), np.ones(len(profit))
        lower[setups], upper[setups] = forced.ravel(), usable.ravel()
        stated = LinearProgram(profit, matrix, low, high, lower, upper, setups)
        self.program = stated.scaled(np.ones(len(profit)), self.money)[0]
        #: The set-ups [product, period] that the limits leave open.
        self.free: Mask = usable & ~forced
        #: Those that they allow.
        self.usable: Mask = usable
        #: What has to arrive by each period, beyond what had to before, if no backlog is allowed and no lot is limited.
        self.plain_need = None if waits.any() or least.any() or len(capped) else need

    def holding(self, setups: Mask, held: Mask) -> LinearProgram:
        """With the set-ups in the cells that are `held` as given."""
        cells, lower, upper = np.flatnonzero(held & self.free), self.program.lower.copy(), self.program.upper.copy()
        lower[cells] = upper[cells] = setups.flat[cells]
        return replace(self.program, lower=lower, upper=upper)

    def setups(self, point: Floats) -> Mask:
        return point[self.program.integers].reshape(self.case.shape) > 0.5

    def plan(self, point: Floats) -> Plan:
        made = np.maximum(self._made @ point, 0).reshape(self.case.shape)
        return Plan(made * self.setups(point), np.array(self.case.bounds.advertising.low))

    def profit(self, point: Floats) -> float:
        return self._offset + self.money * float(self.program.objective @ point)

    def bound(self, found: float) -> float:
        """HiGHS's bound in money, raised by what its tolerances could hide."""
        return self._offset + self.money * (found + self._hidden)
