"""A bound on an extended model from one of Ipopt's solutions; or the component that stands in its way."""

from collections.abc import Iterator

import numpy as np

from goodstock.models import labels
from goodstock.models.errors import some
from goodstock.models.types import Mask
from goodstock.solving.bridge.found import Extras
from goodstock.solving.bridge.layout import Layout
from goodstock.solving.bridge.multipliers import campaign_bound
from goodstock.solving.bridge.route import REWARDED
from goodstock.solving.proof.envelope import Envelope, curve_rows
from goodstock.solving.proof.lagrangian import lagrangian_bound, rising_unseen
from goodstock.solving.watch import Watch

#: Rounds of tangents, each at the last linear program's solution; and the seconds that they may take in all, beyond
#: twice the time that the solve has taken so far.
_ROUNDS, _SECONDS = 12, 5.0


def quick_bound(extras: Extras) -> float:
    """From Ipopt's own multipliers."""
    layout = extras.layout
    if too_slight(extras):
        return np.inf
    with np.errstate(all="ignore"):
        return min(
            lagrangian_bound(layout.convexity, extras.values, extras.duals, layout.scale), campaign_bound(extras)
        )


def too_slight(extras: Extras) -> str:
    """Names a variable whose effect passes for rounding, if there is one. No bound is then given."""
    layout = extras.layout
    with np.errstate(all="ignore"):
        unseen = np.flatnonzero(rising_unseen(layout.convexity, extras.values, extras.duals, layout.scale))
    if not unseen.size:
        return ""
    return (
        f"profit rises with {layout.program.variables[unseen[0]]} too slowly to be told from rounding, "
        "so give it a start value near its best"
    )


def thorough_bounds(extras: Extras, watch: Watch) -> Iterator[float]:
    """Ever tighter ones, for where Ipopt's multipliers are too rough. The caller stops asking once one will do."""
    layout = extras.layout
    if not layout.convexity.concave_objective:
        return
    from goodstock.solving.proof.tangents import Tangents  # Loads HiGHS.

    watch.say("Proving the bound")
    money = layout.objective_size(extras.values)
    tangents = Tangents(layout.convexity, layout.scale, money, extras.values, Envelope.of(layout))
    tangents.cut_around(extras.values, 0.01, 1)
    own = watch.within(_SECONDS + 2 * watch.seconds)
    for _ in range(_ROUNDS):
        with np.errstate(all="ignore"):
            found = tangents.solve_linear(own)
        yield found.bound
        if not found.points or own.expired or not tangents.cut(found.points[-1], 1e-9):
            return


def names(layout: Layout, rows: Mask) -> str:
    sources = (layout.program.sources[row] for row in np.flatnonzero(rows))
    return some(list(dict.fromkeys(source.parent_component().name for source in sources if source is not None)))


def not_convex(layout: Layout) -> str:
    """What could not be shown to be convex, if anything. Hill curves have their envelopes."""
    unshown = layout.convexity.unshown & ~curve_rows(layout)
    if unshown[0]:
        return f"the objective, {layout.program.sources[0].name}, cannot be shown to be concave"
    return f"{names(layout, unshown)} cannot be shown to be convex" if unshown.any() else ""


def obstacle(extras: Extras, with_curves: bool = True) -> str:
    """Why the bound may stay above the plan, if there is a known reason."""
    layout, shape = extras.layout, extras.layout.convexity
    if said := not_convex(layout) or too_slight(extras):
        return said
    if layout.exact_backlog.any():
        return REWARDED
    sizes = layout.program.row_sizes(extras.values, layout.scale)
    with np.errstate(all="ignore"):  # Where a rule leaves no interior, its multiplier may have run off.
        pulls = np.abs(extras.duals) * sizes > 1e-6 * layout.objective_size(extras.values)
    wrong = shape.relaxed & pulls & ~np.where(extras.duals > 0, shape.high, shape.low)
    if wrong[layout.program.nested.rows].any() or (layout.extended and layout.rewards_backlog(extras.values)):
        return REWARDED
    if (wrong & ~(curves := curve_rows(layout))).any():
        return f"the equation {names(layout, wrong & ~curves)} binds on the side that is not convex"
    return _about_curves(layout, (wrong | shape.unshown) & curves) if with_curves else ""


def _about_curves(layout: Layout, rows: Mask) -> str:
    if not rows.any():
        return ""
    table = layout.case.campaigns
    loose = rows[layout.rows["campaign_response"]].reshape(len(table), -1).any(axis=1)
    if (shaped := loose & table.s_shaped).any():
        return f"the bound takes the concave envelope of each S-shaped curve ({labels.listed(table.name, shaped)})"
    return f"the demand from a Hill curve loses money in some period ({labels.listed(table.name, loose)})"
