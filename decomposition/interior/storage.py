"""Records for a block of products, one in each SIMD lane, and how kernels are compiled."""

import sys
from collections.abc import Callable
from contextlib import suppress
from math import prod
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np

from goodstock.decomposition.interior.lanes import LANES as LANES
from goodstock.models.types import Floats, Ints, Records

#: The variables of a cell: x, Y, Z, and from `SAVED` on a y for each piece of the loss.
MADE, SHOWN, HELD, SAVED = range(4)
#: Fractiles stay this far from 0 and 1, where a quantile may be infinite.
EDGE = 1e-14


def record(*names: str) -> np.dtype[np.void]:
    return np.dtype([(name, np.float64, (LANES,)) for name in names], align=True)


#: `weight` is the product's share of all money, and `reach` its reciprocal. Spare lanes have 0 for both.
#: `bonus` is the revenue that `base` leaves out, since it is net of receipts. `market` is 0 for a linear response.
PRODUCT = record(
    "bonus", "kept", "ad_cost", "goodwill", "stock", "salvage", "market", "weight", "reach",
    # The longest step; slack x dual now, and after the predictor; and where the corrector steers it.
    "room", "gap", "left", "target", "trust",
    # A curvature in x that only shortens steps.
    "drag",
)  # fmt: skip
#: The case, in the product's own units.
RATES = record("cost", "holding", "selling", "response")
#: Base demand, and q; demand's slope in goodwill; the stock balance's residual; and the Newton matrix's factors.
CELL = record("base", "unit", "beta", "residual", "gz", "zz", "damping")
#: `give` is the inverse of a variable's curvature, 0 if it is fixed; for Z it is the curvature itself.
VARIABLE = record("value", "gradient", "give")
#: One side of a variable's box. Where there is none, `dual` is 0.
#: `aim` cancels the predictor's second-order term, as far as the product's `trust` goes.
BOUND = record("slack", "dual", "aim")
#: Saturating demand's `curvature` in goodwill, the `damping` that it brings, and the `force` that it puts on a step.
BEND = record("curvature", "damping", "force")


class Blocks(NamedTuple):
    """All that the kernels know of some blocks. The first axis is the block, and the second the period."""

    products: Records
    #: One period may stand for all.
    rates: Records
    cells: Records
    #: [block, period, variable]
    variables: Records
    #: [block, period, variable and then q, lane]
    steps: Floats
    #: [block, period, side]
    bounds: Records
    #: For each side, its variable; and +1 for a least value or -1 for a most. The two of the first y come first.
    sides: Ints
    #: The Z at which each piece of the loss bends, or the quantile at y: [block, period, piece, lane].
    #: Where the noise is `normal` it is the standard deviation, and the kernel finds the quantile.
    levels: Floats
    normal: bool
    #: That quantile's slope in -y. It has no periods where there is none, or the noise is `normal`.
    widths: Floats
    #: It has no periods if all demand is linear.
    bends: Records
    #: [block, resource, lane], in the shared rows' units.
    use: Floats


def aligned(*arrays: tuple[tuple[int, ...], np.dtype[Any]]) -> list[Any]:
    """Zeros of some shapes and types, each lane on a cache line. They lie in one piece, which gets huge pages."""
    sizes = [prod(shape) * kind.itemsize for shape, kind in arrays]
    memory = np.zeros(sum(sizes) + 64, np.uint8)
    first, found = -memory.__array_interface__["data"][0] % 64, []
    for (shape, kind), size in zip(arrays, sizes, strict=True):
        found.append(np.ndarray(shape, kind, memory, first))
        first += size
    return found


# No "nnan" or "ninf": a step that has gone wrong must show.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}


def _imported_sources(function: Callable[..., Any]) -> list[float]:
    """When each file of the decomposition that a function's file imports from was last changed."""
    names = {
        value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        for value in function.__globals__.values()
    }
    own = sorted(name for name in names if name and name.startswith("goodstock.decomposition."))
    return [Path(str(sys.modules[name].__file__)).stat().st_mtime for name in own]


def kernel(function: Callable[..., Any]) -> Any:
    try:
        compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return numba.njit(**_OPTIONS)(function)
    # Numba's cache would notice changes to the kernel's own file alone.
    with suppress(AttributeError, OSError):
        index = compiled._cache._cache_file
        index._source_stamp = index._source_stamp, _imported_sources(function)
    return compiled


def inner(function: Callable[..., Any]) -> Any:
    """A function that only kernels call. It may make no array, and so compiles sooner."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return numba.njit(**options)(function)
