"""Finding out what the user did to the model, which only running their extension can show."""

from dataclasses import replace

from goodstock.decomposition.dual import has_bound
from goodstock.solving.extension import apply_extension
from goodstock.solving.job import Job


def read_linear_rules(job: Job) -> Job:
    """The job with its model extended, and either its `linear` rules or what else is `unsupported` there."""
    if not job.changed or job.linear is not None or job.unsupported is not None:
        return job
    # Only the methods that take the whole model take an extension of a plant with more than routes and storage.
    if (job.case.is_linked and job.case.has_setups) or (job.case.is_plant and not has_bound(job.case)):
        return job
    from pyomo.common.gc_manager import PauseGC  # Each of these loads Pyomo.

    from goodstock.models.program.backlog import BacklogForm
    from goodstock.models.program.build import draft_model
    from goodstock.solving.bridge.linear import read_rules
    from goodstock.solving.bridge.notices import notices

    case, model = job.case, job.model
    job.watch.say("Reading your constraints")
    with PauseGC():
        if model is None:
            model = draft_model(case, lambda: BacklogForm.first(case))
        if job.extend is not None:
            apply_extension(job.extend, model, case)
        rules = read_rules(model, case)
    if isinstance(rules, str):
        return replace(job, extended=model, unsupported=rules)
    job.watch.warn(*notices(model, job.extend is not None and not rules.changes_anything))
    return replace(job, extended=model, linear=rules)


def read_integers(job: Job) -> Job:
    """The job with its whole model translated, and either that `layout` or the name of an `integer` variable."""
    if job.layout is not None:
        return job
    from goodstock.solving.bridge.route import IpoptRoute  # Loads Pyomo and CasADi.

    layout = IpoptRoute(job).prepare()
    program = layout.program
    if not program.integers.size:
        return replace(job, layout=layout)
    first = program.variables[program.integers[0]]
    name = f"What chooses in {program.sources[-1].name}" if first is None else first.name
    return replace(job, integer=name, extended=layout.model)
