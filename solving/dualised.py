"""The Lagrangian relaxation of a job, and the names of its dualised rows."""

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING

import pandas as pd

from goodstock.decomposition.bracket import Bracket
from goodstock.decomposition.trail import Rows
from goodstock.models.case import Case
from goodstock.models.case.columns import COLUMNS
from goodstock.models.tables.schema import BY_PRODUCT_AND_PERIOD
from goodstock.solving.job import Job

if TYPE_CHECKING:
    from goodstock.decomposition.relaxation import Relaxation
    from goodstock.solving.linear_rules import LinearRules


def relaxation_of(job: Job, tolerance: float, title: str) -> "Relaxation":
    from goodstock.decomposition.extended_audit import ExtendedAudit  # Each of these loads SciPy's sparse arrays.
    from goodstock.decomposition.linear_extension import LinearExtension
    from goodstock.decomposition.relaxation import Relaxation
    from goodstock.solving.projection import Projection

    extension = LinearExtension.empty(job.case) if job.linear is None else job.linear.extension
    audit = None if job.linear is None else ExtendedAudit(extension)
    bracket = Bracket(job.case, tolerance, job.watch, title, audit)
    if job.start is not None:
        job.start.offer_to(bracket)
    return Relaxation(bracket, extension, Projection(extension, job.watch))


def dualised_rows(case: Case, groups: Sequence[Rows], rules: "LinearRules | None") -> pd.DataFrame:
    """A row for each multiplier: the `name` and `index` of its constraint, its `sense`, and its place if it is ours."""
    axes, rows = {column.name: column.axes for column in COLUMNS}, []
    axes["demand_not_negative"] = BY_PRODUCT_AND_PERIOD
    for name, sense, places, _ in groups:
        if name in axes:
            labels = list(product(*(getattr(case, f"{axis}s") for axis in axes[name])))
            for at in map(labels.__getitem__, places.tolist()):
                place = dict(zip(axes[name], at, strict=True))
                rows.append(
                    (
                        name,
                        at if len(at) > 1 else next(iter(at), None),
                        sense,
                        place.get("resource"),
                        place.get("period"),
                    )
                )
        elif rules is not None:
            for source in map(rules.sources.__getitem__, places.tolist()):
                rows.append((source.parent_component().name, source.index(), sense, None, None))
    return pd.DataFrame(rows, columns=["name", "index", "sense", "resource", "period"], dtype=object)
