"""The real limits of a plant as an integer program: all of this period's, and later ones as far as promises reach.

Firm orders and lots that must be made can never be missed. So a review keeps a plan for them alone, from stock that no
demand can take. That plan still holds at the next review, whatever was sold in between.
"""

import highspy
import numpy as np
from scipy import sparse

from goodstock.decomposition.dynamic.plant.sharing import carried_in
from goodstock.decomposition.dynamic.prices import add_columns, add_empty_rows
from goodstock.decomposition.dynamic.review import solution_of
from goodstock.decomposition.highs import new_highs
from goodstock.decomposition.plant.matrix import Columns, Rows, later, read
from goodstock.models.case import Case
from goodstock.models.components.expiry import fresh_stock
from goodstock.models.components.lot_limits import allowed_lots
from goodstock.models.types import Floats, Ints, Mask

_OPTIONS: dict[str, float | str] = {
    "threads": 1, "primal_feasibility_tolerance": 1e-9, "mip_feasibility_tolerance": 1e-9, "mip_rel_gap": 0.0,
    "mip_pscost_minreliable": 0,
}  # fmt: skip
#: These take longer than the search that they would shorten. Older versions of HiGHS lack some.
_SWITCHED_OFF = (
    "mip_heuristic_run_feasibility_jump", "mip_heuristic_run_rins", "mip_heuristic_run_rens",
    "mip_heuristic_run_root_reduced_cost", "mip_allow_restart", "mip_detect_symmetry",
)  # fmt: skip


def promised_periods(case: Case) -> int:
    """Up to the last one with a firm order, or with a lot that must be made and takes components."""
    parents = case.routes.product[case.bom.route]
    promised = case.firm_orders.any(axis=0) | case.min_production[parents].any(axis=0)
    return int(np.flatnonzero(promised).max(initial=0)) + 1


def promised_lots(case: Case) -> Floats:
    """By product, the most that the promises could call for in one lot."""
    least = np.maximum(case.routes.by_product(case.routes.min_lot, np.maximum), case.min_production)
    needed = (case.firm_orders + least * (case.min_production > 0)).sum(axis=1)
    called_for = case.bom.exploded(case.routes, needed) > 0
    return case.bom.exploded(case.routes, needed + least.max(axis=1) * called_for)


class Limits:
    def __init__(
        self, case: Case, most: Floats, gains: Floats, chosen: Mask, setup_gains: Floats, keeping: Floats
    ) -> None:
        """Runs [route, period] may be up to `most`, over as many periods as that has, and each unit `gains` so much.

        A run that is not to be `chosen` is set up if it may be made at all. Only the first period pays for set-ups.
        `keeping` [product, period] is the cost of a unit that is kept back for a promise.
        """
        routes, table, bom, count = case.routes, case.changeovers, case.bom, most.shape[1]
        self.case, self.columns, self.rows = case, (columns := Columns(count)), (rows := Rows())
        now, size = np.arange(count) == 0, case.scales.quantity[:, None]
        self.least, most = routes.min_lot[:, :count], np.minimum(most, allowed_lots(case)[:, :count])
        self.most = most = np.where(most >= self.least * (1 - 1e-9), np.maximum(most, self.least), 0.0) * (most > 0)
        # Only what a line opens on is known to be carried over.
        route_due, family_due = (~(carried[:, None] & now) for carried in carried_in(case))
        runs = self.runs = columns.add(most > 0, size[routes.product], gains, upper=most)
        self.setups = setups = columns.add(
            most > 0, 1.0, setup_gains - routes.setup_cost[:, :count] * route_due * now, lower=~chosen * 1.0, upper=1.0,
            whole=True,
        )  # fmt: skip
        rows.add(most > 0, (1, runs), (-most, setups), high=0)
        rows.add((most > 0) & (self.least > 0), (1, runs), (-self.least, setups), low=0)
        cost = table.setup_cost[:, None] * family_due * now
        changeovers = columns.add(table.needed_by(most > 0), 1.0, -cost, upper=1.0, whole=True)
        rows.add(most[table.route] > 0, (1, setups[table.route]), (-1, changeovers[table.changeover]), high=0)

        low, high = case.min_production[:, :count], case.max_production[:, :count]
        totals = rows.add((low > 0) | (high < routes.by_product(most)), low=low, high=high)
        rows.put(totals[routes.product], (1, runs))

        regular, extra = case.capacity[:, :count], case.overtime_capacity[:, :count]
        self.overtime = columns.add(extra > 0, extra, -case.overtime_cost[:, :count] * now, upper=extra)
        self.capacity = rows.add(True, (-1, self.overtime), high=regular)
        self._changeovers = changeovers, family_due, route_due
        self.put_load(self.capacity)

        # The stock that is certain: what promises and parents take comes from it, and the rest is put on sale.
        kept = columns.add(case.drawn_on, size, -keeping)
        supply = (case.receipts - case.firm_orders)[:, :count] + np.maximum(case.initial_stock, 0)[:, None] * now
        balance = rows.add(case.drawn_on[:, None], (1, kept), (-1, later(kept)), high=supply)
        rows.put(balance[bom.component], (bom.quantity[:, None], runs[bom.route]))
        rows.put(balance[routes.product], (-1, later(runs, routes.lead_time)))
        if count > 1 and (ageing := case.drawn_on & case.perishable).any():
            fresh = rows.add(
                ageing[:, None], (1, kept), high=np.maximum(fresh_stock(case, case.receipts)[:, :count], 0)
            )
            for age in range(min(int(case.shelf_life[ageing].max()) - 1, count)):
                keeps = (age < case.shelf_life[routes.product, None] - 1) * -1.0
                rows.put(fresh[routes.product], (keeps, later(runs, routes.lead_time + age)))

    def put_load(self, capacity: Ints) -> None:
        """What the runs take, into rows [resource, period]."""
        routes, table, (changeovers, family_due, route_due) = self.case.routes, self.case.changeovers, self._changeovers
        r, k = np.nonzero(routes.capacity_use + routes.setup_time)
        self.rows.put(capacity[r], (routes.capacity_use[r, k, None], self.runs[k]))
        self.rows.put(capacity[r], (routes.setup_time[r, k, None] * route_due[k], self.setups[k]))
        self.rows.put(capacity[table.resource], (table.setup_time[:, None] * family_due, changeovers))

    def solve(self, money: float, gap: float, nodes: int) -> Floats | None:
        """The best runs found within a `gap`, in units of `money`. It passes so many `nodes` only to find any."""
        columns, (low, high) = self.columns, self.rows.limits()
        if not columns.count:
            return 0 * self.most if (low <= 0).all() and (high >= 0).all() else None
        size = columns["size"]
        matrix = self.rows.matrix(columns.count) @ sparse.diags_array(size)
        scale = abs(matrix).max(axis=1).toarray().ravel()
        scale = 1 / np.where(scale > 0, scale, np.maximum(np.abs(np.nan_to_num(high, posinf=0)), 1.0))
        highs = new_highs(**_OPTIONS, mip_abs_gap=gap, mip_max_nodes=nodes)
        for name in _SWITCHED_OFF:
            highs.setOptionValue(name, False)
        add_empty_rows(highs, low * scale, high * scale)
        upper, every = columns["upper"] / size, np.arange(columns.count, dtype=np.int32)
        add_columns(highs, columns["gain"] * size / money, upper, sparse.csc_array(sparse.diags_array(scale) @ matrix))
        highs.changeColsBounds(len(every), every, columns["lower"] / size, upper)
        highs.changeColsIntegrality(len(every), every, columns["whole"].astype(np.uint8))
        if (point := solution_of(highs)) is None and highs.getModelStatus() == highspy.HighsModelStatus.kSolutionLimit:
            for name in _SWITCHED_OFF:
                highs.setOptionValue(name, True)
            highs.setOptionValue("mip_max_nodes", 30 * nodes)
            point = solution_of(highs)
        if point is None:
            return None
        runs, dust = read(point * size, self.runs), 1e-9 * self.case.scales.quantity[self.case.routes.product, None]
        running = (runs > dust) & ((read(point, self.setups) > 0.5) | ~self.case.setup_routes[:, None])
        return np.clip(runs, self.least, self.most) * running


def promised_runs(case: Case) -> Mask | None:
    """Runs [route, period] that keep the promises, as late as they can. None if the search finds none."""
    routes, count, runs = case.routes, promised_periods(case), np.zeros(case.routes.unit_cost.shape, bool)
    if count == 1:
        return runs
    most, size = np.repeat(promised_lots(case)[routes.product, None], count, axis=1), case.scales.quantity[:, None]
    free = case._derive(overtime_cost=0 * case.overtime_cost)
    paid = routes.setup_cost[:, :count] * (np.arange(count) == 0) * ~carried_in(case)[0][:, None]
    money = float(1 + case.changeovers.setup_cost.sum())
    limits = Limits(free, most, -0.1 * money / size[routes.product], most > 0, paid - 1e-3 * money, money / size)
    if (found := limits.solve(money, 0.01 * most.size, 50)) is None:
        return None
    runs[:, :count] = found > 0
    return runs
