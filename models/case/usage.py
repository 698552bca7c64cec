"""Notices on a use of resources that is allowed, but is often not what was meant."""

import re
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from goodstock.models import labels
from goodstock.models.errors import Findings, some
from goodstock.models.types import Floats, Label

_MOST_COMPARED = 200


def _stem(resource: Label) -> str:
    """'line' for Line 2, Line B and North line."""
    name = labels.text(resource).casefold()
    return re.sub(
        r"\d+|\b([a-z]|i+|north|south|east|west|old|new|left|right)$|^(north|south|east|west|old|new)\b|\W",
        "",
        name.replace("_", " "),
    )


def check_usage(
    use: Floats, capacity: Floats, products: Sequence[Label], resources: Sequence[Label], place: str, findings: Findings
) -> None:
    uses = use > 0
    if (free := np.flatnonzero(~uses.any(axis=0))).size:
        names = some([products[i] for i in free.tolist()])
        findings.notice(
            f"{place}: no resource is used by {names}, so capacity does not limit how "
            "much is made. If it should, give a capacity_use above 0."
        )
    stems = [_stem(resource) for resource in resources[:_MOST_COMPARED]]
    doubled = np.zeros(len(products), bool)
    lines: dict[int, Label] = {}
    for r, s in combinations(range(len(stems)), 2):
        twins = np.array_equal(capacity[r], capacity[s]) & (use[r] == use[s])
        if (both := uses[r] & uses[s] & (twins | (stems[r] == stems[s]))).any():
            doubled |= both
            lines |= {r: resources[r], s: resources[s]}
    if doubled.any():
        names = some([products[i] for i in np.flatnonzero(doubled).tolist()])
        findings.notice(
            f"{place}: each unit of {names} takes capacity on every "
            f"resource listed for it, not on either one, though {some(list(lines.values()))} look alike. If any "
            "one of them will do, make them one resource with their capacities added."
        )
