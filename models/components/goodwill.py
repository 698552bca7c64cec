"""Goodwill G: what advertising builds up, equation (1), and the demand that it brings, equation (2)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from math import inf
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from goodstock.models.components.base import (
    Component,
    Fields,
    Limit,
    Parameter,
    Variable,
    finite_limits,
    named,
)
from goodstock.models.grids import Box, decayed_sums
from goodstock.models.response import BUILT_IN, LINEAR, Response, Saturating, Terms
from goodstock.models.tables import dimensions as unit
from goodstock.models.tables.grid import Grid
from goodstock.models.tables.schema import (
    BY_PRODUCT_AND_PERIOD,
    Column,
)
from goodstock.models.tables.table import Table
from goodstock.models.types import Floats, Ints, Label

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts
    from goodstock.models.case import Case
    from goodstock.models.program.model import Amount, Model, Relation
    from goodstock.models.rolling.rollover import Rollover


RESPONSES = tuple(BUILT_IN)


class _Share(Limit):
    def moved(self, case: Case, index: tuple[int, ...], level: float, needed: float) -> tuple[float, None]:
        return level, None  # No one can loosen it.


class Goodwill(Component):
    title = "goodwill, and its lift of demand"
    columns = (
        Column("ad_response", "Demand per unit of goodwill.", symbol="β", default=0, axes=BY_PRODUCT_AND_PERIOD,
               dimension=unit.Dimension("demand for one unit of goodwill", "goods", time="fixed"),
               synonyms=("advertising_response",)),
        Column("goodwill_decay", "Share of goodwill lost each period.", symbol="δ", default=0, high=1,
               dimension=unit.SHARE, default_text="needed where β > 0", synonyms=("decay",)),
        Column("initial_goodwill", "Goodwill before the first period.", symbol="G₀", default=0, dimension=unit.NUMBER,
               synonyms=("opening_goodwill",)),
        Column("response", "How advertising moves demand: " + ", ".join(RESPONSES) + ".", "choice",
               default_text="linear", choices=RESPONSES),
        Column("market_size", "The most demand that advertising can add.", symbol="M", default=0, dimension=unit.FLOW,
               default_text="needed unless linear"),
        Column("initial_share", "For vidale_wolfe and bass: share of the market before the first period.",
               symbol="S₀", default=0, high=1, dimension=unit.SHARE),
        Column("innovation", "For bass: share of the remaining market that adopts unprompted.", default=0, high=1,
               dimension=unit.SHARE),
        Column("imitation", "For bass: strength of word of mouth.", default=0, dimension=unit.SHARE),
    )  # fmt: skip
    definitions: ClassVar = {"goodwill_carryover": "goodwill", "demand_response": "demand"}

    def read(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        fields["responses"] = _read_responses(grid)

    def parameters(self, case: Case) -> Iterator[Parameter]:
        yield from self.as_parameters(case, "ad_response", "goodwill_decay", "market_size", "innovation", "imitation")
        opening = np.empty(case.shape[0])
        for response, rows in case.responses:
            opening[rows] = getattr(case, response.initial)[rows]
        yield Parameter("initial_goodwill", ("products",), opening, "G₀, or the share S₀")

    def variables(self, case: Case) -> Iterator[Variable]:
        states = _state_bounds(case)
        size = np.where((states.high[:, 0] > 0) & (states.high[:, 0] < inf), states.high[:, 0], case.scales.advertising)
        yield Variable("goodwill", "G, or the share S.", states, size)
        free = Box(np.broadcast_to(-inf, case.shape), np.broadcast_to(inf, case.shape))
        yield Variable("demand", "D, expected demand.", free, case.scales.quantity)

    def add_to(self, model: Model, case: Case) -> None:
        import pyomo.core as pyo  # The model has loaded it.

        # The products whose response is not the paper's. Each such response states its own two equations.
        other = {case.products[k]: form for form, rows in case.responses if form is not LINEAR for k in rows}

        def opening(m: Model, i: Label, t: Label) -> Amount:
            before = m.period_before[t]
            return m.initial_goodwill[i] if before is None else m.goodwill[i, before]

        @model.Constraint(model.products, model.periods, doc="(1), (12) Goodwill decays, and advertising adds to it.")
        def goodwill_carryover(m: Model, i: Label, t: Label) -> Relation:
            if i in other:
                built_up = other[i].state(_terms(m, i, t), opening(m, i, t), m.advertising[i, t], pyo)
            else:
                built_up = m.advertising[i, t] + (1 - m.goodwill_decay[i]) * opening(m, i, t)
            return m.goodwill[i, t] == built_up + m.goodwill_gain[i, t]

        @model.Constraint(model.products, model.periods, doc="(2) Expected demand follows goodwill.")
        def demand_response(m: Model, i: Label, t: Label) -> Relation:
            if i in other:
                demand = other[i].demand(_terms(m, i, t), opening(m, i, t), m.goodwill[i, t], pyo)
            else:
                demand = m.base_demand[i, t] + m.ad_response[i, t] * m.goodwill[i, t]
            return m.demand[i, t] == demand + m.demand_lift[i, t]

    def account(self, case: Case, accounts: Accounts) -> None:
        values, sums = accounts.values, accounts.sums
        if "demand" not in values:
            values["goodwill"], values["demand"] = respond(case, accounts.plan.advertising, sums.get("goodwill_gain"))
            if "demand_lift" in sums:
                values["demand"] += sums["demand_lift"]

    def limits(self, case: Case, accounts: Accounts) -> Iterable[Limit]:
        if case.linear:
            return ()
        low, high = _state_bounds(case)
        ends = ("share", -1, low), ("share", 1, high)
        advice = "the share{place} may not pass {value:g}: lower imitation, innovation or min_advertising"
        return finite_limits("goodwill", accounts.goodwill, np.ones(1), *ends, kind=_Share, priced=False, advice=advice)

    def carry(self, case: Case, step: Rollover) -> None:
        advertised = np.pad(step.actuals.advertising, ((0, 0), (0, case.shape[1] - step.gone)))
        goodwill, forecast = (values[:, : step.gone] for values in respond(case, advertised))
        forecast = forecast + step.sums.get("demand_lift", 0.0)
        step.outcomes |= {"goodwill": goodwill, "forecast": forecast + case.firm_orders[:, : step.gone]}
        state = goodwill[:, -1]
        for response, rows in case.responses:
            follows = np.isin(np.arange(len(state)), rows)
            if response.initial == "initial_share":
                if (over := follows & (state > 1 + 1e-6)).any():
                    step.findings.notice(
                        f"That advertising would take the share of {named(case, over)} above 1, so it is taken as 1."
                    )
                state[rows] = np.clip(state[rows], 0, 1)
            if (changed := follows & (state != getattr(case, response.initial))).any():
                step.set_by_product(response.initial, state, changed)


def respond(case: Case, advertising: Floats, gain: Floats | None = None) -> tuple[Floats, Floats]:
    """Goodwill (or share) and expected demand under an advertising plan, with any `gain` in goodwill from elsewhere."""
    added = advertising if gain is None else advertising + gain
    goodwill = decayed_sums(added, 1 - case.goodwill_decay, case.initial_goodwill)
    demand = case.base_demand + case.ad_response * goodwill
    for response, rows in case.responses:
        if response is LINEAR:
            continue
        if type(response) is Saturating:
            terms = case.terms(rows[:, None], np.arange(case.shape[1]))
            demand[rows] = response.demand(terms, None, goodwill[rows], np)
            continue
        state = getattr(case, response.initial)[rows]
        for t in range(case.shape[1]):
            terms, previous = case.terms(rows, t), state
            state = response.state(terms, previous, advertising[rows, t], np) + (0 if gain is None else gain[rows, t])
            goodwill[rows, t], demand[rows, t] = state, response.demand(terms, previous, state, np)
    return goodwill, demand


def demand_slopes(case: Case, goodwill: Floats) -> Floats:
    """The demand that one more unit of goodwill brings, where each response is linear or saturating."""
    slopes = case.ad_response if case.linear else np.array(case.ad_response)
    for response, rows in case.responses:
        if isinstance(response, Saturating):
            slopes[rows] = response.tangent(case.terms(rows[:, None], np.arange(case.shape[1])), goodwill[rows])[1]
    return slopes


def _state_bounds(case: Case) -> Box:
    ends = np.empty((2, case.shape[0], 1))
    for response, rows in case.responses:
        ends[:, rows, 0] = np.array(response.state_bounds)[:, None]
    return Box(*(np.broadcast_to(end, case.shape) for end in ends))


def _terms(m: Model, i: Label, t: Label) -> Terms:
    """What a demand response sees of a product in a period."""
    by_product = m.goodwill_decay[i], m.market_size[i], m.innovation[i], m.imitation[i]
    return Terms(m.base_demand[i, t], m.ad_response[i, t], *by_product)


def _read_responses(grid: Grid) -> tuple[tuple[Response, Ints], ...]:
    """Each response in use, with the products that follow it."""
    members: dict[Response, list[int]] = {}
    for i, choice in enumerate(grid.choices("response")):
        response = BUILT_IN[choice] if isinstance(choice, str) else choice or LINEAR
        if isinstance(response, Response):
            members.setdefault(response, []).append(i)
        else:
            grid.report("response", i, 0, f"{choice!r} is not a name or an instance of goodstock.Response.")
    advertises = (grid.filled("ad_response") > 0).any(axis=1)
    for response, rows in members.items():
        follows = np.zeros(len(grid.products), bool)
        follows[rows] = True
        for name in response.needs:
            grid.require(name, follows, f"the {response.name} response needs it")
        for name in response.needs_to_advertise:
            grid.require(name, follows & advertises, "it is needed where ad_response is above 0")
        idle = {"initial_goodwill", "initial_share"} - {response.initial}
        if response in BUILT_IN.values():
            idle |= {"market_size"} - set(response.needs)
            idle |= {"goodwill_decay"} if response.name == "bass" else {"innovation", "imitation"}
        for name in sorted(idle):
            grid.unused(name, follows, f"the {response.name} response")
    return tuple((response, np.array(rows)) for response, rows in members.items())
