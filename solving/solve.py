"""A solve from end to end: analyse the job, list the attempts, run them, certify what they find, and explain it."""

from contextlib import nullcontext
from dataclasses import replace
from itertools import compress

import numpy as np

from goodstock.models.case import Case
from goodstock.models.components.lost_sales import check_closed_form
from goodstock.models.errors import check_range
from goodstock.models.tables.ignored import LIFE_BY_POLICY
from goodstock.models.types import Progress
from goodstock.solving import routing
from goodstock.solving.bridge.found import by_component
from goodstock.solving.certify import Certificate
from goodstock.solving.conclude import ABOUT_PRICES, conclude
from goodstock.solving.conflicts.conflict import Conflict
from goodstock.solving.conflicts.search import plain_conflict
from goodstock.solving.extension import Extension
from goodstock.solving.job import Job
from goodstock.solving.methods import Method
from goodstock.solving.notices import Notice, Remedy
from goodstock.solving.replan import dynamic
from goodstock.solving.replan.ceiling import bounding_job
from goodstock.solving.replan.reach import within_reach
from goodstock.solving.replan.review import as_rolling
from goodstock.solving.result import Result
from goodstock.solving.routing import Attempt
from goodstock.solving.shadow_prices.held import SETUPS_HELD, no_prices
from goodstock.solving.watch import Stopped, Watch

#: For the shadow prices of a plan with set-ups, the search leaves so many seconds for each product-period, but no
#: more than this share of the time limit. Like the last plan of a search, they may then take a moment beyond it.
_PRICING_SECONDS, _PRICING_SHARE, _MOMENT = 4e-4, 0.1, 1.0


def solve(job: Job, method: str = "auto", tolerance: float | None = None) -> Result:
    if job.case.replan_every is None:
        check_closed_form(job.case)
        return solve_program(job, method, tolerance)
    if routing.chooses_policy(job, method) and (result := dynamic.by_dynamic_programs(job, tolerance, solve_program)):
        return result
    if job.case.uncertain_waste.any() and job.model is None:
        keeping = replace(job.case._for_a_program(), _ignored=(*job.case._ignored, LIFE_BY_POLICY))
        return solve(replace(job, case=keeping), method, tolerance)._with(dynamic.life_left_out(job, method))
    if dynamic.applies(job.case):
        return _review_as_fixed_plan(job, method, tolerance)
    review = solve_review(job, method, tolerance)
    kept_limits = review.case is job.case
    if job.case.has_setups and kept_limits and not job.changed:
        bounding = review  # Demand is certain, so every policy is a fixed plan.
    elif review.profit is None or review.method == "mip" or job.case.has_setups:
        bounding = None  # The mean of a policy's whole numbers is not whole, so no program of them bounds it.
    elif kept_limits and bounding_job(job) is job:
        bounding = review
    else:
        with job.watch.defer_interrupt():
            job.watch.say("Bounding every way of re-planning")
            bounding = None if job.watch.interrupted else bound_policies(job, method, tolerance, kept_limits)
    return as_rolling(job, review, bounding)


def _review_as_fixed_plan(job: Job, method: str, tolerance: float | None) -> Result:
    fixed = job.case if job.model is not None else dynamic.as_fixed_plan(job.case)
    review = solve_review(replace(job, case=fixed), method, tolerance)
    result = as_rolling(job, review if fixed is job.case else dynamic.restated(review, job.case), None)
    return result if result.profit is None else result._with(routing.policy_passed_over(job, method))


def solve_through(
    case: Case,
    method: str = "auto",
    progress: Progress | None = None,
    extend: Extension | None = None,
    time_limit: float | None = None,
) -> Result:
    """One solve among several. Ctrl-C ends them all, since a solve cut short would pass for a finished one."""
    return solve(Job(case, Watch(time_limit, progress), extend), method)


def solve_review(job: Job, method: str = "auto", tolerance: float | None = None) -> Result:
    """The result of one review's own program, with the limits on stock moved to within reach."""
    for case in within_reach(job.case, job.watch, job.extend) if job.model is None else [job.case]:
        result = solve_program(replace(job, case=case), method, tolerance)
        if result.profit is not None or job.watch.expired:
            break
    return result


def bound_policies(
    job: Job, method: str = "auto", tolerance: float | None = None, keep_limits: bool = True
) -> Result | None:
    """A result whose bound is above the mean profit of every policy, or of every one that keeps the limits on stock."""
    bounding = None if job.case.has_setups else bounding_job(job, keep_limits)
    if bounding is None:
        return None
    with job.watch.unheard():
        found = solve_program(
            *routing.for_policy_bound(replace(bounding, priced=False, start=None, starts=None), method), tolerance
        )
    if found.status == "infeasible" and keep_limits:
        return bound_policies(job, method, tolerance, keep_limits=False)
    return None if found.method == "mip" else found


def solve_program(job: Job, method: str = "auto", tolerance: float | None = None) -> Result:
    """The program of a case as it stands. Under re-planning that is one review's, and its bound is on no policy."""
    watch = job.watch
    if tolerance is not None:
        check_range("tolerance", tolerance, 0, above=True)
    if job.extend is not None and job.extended is None and watch.time_limit is not None:
        watch.say("Running and reading your extension takes time that the limit cannot cut short.", True)
    if not (job.priced and job.case.has_setups and not job.changed) or job.case.is_linked:
        return _run_attempts(job, method, tolerance)
    limit = watch.time_limit
    with watch.leaving(min(_PRICING_SECONDS * job.case.unit_cost.size, _PRICING_SHARE * (limit or 0))):
        result = _run_attempts(replace(job, priced=False), method, tolerance)
    # A method's usual time limit is on its search alone.
    clock = Watch(None, watch.progress, whole=watch) if limit is None else watch.at_least(_MOMENT)
    return replace(_priced_with_setups_held(result, method, clock), seconds=watch.seconds)


def _run_attempts(job: Job, name: str, tolerance: float | None) -> Result:
    try:
        job = routing.analyse(job, name)
    except Stopped:
        return conclude_attempt(
            routing.attempts(job, name)[0].method, job, _given_up(Certificate(job.case), job), tolerance
        )
    first, *others = routing.attempts(job, name)
    result, analysed = _run(first, job, tolerance), job
    for attempt in others:
        if result.status in attempt.unless or job.watch.expired:
            continue
        if result.model is not None and job.model is None:  # It holds a plan that may yet be the better.
            job = replace(job, extended=None, layout=None)
        job = attempt.method.read(job)
        if attempt.method.refusal(job) is None:
            result = _try_to_better(result, attempt, job, tolerance)
    notice = routing.passed_over(analysed, name, first, result.method)
    return result if notice is None else result._with(notice)


def _try_to_better(best: Result, attempt: Attempt, job: Job, tolerance: float | None) -> Result:
    name = routing.title(attempt.method.name)
    took_over = f"The {best.method} method did not close the gap, so {name} took over."
    job.watch.say(took_over)
    with nullcontext() if best.profit is None else job.watch.defer_interrupt():
        found = _run(attempt, job, tolerance)
    if best.profit is None:
        no_better = found.status == "failed" and best.method == "ipopt"  # Ipopt can say more of why.
    else:
        # The same plan may differ by rounding, and Ipopt can say more of it.
        rounding = 1e-7 * abs(best.profit) * (found.status == "locally_optimal")
        no_better = found.status != "optimal" and (found.profit is None or found.profit < best.profit - rounding)
    if no_better:
        return best._with(Notice("method_no_better", f"{name[0].upper()}{name[1:]} was tried too, and did no better."))
    return found._with(Notice("method_took_over", took_over))


def _run(attempt: Attempt, job: Job, tolerance: float | None) -> Result:
    method, watch, certificate = attempt.method, job.watch, Certificate(job.case)
    tolerance = tolerance or method.tolerance
    if watch.time_limit is None:
        watch.time_limit, watch.spares_compiling = method.time_limit, True
    certificate.preferred = job.start.setups(job.case, tolerance) if job.start else None
    try:
        conflict = plain_conflict(job) or method.run(job, certificate, tolerance)
        if attempt.finisher is not None and conflict is None and not (certificate.finished or watch.expired):
            conflict = _hand_over(method, attempt.finisher, job, certificate, tolerance)
    except Stopped:
        return conclude_attempt(method, job, _given_up(certificate, job), tolerance)
    if job.starts is not None and not certificate.multistart and conflict is None:
        said = f"The {method.name} method needs only one starting point on this model."
        watch.warn(Notice("starts_not_used", said, remedy=Remedy("So {} has no effect.", "starts")))
    return conclude_attempt(method, job, certificate, tolerance, conflict)


def _hand_over(first: Method, second: Method, job: Job, certificate: Certificate, tolerance: float) -> Conflict | None:
    job.watch.say(f"Handing over to {second.name}")
    had_plan = certificate.accounts is not None
    conflict = second.run(job, certificate, tolerance)
    if had_plan:
        said = f"The {first.name} method left the gap open, so {second.name} went on from its plan and bound."
        job.watch.warn(Notice("method_took_over", said))
    elif certificate.accounts is not None:
        said = f"The {first.name} method found no plan, so {second.name} took over."
        job.watch.warn(Notice("method_took_over", said))
    return conflict


def _given_up(certificate: Certificate, job: Job) -> Certificate:
    """The certificate keeps whatever was found before Ctrl-C or the time limit stopped the preparing of a model."""
    if job.start is not None and job.changed and not job.start.judged:
        said = "The solve ended before the start could be checked against the extension's rules, so it is not used."
        job.watch.warn(Notice("start_not_used", said))
    elif job.start is not None and not job.changed:
        job.start.check(job.case, None, job.watch)
        job.start.certify(certificate, job.watch)
    if certificate.accounts is None and not job.watch.interrupted:
        said = "The time ran out while the model was being prepared, before any search. Allow more."
        job.watch.warn(Notice("no_time_to_search", said))
    return certificate


def conclude_attempt(
    method: Method, job: Job, certificate: Certificate, tolerance: float | None, conflict: Conflict | None = None
) -> Result:
    result = conclude(certificate, method, tolerance or method.tolerance, job, conflict)
    if certificate.rules is not None and certificate.accounts and certificate.source:
        from goodstock.solving.loading import load  # Loads Pyomo.

        load(certificate.rules, certificate.accounts, certificate.source.multipliers)
        changed = job.model is not None and certificate.rules.changes_anything
        own = zip(certificate.rules.own, np.ravel(certificate.accounts.plan.own).tolist(), strict=False)
        variables = by_component(compress(own, certificate.rules.extension.uses_own))
        result = replace(
            result,
            model=certificate.rules.model,
            variables=variables,
            _model_changed=changed,
            seconds=job.watch.seconds,
        )
    if job.model is None or result.model is None:
        return result
    job.watch.say("Copying the model")  # The user's own may be changed, and solved again.
    return replace(result, model=result.model.clone())


def _priced_with_setups_held(result: Result, name: str, watch: Watch) -> Result:
    """Shadow prices are those of the convex program that the plan's set-ups leave."""
    case, accounts = result.case, result._accounts
    if accounts is None or result.profit is None:
        return result
    job, method = routing.for_held_setups(Job(case._with_setups(accounts.plan.setups), watch), name, result.method)
    with watch.defer_interrupt():
        held = result if watch.interrupted else _run_attempts(job, method, None)
    best = None if held.profit is None else held.profit + accounts.parts["setup_cost"]
    if watch.interrupted:
        why = "The solve was interrupted"
    elif watch.expired and held.status != "optimal":
        why = "The time ran out"
    elif best is None or held._shadow_prices is None:
        why = f"With its set-ups held, {routing.title(held.method)} did not reach an optimum"
    elif best - result.profit > 1e-6 * max(abs(best), case.scales.money):
        why = "A better plan has the same set-ups"
    else:
        return replace(result, _shadow_prices=held._shadow_prices)._with(
            *(notice for notice in held._notices if notice.code in ABOUT_PRICES),
            SETUPS_HELD,
        )
    return result._with(no_prices(why))
