"""Linear and mixed-integer programs, solved by HiGHS."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf
from time import perf_counter
from typing import NamedTuple, Protocol

import highspy
import numpy as np
from highspy.highs import HighsCallback, HighsCallbackEvent
from scipy import sparse

from goodstock.decomposition.highs import checked, new_highs, run
from goodstock.decomposition.solution import Clock
from goodstock.models.types import Floats, Ints

#: HiGHS's tolerances are absolute, so they suit only a program whose variables, rows and objective are near 1 in size.
LP_TOLERANCE = 1e-9
#: At the usual 1e-6, a large M would let a shut line make a little.
MIP_TOLERANCE = 1e-8
#: HiGHS cannot be interrupted in every phase. After so many seconds it is left to end by itself.
_GRACE = 0.4
_Status = highspy.HighsModelStatus


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """Maximise objective @ v, subject to low <= matrix @ v <= high and lower <= v <= upper."""

    objective: Floats
    matrix: sparse.csr_array
    low: Floats
    high: Floats
    lower: Floats
    upper: Floats
    integers: Ints = field(default_factory=lambda: np.empty(0, np.intp))

    def scaled(self, scale: Floats, money: float) -> tuple["LinearProgram", Floats]:
        """The same program in v / scale, with each row divided by its largest entry; and those divisors."""
        matrix = sparse.csr_array(self.matrix @ sparse.diags_array(scale))
        sizes = abs(matrix).max(axis=1).toarray().ravel() if matrix.shape[0] else np.empty(0)
        sizes = np.where(sizes > 0, sizes, 1.0)
        matrix = sparse.csr_array(sparse.diags_array(1 / sizes) @ matrix)
        limits = self.low / sizes, self.high / sizes, self.lower / scale, self.upper / scale
        return LinearProgram(self.objective * scale / money, matrix, *limits, self.integers), sizes

    def around(self, point: Floats) -> "LinearProgram":
        """The same program in the step from a point."""
        rows = self.matrix @ point
        return replace(
            self, low=self.low - rows, high=self.high - rows, lower=self.lower - point, upper=self.upper - point
        )


class LpSolution(NamedTuple):
    values: Floats
    #: The rise in the objective per unit rise in each row's limit.
    duals: Floats
    basis: highspy.HighsBasis


class MipSolution(NamedTuple):
    #: No point does better. Minus infinity if there is no point, and infinity if nothing is known.
    bound: float
    #: The solutions met on the way, the best last.
    points: list[Floats]


def solve_lp(program: LinearProgram, watch: Clock, basis: highspy.HighsBasis | None = None) -> LpSolution | None:
    """An optimal vertex, with any integers relaxed; or None. `basis` may be of the same program with fewer rows."""
    highs = _loaded(replace(program, integers=program.integers[:0]), watch.seconds_left)
    if basis is not None:
        added = len(program.low) - len(basis.row_status)
        basis.row_status = [*basis.row_status, *[highspy.HighsBasisStatus.kBasic] * added]
        highs.setBasis(basis)
    if not _run(highs, highs.cbSimplexInterrupt, lambda: not watch.interrupted, watch.seconds_left):
        return None
    if highs.getModelStatus() != _Status.kOptimal:
        return None
    found = highs.getSolution()
    return LpSolution(np.array(found.col_value), -np.array(found.row_dual), highs.getBasis())


class Expiring(Protocol):
    @property
    def expired(self) -> bool: ...


class Resolver:
    """One linear program, solved again and again from its last basis with some columns held at other values."""

    def __init__(self, program: LinearProgram, watch: Expiring) -> None:
        self._highs: highspy.Highs | None = _loaded(replace(program, integers=program.integers[:0]), inf)
        self._watch = watch

    def solution(self) -> tuple[Floats, Floats]:
        """The values and duals, as in `LpSolution`, after `value` has found an optimum."""
        assert self._highs is not None
        found = self._highs.getSolution()
        return np.array(found.col_value), -np.array(found.row_dual)

    def aim(self, objective: Floats) -> None:
        if self._highs is not None:
            self._highs.changeColsCost(len(objective), np.arange(len(objective), dtype=np.int32), -objective)

    def add(self, rows: sparse.csr_array, high: Floats) -> None:
        if self._highs is not None:
            _add_rows(self._highs, rows, np.full(len(high), -inf), high)

    def value(self, columns: Ints, values: Floats) -> float:
        """The optimum. Minus infinity if there is no point, and infinity if nothing is known."""
        if (highs := self._highs) is None:
            return inf
        highs.changeColsBounds(len(columns), columns.astype(np.int32), values, values)
        highs.cbSimplexInterrupt.clear()
        if not _run(highs, highs.cbSimplexInterrupt, lambda: not self._watch.expired, inf):
            self._highs = None
            return inf
        if (status := highs.getModelStatus()) != _Status.kOptimal:
            return -inf if status == _Status.kInfeasible else inf
        return -float(highs.getObjectiveValue())


def solve_mip(
    program: LinearProgram,
    gap: float,
    seconds: float,
    carry_on: Callable[[MipSolution], bool],
    start: Floats | None = None,
    latest: Callable[[], Floats | None] | None = None,
    **hints: float,
) -> MipSolution:
    """To within an absolute `gap`, or until `carry_on` declines what has been found so far.

    `start` may hold NaN for the values that HiGHS is to fill in. Each search has a new instance, since a used one
    counts its earlier runs against the time limit while it completes a start. `latest` gives the best solution that
    has been found elsewhere. `hints` are options that only steer the search, and that an older HiGHS may lack.
    """
    highs = _loaded(program, seconds, mip_rel_gap=0.0, mip_abs_gap=gap, mip_feasibility_tolerance=MIP_TOLERANCE)
    for name, value in hints.items():
        highs.setOptionValue(name, value)
    if start is not None:
        known = np.flatnonzero(~np.isnan(start))
        highs.setSolution(len(known), known.astype(np.int32), start[known])
    points: list[Floats] = []
    bound, handed = inf, start

    def note_bound(event: HighsCallbackEvent) -> None:
        nonlocal bound
        # While HiGHS completes a start it searches a smaller program, whose bound is none on ours.
        if start is None or not np.isnan(start[program.integers]).any():
            bound = -event.data_out.mip_dual_bound

    def note_point(event: HighsCallbackEvent) -> None:
        values = event.data_out.mip_solution
        if not isinstance(values, np.ndarray):  # highspy 1.10 gives a bare pointer, whose `to_array` garbles it.
            values = [values[k] for k in range(len(program.objective))]
        points.append(np.array(values))

    def hand_in(event: HighsCallbackEvent) -> None:
        nonlocal handed
        if latest is not None and (point := latest()) is not None and point is not handed:
            event.data_in.setSolution(handed := point)

    if latest is not None and hasattr(highs, "cbMipUserSolution"):  # highspy 1.10 takes no solution once it runs.
        highs.cbMipUserSolution.subscribe(hand_in)
    highs.cbMipImprovingSolution.subscribe(note_point)
    highs.cbMipInterrupt.subscribe(note_bound)
    if not _run(highs, highs.cbMipInterrupt, lambda: carry_on(MipSolution(_finite(bound), points)), seconds):
        return MipSolution(_finite(bound), points.copy())
    status = highs.getModelStatus()
    if status == _Status.kInfeasible:
        return MipSolution(-inf, [])
    if status not in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt):
        return MipSolution(inf, points)
    if (last := highs.getSolution()).value_valid:
        points.append(np.array(last.col_value))
    if program.integers.size:
        return MipSolution(_finite(-highs.getInfo().mip_dual_bound), points)
    return MipSolution(-highs.getObjectiveValue() if status == _Status.kOptimal else inf, points)


def _finite(bound: float) -> float:
    return bound if np.isfinite(bound) else inf


def _loaded(program: LinearProgram, seconds: float, **options: float) -> highspy.Highs:
    highs = new_highs(
        primal_feasibility_tolerance=LP_TOLERANCE,
        dual_feasibility_tolerance=LP_TOLERANCE,
        small_matrix_value=1e-12,
        time_limit=max(float(seconds), 0.01),
        **options,
    )
    count = len(program.objective)
    checked(highs.addVars(count, program.lower, program.upper), "a variable's bounds")
    checked(highs.changeColsCost(count, np.arange(count, dtype=np.int32), -program.objective), "the objective")
    _add_rows(highs, program.matrix, program.low, program.high)
    if whole := len(program.integers):
        highs.changeColsIntegrality(whole, program.integers.astype(np.int32), np.ones(whole, np.uint8))
    return highs


def _add_rows(highs: highspy.Highs, matrix: sparse.csr_array, low: Floats, high: Floats) -> None:
    starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
    checked(highs.addRows(len(starts), low, high, matrix.nnz, starts, columns, matrix.data), "a row")


def _run(highs: highspy.Highs, interrupts: HighsCallback, wanted: Callable[[], bool], seconds: float) -> bool:
    """Run while it is `wanted`, which is asked on the caller's thread. Returns whether `highs` may be read."""
    stop_at = perf_counter() + max(seconds, 0.01)

    def wait() -> bool:
        nonlocal stop_at
        if perf_counter() < stop_at and not wanted():
            stop_at = perf_counter()
        return perf_counter() < stop_at + _GRACE

    def interrupt_if_due(event: HighsCallbackEvent) -> None:
        event.data_in.user_interrupt = perf_counter() >= stop_at

    interrupts.subscribe(interrupt_if_due)
    try:
        return run(highs, wait)
    finally:
        stop_at = -inf  # After an exception too, the run is to end as soon as it can.
