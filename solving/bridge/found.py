"""A solution that came through the Pyomo model, and so knows its variables and duals."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from goodstock.decomposition.solution import Solution
from goodstock.models.accounts import Accounts
from goodstock.models.types import Floats

if TYPE_CHECKING:
    from goodstock.solving.bridge.layout import Layout


@dataclass(frozen=True, eq=False)
class Extras:
    """A run's variables and duals in the terms of the Pyomo model."""

    layout: "Layout"
    values: Floats
    duals: Floats
    #: What each variable would gain by rising.
    reduced: Floats

    def load(self, accounts: Accounts) -> None:
        """Put the plan and the duals into the Pyomo model."""
        program, dual = self.layout.program, self.layout.model.component("dual")
        for variable, value in zip(program.variables, self.layout.point(accounts, self.values).tolist(), strict=True):
            if variable is not None and not variable.fixed:
                variable.set_value(value, skip_validation=True)
        if dual is None:
            return
        dual.clear()
        dual.update((c, y) for c, y in zip(program.sources[1:], self.duals[1:].tolist(), strict=True) if c is not None)


@dataclass(eq=False)
class ModelSolution(Solution):
    extras: Extras = field(kw_only=True)


def extras_of(solution: Solution) -> Extras | None:
    return solution.extras if isinstance(solution, ModelSolution) else None
