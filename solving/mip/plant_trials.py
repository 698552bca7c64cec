"""Single moves for `mip` on a plant, where components and changeovers leave no product to be solved alone.

A move takes the changeovers and the lines' states that are cheapest for it. It is tried in the linear program that the
tangents make with all whole numbers held, from the last basis, and by Ipopt only if that does not rule it out.
"""

from dataclasses import replace

import numpy as np

from goodstock.decomposition.linear_program import Resolver
from goodstock.decomposition.lots.moves import after
from goodstock.models.accounts import evaluate_plan
from goodstock.models.types import Floats, Ints, Mask
from goodstock.solving.mip.trials import TangentTrials


class PlantTrials(TangentTrials):
    _whole: Resolver | None = None

    def _held(self, setups: Mask) -> Floats:
        assert self._best.accounts is not None
        case, plan = self._layout.case, self._best.accounts.plan
        running = np.where(self.free, setups, plan.setups | ~case.setup_routes[:, None])
        moved = replace(plan.with_runs(case, plan.runs * running), booked_setups=running, ends_on=None)
        best = self._best_point()
        point = self._layout.point(evaluate_plan(case, moved), best)
        whole, program = self._layout.program.integers, self._layout.program
        best[whole] = np.clip(point[whole], program.lower[whole], program.upper[whole])
        return best

    def solve(self, setups: Mask) -> None:
        self._offer(self._held(setups))

    def bounds(self, setups: Mask, moves: Ints, fresh: bool) -> Floats:
        bounds, tangents = np.full(len(moves), np.inf), self._tangents
        if fresh or self._whole is None:
            tangents.cut(self._best_point())
            self._whole = Resolver(tangents.linear.scaled(tangents.scale, tangents.objective_unit)[0], self._watch)
        whole = tangents.linear.integers
        for k, move in enumerate(moves):
            if self._watch.expired:
                break
            held = np.round(self._held(after(setups, move[None]))[whole])
            bounds[k] = self._whole.value(whole, held / tangents.scale[whole])
        return tangents.offset + tangents.objective_unit * bounds
