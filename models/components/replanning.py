"""Re-planning at regular reviews. It changes only the noise that stock must cover: see `windows.py`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from goodstock.models.components.base import (
    Component,
    Fields,
)
from goodstock.models.noise import Noise
from goodstock.models.noise.surprises import Surprises
from goodstock.models.tables import dimensions as unit
from goodstock.models.tables.grid import Grid
from goodstock.models.tables.schema import (
    SETTING,
    Column,
)
from goodstock.models.types import Floats

if TYPE_CHECKING:
    from goodstock.models.case import Case
    from goodstock.models.rolling.rollover import Rollover


class Replanning(Component):
    title = "`replan_every`"
    columns = (
        Column("replan_every", "The plan is made anew every so many periods, from the stock then seen.",
               default_text="none: the plan is fixed", low=1, axes=SETTING, dimension=unit.DURATION, since=2),
    )  # fmt: skip

    def check(self, fields: Fields, grid: Grid) -> None:
        fields["surprises"] = fields["replan_every"] and _find_surprises(fields["noise"], fields["base_demand"], grid)

    def applies(self, case: Case) -> bool:
        return False  # The model and the accounts stay as they are.

    def carry(self, case: Case, step: Rollover) -> None:
        if case.replan_every and step.gone % case.replan_every:
            step.findings.notice(
                f"The next case starts with a review, and counts replan_every ({case.replan_every}) from there."
            )


def _find_surprises(noise: Noise, base_demand: Floats, grid: Grid) -> Surprises:
    """Re-planning takes each period's surprise to be independent of the others'. What cannot be so is refused."""
    surprises, whole_paths = Surprises.of(noise, base_demand), np.zeros(grid.shape, bool)
    positive = np.zeros(grid.shape, bool)
    for cells, family in noise.groups:
        whole_paths.flat[cells] = family.name == "scenarios"
        positive.flat[cells] = family.name in ("lognormal", "gamma")
    whole_paths.flat[list(grid.choices_by_period("distribution"))] = True
    message = (
        "{product} has scenarios, or distributions of its total demand, and replan_every needs each period's own. "
        "Give it a distribution and a demand_sd, or remove replan_every."
    )
    grid.refuse("distribution", whole_paths, message)
    message = (
        "it falls for {product} in period {period}, and replan_every needs each period to add to the doubt. "
        "Make it rise or stay, or give demand_sd instead."
    )
    grid.refuse("cumulative_sd", (surprises.variance < 0) & ~whole_paths, message)
    message = (
        "{product} has uncertain demand in period {period} but none is expected, which lognormal and gamma demand "
        "cannot have under replan_every. Make that period's sd 0, or choose normal."
    )
    grid.refuse("base_demand", positive & (surprises.variance > 0) & (base_demand <= 0), message)
    return surprises
