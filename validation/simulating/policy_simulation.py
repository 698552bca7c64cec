"""Monte Carlo of re-planning: many runs on all cores, set beside the bound on every policy and the fixed plan."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache
from math import ceil
from pickle import PicklingError
from threading import Lock
from time import perf_counter
from typing import TYPE_CHECKING
from uuid import uuid4

import numpy as np

from goodstock.decomposition.dynamic.advertising import chooses_advertising
from goodstock.decomposition.solution import relative_gap
from goodstock.models.case import Case
from goodstock.models.components.lost_sales import uncertain_losers
from goodstock.models.errors import InputError, some
from goodstock.models.types import Floats, Ints, Progress
from goodstock.solving.job import Job
from goodstock.solving.methods import METHODS
from goodstock.solving.policy import Decision, policy_of, replan
from goodstock.solving.replan.dynamic import is_linked
from goodstock.solving.replan.reach import has_stock_limits
from goodstock.solving.result import Result
from goodstock.solving.routing import chooses_policy, quickest_method
from goodstock.solving.solve import bound_policies, solve
from goodstock.solving.watch import Watch
from goodstock.validation.simulating.playing import Player, draw
from goodstock.validation.simulating.shelf import Service, rounding_of
from goodstock.validation.simulating.simulation import Simulation, quantiles_of
from goodstock.validation.studies.runners import check_sendable, cluster, wait_until
from goodstock.validation.studies.trial import warm_up
from goodstock.validation.workers import cores, processes

if TYPE_CHECKING:
    from goodstock.decomposition.dynamic.plant.policy import PlantPolicy, PlantTerms
    from goodstock.decomposition.dynamic.policy import Policy, Terms

_LINKING = "Each period's demand is drawn afresh from its own distribution, and products are independent."
#: Rough seconds for a review, and more for each product-period left. No clock is asked, so a seed repeats its result.
_SECONDS = {"interior": (0.02, 2e-5), "ipopt": (0.1, 8e-4), "auto": (0.0, 0.02)}
#: The same for the policy for set-ups.
_POLICY_SECONDS = 0.02, 1.2e-4
#: And for a plant, with more for each route.
_PLANT_SECONDS = 0.02, 1e-4, 1e-3
#: With set-ups a search may go on for as long as it is let. The seconds for the first review and for the fixed plan.
_FIRST_LIMIT = 10.0
#: The work of the default number of runs, and the wait after which a slow machine makes do with fewer.
_WORK, _PATIENCE = 70.0, 75.0
#: With set-ups, what is left of a minute for the runs after those two solves, and the most for one run's searches.
_SETUPS_PLAYING, _SETUPS_RUN = 30.0, 22.0
_MOST_RUNS, _FEW_RUNS = 2_000, 20
#: Less work than this does not pay for starting processes.
_WORTH_SHARING = 8.0
#: Neither Pyomo nor CasADi may be used by two of a Dask worker's threads at once.
_ALONE = Lock()


@dataclass(frozen=True, eq=False)
class PolicySimulation(Simulation):
    """`expected_profit` is None, since a policy has no formula."""

    #: The first review's own profit, as `solve` gives it.
    outlook: float
    #: Above the mean profit of every policy that keeps the limits on stock or, if this one missed any, of every policy.
    upper_bound: float | None
    #: (upper_bound - mean) / max(1, |mean|). By chance it may be a little below 0.
    gap: float | None
    #: What the best plan that never reacts earns. None if it has no formula, or cannot keep the limits.
    fixed_plan_profit: float | None
    #: Over all runs, products and periods: how often a limit on stock or a service level was out of reach.
    broken_limits: int
    #: The same gap as a share of the costs that a plan can influence: all but those of making what is asked for.
    gap_of_costs: float | None = None


@dataclass(frozen=True, eq=False)
class _Batch:
    #: Tells one simulation from another, in a worker that serves several.
    name: str
    case: Case
    first: Decision
    margin: Floats
    seed: int
    time_limit: float | None
    terms: "Terms | PlantTerms | None"
    runs: range


@dataclass(eq=False)
class _Tally:
    profits: list[float]
    #: Of each run, margin x surprise or the policy's `luck`: most of the variance of profit, and 0 on average.
    control_variate: list[float]
    service: Service
    missed: Ints
    runs_missing: int = 0
    rough_reviews: int = 0

    @classmethod
    def empty(cls, case: Case) -> "_Tally":
        return cls([], [], Service.empty(case), np.zeros(case.shape, np.int64))

    def add(self, other: "_Tally") -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


@lru_cache(maxsize=1)
def _known(name: str) -> dict[tuple[object, ...], Decision]:
    """The decisions that this process has already found in a simulation."""
    return {}


@lru_cache(maxsize=1)
def _policies(name: str) -> list["Policy | PlantPolicy"]:
    """The simulation's policy for set-ups, once this process has built it."""
    return []


def _play(batch: _Batch) -> _Tally:
    case, rounding = batch.case, rounding_of(batch.case)
    tally = _Tally.empty(case)
    with _ALONE:
        built = _policies(batch.name)
        if batch.terms is not None and not built:
            built.append(policy_of(case, batch.terms))
        if case.has_setups and not built:
            warm_up("lots" if _by_lots(case) else "mip", compiled=False)
        player = Player(case, batch.first, _known(batch.name), batch.time_limit, *built)
        for number in batch.runs:
            surprises = draw(case, batch.seed, number)
            run = player.play(surprises)
            tally.profits.append(run.profit)
            tally.control_variate.append(run.luck if built else float((batch.margin * surprises).sum()))
            for t in range(case.shape[1]):
                happened = run.asked[None, :, t], run.unmet[None, :, t], run.waste[None, :, t]
                tally.service.record(t, *happened, 10 * rounding[:, t])
            tally.missed += run.missed
            tally.runs_missing += bool(run.missed.any())
            tally.rough_reviews += run.rough_reviews
    return tally


def _margin(first: Result) -> Floats:
    """About what one more unit of demand earns. Any figure fixed in advance leaves the mean as it is."""
    case = first.case
    cost = (
        case.unit_cost
        if first._shadow_prices is None
        else case.unit_cost + case.capacity_use.T @ first._shadow_prices.capacity
    )
    cost = np.where(np.arange(case.shape[1]) < case.lead_time[:, None], cost, case.on_arrival(cost))
    waiting = case.refund[:, None] + np.cumsum(case.backorder_cost[:, ::-1], axis=1)[:, ::-1]
    never_made = np.where(case.lost[:, None], case.prices + case.backorder_cost, waiting)
    return case.prices - np.fmin(cost, never_made)


def _by_lots(case: Case) -> bool:
    return METHODS["lots"].obstacle(Job(case, Watch())) is None


def _by_policy(case: Case) -> bool:
    """Whether the reviews are those of the policy for set-ups, which need no clock."""
    return chooses_policy(Job(case, Watch()))


def first_limit(case: Case, time_limit: float | None) -> float | None:
    return max(_FIRST_LIMIT, time_limit or 0) if case.has_setups else time_limit


def steps_beside_policy(case: Case) -> int:
    """For a fixed plan that is set beside the policy for set-ups. Unlike seconds, steps repeat from run to run."""
    return max(60_000 // case.unit_cost.size, 20)


def first_review(case: Case, time_limit: float | None, progress: Progress | None) -> Result:
    """The solve that every run starts from. If the usual seconds give no plan, it gets those of any other solve."""
    seconds = time_limit if _by_policy(case) else first_limit(case, time_limit)
    watch = Watch(seconds, progress, spares_compiling=time_limit is None)
    first = solve(Job(case, watch))
    if first.status != "failed" or seconds == time_limit:
        return first
    watch.say(f"The first review found no plan in {seconds:g} s, so it gets a minute more.", True)
    return solve(Job(case, Watch(progress=progress)))


def review_limit(case: Case, first: Result | None = None) -> float | None:
    """The usual seconds for each later review: with set-ups, few enough to leave time for several runs.

    The policy needs none. Only the `first` review can tell whether it found runs that keep a plant's promises.
    """
    if not case.has_setups or (_by_policy(case) if first is None else first._policy is not None):
        return None
    reviews = max(ceil(case.shape[1] / (case.replan_every or 1)) - 1, 1)
    seconds = max(min(max(6 / reviews, 0.3), 1.0), 4e-4 * case.unit_cost.size)
    return max(round(min(seconds * (1 if _by_lots(case) else 3), _SETUPS_RUN / reviews), 1), 0.1)


def seconds_a_run(case: Case, time_limit: float | None = None) -> float:
    (count, periods), (each, per_cell) = case.shape, _SECONDS[quickest_method(case)]
    left = np.arange(periods, 0, -(case.replan_every or periods))[1:]
    stepped = (case.noise.discrete & (case.noise.spread > 0)).any()
    if _by_policy(case) and is_linked(case):
        each, per_cell, per_route = _PLANT_SECONDS
        left = np.arange(periods - (case.replan_every or periods), 0, -1)
        return float((each + per_cell * (count + 20) * left + per_route * len(case.routes)).sum() + 5e-4 * periods)
    if _by_policy(case):
        from goodstock.decomposition.dynamic.policy import MOST_PRICED_AGAIN  # Loads HiGHS.

        priced = left if count * periods <= MOST_PRICED_AGAIN else np.minimum(left, 3)
        reviews = _POLICY_SECONDS[0] + _POLICY_SECONDS[1] * count * priced
        return float(reviews.sum() / (5 if stepped and count == 1 else 1) + 5e-4 * periods)
    if case.has_setups:
        reviews = np.minimum(
            per_cell * count * left * (1 if _by_lots(case) else 5), time_limit or review_limit(case) or np.inf
        )
        # One product's whole-number stocks recur from run to run, and are solved once.
        return float(reviews.sum() / (5 if stepped and count == 1 else 1) + 2e-4 * periods)
    harder = 1 + has_stock_limits(case) + case.lost.any() + 3 * stepped
    return float(harder * (each + per_cell * count * left).sum() + 2e-4 * periods)


def usual_runs(case: Case, time_limit: float | None = None) -> int:
    """As many as two cores play in under a minute, to one significant figure."""
    seconds = seconds_a_run(case, time_limit)
    runs = min(2 * int(_SETUPS_PLAYING / seconds) if case.has_setups else int(_WORK / seconds), _MOST_RUNS)
    return max(runs - runs % 10 ** (len(str(runs)) - 1), 2)


def _played(
    batches: Sequence[_Batch], jobs: int, scheduler: str | None, progress: Progress | None
) -> Generator[_Tally, None, None]:
    """In order. Closing it stops the workers."""
    if scheduler:
        check_sendable("The case", batches[0].case)
        with cluster(scheduler) as client:
            for future in [client.submit(_play, batch, pure=False, priority=-k) for k, batch in enumerate(batches)]:
                wait_until(future.done, client, progress)
                try:
                    yield future.result()
                except InputError:
                    raise
                except Exception as error:
                    raise InputError(
                        f"The cluster could not play the policy ({type(error).__name__}: {error}). "
                        "Check that it is up and that its workers have goodstock."
                    ) from None
    elif jobs == 1:
        yield from map(_play, batches)
    else:
        with processes(jobs) as pool:
            try:
                for waiting in [pool.submit(_play, batch) for batch in batches]:
                    yield waiting.result()
            except PicklingError:
                raise InputError("The case cannot be sent to another process. Use jobs=1.") from None


def play_all(
    first: Result, runs: int, seed: int, jobs: int | None, scheduler: str | None, patience: float, watch: Watch,
    time_limit: float | None,
) -> _Tally:  # fmt: skip
    assert first._accounts is not None
    case, seconds = first.case, seconds_a_run(first.case, time_limit)
    # The batches do not depend on the workers, so neither does the order of any sum.
    size = max(int(1 / seconds), ceil(runs / 10_000))
    shared = uuid4().hex, case, Decision.of(case, first._accounts), _margin(first), seed, time_limit, first._policy
    batches = [_Batch(*shared, range(start, min(start + size, runs))) for start in range(0, runs, size)]
    jobs = min(jobs or (cores() if runs * seconds > _WORTH_SHARING else 1), len(batches))
    if not scheduler and (wait := ceil(runs / jobs) * seconds) > _PATIENCE and runs <= 2:
        watch.say(f"Even {runs} runs of this case may take {wait:,.0f} s.", True)
    watch.say(f"Playing {runs:,} runs")
    if not scheduler and quickest_method(case) == "interior" != first.method:
        replan(case, watch.progress)  # Here first, so that kernels are compiled once, and not against the clock.
    tally, began = _Tally.empty(case), perf_counter()
    with closing(_played(batches, jobs, scheduler, watch.progress)) as finished:
        for part in finished:
            tally.add(part)
            watch.say(f"Played {len(tally.profits):,} of {runs:,} runs")
            if perf_counter() - began > patience and 2 <= len(tally.profits) < runs:
                break
    _known.cache_clear()
    _policies.cache_clear()
    return tally


def simulate_policy(
    first: Result,
    runs: int | None,
    seed: int,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    time_limit: float | None = None,
) -> PolicySimulation:
    """`first` is the solved case. With no number of `runs`, as many as end within about a minute.

    `time_limit` is for each solve.
    """
    assert first.profit is not None
    case, watch = first.case, Watch(progress=progress)
    each = review_limit(case, first) if time_limit is None else time_limit
    wanted, patience = (
        runs or usual_runs(case, each),
        _PATIENCE if review_limit(case, first) is None else _SETUPS_PLAYING,
    )
    tally = play_all(first, wanted, seed, jobs, scheduler, np.inf if runs else patience, watch, each)
    tally.rough_reviews += bool(first.message)
    profits, done = np.array(tally.profits), len(tally.profits)
    adjusted = profits - tally.control_variate
    mean, error = float(adjusted.mean()), float(adjusted.std(ddof=1) / np.sqrt(done))

    job = Job(case, watch, priced=False)
    bounding = bound_policies(job, keep_limits=False) if tally.runs_missing and first._policy is None else first
    bound = None if bounding is None else bounding.upper_bound
    fixed = case._fixed()
    steps = None if first._policy is None else steps_beside_policy(case)
    clock = Watch(first_limit(case, time_limit), progress, steps, spares_compiling=time_limit is None)
    no_formula = uncertain_losers(fixed) or case.uncertain_waste.any()
    best_fixed = None if no_formula else solve(Job(fixed, clock, priced=False))
    warnings = [*case.warnings, *_warnings(case, tally, wanted, each)]
    if first._policy is not None and chooses_advertising(case).any():
        warnings.append(
            "Every run keeps the advertising that the first review planned, and only the lots react to demand. A "
            "solve at each real review plans advertising anew too, which may earn more."
        )
    if best_fixed is not None and best_fixed.status in ("feasible", "failed"):
        most = "" if best_fixed.upper_bound is None else f" None earns more than {best_fixed.upper_bound:,.2f}."
        timed = " It ran out of time, so its figures may not repeat." * (clock.seconds_left <= 0)
        warnings.append(f"The search for the best plan that never reacts stopped short.{most}{timed}")
    if bound is not None and mean - bound > 4 * error + 1e-6 * max(1.0, abs(mean)):
        warnings.append(
            "The mean is above the bound by over four standard errors. These runs may lack a rare and costly "
            "surprise, so ask for more. If it stays so, please report this case."
        )
    return PolicySimulation(
        mean=mean,
        standard_error=error,
        quantiles=quantiles_of(profits),
        profits=profits,
        runs=done,
        seed=seed,
        service=tally.service.table(case, done, limit_missed=tally.missed / done),
        expected_profit=None,
        feasible=True,
        linking=_LINKING,
        warnings=tuple(warnings),
        fill_rate=tally.service.fill_rate,
        outlook=first.profit,
        upper_bound=bound,
        gap=None if bound is None else relative_gap(bound, mean),
        fixed_plan_profit=None if best_fixed is None else best_fixed.profit,
        broken_limits=int(tally.missed.sum()),
        gap_of_costs=None if bound is None else _share_of_costs(first, bound - mean, mean),
    )


def _share_of_costs(first: Result, gap: float, mean: float) -> float | None:
    """Those costs are what the mean falls short of meeting the outlook's demand, each unit made in its period."""
    assert first._accounts is not None
    case, accounts = first.case, first._accounts
    rolled_up = [case.bom.rolled_up(case.routes, cost) for cost in case.routes.unit_cost.T]
    unit = case.routes.by_product(np.column_stack(rolled_up), np.minimum)
    given = unit[:, 0] @ case.initial_stock + (unit * case.receipts).sum() - accounts.sums["period_spend"].sum()
    costs = float(((case.prices - unit) * (accounts.demand + case.firm_orders)).sum() + given) - mean
    return gap / costs if costs > max(abs(gap), 1e-9 * case.scales.money) else None


def _warnings(case: Case, tally: _Tally, wanted: int, time_limit: float | None) -> Iterator[str]:
    done = len(tally.profits)
    if done < wanted:
        yield f"Only {done:,} of the usual {wanted:,} runs ended in time. To repeat this result, give --runs {done}."
    if done < _FEW_RUNS:
        yield f"With only {done} runs the standard error and the quantiles are rough. Ask for more with --runs."
    if tally.runs_missing:
        names = some([case.products[i] for i in np.flatnonzero(tally.missed.any(axis=1))])
        yield (
            f"In {tally.runs_missing:,} of {done:,} runs a limit on stock or a service level was out of reach "
            f"({names}), and the plan came as near as it could."
            + " So the bound leaves those limits out."
            * (not case.has_setups)
        )
    if tally.rough_reviews:
        said = f"{tally.rough_reviews:,} reviews stopped short of their best plan, and were acted on as they were."
        if time_limit is not None:
            said += (
                f" Each later review had {time_limit:g} s, so the result depends on this machine's speed, and "
                "re-planning with a longer --time-limit may earn more."
            )
        yield said
