"""An extension that is linear: its matrices, where in the Pyomo model each row came from, and who can take it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData

from goodstock.decomposition.interior.placing import Placing
from goodstock.decomposition.linear_extension import FLOWS, RESPONSE, STATES, LinearExtension
from goodstock.decomposition.lots.supply import read_supply
from goodstock.decomposition.user_rows import UserRows
from goodstock.models.program.model import Model
from goodstock.models.types import Floats, Mask
from goodstock.solving.tails import Tails


@dataclass(frozen=True, eq=False)
class LinearRules:
    model: Model
    extension: LinearExtension
    #: The user's own variables, in the order of its columns.
    own: list[VarData]
    #: The same rows for the interior method; and what else there is, if that method cannot take the extension.
    rows: UserRows
    placing: Placing
    beyond_rows: str | None
    #: The constraint of each row, or the variable whose bounds it holds.
    sources: list[ConstraintData | VarData]
    #: The rows of equations and fixed variables, whose prices have a sign; and those of the latter alone.
    signed: Mask
    fixed: Mask
    #: The terms whose cuts follow the user's own rows. Cuts have no source.
    tails: Tails | None = None

    @property
    def changes_anything(self) -> bool:
        return bool(self.sources or self.extension.sums)

    @cached_property
    def equation_terms(self) -> str | None:
        """Names the terms in the equations of goodwill, demand or stock that the subproblems of lots cannot take."""
        supply = read_supply(self.extension) if self.extension.changes_equations else None
        return supply if isinstance(supply, str) else None

    @cached_property
    def not_dualisable(self) -> str | None:
        """What would leave the dual function infinite, or the subproblems without a solution."""
        extension, case = self.extension, self.extension.case
        low, high = (extension.part(end, "own") for end in extension.implied)
        if (endless := np.flatnonzero(extension.uses_own & (np.isinf(low) | np.isinf(high)))).size:
            side = "lower" if np.isinf(low[endless[0]]) else "upper"
            return f"a variable that has no {side} bound, stated or implied ({self.own[endless[0]].name})"
        for name, count in (("resource_use", case.capacity.size), ("period_spend", case.shape[1])):
            if np.isinf(extension.least_added(name, count)).any():
                return f"a term that can lower {name} without limit"
        try:
            for unknown in (RESPONSE, STATES, FLOWS) if extension.changes_equations else ():
                extension.factors(unknown)
        except RuntimeError:  # SciPy says so of a singular matrix.
            return "terms of the named sums that cancel a variable of equation (1), (2) or (5)"
        return None

    def by_source(self, duals: Floats) -> Floats:
        own, of_cuts = np.split(duals, [len(self.sources)])
        return own if self.tails is None else self.tails.credited(own, of_cuts)
