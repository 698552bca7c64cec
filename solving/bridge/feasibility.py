"""Whether a point keeps the limits of a translated model, to within rounding."""

from typing import TYPE_CHECKING

import numpy as np

from goodstock.models.components.base import TOLERANCE
from goodstock.models.types import Floats

if TYPE_CHECKING:
    from goodstock.solving.bridge.layout import Layout


def _least_steps(layout: "Layout") -> Floats:
    """The least factor in each linear row of whole numbers alone, which is never rounding. Else infinity."""
    program, entries = layout.program, abs(layout.program.linear).tocoo()
    steps, stated = np.full(len(program.low), np.inf), entries.data > 0
    np.minimum.at(steps, entries.row[stated], entries.data[stated])
    steps[entries.row[stated & ~np.isin(entries.col, program.integers)]] = np.inf
    return np.where(program.nonlinear, np.inf, steps)


def broken_limits(layout: "Layout", values: Floats) -> list[str]:
    """The names of the constraints and variables whose limits `values` breaks."""
    program = layout.program
    with np.errstate(all="ignore"):
        rows = program.values(values)
    reach = np.maximum(layout.scale, np.abs(values))
    # A whole number is exact, so a large M beside it must not widen what passes for rounding.
    reach[program.integers] = 1e-6 * np.abs(values[program.integers])
    size = np.maximum(program.row_sizes(values, reach), np.abs(rows))
    # A row of the user's may add up stock, whose rounding grows with the horizon.
    slack = 10 * TOLERANCE * np.sqrt(layout.case.shape[1])
    allowed = np.minimum(slack * size, np.maximum(1e-3 * _least_steps(layout), 1e-14 * size))
    bad_rows = ~((rows >= program.low - allowed) & (rows <= program.high + allowed))
    lower, upper = layout.stated_bounds
    bad_columns = ~((values >= lower - slack * layout.scale) & (values <= upper + slack * layout.scale))
    whole = values[program.integers]
    bad_columns[program.integers] |= np.abs(whole - np.round(whole)) > np.minimum(1e-9 * (1 + np.abs(whole)), 1e-4)
    culprits = [program.sources[k] for k in np.flatnonzero(bad_rows)]
    culprits += [program.variables[k] for k in np.flatnonzero(bad_columns)]
    if layout.tails is not None:
        stock, lost_sales = layout.tail_columns
        culprits += [None] * (not layout.tails.kept_by(values[stock] - values[lost_sales]))
    return ["a helper" if culprit is None else culprit.name for culprit in culprits]
