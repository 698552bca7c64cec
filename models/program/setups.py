"""Set-ups in the Pyomo model: a product is made only where its binary variable `setup` is 1."""

import pyomo.core as pyo

from goodstock.models.case import Case
from goodstock.models.lots import largest_lots
from goodstock.models.program.model import Model, Relation
from goodstock.models.types import Label

#: `setup_needed` allows a little more than is needed, so that it never shares a limit's shadow price.
SPARE = 1.001


def add_setups(model: Model, case: Case) -> None:
    largest = dict(zip(model.production, (SPARE * largest_lots(case)).ravel().tolist(), strict=True))

    @model.Constraint(model.products, model.periods, doc="Nothing is made without a set-up.")
    def setup_needed(m: Model, i: Label, t: Label) -> Relation:
        return m.production[i, t] <= largest[i, t] * m.setup[i, t]

    @model.Constraint(model.products, model.periods, doc="A set-up makes at least the least lot.")
    def least_lot(m: Model, i: Label, t: Label) -> Relation:
        return m.production[i, t] >= m.min_lot[i, t] * m.setup[i, t] if m.min_lot[i, t] else pyo.Constraint.Skip
