"""The one table of which method takes what. It drives the refusals and docs/methods.md. `routing.py` chooses."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from goodstock.models.components import (
    CAMPAIGNS,
    COMPONENTS,
    LEAD_TIMES,
    LOST_SALES,
    PAPER,
    PLANT,
    REPLANNING,
    ROUTES,
    SETUPS,
    STORAGE,
)
from goodstock.models.components.base import Component
from goodstock.models.errors import InputError
from goodstock.models.tables.names import suggestion
from goodstock.solving.certify import Certificate
from goodstock.solving.conflicts.conflict import Conflict
from goodstock.solving.features import Feature as F
from goodstock.solving.job import Job
from goodstock.solving.reading import read_linear_rules
from goodstock.solving.runners import by_algorithm1, by_interior, by_ipopt, by_lots, by_mip, by_subgradient

_Takes = frozenset[Component | F]


@dataclass(frozen=True)
class Method:
    name: str
    #: Offers what it finds to the certificate. Returns the conflict, if it finds that no plan exists.
    run: Callable[[Job, Certificate, float], Conflict | None]
    #: The gap at which it stops by default.
    tolerance: float
    #: It refuses every other component and feature, so a new one is never silently ignored.
    takes: _Takes
    #: Whether `validate`, `study` and `benchmark` run it unasked.
    routine: bool = False
    #: Whether its multipliers are exact enough, at a small gap, to tell which limits the plan touches.
    exact: bool = True
    #: In seconds, unless the user gives one.
    time_limit: float | None = None

    @property
    def takes_extensions(self) -> bool:
        return F.EXTENSION in self.takes

    @property
    def takes_only_linear_rules(self) -> bool:
        return self.takes_extensions and F.RESHAPING not in self.takes

    def read(self, job: Job) -> Job:
        """The job with its extension run and read, if it depends on that whether this method takes it."""
        depends = self.takes_only_linear_rules and self.refusal(replace(job, extend=None, model=None)) is None
        return read_linear_rules(job) if depends else job

    def obstacle(self, job: Job) -> str | None:
        """The first feature of a job that this method cannot take. It may run the extension to find out."""
        return self.refusal(self.read(job))

    def refusal(self, job: Job) -> str | None:
        """The same, of the job as far as it has been read."""
        components = (component.found_in(job.case) for component in COMPONENTS if component not in self.takes)
        features = (feature.found_in(job) for feature in F if feature not in self.takes)
        return next(filter(None, chain(components, features)), None)


_TIMING: _Takes = frozenset({LEAD_TIMES, LOST_SALES, REPLANNING})
_LINEAR = frozenset({F.EXTENSION, F.LINEAR_TERMS, F.EQUATION_TERMS, F.CAMPAIGN_TERMS})
_DUALISED: _Takes = PAPER | _LINEAR | {REPLANNING, CAMPAIGNS, F.DISCRETE, F.MANY_ROWS, F.MANY_CAMPAIGNS}
_INTERIOR: _Takes = _TIMING | PAPER | {F.DISCRETE, F.SATURATING, F.EXTENSION}
_RESPONSES = frozenset({F.SATURATING, F.SATURATING_LOST, F.SATURATING_PLANT, F.OTHER_RESPONSE})
_CURVES = frozenset({F.HILL, F.S_SHAPED, F.SATURATING_LOWERED})
_CAMPAIGNS: _Takes = frozenset({CAMPAIGNS, F.HILL, F.S_SHAPED, F.MANY_CAMPAIGNS})
_PYOMO: _Takes = _DUALISED | _TIMING | _RESPONSES | _CURVES | PLANT | {F.PLANT_EXTENSION, F.RESHAPING, F.NOT_DUALISABLE}

# fmt: off
METHODS = {method.name: method for method in (
    Method("ipopt", by_ipopt, 1e-6, _PYOMO | {F.EXECUTABLE}, routine=True),
    Method("subgradient", by_subgradient, 1e-5, _DUALISED, routine=True, exact=False),
    Method("interior", by_interior, 1e-8, _INTERIOR | {ROUTES, STORAGE, CAMPAIGNS, F.HILL, F.PLANT_EXTENSION},
           routine=True),
    Method("algorithm1", by_algorithm1, 1e-5, _DUALISED | {F.STEP, F.REPAIR}, exact=False),
    Method("mip", by_mip, 1e-4, _PYOMO | {F.INTEGERS, SETUPS, F.LINKED_EXTENSION}, time_limit=60),
    Method("lots", by_lots, 1e-4, _INTERIOR | PLANT | _CAMPAIGNS | {SETUPS, F.LINEAR_TERMS}, time_limit=60),
)}
# fmt: on
ROUTINE = tuple(name for name, method in METHODS.items() if method.routine)


def check_method(method: str, known: Collection[str]) -> None:
    if method not in known:
        raise InputError(f"method {method!r} is not known.{suggestion(method, known)} Choose from {', '.join(known)}.")


def read_methods(methods: Sequence[str] | None) -> Sequence[str] | None:
    """Checked names, from a list or from text with commas."""
    methods = methods.split(",") if isinstance(methods, str) else methods
    for method in methods or ():
        check_method(method, METHODS)
    return methods
