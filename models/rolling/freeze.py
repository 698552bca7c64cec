"""Freezing the next periods of a plan: its lots become the next case's column `frozen_production`."""

import numpy as np

from goodstock.models import labels
from goodstock.models.accounts import Accounts, Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.case.case import written
from goodstock.models.components import STOCK
from goodstock.models.components.base import NEAR, named
from goodstock.models.components.lot_limits import allowed_lots
from goodstock.models.errors import Fault, Findings, some
from goodstock.models.plant import Bom
from goodstock.models.rolling.rollover import Rollover
from goodstock.models.types import Floats, Mask

_EDIT = "Change or clear frozen_production in the next case, or freeze fewer periods."
#: A frozen lot is said to leave demand unmet from this share of a period's demand on.
_NOTABLE = 0.05


def freeze(step: Rollover, plan: Plan, count: int) -> None:
    """Freeze the `count` periods after those gone by, and release any others that were frozen."""
    case, findings, name = step.case, step.findings, "frozen_production"
    if np.isfinite(standing := step.written.table.numbers(name)).any():
        findings.fault(
            f"it freezes every period of {named(case, np.isfinite(standing))}, so --freeze cannot choose them. Give "
            "the figure as min_production and max_production instead, or move it to the forecast.",
            step.written.table.place, None, name,
        )  # fmt: skip
        raise findings.error()
    end = min(step.gone + count, case.shape[1])
    if end < step.gone + count:
        findings.notice(f"The plan ends with period {labels.text(case.periods[-1])}, so nothing after that is frozen.")
    if (released := np.isfinite(case.frozen_production[:, end:]).any(axis=0)).any():
        findings.notice(f"No longer frozen: period {labels.listed(case.periods[end:], released)}.")
    if name in step.frames.get("forecast", ()):
        step.frames["forecast"] = step.frames["forecast"].drop(columns=name)

    cells = np.zeros(case.shape, bool)
    cells[:, step.gone : end] = True
    if step.added:  # The plan made nothing that would arrive after its last period, but the horizon now goes on.
        cells &= (case.when_made(np.ones(case.shape)) > 0) | (plan.production > 0)
    if case.has_routes and cells.any():
        findings.notice("Each product's total is frozen, and its route is not. To keep the routes too, give --start.")
    if case.campaigns and cells.any():
        findings.notice(
            "Only production is frozen. To hold a campaign's spend too, give it a row for that period in campaigns, "
            "with the same min_ad_spend and max_ad_spend."
        )
    lots = _within_limits(step, plan.production, cells)
    new = (0, 0), (0, step.added)
    step.set_by_period(name, np.pad(lots[:, step.gone :], new), np.pad(cells[:, step.gone :], new))


def _within_limits(step: Rollover, planned: Floats, cells: Mask) -> Floats:
    """The plan's lots without a solver's rounding. Raises `InputError` where the case does not allow one."""
    case, findings = step.case, step.findings
    near = NEAR * case.scales.quantity[:, None]
    least, most = step.written.filled("min_production"), step.written.filled("max_production")
    made = np.where(np.abs(planned) > near, planned, 0.0)
    smallest = np.maximum(least, case.min_lot * (made > 0))

    def describe(cell: int) -> Fault:
        i, t = divmod(cell, case.shape[1])
        name = "min_lot" if smallest[i, t] > least[i, t] else "min_production"
        name, limit = ("max_production", most[i, t]) if made[i, t] > most[i, t] else (name, smallest[i, t])
        return Fault(
            f"The plan makes {made[i, t]:,.8g} of {labels.text(case.products[i])} in period "
            f"{labels.text(case.periods[t])}, where {name} is {limit:,.8g}, so that lot cannot be frozen. Change the "
            "plan or the limit, or freeze fewer periods."
        )

    findings.each(np.flatnonzero(cells & ((made < smallest - near) | (made > most + near))), describe)
    findings.raise_any()
    return np.minimum(np.maximum(made, smallest), most)


def warn_of_frozen(case: Case, findings: Findings) -> None:
    """Say what the frozen lots of the next case cannot do, now that its opening stock is known."""
    if not (frozen := np.isfinite(case.frozen_production)).any():
        return
    if not case.has_routes:  # Otherwise it takes a solve to tell whether they fit.
        _warn_of_capacity(case, frozen, findings)
    case = case._derive(bom=Bom())  # Each product is looked at on its own.
    grid = written(case)
    free = case._derive(min_production=grid.filled("min_production"), max_production=grid.filled("max_production"))
    with np.errstate(all="ignore"):
        most, most_if_free = _making_most(case), _making_most(free)
        missed = _warn_of_stock_limits(case, -1, most, most_if_free, findings)
        _warn_of_stock_limits(case, 1, _making_least(case), _making_least(free), findings)
    short = np.minimum(most_if_free.net_stock, 0) - most.net_stock
    short = np.where((short > _NOTABLE * case.scales.quantity[:, None]) & ~missed[:, None], -most.net_stock, 0)
    if short.any():
        places = [
            f"{labels.text(case.products[i])} by {short[i, t]:,.0f} in period {labels.text(case.periods[t])}"
            for i, t in enumerate((short > 0).argmax(axis=1))
            if short[i, t]
        ]
        findings.notice(f"With the frozen lots, stock falls short of the forecast: {some(places)}. {_EDIT}")


def _making_most(case: Case) -> Accounts:
    """The highest stock that each product can reach, if it has the resources to itself."""
    routes = case.routes
    most = np.minimum(allowed_lots(case), 1e6 * case.scales.quantity[routes.product, None])
    total = np.clip(allowed := routes.by_product(most), case.min_production, case.max_production)
    runs = most * np.divide(total, allowed, out=0 * total, where=allowed > 0)[routes.product]
    runs[routes.first] += total * (allowed == 0)
    return evaluate_plan(case, Plan(total, case.min_advertising).with_runs(case, runs))


def _making_least(case: Case) -> Accounts:
    return evaluate_plan(case, Plan(case.min_production, case.min_advertising))


def _warn_of_capacity(case: Case, frozen: Mask, findings: Findings) -> None:
    used, available = _making_least(case).used, case.capacity + case.overtime_capacity
    for r, t in np.argwhere((used > available * (1 + 1e-9)) & frozen.any(axis=0))[:3]:
        on = "capacity" if len(case.resources) == 1 else labels.text(case.resources[r])
        findings.notice(
            f"The frozen lots need {used[r, t]:,.10g} of {on} in period {labels.text(case.periods[t])}, which has "
            f"only {available[r, t]:,.10g}, so the next case has no plan. {_EDIT}"
        )


def _warn_of_stock_limits(case: Case, side: int, best: Accounts, if_free: Accounts, findings: Findings) -> Mask:
    """Of the least (side -1) or most stock, where only the freeze puts it out of reach. Returns those products."""
    products = np.zeros(case.shape[0], bool)
    # More advertising may sell off a surplus, and a reserve may hold a least stock where sales are lost.
    sure = ~case.advertised if side > 0 else ~(case.lost & np.isfinite(case.min_stock).any(axis=1))
    sure &= ~case.campaigns.lowered
    for limit, unfrozen in zip(STOCK.limits(case, best), STOCK.limits(case, if_free), strict=True):
        if limit.sign != side or not (missed := limit.broken(NEAR) & ~unfrozen.broken(NEAR)).any():
            continue
        allowed, actual = limit.stated(case)
        i, t = np.argwhere(missed)[0]
        effect = (
            "The next case has no plan." if (sure & missed.any(axis=1)).any() else "The next case may have no plan."
        )
        if case.replan_every:
            effect = "The next plan will come as near as it can."
        findings.notice(
            f"From the stock that is left, the frozen lots cannot keep {limit.name} for {named(case, missed)}: "
            f"{labels.text(case.products[i])} reaches {actual[i, t]:,.6g} in period {labels.text(case.periods[t])}, "
            f"against {allowed[i, t]:,.6g}. {effect} {_EDIT}"
        )
        products |= missed.any(axis=1)
    return products
