"""Records for a block of products. A field's last axis is the product, so loops over it become SIMD code."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

LANES = 32
#: The variables of a cell: x, Y, Z and y.
MADE, SHOWN, HELD, SAVED = range(4)
#: Fractiles stay this far from 0 and 1, where a quantile may be infinite.
EDGE = 1e-14


def _record(*plain: str, **shaped: tuple[Any, tuple[int, ...]]) -> np.dtype[Any]:
    fields = [(name, np.float64, (LANES,)) for name in plain]
    return np.dtype(fields + [(name, kind, (*shape, LANES)) for name, (kind, shape) in shaped.items()], align=True)


_EACH = (np.float64, (4,))
#: `weight` is the product's share of all money, and `reach` its reciprocal. Spare lanes have 0 for both.
#: `bonus` is the revenue that `base` leaves out, since it is net of receipts.
PRODUCT = _record(
    "bonus", "kept", "ad_cost", "goodwill", "stock", "weight", "reach",
    # The longest step; slack x dual now, and after the predictor; and where the corrector steers it.
    "room", "gap", "left", "target", "trust",
)  # fmt: skip
CELL = _record(
    # The case, in the product's own units.
    "cost", "holding", "base", "beta",
    # q and its step; the stock balance's residual; and the factors of the Newton matrix.
    "unit", "unit_step", "residual", "gz", "zz", "damping",
    # `give` is the inverse of a variable's curvature, 0 if it is fixed; for Z it is the curvature itself.
    value=_EACH, step=_EACH, gradient=_EACH, give=_EACH, free=(np.int8, (4,)),
)  # fmt: skip
#: One side of a variable's box. `side` is +1 for a least value, -1 for a most, and 0 where there is none.
#: `aim` cancels the predictor's second-order term, as far as the product's `trust` goes.
BOUND = _record("slack", "dual", "aim", side=(np.int8, ()))
#: For the Schur complement. `source` is how a price on x, and on spend, moves the state (G, Z); `onward` how
#: that passes to the next period; and `sink` how x, and spend, answer to it. The rest is a period's own answer.
SMOOTHED = _record(
    "gg", "zz", "determinant", "covariance", variance=(np.float64, (2,)), source=_EACH, onward=_EACH, sink=_EACH
)

# No "nnan" or "ninf": a step that has gone wrong must show.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}


def kernel(function: Callable[..., Any]) -> Any:
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return numba.njit(**_OPTIONS)(function)
