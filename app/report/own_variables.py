"""The values of an extension's own variables, as a table and in brief."""

from collections.abc import Iterator

import pandas as pd

from goodstock.models import labels
from goodstock.report.words import number
from goodstock.solving.result import Result

COLUMNS = {
    "variable": "A variable that the extension added.",
    "index": "Which of its entries, if it has several.",
    "value": "Its value in the plan.",
}
TITLE = "Variables of the extension"
BRIEF_HEADER = ["variable", "entries", "least", "most", "sum"]


def _entries(result: Result) -> Iterator[tuple[str, str, float]]:
    for name, found in result.variables.items():
        for index, value in found.items() if isinstance(found, dict) else [((), found)]:
            yield name, ", ".join(map(labels.text, index if isinstance(index, tuple) else [index])), value


def table(result: Result) -> pd.DataFrame:
    return pd.DataFrame(_entries(result), columns=list(COLUMNS)).astype({"value": float})


def brief_rows(result: Result) -> list[list[str]]:
    """One for each variable, however many entries it has."""
    rows = []
    for name, found in result.variables.items():
        values = list(found.values()) if isinstance(found, dict) else [found]
        figures = (min(values), max(values), sum(values))
        rows.append([name, f"{len(values):,}", *(number(round(figure, 6) + 0.0) for figure in figures)])
    return rows
