"""The largest lots under an extension. Those of the case alone would cut off plans that the user's rules call for."""

import numpy as np

from goodstock.models.components.lot_limits import allowed_lots, far_lots
from goodstock.models.components.setups import SPARE
from goodstock.models.types import Floats
from goodstock.solving.bridge.layout import Layout

#: Why no bound is given where a plan reaches `stated_lots`.
LOT_AT_LIMIT = (
    "a lot is as large as the constraint setup_needed allows, which is far more than all demand, so there "
    "is no bound. Give the product a max_production or, in an extension, a limit of your own"
)
#: A figure of more than so many times `far_lots` is written to mean no limit, and would make a useless big M.
_MEANS_NONE = 1e3
#: A limit on lots serves as the big M up to so many times a period's demand. With a larger one HiGHS proves nothing.
_USABLE = 1e6


def stated_lots(layout: Layout) -> Floats:
    """The most that `setup_needed` lets each lot be, flat. Infinite where the user has replaced it."""
    rows = layout.rows["setup_needed"]
    factors = layout.program.linear[np.maximum(rows, 0), layout.setup_columns]
    return np.where(rows >= 0, np.abs(factors) / SPARE, np.inf)


def widen_lots(layout: Layout) -> bool:
    """Change the model to allow any lot that its limits do. Returns whether it must be translated again."""
    if not (layout.case.has_setups and layout.extended) or _only_holds_back(layout):
        return False
    case, program, runs = layout.case, layout.program, "route_production" if layout.case.has_routes else "production"
    made, product = layout.columns[runs], case.routes.product.repeat(case.shape[1])
    limit, far = program.upper[made], far_lots(case)[product]
    widened = (program.lower[: layout.own] < layout.own_lower) | (program.upper[: layout.own] > layout.own_upper)
    if (layout.rows["capacity"] >= 0).all() and not widened.any():
        limit = np.minimum(limit, allowed_lots(case._derive(capacity=case.capacity + _freed(layout))).ravel())
    stand_in = np.maximum.reduce([far, program.lower[made], 2 * _called_for(layout)[product]])
    largest = np.where(limit <= _USABLE * case.scales.quantity[product], limit, np.minimum(limit, stand_in))
    entries, variables = layout.blueprint.constraints["setup_needed"], layout.blueprint.variables
    cells = np.flatnonzero(largest > stated_lots(layout) * (1 + 1e-9)).tolist()
    for k in cells:
        constraint = entries[k][0]
        constraint.set_value(variables[runs][k] <= SPARE * float(largest[k]) * variables["setup"][k])
        entries[k] = constraint, constraint.expr
    return bool(cells)


def _called_for(layout: Layout) -> Floats:
    """By product, the largest quantity that the user's linear rows and bounds set against its production or stock."""
    case, program = layout.case, layout.program
    ends = np.nan_to_num(np.abs([program.lower, program.upper]), posinf=0).max(axis=0)
    theirs = np.arange(len(ends)) >= layout.built
    terms = abs(program.linear)
    limits = np.nan_to_num(np.abs([program.low - program.constants, program.high - program.constants]), posinf=0)
    reach = terms @ (ends * theirs) + layout.added * (limits.max(axis=0) + terms[:, layout.setup_columns].sum(axis=1))
    reach[0] = 0  # The objective.
    entries = terms.tocoo()
    named = np.divide(reach[entries.row], entries.data, out=np.zeros(entries.nnz), where=entries.data > 0)
    columns = np.append(entries.col, np.flatnonzero(layout.raised))
    named = np.append(named, ends[: layout.own][layout.raised])
    product_of = np.full(len(ends), -1)
    for name in ("production", "stock"):
        layout.grid(product_of, name)[:] = np.arange(case.shape[0])[:, None]
    meant = (product_of[columns] >= 0) & (named <= _MEANS_NONE * far_lots(case)[product_of[columns]])
    most = np.zeros(case.shape[0])
    np.maximum.at(most, product_of[columns[meant]], named[meant])
    return most


def _freed(layout: Layout) -> Floats:
    """[resource, period]: the most capacity that the user's variables can free, by terms below 0 in `resource_use`."""
    program, shape = layout.program, layout.case.capacity.shape
    terms = program.linear[layout.rows["capacity"]].tocoo()
    theirs = (terms.col >= layout.built) & (terms.data != 0)
    row, column, weight = terms.row[theirs], terms.col[theirs], terms.data[theirs]
    least = weight * np.where(weight > 0, program.lower[column], program.upper[column])
    return np.maximum(-np.bincount(row, least, terms.shape[0]), 0).reshape(shape)


def _only_holds_back(layout: Layout) -> bool:
    """Whether making or advertising less can break none of the user's rules, so that no more is ever wanted."""
    if not (layout.as_built and layout.same_objective) or (layout.added & layout.program.nonlinear).any():
        return False
    if layout.case.is_plant:  # To cap one route or period may call for more on another, and for more components.
        return not layout.narrowed
    program, rows = layout.program, np.flatnonzero(layout.added)
    capped = np.zeros(len(program.lower), bool)
    for name in ("production", "advertising", "goodwill", "demand", "overtime"):
        capped[layout.columns[name]] = True
    # A campaign can keep a cap on the demand that it takes away, and it then sells more of other products.
    layout.grid(capped, "demand")[layout.case.campaigns.lowered] = False
    free = np.arange(len(capped)) >= layout.built
    free[layout.columns["setup"]] = True
    entries = program.linear[rows].tocoo()
    floor = np.isfinite(np.where(entries.data > 0, program.low[rows][entries.row], program.high[rows][entries.row]))
    in_rows = free[entries.col] | (capped[entries.col] & ~floor)
    in_bounds = free[: layout.own] | ~(layout.raised | (layout.lowered & ~capped[: layout.own]))
    return bool(in_rows.all() and in_bounds.all())
