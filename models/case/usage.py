"""Notices on a use of resources that is allowed, but is often not what was meant."""

import re
from collections.abc import Mapping, Sequence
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


def check_setups(fields: Mapping[str, Floats], products: Sequence[Label], place: str, findings: Findings) -> None:
    """A lot that never fits is most often in another unit than the capacity."""
    use, setup_time, least = fields["capacity_use"], fields["setup_time"], fields["min_lot"]
    if not (setup_time.any() or least.any()):
        return
    available, fits = fields["capacity"] + fields["overtime_capacity"], least <= fields["max_production"]
    for per_unit, per_lot, limit in zip(use, setup_time, available, strict=True):
        fits &= per_lot[:, None] + per_unit[:, None] * least <= limit * (1 + 1e-9)
    if (never := np.flatnonzero(~fits.any(axis=1))).size:
        findings.notice(
            f"{place}: {some([products[i] for i in never.tolist()])} can never be made, since setup_time and min_lot "
            "fit within no period's capacity and max_production. setup_time is read in the unit of capacity, and "
            "min_lot in units of the product."
        )
