"""Fix-and-optimise: HiGHS chooses the set-ups of a few related products over some periods, and the rest are held."""

from dataclasses import replace
from math import inf

import numpy as np
from scipy import sparse

from goodstock.decomposition.linear_program import LinearProgram, MipSolution, solve_mip
from goodstock.decomposition.plant.incumbent import Incumbent
from goodstock.decomposition.plant.relaxation import Relaxation
from goodstock.models.types import Floats, Mask

#: HiGHS's options for a part. Restarts and strong branching would not repay their time.
_PART = {
    "mip_allow_restart": False, "mip_pscost_minreliable": 0, "mip_detect_symmetry": False, "threads": 1,
    "mip_heuristic_run_feasibility_jump": False, "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_rins": False, "mip_heuristic_run_rens": False, "mip_max_nodes": 100,
}  # fmt: skip
#: The set-ups that a part frees at first and at least. They grow while HiGHS solves the parts to the end.
_FEWEST, _GROWTH, _SHRINKAGE = 30.0, 1.05, 0.8
#: So many other products may change their quantities to make way.
_BYSTANDERS = 20


class Neighbourhoods:
    def __init__(self, best: Incumbent, relaxation: Relaxation) -> None:
        self._best, self._relaxation, self._program = best, relaxation, best.program
        self._rng, self._freed = np.random.default_rng(0), _FEWEST
        case, routes, bom = best.case, best.case.routes, best.case.bom
        resource, route = np.nonzero((routes.capacity_use > 0) | (routes.setup_time > 0))
        store, stored = np.nonzero(case.storage_use)
        resource = np.concatenate([resource, store, case.changeovers.resource[case.changeovers.changeover]])
        user = np.concatenate([routes.product[route], stored, routes.product[case.changeovers.route]])
        #: [resource, product]
        self._uses = _incidence(resource, user, len(case.resources), case.shape[0])
        every = np.arange(case.shape[0])
        recipes = np.append(bom.component, every), np.append(routes.product[bom.route], every)
        families = case.changeovers.changeover, routes.product[case.changeovers.route]
        recipes = _incidence(*recipes, *[case.shape[0]] * 2)
        families = _incidence(*families, len(case.changeovers), case.shape[0])
        #: [anything shared, product]. The fewer share a thing, the closer it ties them.
        self._shared = sparse.vstack([self._uses, recipes, families], format="csr")

    @property
    def _tightened(self) -> LinearProgram:
        """With the user's rules, which the relaxation leaves out."""
        linear, high = self._relaxation.tightened, self._program.stated.high
        return replace(linear, high=np.append(high, linear.high[len(high) :]))

    def search_whole(self, nodes: int) -> bool:
        """Branch on every set-up, for at most so many nodes. Returns whether another such search could tell more."""
        best, program, linear = self._best, self._program, self._tightened
        start = best.vertex.point if best.accounts and best.vertex and not best.is_local else None
        found = self._solve(linear, 0.5 * best.least_gain, start, mip_max_nodes=nodes)
        bound, added = program.profit(found.bound), 0
        if found.points:
            vertex = best.offer(found.points[-1])
            # No tangent brings the bound down to a plan that has had to follow its Hill curves.
            added = self._relaxation.add(*program.tangents(found.points[-1], 1e-4 if best.is_local else 1e-9))
            if vertex is not None and not best.is_local:
                added += self._relaxation.add(*program.tangents(vertex.point, -inf))
        best.advance(inf if len(program.rules.high) else bound)
        reached = program.profit(linear.objective @ found.points[-1]) if found.points else -inf
        return bound > -inf and (bound - reached > best.least_gain or bool(added))

    def search_part(self) -> None:
        best, program, linear = self._best, self._program, self._tightened
        assert best.vertex is not None
        point = best.vertex.point
        linear = program.with_rows(linear, *program.tangents(point, -inf))
        if best.accounts is None:
            linear = replace(linear, upper=np.where(program.elastic, inf, linear.upper))
        free = self._choose(point) & (linear.lower < linear.upper)
        if best.vertex.local:
            curves = program.advertising.curves
            free[curves.adstock[curves.cells]] = free[curves.effect[curves.cells]] = False
        matrix, held = sparse.csr_array(linear.matrix[:, free]), linear.matrix @ np.where(free, 0.0, point)
        # An inequality on set-ups that are all held says nothing new.
        useful = np.diff(matrix.indptr) > 0
        cuts = slice(len(program.stated.low), len(self._relaxation.tightened.low))
        useful[cuts] &= (abs(matrix) @ program.whole[free])[cuts] > 0
        part = LinearProgram(
            linear.objective[free], matrix[useful], (linear.low - held)[useful], (linear.high - held)[useful],
            linear.lower[free], linear.upper[free], np.flatnonzero(program.whole[free]),
        )  # fmt: skip
        gap = 0.1 * best.least_gain * min(1.0, 10 * self._freed / program.runs.size)
        found, now = self._solve(part, gap, point[free], **_PART), part.objective @ point[free]
        reached = part.objective @ found.points[-1] if found.points else now
        solved = (found.bound - reached) * program.money <= 2 * gap
        self._freed = float(np.clip(self._freed * (_GROWTH if solved else _SHRINKAGE), _FEWEST, 10 * _FEWEST))
        if (reached - now) * program.money > 0.1 * gap:
            moved = point.copy()
            moved[free] = found.points[-1]
            best.offer(moved)
        best.advance()

    def _solve(self, linear: LinearProgram, gap: float, start: Floats | None, **options: float) -> MipSolution:
        watch = self._best.watch
        gap, seconds = gap / self._program.money, watch.seconds_left
        return solve_mip(linear, gap, seconds, lambda _: not watch.interrupted, start, None, **options)

    def _choose(self, point: Floats) -> Mask:
        """The columns of a part. While there is no plan, it lies around a limit that is broken."""
        program, case, rng = self._program, self._best.case, self._rng
        periods, near = case.shape[1], np.zeros(case.shape[0])
        broken = np.flatnonzero(program.elastic & (point > 1e-7))
        column = rng.choice(broken if broken.size else program.runs[case.setup_routes].ravel())
        if (rule := np.flatnonzero(program.beyond_rules.ravel() == column)).size:
            column = rng.choice(np.setdiff1d(program.stated.matrix[program.rule_rows[rule]].indices, column))
        if program.product[column] >= 0:
            near[program.product[column]] = 1
        else:
            near = self._uses[[program.resource[column]]].toarray()[0] * rng.random(len(near)) ** 4
        sharers = np.maximum(self._shared.sum(axis=1), 1)
        for _ in range(3):
            near = near + 0.3 * self._shared.T @ (self._shared @ near / sharers * rng.exponential(size=len(sharers)))
        order = np.argsort(-(near + 1e-12) * rng.uniform(0.5, 1, len(near)))

        count = case.routes.by_product(case.setup_routes * 1)[order]
        length = rng.integers(3, 7) if rng.random() < 0.6 else self._freed / rng.uniform(2, 6)
        length = min(round(max(length, self._freed / count.sum())), periods)
        first = program.period[column] - rng.integers(max(length - 2, 0) if broken.size else 0, length)
        first = int(np.clip(first, 0, periods - length))
        taken = int(np.searchsorted(np.cumsum(count), self._freed / length)) + 1
        chosen, moving = (np.isin(program.product, order[:n]) for n in (taken, taken + _BYSTANDERS))
        resources = self._uses @ np.isin(np.arange(len(near)), order[:taken]) > 0
        moving |= (program.product < 0) & np.append(resources, True)[program.resource]

        runs = np.isin(np.arange(len(point)), program.setups.routes.runs)
        during = (program.period >= first) & (program.period < first + length)
        around = (program.period >= first - 1) & (program.period <= first + length)
        continuous = np.arange(len(point)) < program.continuous[1]
        return np.asarray(np.where(runs, chosen & during, moving & (around | continuous)))


def _incidence(rows: np.ndarray, columns: np.ndarray, *shape: int) -> sparse.csr_array:
    return sparse.csr_array(sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape) > 0, dtype=float)
