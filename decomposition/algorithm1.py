"""The paper's Algorithms 1 and 2, with only the corrections that make them valid.

A number in brackets is a line of the printed algorithm, and "Corrected" marks each departure from it.
Production x stands for the paper's D_t + Z_t - Z_{t-1}. Lines (3)-(12) are `Relaxation.solve`. "Beyond the paper" marks
what serves other rows than (10) and (11).
"""

from collections.abc import Callable

import numpy as np

from goodstock.decomposition.relaxation import Relaxation, RelaxedSolution
from goodstock.decomposition.rules import Iteration, StepRule
from goodstock.decomposition.solution import Solution
from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.types import Floats

#: N, unless the caller sets a limit. The paper gives no value.
MOST_STEPS = 1_000
#: The stopping rule of line (30). It is in the case's own units of money, as printed.
LEAST_MOVE = 0.001
#: α halves after this many steps that do not lower LR: long enough for a zigzag to show a trend.
PATIENCE = 20
#: Until there is a plan, the step aims this share below LR.
BLIND_AIM = 0.05
#: Beyond the paper: the average of the relaxed solutions is projected this often. Step n weighs `RECENCY` / n in it.
PROJECT_EVERY, RECENCY = 10, 8


def solve_algorithm1(
    relaxation: Relaxation,
    most_steps: int,
    step: StepRule | None = None,
    repair: Callable[[RelaxedSolution], Accounts | None] | None = None,
) -> Solution:
    """Algorithm 1. The relaxation's bracket holds LB and UB: it checks each plan, and works out each bound itself."""
    bracket, step, repair = relaxation.bracket, step or PaperStep(), repair or PaperRepair(relaxation)
    # (1) Corrected: LB starts at -∞, not 0, since every plan may lose money.
    prices: Floats = np.zeros(relaxation.count)

    for n in range(1, most_steps + 1):  # (2) Corrected: n advances.
        # (3)-(12) Corrected: UB is the exact dual. LR, with stock held to a range, can fall below the optimum.
        relaxed = relaxation.solve(prices)
        bracket.offer_plan(repair(relaxed))  # (13)-(16)
        relaxation.record(n, prices)
        if bracket.done:  # The caller's tolerance and limits.
            break

        size = step(_iteration(n, relaxation, prices, relaxed))  # (17)-(22)
        before, prices = prices, relaxation.project(prices + size * relaxed.subgradient)  # (23)-(29)
        if relaxation.is_papers and np.abs(before - prices).max() < LEAST_MOVE:  # (30)-(32)
            return relaxation.solution(f"no multiplier moved by {LEAST_MOVE}, which is the paper's rule for stopping")
    return relaxation.solution(f"{most_steps:,} steps did not close the gap")


def _iteration(n: int, relaxation: Relaxation, prices: Floats, relaxed: RelaxedSolution) -> Iteration:
    # (17) Corrected: the printed weights λ and η start at 0. A term counts once if its multiplier can move.
    moves, (capacity, production, *_) = relaxation.can_move(prices, relaxed.subgradient), relaxation.groups
    norm = sum(float(np.sum(relaxed.subgradient[rows.at][moves[rows.at]] ** 2)) for rows in relaxation.groups)
    case, bracket = relaxation.case, relaxation.bracket
    by_period = case.capacity.shape if len(case.resources) > 1 else case.shape[1]
    return Iteration(
        n, relaxed.value, bracket.profit, bracket.bound, norm,
        prices[capacity.at].reshape(by_period), prices[production.at].reshape(case.shape),
        -relaxed.subgradient[capacity.at].reshape(by_period), relaxed.production,
        prices, relaxed.subgradient, relaxed.subgradient * moves,
        None if relaxation.is_papers else relaxation.step_scale,
    )  # fmt: skip


class PaperStep:
    """Lines (18)-(22). Corrected: α shrinks. At a fixed 2 the steps overshoot for as long as LB is short."""

    def __init__(self) -> None:
        self.alpha, self.stepsize = 2.0, 0.0
        self.lowest, self.idle = np.inf, 0

    def __call__(self, at: Iteration) -> float | Floats:
        self.idle = 0 if at.relaxed_value < self.lowest else self.idle + 1
        self.lowest = min(self.lowest, at.relaxed_value)
        if self.idle == PATIENCE:
            self.alpha, self.idle = self.alpha / 2, 0

        # Corrected: LR is raised to UB, lest it fall below LB and turn the step round.
        above = max(at.relaxed_value, at.upper_bound)
        distance = above - at.lower_bound if np.isfinite(at.lower_bound) else BLIND_AIM * abs(above)
        # Beyond the paper: rows in unlike units each get a step in their own.
        norm = at.norm if at.scale is None else float(at.scale @ at.movable**2)
        if norm > 0:  # (18)
            self.stepsize = self.alpha * distance / norm  # (19)
        else:
            self.stepsize /= 2  # (21)
        return self.stepsize if at.scale is None else self.stepsize * at.scale


class PaperRepair:
    """Line (13). Beyond the paper: Algorithm 2 knows only capacity, so the relaxation's own repair takes its place."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, self._steps = relaxation, 0
        self._mean: RelaxedSolution | None = None

    def __call__(self, relaxed: RelaxedSolution) -> Accounts | None:
        relaxation = self._relaxation
        if relaxation.is_papers:
            return relaxation.accounts_of(
                *algorithm2(relaxation.case, relaxed.production, relaxed.advertising), relaxed.campaigns
            )
        # Relaxed solutions swing about the optimum, so their average lies nearer to it than any of them.
        self._steps += 1
        self._mean = (self._mean or relaxed).blend(relaxed, RECENCY / (self._steps + RECENCY - 1))
        if self._steps % PROJECT_EVERY == 1:
            return relaxation.repair(self._mean)
        return relaxation.repair(relaxed, may_project=False)


def algorithm2(case: Case, production: Floats, advertising: Floats) -> tuple[Floats, Floats]:
    """Algorithm 2, on production. Stock follows from it, so a cut lowers all later stock and no later load rises."""
    use, capacity = case.capacity_use[0], case.capacity[0]
    made = production.copy()  # (1)
    backwards = range(case.shape[1] - 1, -1, -1)

    # (13)-(19) Corrected: these come first, since raising production to 0 can overload a period.
    for t in backwards:
        if t > 0:  # Corrected: the opening stock is given, so nothing moves to before the first period.
            made[:, t - 1] += np.minimum(made[:, t], 0)  # (15), (16)
        made[:, t] = np.maximum(made[:, t], 0)

    largest_first = np.argsort(-use, kind="stable")[: np.count_nonzero(use)]
    for t in backwards:  # (2)
        overload = use @ made[:, t] - capacity[t]  # W_t. Corrected: it includes what line (6) has moved here.
        for i in largest_first:  # (4)
            if overload <= 0:  # (3)
                break
            if use[i] * made[i, t] < overload:  # (5)
                overload -= use[i] * made[i, t]  # (6) Corrected: W falls before the lot is moved, not after.
                if t > 0:
                    made[i, t - 1] += made[i, t]
                made[i, t] = 0
            else:
                made[i, t] = max(made[i, t] - overload / use[i], 0)  # (8)
                overload = 0
    return made, advertising
