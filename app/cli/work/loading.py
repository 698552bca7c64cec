"""Keeping a small solve's start short."""

import sys
from importlib import import_module


def spare_scipy_stats() -> None:
    """Pyomo loads `scipy.stats` if it finds SciPy loaded, and that takes as long as all the rest of a small solve.

    If it does not find SciPy, it waits until it needs it. A command has the process to itself, so it may hide it.
    """
    if "pyomo" in sys.modules:
        return
    scipy = import_module("scipy")
    del sys.modules["scipy"]
    try:
        import_module("pyomo.common.dependencies")
    finally:
        sys.modules["scipy"] = scipy
