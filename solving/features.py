"""What a method may be asked beside whole components: a kind of extension, of demand or of limit."""

from collections.abc import Callable
from enum import Enum

import numpy as np

from goodstock.decomposition.routes import routed_or_stored
from goodstock.models.components.base import among
from goodstock.models.errors import some
from goodstock.models.response import LINEAR, Saturating
from goodstock.models.types import Mask
from goodstock.solving.job import Job

#: The dense system on the shared rows takes over a gigabyte beyond this many.
MOST_SHARED_ROWS = 12_000
#: The same for the dense system on the campaigns, of which there are several copies.
MOST_CAMPAIGN_ROWS = 6_000


def _response(concave: bool) -> Callable[[Job], str | None]:
    def find(job: Job) -> str | None:
        for response, rows in job.case.responses:
            if response is not LINEAR and (type(response) is Saturating) == concave:
                return f"the {response.name} response ({some([job.case.products[i] for i in rows])})"
        return None

    return find


def _saturating_losers(job: Job) -> str | None:
    for response, rows in job.case.responses:
        if type(response) is Saturating and (losers := rows[job.case.lost[rows]]).size:
            return f"the saturating response with lost sales ({some([job.case.products[i] for i in losers])})"
    return None


def _saturating_in_plant(job: Job) -> str | None:
    case = job.case
    for response, rows in case.responses:
        if type(response) is not Saturating:
            continue
        if case.is_linked and case.has_setups:
            where = "in a plant with set-ups" if case.is_plant else "with set-ups and campaigns"
            return f"the saturating response {where} ({some([case.products[i] for i in rows])})"
        if (found := rows[routed_or_stored(case)[rows]]).size:
            return f"the saturating response with routes or storage ({some([case.products[i] for i in found])})"
    return None


def _campaigns(job: Job, what: str, chosen: Mask) -> str | None:
    return f"{what} ({some(job.case.campaigns.name[chosen])})" if chosen.any() else None


def _saturating_lowered(job: Job) -> str | None:
    for response, rows in job.case.responses:
        if type(response) is Saturating and (found := rows[job.case.campaigns.lowered[rows]]).size:
            return f"the saturating response with a negative lift ({some([job.case.products[i] for i in found])})"
    return None


def _discrete(job: Job) -> str | None:
    for cells, family in job.case.noise.groups:
        if family.discrete and family.spread.any():
            names = [job.case.products[i] for i in np.unique(cells // job.case.shape[1])]
            return f"{family.name} demand ({some(names)})"
    return None


def _uncertain_waste(job: Job) -> str | None:
    return among(job.case, "shelf life with uncertain demand", job.case.uncertain_waste)


class Feature(Enum):
    """Each has a title for the docs, and finds itself in a job: how to name it there, or None."""

    EXTENSION = "an extension of the Pyomo model", lambda job: job.changed
    INTEGERS = (
        "integer variables, `Piecewise` and SOS",
        lambda job: job.integer and f"integer variables ({job.integer})",
    )
    EXECUTABLE = "an Ipopt executable", lambda job: job.executable is not None
    STEP = "a step rule of your own (step=)", lambda job: job.step is not None
    REPAIR = "a repair of your own (repair=)", lambda job: job.repair is not None
    SATURATING = "the saturating response", _response(concave=True)
    SATURATING_LOST = "that, for a product that loses sales", _saturating_losers
    SATURATING_PLANT = (
        "that, for a product with routes or storage, or with set-ups in a plant or beside campaigns",
        _saturating_in_plant,
    )
    SATURATING_LOWERED = "that, for a product with a negative lift", _saturating_lowered
    OTHER_RESPONSE = "the other responses, and your own", _response(concave=False)
    HILL = "a campaign with a Hill curve", lambda job: _campaigns(job, "Hill curves", job.case.campaigns.hill)
    S_SHAPED = (
        "that, with a `slope` above 1",
        lambda job: _campaigns(job, "Hill curves with a slope above 1", job.case.campaigns.s_shaped),
    )
    MANY_CAMPAIGNS = (
        f"more than {MOST_CAMPAIGN_ROWS:,} campaign-periods",
        lambda job: job.case.campaigns.min_ad_spend.size > MOST_CAMPAIGN_ROWS,
    )
    DISCRETE = "discrete demand (Poisson, scenarios)", _discrete
    UNCERTAIN_WASTE = ("shelf life with uncertain demand, which only the policy of `auto` takes", _uncertain_waste)
    MANY_ROWS = (
        f"more than {MOST_SHARED_ROWS:,} resource-periods",
        lambda job: job.case.capacity.size > MOST_SHARED_ROWS,
    )
    PLANT_EXTENSION = "an extension of a plant", lambda job: job.changed and job.case.is_plant
    LINKED_EXTENSION = (
        "an extension of a case with set-ups and campaigns",
        lambda job: job.changed and job.case.has_setups and bool(job.case.campaigns),
    )
    # Last, since an extension is read only where nothing else rules a method out.
    RESHAPING = (
        "an extension that is not linear, or rewrites the model",
        lambda job: job.unsupported or (job.changed and job.linear is None),
    )
    LINEAR_TERMS = (
        "a linear one with variables of your own, or terms added to the named sums or to profit",
        lambda job: job.linear and job.linear.beyond_rows,
    )
    EQUATION_TERMS = (
        "such terms in `goodwill_gain` or `demand_lift`, or in `inflow` or `outflow` beyond yields and purchases",
        lambda job: job.linear and job.linear.equation_terms,
    )
    CAMPAIGN_TERMS = (
        "a linear extension with terms in `campaign_advertising`",
        lambda job: (
            job.linear and bool(job.linear.extension.part(job.linear.extension.in_use, "campaign_advertising").any())
        ),
    )
    NOT_DUALISABLE = (
        "a variable of your own with no bound, stated or implied",
        lambda job: job.linear and job.linear.not_dualisable,
    )

    def __init__(self, title: str, find: Callable[[Job], str | bool | None]) -> None:
        self.title, self._find = title, find

    def found_in(self, job: Job) -> str | None:
        found = self._find(job)
        return self.title if found is True else found or None
