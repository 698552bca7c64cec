"""Multipliers of ordinary size, in place of Ipopt's where limits leave no interior and so let them run off."""

import numpy as np
from scipy import sparse

from goodstock.models.types import Floats
from goodstock.solving.watch import Watch

#: In natural sizes: a price beyond this may have run off, and a condition may be missed by that.
WILD, _MISS = 1e2, 1e-5
_MOST_SECONDS = 3.0


def modest_duals(
    jacobian: sparse.csr_array, duals: Floats, least: Floats, most: Floats, natural: Floats, watch: Watch
) -> Floats | None:
    """The smallest duals that keep each price from `least` to `most`, if any are found. The first is the objective's.

    The other arrays have the rows' duals, and then the variables' reduced profits.
    """
    from goodstock.decomposition.linear_program import LinearProgram, solve_lp  # Loads HiGHS.

    count = len(duals)
    rows = np.flatnonzero(least[:count] < most[:count])
    rows, unit = rows[rows > 0], sparse.diags_array(1 / natural[count:])
    given = unit @ (-duals[0] * jacobian[[0]].toarray()[0])
    effect = unit @ -jacobian[rows].T @ sparse.diags_array(natural[rows])
    # Each dual, and each miss, is split into its two signs.
    misses = sparse.eye_array(len(given))
    matrix = sparse.hstack([effect, -effect, misses, -misses], format="csr")
    program = LinearProgram(
        -np.repeat([1e-5, 1], [2 * len(rows), 2 * len(given)]),
        matrix,
        least[count:] - given,
        most[count:] - given,
        np.zeros(matrix.shape[1]),
        np.concatenate([most[rows], -least[rows], np.full(2 * len(given), np.inf)]),
    )
    try:
        found = solve_lp(program, watch.within(_MOST_SECONDS))
    except ValueError:  # A slope at the plan is too steep for HiGHS.
        return None
    if found is None or found.values[2 * len(rows) :].max() > _MISS:
        return None
    modest = np.append(duals[0], np.zeros(count - 1))
    modest[rows] = natural[rows] * np.subtract(*found.values[: 2 * len(rows)].reshape(2, -1))
    return modest
