"""The nearest point that keeps every limit of a case and of its linear extension, by a linear program."""

import numpy as np
from highspy import HighsBasis
from scipy import sparse

from goodstock.decomposition.highs import Refused
from goodstock.decomposition.linear_extension import CAMPAIGNS, RESPONSE, LinearExtension
from goodstock.decomposition.linear_program import LinearProgram, solve_lp
from goodstock.decomposition.repair import Repair
from goodstock.models.types import Floats
from goodstock.solving.watch import Watch

#: Moving a decision by its size costs this many times the money that it bears on. What the other variables earn
#: counts at face value, so they are chosen for profit among the nearest plans.
_DISTANCE = 10.0


class Projection:
    """Distance is the weighted sum of the changes in production, advertising, stock and variables in the named sums."""

    def __init__(self, extension: LinearExtension, watch: Watch) -> None:
        self._extension, self._watch = extension, watch
        self._bases: dict[bool, HighsBasis] = {}

    def __call__(self, point: Floats, held: bool) -> Floats | None:
        """With `held`, production and advertising stay as they are. None if no such point is found."""
        extension, case = self._extension, self._extension.case
        low, high = (end.copy() for end in extension.bounds)
        if held:
            for name in ("production", "advertising", CAMPAIGNS):
                low[extension.columns[name]] = high[extension.columns[name]] = point[extension.columns[name]]
        point = np.clip(point, low, high)
        if not held:
            advertising, campaigns = extension.part(point, "advertising"), extension.part(point, CAMPAIGNS)
            advertising[:], cut = Repair(extension.widest_case).within_budgets(advertising, campaigns)
            campaigns[:] = campaigns if cut is None else cut
        point = extension.completed(point, RESPONSE)

        # The columns are each variable's rise, and then its fall.
        (matrix, limits), size = extension.linear_rows, extension.size
        rises, falls, most_spend = self._budgets(point, high)
        values = matrix @ point
        gain = extension.added("profit", 1).matrix - extension.added("period_spend", case.shape[1]).matrix.sum(axis=0)
        gain = np.ravel(gain) - extension.vector(overtime=case.overtime_cost)
        moved = extension.vector(production=1.0, advertising=1.0, stock=not held, own=bool(extension.sums) and not held)
        moved[extension.columns[CAMPAIGNS]] = 1.0
        cost = _DISTANCE * moved * extension.money / size
        gain *= moved == 0
        rows = sparse.block_array([[matrix, -matrix], [rises, -falls]], format="csr")
        least, most = np.append(limits.low - values, most_spend - np.inf), np.append(limits.high - values, most_spend)
        program = LinearProgram(
            np.append(gain - cost, -gain - cost),
            rows,
            least,
            most,
            np.zeros(2 * len(size)),
            np.append(high - point, point - low),
        )
        # In units of the worst violation, HiGHS's tolerance is a share of that and leaves none of it.
        worst = np.max(np.maximum(least, -most) / np.maximum(abs(rows) @ np.tile(size, 2), 1e-300), initial=0)
        unit = np.tile(size, 2) * (share := float(np.clip(worst, 1e-4, 1e-2)))
        try:
            found = solve_lp(program.scaled(unit, case.scales.money * share)[0], self._watch, self._bases.get(held))
        except Refused:  # The point is too far out for HiGHS.
            return None
        if found is None:
            return None
        self._bases[held] = found.basis
        return np.clip(point + np.subtract(*(found.values * unit).reshape(2, -1)), low, high)

    def _budgets(self, point: Floats, high: Floats) -> tuple[sparse.csr_array, sparse.csr_array, Floats]:
        """Their rows on the rises and on the falls, and what is left of each. It lowers `high` for advertising.

        Spend w Y² is taken by its secants from the point, which never understate it.
        """
        extension, case, periods = self._extension, self._extension.case, self._extension.case.shape[1]
        limits = np.append(case.ad_budget, case.total_ad_budget)
        stated = np.isfinite(limits)
        summing = sparse.vstack([sparse.eye_array(periods), np.ones((1, periods))], format="csr")[stated]
        cells = np.r_[extension.columns["advertising"], extension.columns[CAMPAIGNS]].reshape(-1, periods)
        level, cost = point[cells], np.append(case.ad_cost, case.campaigns.ad_cost)[:, None]
        widest = np.minimum(extension.widest_case.ad_budget, extension.widest_case.total_ad_budget)
        afforded = np.sqrt(np.divide(widest, cost, out=np.full(cells.shape, np.inf), where=cost > 0))
        most = high[cells] = np.minimum(high[cells], np.maximum(afforded, level))
        added = extension.added("period_spend", periods)
        places = np.tile(np.arange(periods), len(cells)), cells.ravel()

        def secants(end: Floats) -> sparse.csr_array:
            slopes = cost * (level + np.where(np.isfinite(end), end, 0))
            return summing @ (sparse.csr_array((slopes.ravel(), places), added.matrix.shape) + added.matrix)

        spend = (cost * level**2).sum(axis=0) + added.at(point)
        return secants(most), secants(extension.bounds.low[cells]), limits[stated] - summing @ spend
