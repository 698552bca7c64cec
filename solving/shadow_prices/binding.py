"""The limits that bind a solved plan, each with its shadow price."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from goodstock.decomposition.solution import Charges, Multipliers
from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.components.base import NEAR
from goodstock.models.feasibility import limits_of
from goodstock.models.labels import as_index
from goodstock.solving.bridge.found import ByIndex, Extras, by_component, extras_of
from goodstock.solving.certify import Certificate
from goodstock.solving.in_force import InForce
from goodstock.solving.shadow_prices.shadow import ShadowPrices, find_shadow_prices
from goodstock.solving.watch import Watch

if TYPE_CHECKING:
    from pyomo.core.base.component import ComponentData

    from goodstock.solving.linear_rules import LinearRules

LIMIT_COLUMNS = {
    "limit": "The column or setting that holds the plan back.",
    "product": "The product that it applies to, if any.",
    "period": "The period that it applies to, if any.",
    "resource": "The resource that it applies to, if any.",
    "value": "The limit as it stands.",
    "shadow_price": "Profit gained by loosening it a little.",
    "per": "How much loosening that gain is for.",
}


def shadow_prices_of(certificate: Certificate, accurate: bool, watch: Watch) -> ShadowPrices | None:
    """None if the method left no multipliers."""
    case, accounts, source = certificate.case, certificate.accounts, certificate.source
    if accounts is None or source is None:
        return None
    if certificate.rules is not None:
        return _with_rules(certificate.rules, accounts, certificate.multipliers or source.multipliers, accurate, watch)
    extras = extras_of(source)
    if extras is None or (case.linear and not (extras.layout.extended or case.has_setups or case.campaigns)):
        multipliers = certificate.multipliers or source.multipliers
        return find_shadow_prices(case, accounts, multipliers, accurate, watch) if multipliers else None

    # Each loads Pyomo.
    from goodstock.solving.shadow_prices.campaigns import price_campaigns
    from goodstock.solving.shadow_prices.translated import Touching

    # Far out in a tail, Ipopt leaves the helper variables of the loss well off the limits that they really touch.
    extras = replace(extras, values=extras.layout.point(accounts, extras.values))
    touching, accurate = Touching(extras), accurate or certificate.converged
    by_hand = case.linear and not case.campaigns and extras.layout.same_objective
    if by_hand and source.multipliers and not touching.any_of_the_users:
        prices = find_shadow_prices(case, accounts, replace(source.multipliers, charges=Charges()), accurate, watch)
        return replace(prices, users=_users_prices(touching.plain()))
    extras, settled = touching.least(watch) if accurate else (touching.plain(), False)
    prices = _from_duals(extras, settled)
    if case.campaigns:
        price_campaigns(prices, touching, accounts, watch)
    return prices


def _with_rules(
    linear: "LinearRules", accounts: Accounts, multipliers: Multipliers | None, accurate: bool, watch: Watch
) -> ShadowPrices | None:
    from goodstock.decomposition.user_rows import RowCharges  # Loads SciPy's sparse arrays.
    from goodstock.solving.shadow_prices.rules import RulePrices

    if multipliers is None or not isinstance(multipliers.charges, RowCharges):
        return None
    rules = RulePrices(linear.rows, multipliers.charges.duals, linear.signed, linear.fixed, accounts, NEAR)
    case = linear.rows.case
    if not accurate:
        # Such a plan may stand clear of a rule that binds, so the multipliers count as they are, as for capacity.
        rules.duals, case = multipliers.charges.duals.copy(), linear.extension.widest_case
    prices = find_shadow_prices(case, accounts, multipliers, accurate, watch, rules)
    duals = linear.by_source(rules.duals)
    if linear.tails is not None:  # A rule and its cut could each pass their price to the other, so neither is lowered.
        cut = linear.tails.rows[linear.tails.held(accounts.net_stock)]
        duals[cut] = linear.by_source(multipliers.charges.duals)[cut]
    gains = np.where(linear.signed[: len(duals)], duals, np.abs(duals)) + 0.0
    return replace(prices, users=by_component(zip(linear.sources, gains.tolist(), strict=True)))


def _from_duals(extras: Extras, settled: bool) -> ShadowPrices:
    layout, (rows, sides) = extras.layout, extras.layout.capacity_rows
    capacity = np.where(rows >= 0, np.maximum(sides * extras.duals[rows], 0), 0.0)
    prices = ShadowPrices(capacity, settled=settled, users=_users_prices(extras))
    for side, theirs in zip((-1, 1), layout.moved, strict=True):
        gains = np.maximum(side * extras.reduced[: layout.own], 0) * ~(theirs | layout.fixed)
        prices.duals |= {(name, side): gain for name, gain in layout.grids(gains).items()}
    for limit, at in layout.limits:
        if limit.constraint:
            prices.duals[limit.in_program] = np.where(at >= 0, np.abs(extras.duals[at]), 0.0)
    return prices


def binding_limits(case: Case, accounts: Accounts, prices: ShadowPrices, held: InForce) -> pd.DataFrame:
    """A row for each limit that someone set and that costs profit."""
    duals, frames = prices.duals | {("capacity", 1): prices.capacity}, []
    for limit in limits_of(case, accounts):
        for name, binds, value, gain, per in limit.shadow_prices(case, duals):
            if not np.any(binds):
                continue
            at = np.nonzero(np.atleast_1d(binds))
            places: dict[str, pd.Index | None] = dict.fromkeys(("product", "period", "resource"))
            for axis, index in zip(limit.axes, at, strict=False):
                places |= {key: as_index(names)[index].astype(object) for key, names in case.labels_along(axis).items()}
            value = held.capacity if name == "capacity" else value  # An extension may have rewritten it.
            figures = {"value": np.atleast_1d(value)[at], "shadow_price": np.atleast_1d(gain)[at]}
            frame = pd.DataFrame({"limit": name, **places, **figures, "per": per})
            frames.append(frame.astype(dict.fromkeys(places, object)))
    if further := [key for key in ("route", "campaign") if any(key in frame for frame in frames)]:
        frames = [frame.assign(**{key: frame.get(key) for key in further}) for frame in frames]
        frames = [frame[[*LIMIT_COLUMNS, *further]] for frame in frames]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=list(LIMIT_COLUMNS))


def _users_prices(extras: Extras) -> dict[str, ByIndex]:
    """The duals of the user's constraints and fixed variables, by name, and by index where they have one.

    For an inequality, the gain per unit that it is loosened. For an equation or a fixed variable, the gain
    per unit that its right-hand side rises.
    """
    layout, program = extras.layout, extras.layout.program
    found: list[tuple[ComponentData, float]] = []
    duals, reduced = layout.credited(extras.duals, extras.reduced)
    for row in np.flatnonzero(layout.added):
        if (source := program.sources[row]) is not None and source.ctype.__name__ == "Constraint":
            dual = float(duals[row])
            found.append((source, dual if program.low[row] == program.high[row] else abs(dual)))
    for column in np.flatnonzero(layout.moved[0] | layout.moved[1]):
        variable, gain = program.variables[column], float(reduced[column])
        theirs = layout.moved[gain > 0][column]
        found.append((variable, gain if variable.fixed else abs(gain) * bool(theirs)))
    return by_component(found)
