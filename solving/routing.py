"""Every choice of method: which to try on a job, in what order, and when one hands over to the next.

`methods.py` says what each method can take, and `solve.py` runs the attempts that are listed here. For `auto` to use
a new method, give it a line in `_preferred`. For it to follow another, add an `Attempt` in `attempts`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import inf

from goodstock.models.case import Case
from goodstock.models.errors import InputError
from goodstock.solving.job import Job
from goodstock.solving.methods import METHODS, Method, check_method
from goodstock.solving.notices import Notice
from goodstock.solving.reading import read_integers, read_linear_rules
from goodstock.solving.replan import dynamic
from goodstock.solving.result import Status
from goodstock.solving.runners import HandOver, by_lots, by_mip, head_start
from goodstock.solving.watch import Watch

#: Below this many product-periods a method takes about as long as it takes to load, and Ipopt never has to compile.
WORTH_COMPILING = 1_000
#: Up to this many set-ups HiGHS makes headway in a minute.
_MOST_FOR_MIP = 1_500
#: From so many set-ups on, mip gets a head start from lots on an extended case.
_HARD_FOR_MIP = 40
#: From so many set-ups on, mip's own check of single changes takes longer than the kernels of lots take to load.
_SLOW_TO_CHECK = 100


@dataclass(frozen=True)
class Attempt:
    method: Method
    #: It goes on from the method's plan and bound, if the gap is open and time is left. The result is the method's.
    finisher: Method | None = None
    #: The attempt is left out once an earlier one has ended in one of these.
    unless: tuple[Status, ...] = ("optimal", "infeasible")


def analyse(job: Job, name: str) -> Job:
    """The job with its extension run and read, as far as the choice of a method depends on what that does.

    Raises `Stopped` if Ctrl-C or the time limit comes while the whole model is being built.
    """
    check_method(name, ["auto", *METHODS])
    if not job.changed:
        return job
    # The likely method is the one that would run if the extension had nothing but linear rules.
    plain = replace(job, extend=None, model=None)
    likely = next((method for method in _candidates(plain, name) if method.takes_extensions), None)
    if likely is not None and likely.takes_only_linear_rules:
        job = read_linear_rules(job)
    # Where the method refuses, the advice on which to use depends on whether there are integer variables.
    first = next(iter(_candidates(job, name) or _candidates(job, "auto")), None)
    return read_integers(job) if first is METHODS["ipopt"] else job


def attempts(job: Job, name: str) -> list[Attempt]:
    """What to try in turn on an analysed job. Raises `InputError` if the method, or every one, refuses the job."""
    methods = _candidates(job, name)
    if not methods:
        raise InputError(_refusal(job, name))
    listed = [_attempt(method, job) for method in methods]
    if name == "auto" and methods == [METHODS["ipopt"]] and job.model is None and _is_small(job.case):
        # A small case goes to Ipopt only to save compiling. Where Ipopt stalls, that wait is worth it.
        listed.append(Attempt(METHODS["interior"], unless=("optimal", "infeasible", "locally_optimal")))
    return listed


def passed_over(job: Job, name: str, first: Attempt, ran: str) -> Notice | None:
    """Why an analysed job's extension kept it from the method that its case alone would have had."""
    usual, unsupported = METHODS["lots" if job.case.has_setups else "interior"], job.unsupported
    if name == "auto" and job.linear is not None and first.method is not METHODS["algorithm1"]:
        unsupported = usual.refusal(job) if job.case.has_setups else job.linear.beyond_rows
    if unsupported is None:
        return None
    said = f"The {usual.name} method does not cover {unsupported}, so {title(ran)} took over."
    return Notice("extension_not_linear", said)


def title(method: str) -> str:
    """A method's name as it stands in a sentence."""
    return "Ipopt" if method == "ipopt" else "mip" if method == "mip" else f"the {method} method"


def chooses_policy(job: Job, name: str = "auto") -> bool:
    """Whether a review goes to the policy for set-ups, before any of the methods."""
    return dynamic.applies(job.case) and dynamic.obstacle(job, name) is None


def policy_passed_over(job: Job, name: str) -> Notice:
    """Why a review with set-ups and uncertain demand went to one of the methods instead."""
    why = dynamic.obstacle(job, name) or "the policy found no plan"
    return Notice(
        "no_policy_bound",
        f"This review solved a fixed plan's program, since {why}. That has no bound on re-planning, and usually earns "
        "less than the policy that auto uses for set-ups.",
    )


def for_held_setups(held: Job, name: str, ran: str) -> tuple[Job, str]:
    """How to solve the convex program that a plan's set-ups leave, after `name` was asked for and `ran` found it.

    It goes to the solver that the search itself used for such programs. Only `auto` may fall back on the other.
    """
    if ran == "lots":
        return replace(held, repeated=True), "auto" if name == "auto" else "interior"
    # Compiling could not be cut short at a time limit.
    return held, "auto" if name == "auto" and held.watch.time_limit is None else "ipopt"


def for_policy_bound(bounding: Job, name: str) -> tuple[Job, str]:
    """How to solve the program that bounds every policy: by the method asked for, unless that refuses it."""
    if name in ("auto", "mip"):
        return bounding, "auto"
    if METHODS[name].takes_only_linear_rules:
        bounding = analyse(bounding, name)
    return bounding, name if METHODS[name].refusal(bounding) is None else "auto"


def quickest_method(case: Case) -> str:
    """The method for each of many reviews of a case, or auto where that is a search for set-ups."""
    methods = _candidates(Job(case, Watch(), repeated=True), "auto")
    return methods[0].name if methods and not case.has_setups else "auto"


def _candidates(job: Job, name: str) -> list[Method]:
    """The method asked for or, for `auto`, those to try in turn. None of them refuses the job."""
    able = {method.name: method for method in METHODS.values() if method.refusal(job) is None}
    if name != "auto":
        return [able[name]] if name in able else []
    return [able[preferred] for preferred in _preferred(job) if preferred in able] or list(able.values())[:1]


def _preferred(job: Job) -> Iterator[str]:
    """The order of `auto`. If each of these refuses the job, it goes to the first in the table that takes it."""
    if job.case.has_setups and (job.case.is_linked or not _mip_alone_is_better(job.case)):
        yield "lots"
    if job.repeated or _interior_is_quicker(job.case):
        yield "interior"
    yield "ipopt"


def _attempt(method: Method, job: Job) -> Attempt:
    case = job.case
    if method.name == "lots" and case.has_setups and case.is_linked:
        return Attempt(method, finisher=METHODS["mip"])
    if method.name == "lots" and case.has_setups:
        # Where lots has no plan, mip can also name the limits that conflict.
        return Attempt(replace(method, run=partial(by_lots, hand_over=_hand_over(job))), finisher=_mip_for(job))
    if method.name == "mip" and job.changed and _needs_head_start(case):
        return Attempt(replace(method, run=partial(by_mip, head_start=head_start)))
    return Attempt(_mip_for(job) if method.name == "mip" else method)


def _mip_for(job: Job) -> Method:
    """On a large case, the kernels of lots check single changes in a small part of the time that Ipopt takes."""
    large = not job.changed and _setups(job.case) >= _SLOW_TO_CHECK and _needs_head_start(job.case)
    return replace(METHODS["mip"], run=partial(by_mip, mend_by_lots=True)) if large else METHODS["mip"]


def _refusal(job: Job, name: str) -> str:
    if others := _candidates(job, "auto"):
        if name == "ipopt" and job.integer is not None:
            cause = f"{job.integer} is an integer variable, and Ipopt takes only continuous ones."
            return f"{cause} Use the method mip, or auto."
        feature = METHODS[name].refusal(job)
        return f"The {name} method does not cover {feature}. Use the method {others[-1].name}, or auto."
    reasons = "; ".join(f"{method.name} does not cover {method.refusal(job)}" for method in METHODS.values())
    return f"No method covers all that is asked: {reasons}. Leave one of these out."


def _is_small(case: Case) -> bool:
    return case.unit_cost.size < WORTH_COMPILING


def _interior_is_quicker(case: Case) -> bool:
    # Rough seconds: the interior method's dense systems on the shared rows and the campaigns, against all of Ipopt.
    return (
        not _is_small(case)
        and 5e-10 * (case.capacity.size + case.campaigns.min_ad_spend.size) ** 3 < 0.6 + 4e-4 * case.unit_cost.size
    )


def _setups(case: Case) -> int:
    return int(case.setup_products.sum()) * case.shape[1]


def _is_small_milp(case: Case) -> bool:
    return _setups(case) <= _MOST_FOR_MIP and not (case.noise.spread.any() or case.ad_response.any())


def _mip_alone_is_better(case: Case) -> bool:
    """With few products to many periods, the multipliers of lots settle slowly and prove little."""
    return _is_small_milp(case) and bool(10 * case.setup_products.sum() < case.shape[1])


def _needs_head_start(case: Case) -> bool:
    hard = _setups(case) >= _HARD_FOR_MIP and (case.is_linked or not _mip_alone_is_better(case))
    return hard and METHODS["lots"].refusal(Job(case, Watch())) is None


def _hand_over(job: Job) -> HandOver:
    """A small linear program goes on to HiGHS early, whatever its gap. Any other goes only where lots is stuck."""
    if _is_small_milp(case := job.case):
        from goodstock.solving.mip.facility import has_facility_form  # Loads HiGHS.

        if not job.changed and has_facility_form(case):
            return HandOver(share=0.03 if _mip_alone_is_better(case) else 0.08, gap=-inf, to_facility_form=True)
        return HandOver(share=0.03 if _mip_alone_is_better(case) else 0.25, gap=-inf)
    return HandOver(share=0.5, gap=0.05 if _setups(case) <= _MOST_FOR_MIP else inf)
