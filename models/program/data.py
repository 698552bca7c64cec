"""The case's labels as Pyomo sets, and its numbers as parameters.

The parameters are not mutable, since the bound and the accounts read the case: vary them with `Case.replace`.
"""

from collections.abc import Callable
from functools import partial
from operator import getitem
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from goodstock.models.case import Case
from goodstock.models.program.model import Model
from goodstock.models.response import Terms
from goodstock.models.types import Floats, Label


class Parameter(NamedTuple):
    axes: tuple[str, ...]
    doc: str
    #: Where the case has no array of the parameter's name.
    values: Callable[[Case], Floats | float] | None = None


def _initial_state(case: Case) -> Floats:
    state = np.empty(case.shape[0])
    for response, rows in case.responses:
        state[rows] = getattr(case, response.initial)[rows]
    return state


_PRODUCT, _CELL, _RESOURCE = ("products",), ("products", "periods"), ("resources", "periods")
PARAMETERS = {
    "price": Parameter(_CELL, "p", lambda case: case.prices),
    "unit_cost": Parameter(_CELL, "c"),
    "holding_cost": Parameter(_CELL, "s"),
    "backorder_cost": Parameter(_CELL, "g"),
    "base_demand": Parameter(_CELL, "α"),
    "ad_response": Parameter(_CELL, "β"),
    "cumulative_sd": Parameter(
        _CELL, "σ, the width of the noise u. Under re-planning, of its window.", lambda case: case.noise.spread
    ),
    "goodwill_decay": Parameter(_PRODUCT, "δ"),
    "ad_cost": Parameter(_PRODUCT, "w"),
    "initial_goodwill": Parameter(_PRODUCT, "G₀, or the share S₀", _initial_state),
    "initial_stock": Parameter(_PRODUCT, "Z₀"),
    "salvage_value": Parameter(_PRODUCT, "v"),
    "market_size": Parameter(_PRODUCT, "M"),
    "innovation": Parameter(_PRODUCT, "Of the Bass response."),
    "imitation": Parameter(_PRODUCT, "Of the Bass response."),
    "refund": Parameter(_PRODUCT, "The highest p, given back on what still waits at the end."),
    "lead_time": Parameter(_PRODUCT, "Periods from making to stock."),
    "capacity_use": Parameter(("resources", "products"), "h"),
    "regular_capacity": Parameter(_RESOURCE, "H", lambda case: case.capacity),
    "overtime_cost": Parameter(_RESOURCE, "Per unit of capacity bought."),
    "period_budget": Parameter(("periods",), "The column ad_budget.", lambda case: case.ad_budget),
    "total_budget": Parameter((), "The setting total_ad_budget.", lambda case: case.total_ad_budget),
}
#: Only a case with set-ups has these.
SETUP_PARAMETERS = {
    "setup_cost": Parameter(_CELL, "Paid for each set-up."),
    "setup_time": Parameter(("resources", "products"), "Capacity that a set-up takes."),
    "min_lot": Parameter(_CELL, "The least that a set-up makes."),
}


def add_data(model: Model, case: Case) -> None:
    for axis in ("products", "periods", "resources"):
        model.add_component(axis, pyo.Set(initialize=getattr(case, axis), dimen=1))
    before = dict(zip(case.periods, (None, *case.periods[:-1]), strict=True))
    model.period_before = pyo.Param(model.periods, initialize=before, within=pyo.Any, doc="t - 1, or None")
    model.data_names.add("period_before")
    model.lost_products = pyo.Set(initialize=[case.products[k] for k in np.flatnonzero(case.lost)], dimen=1)
    model.data_names.add("lost_products")
    model.built_in.update(model.component_map())
    model.defer(["receipts"], partial(add_receipts, model, case))
    for name in (*PARAMETERS, *(SETUP_PARAMETERS if case.has_setups else ())):
        model.defer([name], partial(add_parameter, model, case, name))


def add_receipts(model: Model, case: Case) -> None:
    due = {(case.products[i], case.periods[t]): case.receipts.item(i, t) for i, t in np.argwhere(case.receipts)}
    model.receipts = pyo.Param(model.products, model.periods, initialize=due, default=0.0, doc="Already on their way.")
    model.data_names.add("receipts")


def add_parameter(model: Model, case: Case, name: str) -> None:
    axes, doc, find = (PARAMETERS | SETUP_PARAMETERS)[name]
    values = np.asarray(find(case) if find else getattr(case, name))
    places = [{label: k for k, label in enumerate(getattr(case, axis))} for axis in axes]

    # A rule is three times as quick as a dict, each of whose keys Pyomo would look for in the sets.
    def rule(m: Model, *labels: Label) -> float:
        return values.item(*map(getitem, places, labels))

    model.add_component(name, pyo.Param(*map(model.component, axes), initialize=rule, within=pyo.Any, doc=doc))
    model.data_names.add(name)


def terms(m: Model, i: Label, t: Label) -> Terms:
    """What a demand response sees of a product in a period."""
    by_product = m.goodwill_decay[i], m.market_size[i], m.innovation[i], m.imitation[i]
    return Terms(m.base_demand[i, t], m.ad_response[i, t], *by_product)
