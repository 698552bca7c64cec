"""Special ordered sets as binary variables, since HiGHS has none of its own."""

from dataclasses import replace

import numpy as np
from pyomo.core.base.sos import SOSConstraintData
from scipy import sparse

from goodstock.models.errors import InputError
from goodstock.models.types import Floats
from goodstock.solving.bridge.nlp import Program

#: Each round carries a bound one row further.
_ROUNDS = 8


def implied_bounds(program: Program) -> tuple[Floats, Floats]:
    """The variables' bounds, tightened by what the linear rows allow."""
    lower, upper, linear = program.lower.copy(), program.upper.copy(), ~program.nonlinear
    # Every row as weights @ v <= limit.
    high, low = linear & np.isfinite(program.high), linear & np.isfinite(program.low)
    entries = sparse.vstack([program.linear[high], -program.linear[low]]).tocoo()
    limit = np.append((program.high - program.constants)[high], (program.constants - program.low)[low])
    row, column, weight = entries.row, entries.col, entries.data
    for _ in range(_ROUNDS):
        least = weight * np.where(weight > 0, lower[column], upper[column])
        endless, least = np.isinf(least), np.where(np.isinf(least), 0, least)
        others = np.bincount(row, least, len(limit))[row] - least
        known = np.bincount(row, endless, len(limit))[row] == endless
        end = (limit[row] - others) / weight
        np.minimum.at(upper, column[known & (weight > 0)], end[known & (weight > 0)])
        np.maximum.at(lower, column[known & (weight < 0)], end[known & (weight < 0)])
    return lower, upper


def with_ordered_sets(program: Program, sets: list[tuple[SOSConstraintData, list[int]]]) -> Program:
    """One binary variable for each run of neighbours that may differ from 0, of which at most one is chosen."""
    if not sets:
        return program
    (lower, upper), first = implied_bounds(program), len(program.lower)
    rows: list[dict[int, float]] = []
    sources, limits, count = [], [], first
    for sos, columns in sets:
        runs = range(count, count + max(len(columns) - sos.level + 1, 1))
        count = runs.stop
        own: list[dict[int, float]] = [dict.fromkeys(runs, 1.0)]
        for place, column in enumerate(columns):
            covering = runs[max(place - sos.level + 1, 0) : place + 1]
            for side, end in ((1, max(upper[column], 0)), (-1, min(lower[column], 0))):
                if np.isinf(end):
                    raise InputError(
                        f"{program.variables[column].name} is in {sos.name}, so it needs bounds. Give it both."
                    )
                if end or side * (program.upper if side > 0 else program.lower)[column] > 0:
                    own.append({column: side} | dict.fromkeys(covering, -side * end))
        rows += own
        sources += [sos] * len(own)
        limits += [1.0] + [0.0] * (len(own) - 1)
    row, column_of, weight = zip(*((k, *entry) for k, terms in enumerate(rows) for entry in terms.items()), strict=True)
    widened = sparse.hstack([program.linear, sparse.csr_array((len(program.low), count - first))])
    linear = sparse.csr_array(
        sparse.vstack([widened, sparse.coo_array((weight, (row, column_of)), (len(rows), count))])
    )
    linear.eliminate_zeros()
    return replace(
        program,
        variables=program.variables + [None] * (count - first),
        sources=program.sources + sources,
        lower=np.append(program.lower, np.zeros(count - first)),
        upper=np.append(program.upper, np.ones(count - first)),
        low=np.append(program.low, np.full(len(rows), -np.inf)),
        high=np.append(program.high, limits),
        constants=np.append(program.constants, np.zeros(len(rows))),
        linear=linear,
        integers=np.append(program.integers, np.arange(first, count)),
    )
