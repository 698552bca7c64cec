"""Tables to a checked `Case`. Start with `case.py`; `columns.py` lists what a table may hold."""

from goodstock.models.case.case import Case, make_case

__all__ = ["Case", "make_case"]
