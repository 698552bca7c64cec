"""Aids for stating a component in Pyomo by position, where an owner such as a route has two labels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from goodstock.models.types import Floats, Label

if TYPE_CHECKING:
    from pyomo.core.base.indexed_component import IndexedComponent

    from goodstock.models.case import Case
    from goodstock.models.program.model import Amount, Model, Relation


def grid_of(indexed: IndexedComponent, case: Case) -> list[list[Any]]:
    """The entries of a variable or an expression, as [owner][period]."""
    entries, periods = list(indexed.values()), case.shape[1]
    return [entries[k : k + periods] for k in range(0, len(entries), periods)]


def runs_of(model: Model, case: Case) -> list[list[Amount]]:
    """What is made, as [route][period]."""
    return grid_of(model.route_production if case.has_routes else model.production, case)


def charge(model: Model, costs: Floats, amounts: Sequence[Sequence[Amount]]) -> None:
    """Take the cost of some `amounts` from each period's profit. Both are by owner and then by period."""
    for t, (profit, each) in enumerate(zip(model.period_profit.values(), costs.T.tolist(), strict=True)):
        profit.expr -= sum(cost * row[t] for cost, row in zip(each, amounts, strict=True))


def constrain(model: Model, name: str, owners: str, doc: str, relation: Callable[[int, int], Relation | None]) -> None:
    """Add a constraint by a set of `owners` and by period. `relation` takes their positions, and may give None."""
    import pyomo.core as pyo  # The model has loaded it.

    members = model.component(owners)
    row, column = ({label: k for k, label in enumerate(labels)} for labels in (members, model.periods))

    def rule(m: Model, *index: Label) -> Relation:
        stated = relation(row[index[0] if len(index) == 2 else index[:-1]], column[index[-1]])
        return pyo.Constraint.Skip if stated is None else stated

    model.add_component(name, pyo.Constraint(members, model.periods, rule=rule, doc=doc))
