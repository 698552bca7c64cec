"""Type names used throughout."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
#: Cells of any kind, such as a column of names.
Objects: TypeAlias = NDArray[np.object_]
#: A structured array, whose fields are named by its dtype.
Records: TypeAlias = NDArray[Any]
#: What picks from one axis of an array.
Index: TypeAlias = int | slice | Sequence[int] | Ints | Mask
#: A number, an array or a Pyomo expression. One formula serves all three, and they share no static type.
Quantity: TypeAlias = Any
#: A JSON object. What a value is depends on its key.
Json: TypeAlias = dict[str, Any]
#: A product, period or resource as the user wrote it: text, a number or a date.
Label: TypeAlias = Any
#: Hears of long work as it goes: a line of text, and whether it should stay on show.
Progress: TypeAlias = Callable[[str, bool], None]


class Algebra(Protocol):
    """What the formula of a loss may use beyond arithmetic."""

    def log(self, z: Quantity, /) -> Quantity: ...
    def normal_cdf(self, z: Quantity, /) -> Quantity: ...
    def normal_pdf(self, z: Quantity, /) -> Quantity: ...


class Distribution(Protocol):
    """A frozen SciPy distribution. A continuous one has `pdf`, and a discrete one `pmf`."""

    def mean(self) -> float: ...
    def std(self) -> float: ...
    def support(self) -> tuple[float, float]: ...
    def cdf(self, x: ArrayLike, /) -> Floats: ...
    def sf(self, x: ArrayLike, /) -> Floats: ...
    def ppf(self, p: ArrayLike, /) -> Floats: ...
    def pdf(self, x: ArrayLike, /) -> Floats: ...
    def pmf(self, x: ArrayLike, /) -> Floats: ...
