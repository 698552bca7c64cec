"""The public functions that judge plans and methods."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any, cast

from goodstock.api import Location, as_case
from goodstock.files.backup import backup_notices
from goodstock.files.extension import as_extension
from goodstock.files.plans import read_plan, read_variables
from goodstock.files.studies import check_study_folder, fill_study_folder
from goodstock.models.case import Case
from goodstock.models.components.lost_sales import check_closed_form, uncertain_losers
from goodstock.models.errors import Findings, InputError, check_range
from goodstock.models.records import FORMAT
from goodstock.models.types import Progress
from goodstock.solving.extension import Extension
from goodstock.solving.methods import METHODS, ROUTINE, read_methods
from goodstock.solving.result import Result
from goodstock.solving.solve import solve_through
from goodstock.validation import comparison, edits, evaluation
from goodstock.validation.crosscheck import WHOLE
from goodstock.validation.generators.families import generate, read_sizes
from goodstock.validation.given import Given
from goodstock.validation.simulating import simulation
from goodstock.validation.simulating.policy_simulation import first_review, simulate_policy
from goodstock.validation.studies.journal import HELPERS, fingerprint, helpers_fingerprint
from goodstock.validation.studies.study import PAPER, Study, run_study
from goodstock.validation.studies.trial import Heuristic, Trial
from goodstock.validation.workers import cores

Cases = Mapping[str, Case | Location] | Iterable[Case | Location]
Compared = Case | Location | Result


class NothingToSimulate(InputError):
    def __init__(self, result: Result) -> None:
        super().__init__(f"There is no plan to simulate: the case ended {result.status}.\n{result.message}")
        self.result = result

    def __reduce__(self) -> tuple[object, ...]:
        return InputError, (self.faults,)


def _opened(plan: object, case: Case, extend: Extension | None) -> tuple[object, Given, Findings]:
    """A plan in memory, its values for the extension's own variables, and the notices from reading it."""
    findings, made_with = Findings(), plan._extended_by if isinstance(plan, Result) else None
    values = evaluation.values_in(plan)
    if isinstance(plan, str | PathLike):
        plan, made_with = read_plan(path := Path(plan), case, findings)
        values = {} if extend is None else read_variables(path)
    if made_with and extend is None:
        findings.notice(
            f"The plan was made with an extension ({made_with}), but is judged without it: its rules are not checked, "
            "and the profit and any gap are those of the plain case. Give the extension with --extend."
        )
    return plan, values, findings


def _extension(extend: Extension | Location | None, given: object) -> Extension | None:
    """The extension that was asked for, or else the one that the given result was solved with."""
    return given.extension if extend is None and isinstance(given, Result) else as_extension(extend)


def _named(cases: Mapping[str, Compared] | Iterable[Compared]) -> dict[str, Compared]:
    if isinstance(cases, Mapping):
        return {str(name): case for name, case in cases.items()}
    named: dict[str, Compared] = {}
    for number, case in enumerate([cases] if isinstance(cases, Case | Result | str | PathLike) else cases, 1):
        name = fspath(case) if isinstance(case, str | PathLike) else f"case {number}"
        named[f"{name} ({number})" if name in named else name] = case
    return named


def name_cases(cases: Cases) -> dict[str, Case]:
    return {name: as_case(cast("Case | Location", case)) for name, case in _named(cases).items()}


def evaluate(
    case: Case | Location,
    plan: object,
    *,
    extend: Extension | Location | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> evaluation.Evaluation:
    """Judge a plan: its expected profit, the limits that it breaks, and its gap to the proven optimum.

    `plan` is a path, a data frame, a result, or production and advertising as arrays [product, period].
    It is judged as fixed, beside the best fixed plan. In a case with `replan_every`, `.edit` also says what its first
    periods cost beside those that `solve` gives, and the plan may hold those periods alone.
    With `extend`, or a result that has one, it is judged in the extended model, at the values of the extension's own
    variables that a result or a saved plan carries. `time_limit` is for finding the best.
    """
    check_closed_form(checked := as_case(case))
    fixed, said = evaluation.as_fixed(checked)
    extend = _extension(extend, plan)
    plan, values, findings = _opened(plan, fixed, extend)
    decisions, given = edits.read_plan(plan, checked, findings)
    edit = None
    if checked.replan_every:
        count = min(checked.replan_every, given)
        found = edits.evaluate_edit(checked, decisions, count, extend, time_limit, progress, findings.notices)
        if given < checked.shape[1] or uncertain_losers(fixed):
            return found
        edit = found.edit
    best = solve_through(fixed, "auto", progress, extend, time_limit)
    return replace(evaluation.evaluate(fixed, decisions, best, [*findings.notices, *said], values), edit=edit)


def simulate(
    case: Case | Location,
    plan: object = None,
    runs: int = simulation.USUAL_RUNS,
    seed: int = 0,
    *,
    link: str = "independent",
    extend: Extension | Location | None = None,
    time_limit: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> simulation.Simulation:
    """Play a plan (by default the best one) against random demand. `link` is independent or persistent.

    With `replan_every` and no plan it plays the policy, which plans anew at each review: by default for as many runs
    as take about a minute, in `jobs` processes or on the Dask cluster at `scheduler`.
    `extend`, or that of a result, applies to a fixed plan. `time_limit`, in seconds, is for each solve.
    """
    simulation.check_options(runs, seed, link)
    check_range("jobs", 1 if jobs is None else jobs, 1, whole=True)
    check_range("time_limit", time_limit or 0, 0)
    checked = as_case(case)
    policy = plan is None and checked.replan_every is not None
    extend = _extension(extend, plan)
    if policy and extend is not None:
        raise InputError(
            "Re-planning (replan_every) cannot be played under an extension: each review would apply its rules afresh, "
            "as if nothing had yet been made. Give a plan to simulate as fixed, or leave the extension out."
        )
    if policy and link != "independent":
        raise InputError(
            f"link is {link}, but replan_every takes each period's surprise to be independent of the others. "
            "Leave link out, or give a plan to simulate as fixed."
        )
    if plan is None:
        if policy:
            plan = best = first_review(checked, time_limit, progress)
        else:
            plan = best = solve_through(checked, "auto", progress, extend, time_limit)
        if best.profit is None:
            raise NothingToSimulate(best)
        if policy:
            given = None if runs is simulation.USUAL_RUNS else runs
            return simulate_policy(best, given, seed, jobs, scheduler, progress, time_limit)
    plan, values, findings = _opened(plan, checked, extend)
    decisions, notices = evaluation.as_plan(plan, checked, findings), findings.notices
    if jobs or scheduler:
        notices.append("jobs and scheduler are not used: they share out solves, and a fixed plan needs none.")
    return simulation.simulate(checked, decisions, runs, seed, link, progress, notices, extend, values)


def compare(
    *cases: Compared | Mapping[str, Compared] | Iterable[Compared],
    extend: Extension | Location | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> comparison.Comparison:
    """Solve cases side by side, each also by two simpler ways of planning. A dict of cases names them.

    `extend` applies to them all. A result stands for its case and, if no `extend` is given, for its own extension.
    `time_limit`, in seconds, is for each solve.
    """
    given: Any = cases[0] if len(cases) == 1 else cases
    if not (named := _named(given)):
        raise InputError("There is nothing to compare. Give one case or more.")
    extend = as_extension(extend)
    extensions = {name: _extension(extend, one) for name, one in named.items()}
    for name, one in named.items():
        if isinstance(one, Result) and one._model_changed:
            raise InputError(f"{name} comes from a model that was changed by hand. Give those changes as extend.")
    loaded = {name: one.case if isinstance(one, Result) else as_case(one) for name, one in named.items()}
    return comparison.compare(loaded, extensions, progress, time_limit)


def study(
    out: Location,
    sizes: str | Iterable[tuple[int, int]] | None = None,
    instances: int = 100,
    *,
    seed: int = 0,
    family: str = "paper",
    cases: Cases | None = None,
    methods: Sequence[str] | None = None,
    heuristics: Mapping[str, Heuristic] | None = None,
    extend: Extension | Location | None = None,
    time_limit: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Solve many cases by several methods, and write tables and plots to the folder `out`. Run it again to resume.

    By default this is the paper's experiment. With `cases`, random ones are added only if `sizes` is given too.
    A heuristic is a function from a case to a plan, in any form that `evaluate` takes but a path.
    A result keeps its iterations, its history and its bound, which is checked and given as `own_bound`.
    Every gap is divided by max(1, |profit|).
    Ipopt is always among the methods, since its optimum is the reference; with set-ups or integer variables, `mip` is.
    `algorithm1` runs only if it is named. `extend` applies to every case, and `time_limit`, in seconds, to every solve.
    Of a case with `replan_every`, methods and heuristics are judged on the program of its first review.
    """
    check_range("instances", instances, 1, whole=True)
    check_range("jobs", 1 if jobs is None else jobs, 1, whole=True)
    check_range("time_limit", time_limit or 0, 0)
    extend = as_extension(extend)
    generate(1, 1, seed, family)  # Refuses a bad seed or family before the folder is touched.
    methods = read_methods(methods)
    chosen = tuple(method for method in METHODS if method in (ROUTINE if methods is None else ("ipopt", *methods)))
    theirs = heuristics or {}
    own = {} if cases is None else name_cases(cases)
    whole = family in ("setups", "plant") or extend is not None or any(case.has_setups for case in own.values())
    taken = dict.fromkeys((*ROUTINE, *chosen, *WHOLE * whole))
    if not isinstance(theirs, Mapping) or any(name in taken or not callable(f) for name, f in theirs.items()):
        raise InputError(f"heuristics must be a dict from a name (not {', '.join(taken)}) to a function.")
    for name, case in own.items():
        try:
            check_closed_form(case)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    pairs = read_sizes(sizes) if sizes is not None else list(PAPER) if cases is None else []
    trials = [
        Trial(f"{n}x{t}-{seed + k}", (n, t), chosen, theirs, None, seed + k, family, keep_history=k == 0)
        for n, t in pairs
        for k in range(instances)
    ]
    trials += [Trial(name, c.shape, chosen, theirs, c, keep_history=k < 20) for k, (name, c) in enumerate(own.items())]
    if not trials or len({trial.name for trial in trials}) < len(trials):
        raise InputError("A study needs one case or more, each with a name of its own.")
    design = {
        "format": FORMAT, "sizes": pairs, "instances": instances, "seed": seed, "family": family, "methods": chosen,
        "heuristics": {name: fingerprint(function) for name, function in theirs.items()},
        "cases": own,
    }  # fmt: skip
    # These keys are left out when unused, so that a study saved before they existed can still resume.
    design |= {HELPERS: {name: helpers_fingerprint(function) for name, function in theirs.items()}} if theirs else {}
    design |= {} if extend is None else {"extension": fingerprint(extend, whole=True)}
    design |= {} if time_limit is None else {"time_limit": time_limit}
    trials = [replace(trial, extend=extend, time_limit=time_limit) for trial in trials]
    check_study_folder(Path(out))
    done = run_study(trials, design, Path(out), jobs or cores(), scheduler, progress)
    return replace(done, warnings=(*done.warnings, *backup_notices(done.folder, fill_study_folder(done))))
