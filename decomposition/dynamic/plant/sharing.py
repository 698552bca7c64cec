"""Set-ups that several routes share, and those that a line carries over, as charges on each route alone.

A family's changeover is paid if any of its routes runs. So a period's runs pay no more than is due if each bears a
share of it, and the shares add up to at most 1. Under `carry_over` a line saves at most one set-up and one changeover
in a period, and is given back its dearest.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from goodstock.models.case import Case
from goodstock.models.types import Floats, Ints, Mask

#: No share falls below this, so that it can grow again.
_LEAST_SHARE = 1e-3
#: How far the policy is from running a family's products together, towards running each on its own.
_APART = 0.5


def carried_in(case: Case) -> tuple[Mask, Mask]:
    """The routes and the changeovers that the lines open on."""
    routes, changeovers, lines = np.arange(len(case.routes)), np.arange(len(case.changeovers)), case.lines
    if lines is None:
        return routes < 0, changeovers < 0
    return np.isin(routes, lines.opening), np.isin(changeovers, lines.changeover_of(lines.opening))


@dataclass(frozen=True, eq=False)
class Sharing:
    """A job is a set-up or a changeover. The first jobs are the routes' own set-ups."""

    case: Case
    #: The components that are made whenever a parent is, so that the parents share their set-up. Not for the bound.
    to_order: Mask

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """To run each route takes its job."""
        routes, table, bom = self.case.routes, self.case.changeovers, self.case.bom
        own, passed = np.flatnonzero(~self.to_order[routes.product]), self.to_order[bom.component]
        jobs = own, len(routes) + table.changeover, routes.first[bom.component[passed]]
        return np.concatenate([own, table.route, bom.route[passed]]), np.concatenate(jobs)

    @cached_property
    def _jobs(self) -> tuple[Floats, Floats, Ints]:
        """Their costs [job, period], their times [resource, job], and the lines that may carry them over, or -1."""
        case, table = self.case, self.case.changeovers
        cost = np.vstack([case.routes.setup_cost, np.repeat(table.setup_cost[:, None], case.shape[1], axis=1)])
        time = np.hstack([case.routes.setup_time, table.load(np.eye(len(table)), len(case.resources))])
        return cost, time, np.full(len(cost), -1) if case.lines is None else np.append(case.lines.line, table.resource)

    @cached_property
    def _rivals(self) -> list[tuple[int, Ints]]:
        """Each line with the jobs of which it can carry one: its set-ups, and again its changeovers."""
        line = self._jobs[2]
        of_route = np.arange(len(line)) < len(self.case.routes)
        sets = (
            (r, np.flatnonzero((line == r) & kind))
            for r in np.unique(line[line >= 0])
            for kind in (of_route, ~of_route)
        )
        return [(int(r), jobs) for r, jobs in sets if jobs.size]

    @cached_property
    def _due(self) -> Floats:
        """1 where a job is charged [job, period]. One with no rival on its line is paid at most once."""
        due, lines = np.ones(self._jobs[0].shape), self.case.lines
        due[:, 0] = ~np.concatenate(carried_in(self.case))
        for r, jobs in self._rivals:
            assert lines is not None
            # A route with no family also ends a family's run.
            if jobs.size == 1 and (jobs[0] < len(lines.line) or (lines.changeover[lines.line == r] >= 0).all()):
                due[jobs, 1:] = 0
        return due

    @cached_property
    def saved(self) -> tuple[float, Floats]:
        """The most that carrying over can save beyond that: in money, and in time [resource, period]."""
        (cost, time, _), money, hours = self._jobs, 0.0, np.zeros(self.case.capacity.shape)
        for r, jobs in self._rivals:
            money += float((cost[jobs] * self._due[jobs]).max(axis=0)[1:].sum())
            hours[r, 1:] += (time[r, jobs, None] * self._due[jobs]).max(axis=0)[1:]
        return money, hours

    def even(self) -> Floats:
        """Equal shares [pair, period]."""
        return self._normalised(np.ones((len(self.pairs[0]), self.case.shape[1])))

    def _normalised(self, shares: Floats) -> Floats:
        return shares / self._by_job(shares, np.add)

    def _by_job(self, values: Floats, combine: np.ufunc) -> Floats:
        """For each pair, the sum or the greatest over the pairs of its job."""
        job, found = self.pairs[1], np.zeros((len(self._jobs[0]), values.shape[1]))
        combine.at(found, job, values)
        return found[job]

    def moved(self, shares: Floats, chances: Floats, step: float) -> Floats:
        """Towards the routes with the highest `chances` of running, by a step of mirror descent on the bound."""
        chances = chances[self.pairs[0]]
        lag = chances / np.maximum(self._by_job(chances, np.maximum), 0.05)
        return self._normalised(np.maximum(self._normalised(shares * np.exp(step * lag)), _LEAST_SHARE))

    def unshared(self, shares: Floats, chances: Floats) -> Floats:
        """An estimate of the time [resource, period] that the shares leave out, given the routes' `chances` of running.

        The shares count a family's changeovers as if its products always ran together. If each went its own way there
        would be more, and the policy is in between.
        """
        (route, job), time = self.pairs, self._jobs[1]
        idle, counted = np.ones(self._due.shape), np.zeros(self._due.shape)
        np.multiply.at(idle, job, 1 - chances[route])
        np.add.at(counted, job, shares * chances[route])
        return np.asarray(_APART * time @ ((1 - idle - counted) * self._due))

    def charges(self, shares: Floats) -> tuple[Floats, sparse.coo_array]:
        """What running each route costs [route, period], and the time that it takes.

        The rows of that matrix are the cells [resource, period], and its columns the cells [route, period].
        """
        (route, job), (cost, time, _), periods = self.pairs, self._jobs, np.arange(shares.shape[1])
        shares, money = shares * self._due[job], np.zeros(self.case.routes.setup_cost.shape)
        np.add.at(money, route, shares * cost[job])
        r, pair = np.nonzero(time[:, job])
        cells = ((owner[:, None] * len(periods) + periods).ravel() for owner in (r, route[pair]))
        hours = (time[r, job[pair], None] * shares[pair]).ravel()
        return money, sparse.coo_array((hours, tuple(cells)), (self.case.capacity.size, money.size))
