"""Type names used throughout."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
#: A product, period or resource as the user wrote it: text, a number or a date.
Label: TypeAlias = Any
#: Hears of long work as it goes: a line of text, and whether it should stay on show.
Progress: TypeAlias = Callable[[str, bool], None]
