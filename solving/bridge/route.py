"""Solve a case's Pyomo model with Ipopt: build, extend, translate, run, and try again where that helps."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice

import numpy as np

from goodstock.decomposition.own_gaps import SMALL, turnovers
from goodstock.decomposition.solution import Ending, Solution, Step
from goodstock.models.case import Case
from goodstock.models.errors import InputError
from goodstock.models.program.backlog import BacklogForm
from goodstock.models.program.build import build_model
from goodstock.models.program.model import Model
from goodstock.models.types import Floats, Mask
from goodstock.solving.bridge.exact_backlog import overstated, rewarded_cells, with_exact_backlog
from goodstock.solving.bridge.executable import find_executable, run_executable
from goodstock.solving.bridge.found import Extras, ModelSolution, extras_of
from goodstock.solving.bridge.hill_curves import fading, vertical
from goodstock.solving.bridge.ipopt import Options, run_ipopt
from goodstock.solving.bridge.layout import Layout
from goodstock.solving.bridge.lot_room import widen_lots
from goodstock.solving.bridge.multipliers import multipliers_of
from goodstock.solving.bridge.nlp import Outcome
from goodstock.solving.bridge.notices import notices
from goodstock.solving.bridge.presolve import Presolve
from goodstock.solving.bridge.starting_points import StartingPoint, pulsing_start, starting_points
from goodstock.solving.bridge.translate import translate
from goodstock.solving.extension import apply_extension
from goodstock.solving.job import Job
from goodstock.solving.tails import Tails
from goodstock.solving.watch import checkpoint

#: Starting points tried where the program may not be convex.
STARTS = 8
#: Under a vertical Hill curve, a run is looked at after so many steps, and made again at most so often.
_FADING_STEPS, _MOST_HELD_RUNS = 70, 6
REWARDED = "more expected_backorders is rewarded somewhere, which is not convex"
# The usual barrier starts so high that it would carry Ipopt away from a good point, and perhaps to another optimum.
_WARM: Options = {"mu_strategy": "monotone", "mu_init": 1e-4, "bound_push": 1e-4, "bound_frac": 1e-4}
_CAREFUL: Options = {
    "mu_strategy": "monotone",
    "tol": 1e-11,
    "acceptable_tol": 1e-9,
    "mumps_pivtol": 1e-3,
    "max_iter": 1500,
}
# Where profit is near 0 the gap is absolute, and takes every digit there is.
_FINEST: Options = {"tol": 1e-14, "mu_min": 1e-18, "acceptable_tol": 1e-12, "acceptable_iter": 8, "max_iter": 300}


def _for_the_smallest(case: Case) -> Options:
    """Ipopt has one barrier for all. It must end as far below the smallest turnover as it would below a typical one."""
    share = float(np.concatenate(turnovers(case)).min()) / case.scales.money
    if share > SMALL:
        return {}
    barrier = max(1e-10 * share, 1e-18)
    return {"compl_inf_tol": barrier, "acceptable_compl_inf_tol": 100 * barrier, "mu_min": barrier / 100}


def _drop_far_limits(presolved: Presolve, layout: Layout, sizes: Floats) -> None:
    """A limit like 1e12, written to mean none, throws the barrier off. The plan is still checked against it."""
    far = (presolved.upper > 1e6 * layout.scale) & (presolved.lower < 1e3 * layout.scale)
    far[layout.own :] = False
    presolved.upper[far] = np.inf
    for name in layout.rows.keys() & {"capacity", "ad_budget", "total_ad_budget"}:
        rows = layout.rows[name][layout.rows[name] >= 0]
        presolved.kept[rows[layout.program.high[rows] > 1e6 * sizes[rows]]] = False


def _reached(solution: Solution) -> float:
    """The objective, if the run converged."""
    extras = extras_of(solution)
    return float(extras.layout.program.values(extras.values)[0]) if extras and solution.converged else -np.inf


def _ran_off(layout: Layout, column: int) -> tuple[Ending, str]:
    variable = layout.program.variables[column]
    if variable is None or layout.own <= column < layout.built:  # It stands for a loss, and is held only from below.
        return "rewarded", REWARDED
    return "unbounded", f"profit looks unbounded, as {variable} ran off"


def _refuse_part_setups(layout: Layout) -> None:
    """The accounts charge a whole set-up wherever anything is made, so they would pass no plan of such a model."""
    program = layout.program
    loose = np.setdiff1d(layout.setup_columns, program.integers)
    loose = loose[(program.lower[loose] < program.upper[loose]) | (program.lower[loose] % 1 != 0)]
    if loose.size:
        raise InputError(
            f"{program.variables[loose[0]]} may be a fraction, and a plan has a whole set-up or none. Leave it binary. "
            "To solve the relaxation, give build_model(case, portable=True) to a solver of your own."
        )


@dataclass(frozen=True, eq=False)
class IpoptRoute:
    job: Job
    #: Which of a layout's tails to cut, if any.
    cutting: Callable[[Layout], Tails | None] | None = None

    def __post_init__(self) -> None:
        if self.job.executable is not None:
            find_executable(self.job.executable)  # Before the model is built, which may take long.

    def prepare(self, form: BacklogForm | None = None) -> Layout:
        """Raises `Stopped` if Ctrl-C or the time limit comes first."""
        with self.job.watch.preparing():
            model = self._extended(form)
            self.job.watch.say("Translating the model")
            layout = Layout(model, translate(model))
            _refuse_part_setups(layout)
            if widen_lots(layout):
                layout = Layout(model, translate(model))
            if self.cutting is not None:
                layout = layout.with_cuts(self.cutting(layout))
            checkpoint()
            self.job.watch.say("Checking convexity")
            _ = layout.convex  # It is worked out here, where the time limit can cut it short.
            checkpoint()
        self.job.watch.warn(*notices(model, self.job.extend is not None and not layout.extended))
        return layout

    def _extended(self, form: BacklogForm | None) -> Model:
        job, model = self.job, self.job.model
        if model is None:
            job.watch.say("Building the Pyomo model")
        if (ready := job.extended) is not None:
            # The user's own model must not be left with a part half built.
            with nullcontext() if ready is model else ready.checked_by(checkpoint):
                ready.complete()
            if form is None or ready is model or ready.blueprint.form.same_as(form):
                return ready
        if model is None:
            model = build_model(job.case, form or BacklogForm.first(job.case), checkpoint)
        if job.extend is not None:
            checkpoint()
            apply_extension(job.extend, model, job.case)
        return model

    def attempts(self, layout: Layout, first: Floats | None = None) -> Iterator[Solution]:
        """One solution after another, the `first` from a point of the user's. The caller stops once one is proven."""
        converged, given = False, [] if first is None else [StartingPoint(first, warm=not layout.convex)]
        count = len(given) + (1 if layout.convex else STARTS * (1 + bool(layout.case.campaigns.s_shaped.any())))
        solved: list[Extras] = []
        count = count if layout.convex else self.job.starts or count
        for start in islice(chain(given, starting_points(layout, self.job.watch, solved)), count):
            layout, solution = self._exact(layout, start.values, _WARM if start.warm else {})
            if (exact := self._where_rewarded(layout, start.values, solution)) is not None:
                if solution.converged:  # It solves a relaxation, and so may give a bound.
                    yield solution
                yield from self.attempts(exact, first)
                return
            converged |= solution.converged
            solved += [solution.extras] if solution.converged and isinstance(solution, ModelSolution) else []
            yield solution
        if converged and not layout.convex:
            return
        form = layout.blueprint.form
        if self.job.model is None and not (form.split | self.job.case.noise.discrete).all():
            layout, solution = self._exact(self._in_form(layout, form.all_split(self.job.case)), None, {"tol": 1e-11})
            yield solution
        for options in (_CAREFUL, _FINEST):
            layout, solution = self._exact(layout, None, options)
            yield solution

    def _where_rewarded(self, layout: Layout, start: Floats, solution: Solution) -> Layout | None:
        """With the backlog stated exactly, if the run gained by overstating it. An executable reads only the model."""
        if not layout.extended or self.job.executable is not None:
            return None
        extras = extras_of(solution)
        cells = rewarded_cells(layout, start)
        if extras is not None:
            cells |= rewarded_cells(layout, extras.values)
        gained = cells.any() and (extras is None or overstated(layout, extras.values, cells))
        return with_exact_backlog(layout, cells) if gained and not self.job.watch.expired else None

    def _in_form(self, layout: Layout, form: BacklogForm) -> Layout:
        prepared = self.prepare(form)
        return with_exact_backlog(prepared, layout.exact_backlog) if layout.exact_backlog.any() else prepared

    def run_once(self, layout: Layout) -> Solution:
        """From the usual start, and again with care if that fails for no plain reason."""
        found = self._run(layout, None, {"max_iter": 200})
        failed = found.iterations and not found.converged and found.ending != "infeasible"
        if failed and not self.job.watch.expired:
            found = self._run(layout, None, _CAREFUL | {"max_iter": 400})
        if found.converged and layout.case.campaigns.s_shaped.any() and not self.job.watch.expired:
            pulsing = self._run(layout, pulsing_start(layout, extras_of(found)).values, _WARM)
            found = max(found, pulsing, key=_reached)
        return found

    def _exact(self, layout: Layout, start: Floats | None, options: Options) -> tuple[Layout, Solution]:
        """Run, and run again for as long as the plan lands on pieces of a discrete loss that were left out."""
        steps, seconds = 0, 0.0
        while True:
            solution = self._run(layout, start, options)
            steps, seconds = steps + solution.iterations, seconds + solution.solver_seconds
            solution = replace(solution, iterations=steps, solver_seconds=seconds)
            if not (solution.converged and isinstance(solution, ModelSolution)):
                return layout, solution
            form = layout.blueprint.form.refined(self.job.case, layout.accounts(solution.extras.values).on_offer)
            if form is None:
                return layout, solution
            layout = self._in_form(layout, form)

    def _run(self, layout: Layout, start: Floats | None, options: Options) -> Solution:
        """With no `start`, from the usual one. Spend that fades under a vertical Hill curve is held at its least."""
        held = np.zeros(len(layout.scale), bool)
        if not vertical(layout.case).any() or self.job.executable is not None:
            return self._run_holding(layout, start, options, held)
        runs = [self._run_holding(layout, start, options, held, _FADING_STEPS)]
        while (extras := extras_of(runs[-1])) and not self.job.watch.expired and len(runs) < _MOST_HELD_RUNS:
            more, lost = fading(extras) & ~held, not runs[-1].converged and runs[-1].iterations >= _FADING_STEPS
            if lost and not more.any():  # The duals of a run that is lost say little.
                more = fading(extras, even_paying=True) & ~held
            if not more.any():
                runs += [self._run_holding(layout, start, options, held)] if lost else []
                break
            held |= more
            runs.append(self._run_holding(layout, start, options, held, _FADING_STEPS))
        steps, seconds = sum(run.iterations for run in runs), sum(run.solver_seconds for run in runs)
        return replace(max(reversed(runs), key=_reached), iterations=steps, solver_seconds=seconds)

    def _run_holding(
        self, layout: Layout, start: Floats | None, options: Options, held: Mask, most_steps: int | None = None
    ) -> Solution:
        program = layout.program
        if held.any():
            program = replace(program, upper=np.where(held, program.lower, program.upper))
        presolved = Presolve(program, layout.added)
        if presolved.infeasible:
            return Solution(None, None, reason="the limits leave no plan")
        start = layout.start(0) if start is None else start
        sizes = layout.program.row_sizes(start, layout.scale)
        sizes[0] = layout.objective_size(start)
        if (not options or options is _WARM) and layout.same_objective and self.job.executable is None:
            _drop_far_limits(presolved, layout, sizes)
        run: Callable[..., Outcome] = run_ipopt
        if self.job.executable is not None:
            run = partial(run_executable, find_executable(self.job.executable), layout.model)
        options = _for_the_smallest(self.job.case) | options | ({"max_iter": most_steps} if most_steps else {})
        outcome = run(presolved, start, layout.scale, sizes, options, self.job.watch)
        reason = self.job.watch.why_stopped or f"Ipopt ended with: {outcome.status.replace('_', ' ')}"
        ending: Ending = "infeasible" if outcome.status == "Infeasible_Problem_Detected" else ""
        endless = (np.abs(outcome.values) > 1e15 * layout.scale).any()
        if endless:
            ending, reason = _ran_off(layout, int(np.argmax(np.abs(outcome.values))))
        if endless or not (np.isfinite(outcome.values).all() and np.isfinite(outcome.duals).all()):
            return Solution(
                None, None, outcome.iterations, reason=reason, solver_seconds=outcome.seconds, ending=ending
            )
        with np.errstate(all="ignore"):
            duals, reduced = presolved.restore(outcome.values, outcome.duals)
            if self.job.case.is_plant:
                from goodstock.solving.bridge.snapping import snapped  # Loads HiGHS.

                outcome = outcome._replace(values=snapped(layout, outcome.values, self.job.watch))
            plan = layout.accounts(outcome.values).plan
        history = [
            Step(k, None, None, at, abs(value - outcome.trace[-1][1])) for k, (at, value) in enumerate(outcome.trace)
        ]
        return ModelSolution(
            plan, multipliers_of(layout, duals, reduced), outcome.iterations, outcome.converged, reason, history[:-1],
            solver_seconds=outcome.seconds, ending=ending, extras=Extras(layout, outcome.values, duals, reduced),
        )  # fmt: skip
