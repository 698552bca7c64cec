"""A case as Pyomo's sets, parameters and variables, as its components describe them.

The parameters are not mutable, since the bound and the accounts read the case: vary them with `Case.replace`.
"""

from functools import partial
from operator import getitem

import numpy as np
import pyomo.core as pyo

from goodstock.models.case import Case
from goodstock.models.components import COMPONENTS
from goodstock.models.components.base import Parameter, Variable
from goodstock.models.program.model import Model
from goodstock.models.types import Label


def add_data(model: Model, case: Case) -> None:
    for axis in ("products", "periods", "resources"):
        model.add_component(axis, pyo.Set(initialize=getattr(case, axis), dimen=1))
    before = dict(zip(case.periods, (None, *case.periods[:-1]), strict=True))
    model.period_before = pyo.Param(model.periods, initialize=before, within=pyo.Any, doc="t - 1, or None")
    model.data_names.add("period_before")
    for component in COMPONENTS:
        for name, members in component.sets(case).items():
            model.add_component(name, pyo.Set(initialize=members, dimen=2 if name in ("routes", "changeovers") else 1))
            model.data_names.add(name)
    model.built_in.update(model.component_map())
    for component in case.components:
        for parameter in component.parameters(case):
            model.defer([parameter.name], partial(_add_parameter, model, parameter))


def _add_parameter(model: Model, parameter: Parameter) -> None:
    values, sets = np.asarray(parameter.values), list(map(model.component, parameter.sets))
    places = [{label: k for k, label in enumerate(members)} for members in sets]

    # A rule is three times as quick as a dict, each of whose keys Pyomo would look for in the sets.
    def rule(m: Model, *labels: Label) -> float:
        return values.item(*map(getitem, places, labels))

    given = {"initialize": rule} if values.ndim < 2 or values.any() else {"default": 0.0}
    model.add_component(parameter.name, pyo.Param(*sets, within=pyo.Any, doc=parameter.doc, **given))
    model.data_names.add(parameter.name)


def variables_of(case: Case) -> dict[str, Variable]:
    return {variable.name: variable for component in case.components for variable in component.variables(case)}


def add_variables(model: Model, case: Case) -> dict[str, Variable]:
    variables = variables_of(case)
    for name, variable in variables.items():
        model.defer([name], partial(_add_variable, model, variable))
    return variables


def _add_variable(model: Model, variable: Variable) -> None:
    box, domain = variable.bounds, pyo.Binary if variable.binary else pyo.Reals
    # A bound that all entries share costs nothing.
    shared = [end.item(0) if np.isfinite(end.item(0)) and (end == end.item(0)).all() else None for end in box]
    added = pyo.Var(
        model.component(variable.owners), model.periods, within=domain, bounds=tuple(shared), doc=variable.doc
    )
    model.add_component(variable.name, added)
    entries = list(added.values())
    for side, end, common in zip(("lower", "upper"), box, shared, strict=True):
        if common is None:
            finite = np.flatnonzero(np.isfinite(end))
            for k, value in zip(finite.tolist(), end.ravel()[finite].tolist(), strict=True):
                setattr(entries[k], side, value)
