"""The capacity that really held in a solve, which an extension may have rewritten, widened or removed."""

from typing import NamedTuple

import numpy as np

from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.types import Floats
from goodstock.solving.bridge.found import Extras


class InForce(NamedTuple):
    """Each is [resource, period], in the units of the constraint that held. Capacity is infinite where none did."""

    capacity: Floats
    overtime_capacity: Floats
    used: Floats
    overtime: Floats


def capacity_in_force(case: Case, accounts: Accounts, extras: Extras | None) -> InForce:
    stated = InForce(case.capacity, case.overtime_capacity, accounts.used, accounts.overtime)
    if extras is None or not extras.layout.extended:
        return stated
    layout, program = extras.layout, extras.layout.program
    held = InForce(*(np.array(figures, float) for figures in stated))
    held.overtime_capacity[:] = layout.grid(program.upper, "overtime")
    rows, sides = layout.capacity_rows
    held.capacity[rows < 0], held.overtime_capacity[rows < 0] = np.inf, 0

    point = layout.point(accounts, extras.values)
    values, others = program.values(point), point.copy()
    others[layout.columns["production"]] = 0
    # Whatever else is in the row, such as a shift that is hired or time lost to cleaning, changes what is left.
    beside = program.constants + program.linear @ others
    overtime_column = layout.grid(np.arange(len(point)), "overtime")
    for at in map(tuple, np.argwhere((rows >= 0) & layout.added[rows])):
        row, side = rows[at], sides[at]
        per_overtime = -side * program.linear[row, overtime_column[at]]
        held.overtime[at] *= per_overtime
        held.overtime_capacity[at] = held.overtime_capacity[at] * per_overtime if per_overtime else 0
        limit = program.high[row] if side > 0 else program.low[row]
        held.used[at] = side * (values[row] - beside[row])
        held.capacity[at] = side * (limit - beside[row]) - held.overtime[at]
    return held
