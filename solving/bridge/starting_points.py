"""The points from which Ipopt sets out: a plain one, and many for a program that may not be convex."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from goodstock.decomposition.campaigns import campaign_box
from goodstock.models.accounts import Plan, evaluate_plan
from goodstock.models.components.goodwill import respond
from goodstock.models.types import Floats
from goodstock.solving.bridge.hill_curves import Prices, best_pulses, one_pulse_less
from goodstock.solving.watch import Watch

if TYPE_CHECKING:
    from goodstock.solving.bridge.found import Extras
    from goodstock.solving.bridge.layout import Layout

#: The sizes of advertising that are probed, as multiples of its scale, which knows nothing of a response of the user's.
_SIZES = 2.0 ** np.arange(-6, 10.1, 0.25)
#: Each size is probed in every period, in pulses so many periods apart, and in the first period alone.
_INTERVALS = (1, 2, 3)
#: The best is then varied in one stretch of periods after another: in at most so many, by these multiples of its peak.
_MOST_STRETCHES, _MULTIPLES = 26, (0.0, 0.85, 1.0, 1.15)


class StartingPoint(NamedTuple):
    values: Floats
    #: Whether it is thought to lie near an optimum, so that Ipopt should not first move far inside the bounds.
    warm: bool = False


def starting_points(layout: "Layout", watch: Watch, solved: "Sequence[Extras]" = ()) -> Iterator[StartingPoint]:
    """Without end. With Hill curves, each is followed by pulses, from the best of the optima `solved` by then."""

    def best() -> "Extras | None":
        return max(solved, key=lambda found: found.layout.program.values(found.values)[0], default=None)

    for number, start in enumerate(_usual_points(layout, watch)):
        yield start
        if not layout.case.campaigns.hill.any():
            continue
        yield pulsing_start(layout, best(), number)
        if (near := best()) is not None and (fewer := one_pulse_less(near, number)) is not None:
            yield StartingPoint(_start_at(layout, layout.grid(near.values, "advertising"), campaigns=fewer), warm=True)


def pulsing_start(layout: "Layout", near: "Extras | None", number: int = 0) -> StartingPoint:
    """With the Hill curves' best spend at the prices of a solution. After the first, those are disturbed at random."""
    case, rng = layout.case, np.random.default_rng([number, 2])
    prices, around = (
        Prices.of(case, near if number % 3 != 1 else None),
        layout.start(0) if near is None else near.values,
    )
    if number:
        noise = rng.normal(0, rng.uniform(0.1, 0.6), prices.gain.shape) + rng.normal(0, 0.4, (len(prices.gain), 1))
        on_air = rng.random(noise.shape) < rng.uniform(0.5, 1.2)
        prices = prices._replace(gain=prices.gain * np.exp(noise) * on_air)
    order = None if number % 4 == 2 else rng.permutation(case.shape[1])
    if not number:  # The periods in which demand earns most come first.
        order = np.argsort(-prices.gain[case.campaigns.hill].sum(axis=0), kind="stable")
    campaigns = best_pulses(case, prices, layout.grid(around, "campaign_advertising"), order)
    return StartingPoint(_start_at(layout, layout.grid(around, "advertising"), campaigns=campaigns), warm=True)


def _usual_points(layout: "Layout", watch: Watch) -> Iterator[StartingPoint]:
    """Without end: moderate advertising, the best probed, little, much, pulses, and then seeded random amounts."""
    case = layout.case
    short = layout.exact_backlog.reshape(case.shape) * -(case.noise.spread + 0.1 * case.scales.quantity[:, None])
    yield StartingPoint(plain_start(layout, 0))
    probed = _best_probed(layout, watch)
    # Where there is no backlog, its slope is 0, and nothing would lead Ipopt to a reward for it.
    yield StartingPoint(_start_at(layout, probed, stock=short), warm=True)
    yield StartingPoint(plain_start(layout, 1))
    yield StartingPoint(plain_start(layout, 2))
    size = np.maximum(probed.max(axis=1), case.scales.advertising)[:, None]
    yield StartingPoint(_start_at(layout, 1.4 * size * _pulses(case.shape[1], 2), stock=5 * short), warm=True)
    for number in count(3):
        yield StartingPoint(plain_start(layout, number))
        if number >= 5:
            rng = np.random.default_rng([number, 1])
            pulses = rng.random(case.shape) < rng.uniform(0.3, 1)
            advertising, stock = size * pulses * 2 ** rng.uniform(-1, 1.5), short * rng.uniform(0, 10, case.shape)
            yield StartingPoint(_start_at(layout, advertising, stock=stock), warm=True)


def plain_start(layout: "Layout", number: int) -> Floats:
    """A starting point: moderate advertising first, then little, much, and seeded random amounts."""
    case, rng = layout.case, np.random.default_rng(number)
    level = (0.5, 0.02, 1.8)[number] if number < 3 else 2 * rng.random(case.shape) ** 2
    made = 1.0 if number < 3 else 2 * rng.random(case.shape)
    levels = level if number < 3 else 2 * rng.random(case.campaigns.min_ad_spend.shape) ** 2
    campaigns = 2 * levels * case.scales.campaigns[:, None]
    return _start_at(layout, level * case.scales.advertising[:, None], made, campaigns=campaigns)


def _response_to(layout: "Layout", advertising: Floats) -> tuple[Floats, Floats]:
    """Goodwill and demand, with what the user's terms add to them, as far as that follows from advertising."""
    goodwill, demand = respond(layout.case, advertising)
    if not {"goodwill_gain", "demand_lift"}.intersection(layout.added_to):
        return goodwill, demand

    def added(equation: str) -> Floats:
        """Without the user's terms the equation holds, so they are what it lacks."""
        values, rows = 0.1 * layout.scale, layout.rows[equation]
        for name, grid in (("advertising", advertising), ("goodwill", goodwill), ("demand", demand)):
            layout.grid(values, name)[:] = grid
        return np.where(rows >= 0, -layout.program.values(values)[rows], 0).reshape(layout.case.shape)

    goodwill, demand = respond(layout.case, advertising, added("goodwill_carryover"))
    return goodwill, demand + added("demand_response")


def _start_at(
    layout: "Layout",
    advertising: Floats,
    made: Floats | float = 1.0,
    stock: Floats | float = 0.0,
    campaigns: Floats | None = None,
) -> Floats:
    """The point with this advertising and stock, at which the share `made` of demand is made."""
    case = layout.case
    advertising = case.bounds.advertising.clip(advertising)
    with np.errstate(all="ignore"):
        goodwill, demand = (np.nan_to_num(part) for part in _response_to(layout, advertising))
    if campaigns is None:  # Pulses of twice the typical spend.
        campaigns = 2 * case.scales.campaigns[:, None] * _pulses(case.shape[1], 2)
    campaigns = campaign_box(case).clip(campaigns)
    if case.campaigns:
        demand = np.maximum(demand + case.campaigns.lift(campaigns), 0)
    lost_sales = case.noise.loss(np.zeros(case.shape)) * case.lost[:, None]
    stock = case.bounds.stock.clip(lost_sales + stock)
    production = case.bounds.production.clip(demand * made)
    values: Floats = np.zeros(len(layout.scale))
    for k in range(layout.built, len(values)):
        given = getattr(layout.program.variables[k], "value", None)
        values[k] = 0.1 * layout.scale[k] if given is None else given
    states = {"goodwill": goodwill, "demand": demand, "stock": stock, "lost_sales": lost_sales}
    values = layout.point(evaluate_plan(case, Plan(production, advertising, campaigns=campaigns), **states), values)
    layout.grid(values, "overtime")[:] = 0
    return values


def _pulses(periods: int, interval: int) -> Floats:
    return (np.arange(periods) % interval == 0).astype(float)


def _best_probed(layout: "Layout", watch: Watch) -> Floats:
    """For each product, the size and rhythm of advertising whose margin on demand most exceeds its cost."""
    case, periods = layout.case, layout.case.shape[1]
    best, most = np.array(case.bounds.advertising.low), np.full(case.shape[0], -np.inf)

    movable = (case.bounds.advertising.high > best).any()

    def probe(advertising: Floats) -> None:
        if not watch.expired and movable:
            advertising = case.bounds.advertising.clip(advertising)
            better = (earned := _earned(layout, advertising)) > most
            best[better], most[better] = advertising[better], earned[better]

    for interval in {min(interval, periods) for interval in (*_INTERVALS, periods)}:
        for size in _SIZES:
            probe(size * case.scales.advertising[:, None] * _pulses(periods, interval))
    peak = best.max(axis=1, keepdims=True)
    for stretch in np.array_split(np.arange(periods), min(periods, _MOST_STRETCHES)):
        for multiple in _MULTIPLES:
            varied = best.copy()
            varied[:, stretch] = multiple * peak
            probe(varied)
    return best


def _earned(layout: "Layout", advertising: Floats) -> Floats:
    """By product, as if it had the resources to itself. NaN where the response is undefined or out of its range."""
    case, program = layout.case, layout.program
    with np.errstate(all="ignore"):
        goodwill, demand = _response_to(layout, advertising)
        low, high = (layout.grid(ends, "goodwill") for ends in (program.lower, program.upper))
        supply = (case.capacity + case.overtime_capacity).sum(axis=1)[:, None] / case.capacity_use
        supply = np.fmin.reduce(supply, axis=0, initial=np.inf) + np.maximum(case.initial_stock, 0)
        sold = np.minimum(demand.sum(axis=1), supply)
        earned = (case.prices - case.unit_cost).mean(axis=1) * sold - case.ad_cost * (advertising**2).sum(axis=1)
    return np.where(((low <= goodwill) & (goodwill <= high)).all(axis=1), earned, np.nan)
