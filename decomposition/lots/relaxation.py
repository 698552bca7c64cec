"""Column generation at one node of the search: it finds the multipliers that give the least bound."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from goodstock.decomposition.lots.incumbent import Incumbent
from goodstock.decomposition.lots.master import Master, MasterSolution
from goodstock.decomposition.lots.plans import FREE, OWN_LIMITS, PLAN_ROWS, PRODUCTION, SET_UP
from goodstock.decomposition.lots.pricing import Plans, Pricing
from goodstock.models.case import Case
from goodstock.models.types import Floats, Ints

#: The radius of the box round the scaled multipliers: at the root, and at later nodes. One that has to grow beyond the
#: last shows that no plan exists.
_FIRST_RADIUS, _LATER_RADIUS, _MOST_RADIUS = 0.05, 0.03, 1e6
#: With more products than this, the first multipliers come from solving a sample of them.
_SAMPLED, _SAMPLE_EVERY = 100, 7
_LEAST_RADIUS, _MOST_ROUNDS = 0.003, 400
#: A node hands on its plans in use, and this many times as many of the next best.
_SPARE_PLANS = 3


@dataclass(frozen=True, eq=False)
class Node:
    """Some decided set-ups, and what is known of the best plan with them."""

    #: [product, period]: FREE, CLOSED or FORCED.
    state: Ints
    bound: float
    #: Scaled: those of the finite shared limits, and then those of the own limits and the user's rows that are needed.
    multipliers: Floats
    own: Ints
    plans: Plans
    #: The master's solution: the plans' weights, its profit, and whether it keeps every limit.
    weights: Floats
    value: float = -np.inf
    feasible: bool = False
    radius: float = _LATER_RADIUS
    #: Heuristic pricing leaves out long cycles. The bound then only guides the search, and proves nothing.
    heuristic: bool = False
    #: Whether its multipliers are wanted for themselves, so that it is solved even once it is known to be no better.
    thorough: bool = False

    @cached_property
    def setups(self) -> Floats:
        """[product, period]: the set-up variables' values in the master's solution."""
        shares, used = np.zeros(self.state.shape), self.weights > 1e-9
        np.add.at(shares, self.plans.product[used], self.weights[used, None] * self.plans.rows[used, SET_UP])
        return shares

    def lot_shares(self, case: Case) -> Floats:
        """For each product, the largest share of a resource's capacity in one period that its average lot takes."""
        made = np.bincount(self.plans.product, self.weights * self.plans.rows[:, PRODUCTION].sum(axis=1), case.shape[0])
        taken = case.capacity_use * made / np.maximum(self.setups.sum(axis=1), 1) + case.setup_time
        available = (case.capacity + case.overtime_capacity).mean(axis=1, keepdims=True)
        return np.asarray((taken / np.maximum(available, 1e-300)).max(axis=0))

    def with_setup(self, product: int, period: int, way: int) -> "Node":
        state = self.state.copy()
        state[product, period] = way
        return self.deciding(state)

    def deciding(self, state: Ints) -> "Node":
        """With more set-ups decided. The bound holds only if none is undone."""
        decided = state[self.plans.product]
        kept = ((decided == FREE) | (decided == self.plans.rows[:, SET_UP])).all(axis=1)
        return replace(self, state=state, plans=self.plans.take(kept), weights=self.weights[kept], feasible=False)


class Relaxation:
    def __init__(self, pricing: Pricing, best: Incumbent) -> None:
        self.pricing, self.best, self._master = pricing, best, Master(pricing)
        products, periods = pricing.case.shape
        self._all, shape = np.arange(products), (products, OWN_LIMITS, periods)
        #: The multipliers of the limits that get a row only once they are broken: own limits, and the user's rows.
        self._lazy = np.zeros(np.prod(shape) + len(pricing.rules.limits) - pricing.rules.shared)
        self._own = self._lazy[: np.prod(shape)].reshape(shape)
        self._rounding = 1e-7 * pricing.case.scales.quantity[:, None, None]
        self._every, self._few = np.full(products, periods), np.full(products, periods)
        #: How many times the products have been priced: a measure of effort that does not depend on the clock.
        self.rounds = 0

    def root(self) -> Node:
        """The whole case, not yet solved."""
        nothing = np.zeros(0, np.int64)
        plans = Plans(nothing, np.zeros((0, PLAN_ROWS, self._own.shape[2])), np.zeros(0))
        multipliers = np.zeros(len(self._master.shared))
        root = Node(self.pricing.decided, np.inf, multipliers, nothing, plans, np.zeros(0), radius=_FIRST_RADIUS)
        samples = [self._all]
        while len(samples[-1]) > _SAMPLED:
            samples.append(samples[-1][::_SAMPLE_EVERY].copy())
        scales = self.pricing.case.scales
        size = scales.quantity * (self.pricing.case.capacity_use.sum(axis=0) + 1e-9)
        for sample in samples[:0:-1]:
            found = self._generate(root, sample, size[sample].sum() / size.sum(), 1e-3, False)
            if found.feasible:
                root = replace(root, multipliers=found.multipliers[: len(multipliers)], radius=_FIRST_RADIUS / 4)
        return root

    def solve(self, node: Node, precision: float, whole: bool = False, rounds: int = _MOST_ROUNDS) -> Node:
        """Until the bound is within `precision` of the least, or shows that the node holds no better plan.

        If the node is the `whole` case, each bound is reported as it is found. Otherwise the search ends as soon as
        it is plain that the bound will stay well above the best plan.
        """
        if not (whole or node.heuristic) and self._few.mean() < 0.5 * len(self._own[0, 0]):
            # Heuristic pricing finds the multipliers sooner, and one exact pricing is then mostly enough to prove the
            # bound.
            near = self._generate(replace(node, heuristic=True), self._all, 1.0, precision, False)
            node = replace(near, heuristic=False, bound=node.bound)
        return self._generate(node, self._all, 1.0, precision, whole, rounds)

    def learn_cycles(self, node: Node) -> None:
        """From now on, heuristic pricing tries no cycle much longer than those in this node's solution."""
        used = node.weights > 1e-9
        since, longest = np.zeros((2, np.count_nonzero(used)), np.int64)
        for setups in node.plans.rows[used, SET_UP].T:
            since = np.where(setups > 0, 1, since + 1)
            longest = np.maximum(longest, since)
        self._few[:] = 2
        np.maximum.at(self._few, node.plans.product[used], longest + 2)

    def in_money(self, multipliers: Floats) -> Floats:
        """The shared limits' multipliers, unscaled, as `Pricing` takes them."""
        shared, finite = np.zeros(len(self.pricing.rules.limits)), self._master.shared
        shared[finite] = multipliers[: len(finite)] * self._master.units[: len(finite)]
        return shared

    def terms(self, node: Node, chosen: Ints, state: Ints) -> Floats | None:
        """Some products' terms of the Lagrangian in another `state`, at the multipliers of the node last solved."""
        priced = self._price(chosen, node.multipliers, replace(node, state=state, heuristic=False))
        return None if priced is None else priced[1]

    def _price(self, chosen: Ints, multipliers: Floats, node: Node) -> tuple[float, Floats, Plans] | None:
        """The two parts of the Lagrangian bound, which are the shared limits' and the products', and the new plans."""
        master, shared = self._master, self.in_money(multipliers)
        self._lazy[master.own] = (multipliers * master.units)[len(master.shared) :]
        shared[len(self.pricing.limits) :] = self._lazy[self._own.size :]
        found = self.pricing.each(chosen, shared, self._own, node.state, self._few if node.heuristic else self._every)
        self._lazy[master.own] = 0
        self.rounds += 1
        return None if found is None else (self.pricing.shared_value(shared), *found)

    def _broken(self, solution: MasterSolution, sampled: bool) -> Ints:
        """The products' own limits and the user's rows that the solution breaks, and that have no row yet."""
        used, rules, broken = solution.weights > 1e-9, self.pricing.rules, np.zeros(len(self._lazy), bool)
        plans, weights = self._master.plans.take(used), solution.weights[used]
        rows = plans.rows[:, :OWN_LIMITS]
        if (rows > self._rounding[plans.product]).any():
            excess = np.zeros(self._own.shape)
            np.add.at(excess, plans.product, weights[:, None, None] * rows)
            broken[: excess.size] = (excess > self._rounding).ravel()
        if not (rules.empty or sampled):
            point = rules.mix(plans.product, plans.rows, weights)
            point[rules.others] = solution.others
            broken[self._own.size :] = rules.broken(point)
        broken[self._master.own] = False
        return np.flatnonzero(broken)

    def _generate(
        self, node: Node, chosen: Ints, share: float, precision: float, whole: bool, rounds: int = _MOST_ROUNDS
    ) -> Node:
        master, best, sampled = self._master, self.best, len(chosen) < len(self._all)
        master.restart(chosen, share, node.own)
        master.add(node.plans)
        bound, radius = node.bound, node.radius
        # The box's centre is judged by the value of its plans, which the master can reach. The bound may be higher.
        centre, trial, at_centre = node.multipliers, node.multipliers, np.inf
        solution: MasterSolution | None = None
        prune = True
        for _ in range(rounds):
            if (priced := self._price(chosen, trial, node)) is None:
                break
            paid, most, plans = priced[0], float(priced[1].sum()), priced[2]
            if not sampled:
                bound = min(bound, paid + most)
                best.advance(bound if whole else np.inf)
            if most == -np.inf or (bound <= best.cutoff and not (whole or node.thorough)):
                break
            gains = master.gains(plans, trial)
            earned = share * paid + (gains if solution is None else np.maximum(gains, solution.convexity_duals)).sum()
            if earned < at_centre:
                if (
                    solution is not None
                    and solution.artificial > 1e-7
                    and at_centre - earned > 0.3 * (at_centre - solution.value)
                ):
                    radius *= 2
                centre, at_centre = trial, earned
            elif solution is not None and earned - at_centre > 0.5 * (at_centre - solution.value):
                radius = max(0.7 * radius, _LEAST_RADIUS)
            master.add(
                plans if solution is None else plans.take(gains > solution.convexity_duals + 1e-8 * master.money)
            )

            enough = precision * max(abs(at_centre), 1e-3 * master.money)
            while (solution := master.solve(centre, radius, best.seconds_left)) is not None:
                if (broken := self._broken(solution, sampled)).size:
                    master.add_own(broken)
                    centre = np.concatenate([centre, np.zeros(len(broken))])
                elif solution.artificial > 1e-7 and at_centre - solution.value <= enough and radius < _MOST_RADIUS:
                    radius *= 3
                else:
                    break
            if solution is None or best.expired or radius >= _MOST_RADIUS:
                break
            if not (whole or sampled or node.thorough) and best.profit > -np.inf:
                enough = max(enough, 0.1 * (solution.value - best.cutoff))
            if solution.artificial <= 1e-7 and at_centre - solution.value <= enough:
                break
            trial = solution.multipliers
        else:
            prune = False  # It was cut short, and will need its plans to go on.
        return self._handed_on(
            replace(node, bound=bound, multipliers=centre, own=master.own, radius=_LATER_RADIUS), solution, prune
        )

    def _handed_on(self, node: Node, solution: MasterSolution | None, prune: bool) -> Node:
        plans = self._master.plans
        if solution is None:
            return replace(node, weights=np.zeros(len(node.weights)), feasible=False)
        gains = self._master.gains(plans, solution.multipliers)
        most = np.full(len(self._all), -np.inf)
        np.maximum.at(most, plans.product, gains)
        used = solution.weights > 1e-9
        order = np.argsort(np.where(used, -1, most[plans.product] - gains), kind="stable")
        kept = order[: used.sum() + _SPARE_PLANS * min(used.sum(), len(node.multipliers) + 50) if prune else None]
        weights, feasible = solution.weights[kept], solution.artificial <= 1e-7
        return replace(node, plans=plans.take(kept), weights=weights, value=solution.value, feasible=feasible)
