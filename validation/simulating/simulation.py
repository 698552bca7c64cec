"""Monte Carlo of a plan from the realised costs, equation (4). It uses no loss formula."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from goodstock.models.accounts import Plan
from goodstock.models.case import Case
from goodstock.models.components.base import named
from goodstock.models.components.lost_sales import uncertain_losers
from goodstock.models.errors import InputError, check_range, some
from goodstock.models.records import plain
from goodstock.models.types import Floats, Json, Progress
from goodstock.solving.extension import Extension
from goodstock.solving.policy import withheld_by
from goodstock.solving.replan.reach import has_stock_limits, without_stock_limits
from goodstock.validation.evaluation import Verdict, as_fixed, judge, rules_of
from goodstock.validation.given import Given
from goodstock.validation.simulating.draws import LINKS, Draws
from goodstock.validation.simulating.running import overtime_cost, running
from goodstock.validation.simulating.shelf import Service, Shelves, rounding_of

LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
#: Draws held at once, and the runs that the quantiles are taken from.
_BATCH, _MOST_SORTED = 200_000, 2_000_000


class _Usual(int):
    """A default that can be told from the same number given on purpose."""


#: For a fixed plan. A policy is solved anew in every run, and picks a number of its own.
USUAL_RUNS: int = _Usual(10_000)


@dataclass(frozen=True, eq=False)
class Simulation:
    mean: float
    standard_error: float
    #: Profit by level: 0.05 is the profit that one run in twenty falls below.
    quantiles: dict[float, float]
    runs: int
    seed: int
    #: By product and period, the share of runs that met all demand, what was unmet, and the fill rate.
    service: pd.DataFrame
    #: What the formulas give, for comparison with `mean`. None where there is no formula.
    expected_profit: float | None
    feasible: bool
    #: How periods and products are linked in the draws.
    linking: str
    warnings: tuple[str, ...]
    #: The share of all units asked for that were delivered in their own period.
    fill_rate: float
    #: The value of an extension's objective, where that is not profit in money.
    objective: float | None = field(default=None, kw_only=True)
    #: Each run's profit in money. A policy's `mean` uses a control variate, so it is not quite the mean of these.
    profits: Floats = field(default_factory=lambda: np.empty(0), kw_only=True, repr=False)

    def to_dict(self, *, profits: bool = False) -> Json:
        """Each run's profit is left out unless `profits` asks for it."""
        figures = plain({name: value for name, value in vars(self).items() if name != "profits"})
        return figures | {"profits": self.profits.tolist()} if profits else figures


def check_options(runs: int, seed: int, link: str) -> None:
    check_range("runs", runs, 2, whole=True)
    check_range("seed", seed, 0, whole=True)
    if link not in LINKS:
        raise InputError(f"link {link!r} is not known. Choose from {', '.join(LINKS)}.")


def quantiles_of(profits: Floats) -> dict[float, float]:
    return dict(zip(LEVELS, np.quantile(profits, LEVELS).tolist(), strict=True))


def _under_extension(
    case: Case, plan: Plan, extend: Extension, given: Given | None
) -> tuple[Verdict, float | None, list[str]]:
    """The plan in the extended model, its profit where the objective is not that, and what must be said of the runs."""
    from goodstock.solving.bridge.nodes import users_of  # Each of these loads Pyomo.
    from goodstock.validation.money import real_profit

    if losers := uncertain_losers(case):
        raise InputError(
            f"An extension cannot be simulated where uncertain demand is lost over several periods ({some(losers)}): "
            "its rules are on expected values, which then have no formula. Simulate the plan's table without it."
        )
    rules = rules_of(case, extend)
    assert rules is not None
    if unplayed := [name for name in rules.rewritten if name not in ("goodwill_carryover", "demand_response")]:
        raise InputError(
            f"The extension removes or rewrites {some(unplayed)}, and simulate moves stock only as the built-in model "
            "does. Add your terms to model.inflow or model.outflow instead, or use evaluate."
        )
    if users := users_of("normal_loss", rules.layout.program):
        raise InputError(
            f"The extension uses normal_loss in {some(users)}, so it has noise of its own, and simulate can draw only "
            "the case's. Use evaluate for the plan's expected profit, or draw the extension's noise yourself."
        )
    found = judge(case, plan, rules, given=given)
    assert found.values is not None
    profit = real_profit(rules.layout, found.values)
    said = ["The extension's rules are checked once, on the plan's expected values, and not in each run."]
    if users := users_of("normal_cdf", rules.layout.program):
        said.append(f"The runs draw only the case's own noise, and none that normal_cdf stands for in {some(users)}.")
    if added := [name for name in rules.layout.added_to if name not in ("resource_use", "period_spend")]:
        said.append(f"What it adds to {some(added)} is worked out at those values too, and is the same in every run.")
    advice = ""
    if rules.layout.model.component("real_profit") is None:
        advice = " If that is wrong, state the profit in money as model.real_profit."
    if profit is not None:
        said.append(
            f"The runs are profits in money. The extension's objective, {found.profit:z,.2f}, is taken to be another "
            f"measure, such as a CVaR or a present value, and no term that is only there is counted in them.{advice}"
        )
    extra = (found.profit if profit is None else profit) - found.accounts.profit
    if abs(extra) > 1e-9 * sum(map(abs, found.accounts.parts.values())):
        said.append(
            f"The extension's changes to profit are taken for costs or revenue.{advice} Their expected value, "
            f"{extra:z,.2f}, is added to every run, so the quantiles leave out any risk in them."
        )
    return found, profit, [*found.warnings, *said]


def simulate(
    case: Case, plan: Plan, runs: int, seed: int, link: str, progress: Progress | None, notices: Iterable[str] = (),
    extend: Extension | None = None, given: Given | None = None,
) -> Simulation:  # fmt: skip
    draws, rng = Draws(case, link), np.random.default_rng(seed)
    case, said = as_fixed(case)
    warnings, losers = [*case.warnings, *notices, *said], uncertain_losers(case)
    # Their expected stock has no formula, so it cannot be held against a limit.
    unknown = case.lost & case.noise.spread[:, :-1].any(axis=1)
    if extend is None:
        found = judge(without_stock_limits(case, unknown) if losers else case, plan)
        plan, expected_profit, objective = found.accounts.plan, found.profit, None
        load: Floats | None
        cost, load = running(case, plan)
        certain = -cost
    else:
        found, real, said = _under_extension(case, plan, extend, given)
        plan, warnings = found.accounts.plan, warnings + said
        expected_profit, objective = (found.profit, None) if real is None else (real, found.profit)
        cost, load = running(case, plan)[0], None  # The overtime is the extended model's.
        certain = expected_profit - found.accounts.profit - cost + found.accounts.parts["overtime_cost"]
    broken = found.violations
    if losers and has_stock_limits(without_stock_limits(case, ~unknown)):
        warnings.append(
            f"Limits on stock and service levels are not checked where uncertain demand is lost ({some(losers)}). "
            "See the service that the runs gave."
        )
    expected = found.accounts.demand
    arrivals = case.arrivals(plan.runs) + plan.added.get("inflow", 0.0) - plan.added.get("outflow", 0.0)
    consumed, write_off = case.bom.consumed(plan.runs, case.shape[0]), np.broadcast_to(plan.write_off, case.shape)
    withheld, rounding = withheld_by(case, found.accounts), rounding_of(case)

    service, kept = Service.empty(case), []
    done, mean, squares = 0, 0.0, 0.0
    ageing = case._ageing()
    while done < runs:
        size = min(runs - done, max(1, _BATCH // case.shape[0]))
        profit, shelves = np.full(size, certain), Shelves(ageing)
        for t, surprise in enumerate(draws.surprises(size, rng)):
            asked = expected[:, t] + surprise
            profit += shelves.step(t, arrivals[:, t], consumed[:, t], asked, withheld[:, t], write_off[:, t])
            if load is not None:
                profit -= overtime_cost(case, t, load[:, t] + shelves.on_hand @ case.storage_use.T)
            service.record(t, asked, shelves.unmet, shelves.waste, rounding[:, t])

        shift = profit.mean() - mean
        squares += size * profit.var() + shift**2 * size * done / (done + size)
        mean += shift * size / (done + size)
        kept.append(profit)
        done += size
        if progress:
            progress(f"Simulated {done:,} of {runs:,} runs", False)

    if len(broken):
        how = ", by no more than rounding can explain" if broken["rounding"].all() else ""
        warnings.append(f"The plan breaks {found.limits}{how}. `goodstock evaluate` lists where.")
    if (unplanned := ageing.perishable & ~case.perishable).any():
        wasted = service.waste[unplanned].sum() / runs
        warnings.append(
            f"The runs track the real ages of {named(case, unplanned)}, of which {wasted:,.1f} units "
            "expire in a run on average. The plan's expected profit leaves out that waste and the shortages that "
            "follow it, so go by the mean of the runs."
        )
    profits = np.concatenate(kept)
    return Simulation(
        float(mean),
        float(np.sqrt(squares / (runs - 1) / runs)),
        quantiles_of(profits[:_MOST_SORTED]),
        int(runs),
        seed,
        service.table(ageing, runs),
        None if losers else expected_profit,
        broken.empty,
        draws.linking,
        tuple(warnings),
        service.fill_rate,
        objective=objective,
        profits=profits,
    )
