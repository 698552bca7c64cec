"""From a certificate to the result: the status that it earns, and what the user should be told."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from goodstock.decomposition.own_gaps import OwnGaps
from goodstock.decomposition.solution import Step, relative_gap
from goodstock.decomposition.trail import Mark
from goodstock.models import labels
from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.case.limits import LEAST_CHANCE
from goodstock.models.errors import some
from goodstock.models.types import Mask
from goodstock.solving.bridge.found import extras_of
from goodstock.solving.certify import Certificate
from goodstock.solving.conflicts.chain import with_notes
from goodstock.solving.conflicts.conflict import Conflict
from goodstock.solving.dualised import dualised_rows
from goodstock.solving.in_force import capacity_in_force
from goodstock.solving.job import Job
from goodstock.solving.methods import Method
from goodstock.solving.notices import Notice, Remedy
from goodstock.solving.result import Result, Status
from goodstock.solving.shadow_prices.binding import shadow_prices_of
from goodstock.solving.shadow_prices.held import SETUPS_HELD, PricedSolution, no_prices
from goodstock.solving.watch import Watch

#: Up to this gap a plan is exact enough to tell which limits it touches.
_ACCURATE = 1e-6
#: A gap never falls evenly. A product or limit is named once its own is this many times the whole case's.
_LEEWAY = 10
_BADLY_SCALED = Notice(
    "badly_scaled",
    "The model is convex, but Ipopt ended without closing the gap, so a better plan may exist. The usual cause is "
    "numbers of very unlike sizes. Choose units that bring them nearer to 1, and give your own variables bounds.",
)
_WITHHELD = Notice(
    "bound_withheld",
    "The plan earns more than the bound allows, so the bound is withheld and the profit may be overstated. A plan may "
    "pass a limit by rounding, and here that pays. Look for a limit that is all but 0, or that can only just be kept, "
    "and give it more room.",
)
_NO_PRICES = Notice("no_shadow_prices", "The plan is not near a proven optimum, so no shadow prices are given.")
_ESTIMATED = Notice("prices_estimated", "Shadow prices from a plan that is only near the optimum are estimates.")
_OVERSTATED = Notice(
    "prices_overstated", "Some shadow prices may overstate the gain, where several limits pin the plan at once."
)
_INTEGERS_HELD = Notice(
    "prices_hold_integers", "Shadow prices hold the integer variables fixed. A large change may call for other values."
)
#: The codes of the notices that qualify shadow prices, and go wherever those go.
ABOUT_PRICES = (_ESTIMATED.code, _OVERSTATED.code, "uneven_gap")


def _trail(certificate: Certificate) -> tuple[Mark, ...]:
    """The prices along the way or, from a method that keeps none, those that came with its plan."""
    tried = certificate.offered
    if marks := tuple(mark for solution in tried for mark in solution.trail):
        return marks
    multipliers = certificate.source.multipliers if certificate.source else certificate.multipliers
    return () if multipliers is None else (Mark(sum(solution.iterations for solution in tried), multipliers.capacity),)


def conclude(
    certificate: Certificate, method: Method, tolerance: float, job: Job, conflict: Conflict | None = None
) -> Result:
    case, accounts, source, tried = certificate.case, certificate.accounts, certificate.source, certificate.offered
    watch, profit = job.watch, certificate.profit
    notices = [*(Notice("input", text) for text in case.warnings), *watch.notices]
    result = Result(
        case,
        "failed",
        method.name,
        upper_bound=certificate.bound if certificate.bound < np.inf else None,
        iterations=sum(solution.iterations for solution in tried),
        solver_seconds=sum(solution.solver_seconds for solution in tried),
        extension=job.extend,
        _steps=tuple(step for solution in tried for step in solution.history),
        _trail=_trail(certificate),
        _traced=dualised_rows(case, tried[-1].traced, certificate.rules) if tried and tried[-1].traced else None,
        _bound_source=certificate.bound_source,
    )
    stop = Notice(
        watch.ending or (tried and tried[-1].ending) or "stopped_short",
        watch.why_stopped or (tried[-1].reason if tried else ""),
    )
    if accounts is None or source is None:
        return replace(_without_plan(result, stop, conflict, watch), seconds=watch.seconds)._with(*notices)

    bound = None if result.upper_bound is None or not certificate.sound else max(certificate.bound, profit)
    if not certificate.sound:
        notices.append(_WITHHELD)
    gap = np.inf if bound is None else relative_gap(bound, profit)
    # The gap's floor of 1 would pass any plan of a case that is written in a large unit of money.
    closed = (
        gap <= tolerance and bound is not None and bound - profit <= tolerance * max(abs(profit), case.scales.money)
    )
    status: Status
    status, outcome = ("optimal", None) if closed else _short_of_optimal(certificate, method, stop, watch)

    # A bound that is loose for a known reason says nothing of any one product.
    gaps = certificate.own_gaps() if bound is not None and status != "locally_optimal" else None
    if gaps is not None and gaps.worst > (most := _LEEWAY * max(tolerance, gap, _ACCURATE)):
        notices.append(_left_behind(case, gaps, most, method))
    widest = gap if gaps is None else max(gap, gaps.worst)

    extras = extras_of(source)
    in_force, prices = capacity_in_force(case, accounts, extras), None
    whole = extras is not None and extras.layout.program.integers.size > 0
    if whole and certificate.converged:  # With the whole numbers held, the rest is solved exactly.
        widest = 0.0
    elif min(tolerance, gap) > method.tolerance:  # Stopped early, an interior point stands clear of limits that bind.
        widest = np.inf
    if job.priced and isinstance(source, PricedSolution):
        why = "The solve was interrupted" if watch.interrupted else "With its set-ups held, HiGHS reached no optimum"
        prices, widest = source.prices, 0.0
        notices.append(no_prices(why) if prices is None else SETUPS_HELD)
    elif job.priced and (not source.converged if whole else status == "feasible" and gap > 1e-3):
        notices.append(_NO_PRICES)
    elif job.priced:
        with watch.defer_interrupt(), watch.uncounted():
            prices = shadow_prices_of(certificate, method.exact and widest <= _ACCURATE, watch)
    if prices is not None and (not method.exact or (widest > _ACCURATE and status != "locally_optimal")):
        notices.append(_ESTIMATED)
    elif prices is not None and not prices.settled:
        notices.append(_OVERSTATED)
    if prices is not None and whole:
        notices.append(_INTEGERS_HELD)

    result = replace(
        result, status=status, profit=profit, upper_bound=bound, parts=dict(accounts.parts), _outcome=outcome,
        _accounts=accounts, _shadow_prices=prices, _in_force=in_force,
    )  # fmt: skip
    notices += _about_the_plan(result, accounts)
    if tails := (extras.layout.tails if extras else certificate.rules and certificate.rules.tails):
        notices += [Notice("rule_near_zero", text) for text in tails.notices(accounts.net_stock)]
    if extras is not None:
        extras.load(accounts)
        steps = result._steps if whole else (*source.history, Step(len(source.history), profit, bound, watch.seconds))
        result = replace(result, model=extras.layout.model, variables=extras.users_variables(accounts), _steps=steps)
        result = replace(result, _model_changed=job.model is not None and extras.layout.extended)
        if not extras.layout.same_objective:
            result.parts["extension"] = profit - accounts.profit
    return replace(result, seconds=watch.seconds)._with(*notices)


def _without_plan(result: Result, stop: Notice, conflict: Conflict | None, watch: Watch) -> Result:
    """`stop` says why the method ended."""
    case, bound = result.case, result.upper_bound
    if conflict is not None:
        conflict = with_notes(conflict, case)
        return replace(result, status="infeasible", upper_bound=None, message=str(conflict), _conflict=conflict)
    # Only limits that conflict can drive the multipliers, and so the bound, this far.
    if bound is not None and bound < -1e9 * case.unit_cost.size * case.scales.money:
        message = f"No plan can keep the limits: the bound falls without end. The conflict was not found: {stop.text}."
        return replace(result, status="infeasible", upper_bound=None, message=message)
    tried_ipopt = result.method in ("ipopt", "mip", "lots")
    remedy = None if tried_ipopt or watch.expired else Remedy("Try {}.", "method", "ipopt")
    text = f"The {result.method} method found no feasible plan: {stop.text}."
    return replace(result, _outcome=replace(stop, text=text, remedy=remedy))


def _short_of_optimal(certificate: Certificate, method: Method, stop: Notice, watch: Watch) -> tuple[Status, Notice]:
    """The status of a plan that the bound does not prove best, and why it does not."""
    if not certificate.sound:
        return "feasible", Notice("bound_withheld", f"The {method.name} method found a plan that no bound confirms.")
    text = f"The {method.name} method stopped short of the tolerance: {stop.text}."
    extras, obstacle = certificate.source and extras_of(certificate.source), certificate.obstacle
    if certificate.converged and extras and not extras.layout.program.integers.size:
        if obstacle or extras.layout.convexity.unshown.any():
            text = f"No nearby plan is better, but no bound proves this one the best{f': {obstacle}' * bool(obstacle)}."
            return "locally_optimal", Notice("not_convex", text)
        if not watch.expired:
            return "feasible", _BADLY_SCALED
    elif obstacle:
        text += f" Also, {obstacle}."
    remedy = None if method.exact or watch.expired else Remedy("Use {} to close the gap.", "method", "ipopt")
    return "feasible", replace(stop, text=text, remedy=remedy)


def _left_behind(case: Case, gaps: OwnGaps, most: float, method: Method) -> Notice:
    """Names the products and shared limits whose own gap is above `most`."""
    names = [*case.products, *case.resources, "the advertising budget", *case.campaigns.name]
    shares = np.concatenate(gaps)
    behind = np.argsort(-shares)[: np.count_nonzero(shares > most)]
    text = (
        f"The plan and shadow prices may be poor for {some([labels.text(names[k]) for k in behind])}: the gap is that "
        f"of the whole case, and hides one of up to {gaps.worst:.1e} of their own turnover."
    )
    remedy = Remedy("Try a smaller {}.", "tolerance") if method.exact else Remedy("Use {}.", "method", "ipopt")
    return Notice("uneven_gap", text, tuple(names[k] for k in behind if k < case.shape[0]), remedy=remedy)


def _about_the_plan(result: Result, accounts: Accounts) -> Iterator[Notice]:
    case = result.case
    if case.stock_within_support and case.noise.bounded.any():
        held = result.limits[result.limits["limit"] == "stock_within_support"]
        cells = np.zeros(case.shape, bool)
        for row in held.itertuples():
            cells[case.products.index(row.product), case.periods.index(row.period)] = True
        text = (
            "Stock is held to the range of its noise ({}), as the paper's constraint (13) asks, and that costs "
            "profit. To lift it, set stock_within_support to false."
        )
        yield from _about_cells("stock_within_support", text, case, cells)
    text = (
        "The plan turns customers away while it has stock ({}), to keep that stock for a dearer period or for a "
        "limit. See the column reserve. A shop that sells all it has will earn less."
    )
    yield from _about_cells("stock_reserved", text, case, np.broadcast_to(accounts.plan.reserve, case.shape) != 0)
    if case.lost.any():
        text = (
            "max_stock is all but 0 ({}), and uncertain demand always leaves some stock. It is taken to allow a "
            f"chance of 1 in {1 / LEAST_CHANCE:,.0f} that anything is left."
        )
        yield from _about_cells("max_stock_raised", text, case, case.bounds.most_stock > case.max_stock)


def _about_cells(code: str, text: str, case: Case, cells: Mask) -> Iterator[Notice]:
    """One notice, if any [product, period] is marked. `{}` in the text stands for the products."""
    products = tuple(case.products[i] for i in np.flatnonzero(cells.any(axis=1)))
    periods = tuple(case.periods[t] for t in np.flatnonzero(cells.any(axis=0)))
    if products:
        yield Notice(code, text.format(some(list(map(labels.text, products)))), products, periods)
