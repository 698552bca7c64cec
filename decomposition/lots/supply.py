"""A user's terms in the stock balance, where they leave each product a subproblem of its own. It loads no Numba.

Those are a share of each lot that is lost or gained, a constant, and one purchase in each cell: a bounded variable of
the user's that enters the balance there alone. With a factor below 0 it is a sale on the side, or a write-off.
"""

from typing import NamedTuple

import numpy as np

from goodstock.decomposition.linear_extension import LinearExtension
from goodstock.models.types import Floats, Ints

_LEAST_YIELD = 1e-3
#: A purchase is at one of its bounds in every plan of a subproblem, so they may be only so many periods' demand apart.
_WIDEST = 4


class Supply(NamedTuple):
    """Each is [product, period]. A purchase brings `factor` times its variable, from `least` to `room` more."""

    #: What arrives of each unit, by the period in which it is made.
    yields: Floats
    #: What arrives whatever the plan, with the case's own receipts and the least purchases.
    receipts: Floats
    #: The purchase's column, or -1.
    column: Ints
    factor: Floats
    least: Floats
    room: Floats


def read_supply(extension: LinearExtension) -> Supply | str:
    """The terms or, if the subproblems cannot take them, what they are."""
    case, cells, periods = extension.case, extension.case.unit_cost.size, extension.case.shape[1]
    if name := next((name for name in ("goodwill_gain", "demand_lift") if name in extension.sums), None):
        return f"terms added to {name}"
    inflow, outflow = extension.added("inflow", cells), extension.added("outflow", cells)
    terms, constant = (inflow.matrix - outflow.matrix).tocoo(), inflow.constant - outflow.constant
    terms.eliminate_zeros()
    cell, column, weight = terms.row, terms.col, terms.data
    where = " and ".join(name for name in ("inflow", "outflow") if name in extension.sums)
    if case.lost[np.append(cell, np.flatnonzero(constant)) // periods].any():
        return f"terms added to {where} of a product that loses sales"

    lead = np.asarray(case.lead_time, np.int64)[cell // periods]
    arrives = (column == extension.columns["production"].start + cell - lead) & (cell % periods >= lead)
    bought = column >= extension.columns["own"].start
    yields = np.ones(cells)
    yields[(cell - lead)[arrives]] += weight[arrives]
    if not (arrives | bought).all() or yields.min() < _LEAST_YIELD:
        return f"terms added to {where}, other than a share of the lot that arrives and a variable of your own"
    cell, column, weight = cell[bought], column[bought], weight[bought]
    if len(np.unique(cell)) < len(cell) or len(np.unique(column)) < len(column):
        return f"terms added to {where} that have a variable in several entries, or several variables in one"

    columns, factor, (least, room) = np.full(cells, -1), np.ones(cells), np.zeros((2, cells))
    ends = np.sort(np.array(extension.implied)[:, column] * weight, axis=0)
    if not (ends[1] - ends[0] <= _WIDEST * case.scales.quantity[cell // periods]).all():
        return f"a variable in {where} whose bounds allow over {_WIDEST} periods' demand"
    columns[cell], factor[cell], least[cell], room[cell] = column, weight, ends[0], ends[1] - ends[0]
    grids = yields, case.receipts.ravel() + constant + least, columns, factor, least, room
    return Supply._make(grid.reshape(case.shape) for grid in grids)
