"""The best plan of a tiny plant, by enumeration. It reads the tables itself, and shares no code with goodstock.

Every choice of the routes that run is tried, with every running order. Each choice leaves a linear program that follows
each batch from its arrival to its last period, so there is no big M and no formula for waste. Advertising's cost and
normal demand's backlog are met by tangents, which are added until they hold to 1e-7.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations, permutations, product
from math import inf, sqrt
from statistics import NormalDist
from typing import Any

import highspy

from benchmarks.plant_cases import Row, Tables

Terms = list[tuple[int, float]]
#: A convex function, as its value and slope.
Curve = Callable[[float], tuple[float, float]]
#: What a line is set up for: a family, and a route's number.
State = tuple[str | None, int | None]
#: The cost of a line's set-ups, and then their time in each period so far.
Outlay = tuple[float, ...]

_NORMAL = NormalDist()


def best_profit(tables: Tables) -> float:
    """The optimum, or minus infinity if no plan keeps the limits."""
    return _Enumeration(_Plant(tables)).best


@dataclass
class _Route:
    product: str
    own: Row
    usage: list[Row]
    bom: list[Row]


class _Plant:
    """The tables, with blanks filled in."""

    def __init__(self, tables: Tables) -> None:
        def rows(table: str) -> list[Row]:
            return [{key: cell for key, cell in row.items() if cell is not None} for row in tables.get(table, ())]

        self.carry_over = tables.get("settings", {}).get("carry_over", False)
        self.products = {row["product"]: row for row in rows("products")}
        self.forecast = {(row["product"], row["period"]): row for row in rows("forecast")}
        self.capacity = {(row["resource"], row["period"]): row for row in rows("capacity")}
        self.periods = sorted({t for _, t in self.capacity})
        self.storage = [row for row in rows("usage") if "storage_use" in row]
        self.changeovers = {(row["family"], row["resource"]): row for row in rows("changeovers")}
        self.routes = []
        for name in self.products:
            usage = [row for row in rows("usage") if row["product"] == name and "capacity_use" in row]
            bom = [row for row in rows("bom") if row["product"] == name]
            listed = {row["route"]: row for row in rows("routes") if row["product"] == name}
            made = sorted({row["route"] for row in usage + bom if "route" in row})
            for route in made or (["own"] if usage or bom or not listed else []):
                takes = ([row for row in table if row.get("route", route) == route] for table in (usage, bom))
                self.routes.append(_Route(name, listed.pop(route, {}), *takes))
            self.routes += [_Route(name, row, [], []) for row in listed.values()]

    def cell(self, name: str, t: int, column: str, default: float = 0) -> Any:
        return self.forecast.get((name, t), {}).get(column, self.products[name].get(column, default))

    def term(self, route: _Route, t: int, column: str) -> Any:
        return route.own.get(column, self.cell(route.product, t, column))

    def changeovers_of(self, route: _Route) -> list[tuple[str, str]]:
        family = self.products[route.product].get("family")
        return [(family, row["resource"]) for row in route.usage if (family, row["resource"]) in self.changeovers]

    def line(self, route: _Route) -> str | None:
        if not (self.carry_over and route.usage):
            return None
        set_up = {row["resource"] for row in route.usage if row.get("setup_time")}
        (line,) = set_up | {r for _, r in self.changeovers_of(route)} or {row["resource"] for row in route.usage}
        return line


class _Program:
    """The plan's quantities, for given routes that may run and given times for set-ups."""

    def __init__(self, plant: _Plant) -> None:
        self.plant, self.constant, self.highs = plant, 0.0, highspy.Highs()
        for option, value in {"output_flag": False, "presolve": "off", "primal_feasibility_tolerance": 1e-9}.items():
            self.highs.setOptionValue(option, value)
        self.highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self.curves: list[tuple[int, int, Curve]] = []
        self.load: dict[tuple[str, int], Terms] = defaultdict(list)
        self.arrives: dict[tuple[str, int], Terms] = defaultdict(list)
        self.consumed: dict[tuple[str, int], Terms] = defaultdict(list)
        self.runs = {(k, t): self.run(route, t) for k, route in enumerate(plant.routes) for t in plant.periods}
        for name in plant.products:
            self.stock(name)
        self.limits = {}
        for key, row in plant.capacity.items():
            overtime = self.column(-row.get("overtime_cost", 0), 0, row.get("overtime_capacity", 0))
            self.limits[key] = self.row(-inf, row["capacity"], [*self.load[key], (overtime, -1)])

    def column(self, gain: float = 0, low: float = 0, high: float = inf) -> int:
        self.highs.addCol(gain, low, high, 0, [], [])
        return int(self.highs.getNumCol()) - 1

    def row(self, low: float, high: float, terms: Terms) -> int:
        merged: dict[int, float] = defaultdict(float)
        for column, weight in terms:
            merged[column] += weight
        self.highs.addRow(low, high, len(merged), list(merged), list(merged.values()))
        return int(self.highs.getNumRow()) - 1

    def tangent(self, x: int, y: int, curve: Curve, at: float) -> None:
        value, slope = curve(at)
        self.row(value - slope * at, inf, [(y, 1), (x, -slope)])

    def above(self, x: int, y: int, curve: Curve, *first_tangents: float) -> None:
        self.curves.append((x, y, curve))
        for at in first_tangents:
            self.tangent(x, y, curve, at)

    def run(self, route: _Route, t: int) -> int:
        made = self.column(-self.plant.term(route, t, "unit_cost"), 0, route.own.get("max_production", inf))
        self.arrives[route.product, t + self.plant.term(route, t, "lead_time")].append((made, 1))
        for row in route.usage:
            self.load[row["resource"], t].append((made, row["capacity_use"]))
        for row in route.bom:
            each = row["quantity"] * (1 + row.get("scrap", 0)) / row.get("per", 1)
            self.consumed[row["component"], t].append((made, each))
        return made

    def stock(self, name: str) -> None:
        plant, own, last = self.plant, self.plant.products[name], self.plant.periods[-1]
        life, lost, sd = own.get("shelf_life", inf), own.get("unmet_demand") == "lost", own.get("demand_sd", 0)
        refund = max(plant.cell(name, t, "price") for t in plant.periods)
        # Batches on hand, by their last period: what is known to be there, and the columns that add to it.
        known = defaultdict(float, {t: plant.cell(name, t, "expiring") for t in plant.periods if life < inf})
        known[life] += max(own.get("initial_stock", 0), 0) - sum(known.values())
        batches: dict[float, Terms] = {until: [] for until in known}
        opening = min(own.get("initial_stock", 0), 0)
        shelf, goodwill = self.column(0, opening, opening), self.column(0, 0, 0)
        for t in plant.periods:

            def cell(column: str, default: float = 0, t: int = t) -> Any:
                return plant.cell(name, t, column, default)

            made = [(self.runs[k, t], 1.0) for k, route in enumerate(plant.routes) if route.product == name]
            self.row(*(cell("frozen_production", cell(*limit)) for limit in _PRODUCTION), made)
            advertising = self.column(0, 0, cell("max_advertising", inf) if cell("ad_response") else 0)
            if cell("ad_response"):
                self.above(advertising, self.column(-own["ad_cost"]), lambda y: (y * y, 2 * y), 1, 3, 10, 1e3)
            before, goodwill, demand = goodwill, self.column(), self.column(cell("price"))
            self.row(0, 0, [(goodwill, 1), (advertising, -1), (before, own.get("goodwill_decay", 1) - 1)])
            self.row(cell("base_demand"), cell("base_demand"), [(demand, 1), (goodwill, -cell("ad_response"))])
            self.constant += cell("price") * cell("firm_orders")

            known[t + life - 1] += cell("receipts")
            batches.setdefault(t + life - 1, []).extend(self.arrives[name, t])
            kept_gain = own.get("salvage_value", 0) * (t == last) - cell("holding_cost")
            used, released, on_hand, carried = [], [], [], {}
            for until, inflow in batches.items():
                use, release, kept = self.column(), self.column(), self.column(kept_gain, 0, inf if until > t else 0)
                waste = self.column(-own.get("waste_cost", 0), 0, inf if life < inf else 0)
                there = known.pop(until, 0)
                self.row(-there, -there, inflow + [(out, -1) for out in (use, release, kept, waste)])
                used.append((use, -1.0))
                released.append((release, -1.0))
                on_hand.append((kept, 1.0))
                carried |= {until: [(kept, 1.0)]} if until > t else {}
            batches = carried
            self.row(-cell("firm_orders"), -cell("firm_orders"), used + self.consumed[name, t])

            # `shelf` is all that was released for sale, less expected demand. Only noise can leave any of it over.
            service = sd * sqrt(t) * _NORMAL.inv_cdf(cell("service_level")) if cell("service_level") else -inf
            before, shelf = shelf, self.column(0, 0 if lost else service, inf if sd else 0)
            short = self.column(-cell("backorder_cost") - (cell("price") if lost else refund * (t == last)))
            self.row(0, 0, [(shelf, 1), (before, -1), (demand, 1), (short, -lost), *released])
            self.row(cell("min_stock", -inf), cell("max_stock", inf), [*on_hand, (shelf, 1)])
            if not lost:
                left = self.column(kept_gain, 0, inf if sd else 0)
                self.row(0, 0, [(left, 1), (shelf, -1), (short, -1)])
                on_hand.append((left, 1))
            if sd:
                self.above(shelf, short, _loss(sd * sqrt(t)), -sd, 0, sd, 3 * sd)
            for row in plant.storage:
                if row["product"] == name:
                    self.load[row["resource"], t] += [(column, row["storage_use"]) for column, _ in on_hand]

    def allow(self, k: int, t: int, runs: bool | None) -> None:
        """Let a route run at its least lot or more, or not at all; or, given None, at any size."""
        route = self.plant.routes[k]
        least, most = self.plant.term(route, t, "min_lot"), route.own.get("max_production", inf)
        self.highs.changeColBounds(self.runs[k, t], least if runs else 0, 0 if runs is False else most)

    def take(self, times: dict[tuple[str, int], float]) -> None:
        for key, row in self.limits.items():
            self.highs.changeRowBounds(row, -inf, self.plant.capacity[key]["capacity"] - times.get(key, 0))

    def value(self, above: float = inf) -> float:
        """The optimum if that is above `above`. Otherwise it may be only an upper bound."""
        while True:
            self.highs.run()
            if (status := self.highs.getModelStatus()) == highspy.HighsModelStatus.kInfeasible:
                return -inf
            if status != highspy.HighsModelStatus.kOptimal:
                raise RuntimeError(f"The reference's linear program ended with {status}.")
            value = float(self.highs.getObjectiveValue()) + self.constant
            at = self.highs.getSolution().col_value if value > above and self.curves else None
            broken = [(x, y, curve) for x, y, curve in self.curves if at and curve(at[x])[0] > at[y] + 1e-7]
            if not (at and broken):
                return value
            for x, y, curve in broken:
                self.tangent(x, y, curve, at[x])


_PRODUCTION = ("min_production", 0), ("max_production", inf)


def _loss(sd: float) -> Curve:
    return lambda z: (sd * _NORMAL.pdf(z / sd) - z * _NORMAL.cdf(-z / sd), -_NORMAL.cdf(-z / sd))


def _undominated(outlays: Iterable[Outlay]) -> list[Outlay]:
    kept: list[Outlay] = []
    for outlay in sorted(set(outlays)):
        if not any(all(a <= b for a, b in zip(other, outlay, strict=True)) for other in kept):
            kept.append(outlay)
    return kept


class _Enumeration:
    """Period by period. A branch is left only if it could not win even with all later set-ups free."""

    def __init__(self, plant: _Plant) -> None:
        self.plant, self.program, self.best = plant, _Program(plant), -inf
        self.line = [plant.line(route) for route in plant.routes]
        self.switched = [k for k, route in enumerate(plant.routes) if self.line[k] or self.has_setup(route)]
        self.orders = cache(self._orders)
        lines = {line: {self.opening(line): [(0.0,)]} for line in sorted(set(filter(None, self.line)))}
        self.branch(0, lines, 0.0, {})

    def has_setup(self, route: _Route) -> bool:
        terms = [self.plant.term(route, t, column) for t in self.plant.periods for column in ("setup_cost", "min_lot")]
        return any(terms + [row.get("setup_time") for row in route.usage] + self.plant.changeovers_of(route))

    def state(self, k: int) -> State:
        return next((family for family, _ in self.plant.changeovers_of(self.plant.routes[k])), None), k

    def opening(self, line: str) -> State:
        name = self.plant.capacity[line, self.plant.periods[0]].get("initial_setup")
        on = (k for k, route in enumerate(self.plant.routes) if route.product == name and self.line[k] == line)
        return next(map(self.state, on), (None, None))

    def _orders(self, line: str, t: int, start: State, running: tuple[int, ...]) -> dict[State, list[Outlay]]:
        """The cost and time of each order in which a line can run these routes, by the state in which it ends."""
        plant, found = self.plant, defaultdict(list)
        ends = [self.state(k) for k in self.switched if self.line[k] == line]
        ends += [(family, None) for family, resource in plant.changeovers if resource == line]
        for order, end in product(permutations(map(self.state, running)), [None, *ends]):
            on, cost, time = start, 0.0, 0.0
            for family, k in (*order, end) if end else order:
                if family and family != on[0]:
                    cost += plant.changeovers[family, line].get("setup_cost", 0)
                    time += plant.changeovers[family, line].get("setup_time", 0)
                if k is not None and k != on[1]:
                    cost += plant.term(plant.routes[k], t, "setup_cost")
                    time += sum(row.get("setup_time", 0) for row in plant.routes[k].usage)
                on = family, k
            found[on].append((cost, time))
        return {state: _undominated(outlays) for state, outlays in found.items()}

    def advanced(self, line: str, t: int, so_far: dict[State, list[Outlay]], running: tuple[int, ...]) -> Any:
        reached = defaultdict(list)
        for start, outlays in so_far.items():
            for end, steps in self.orders(line, t, start, tuple(k for k in running if self.line[k] == line)).items():
                reached[end] += [(cost + more, *times, time) for cost, *times in outlays for more, time in steps]
        return {state: _undominated(outlays) for state, outlays in reached.items()}

    def setups(self, t: int, running: tuple[int, ...]) -> tuple[float, dict[tuple[str, int], float]]:
        """The cost and times of the set-ups that do not carry over."""
        routes = [self.plant.routes[k] for k in running if not self.line[k]]
        changeovers = [self.plant.changeovers[key] for key in {c for r in routes for c in self.plant.changeovers_of(r)}]
        times: dict[tuple[str, int], float] = defaultdict(float)
        for row in changeovers + [row for route in routes for row in route.usage]:
            times[row["resource"], t] += row.get("setup_time", 0)
        cost = sum(self.plant.term(route, t, "setup_cost") for route in routes)
        return cost + sum(row.get("setup_cost", 0) for row in changeovers), times

    def choices(self, t: int) -> Iterator[tuple[int, ...]]:
        plant = self.plant
        able = [
            k for k in self.switched
            if plant.term(plant.routes[k], t, "min_lot") <= plant.routes[k].own.get("max_production", inf)
        ]  # fmt: skip
        for count in range(len(able) + 1):
            yield from combinations(able, count)

    def branch(self, done: int, lines: dict[str, Any], cost: float, times: dict[tuple[str, int], float]) -> None:
        program, periods = self.program, self.plant.periods
        if done == len(periods):
            fronts = [_undominated(o for outlays in states.values() for o in outlays) for states in lines.values()]
            for outlays in product(*fronts):
                taken = dict(times)
                for line, outlay in zip(lines, outlays, strict=True):
                    taken |= {(line, t): time for t, time in zip(periods, outlay[1:], strict=True)}
                program.take(taken)
                paid = cost + sum(outlay[0] for outlay in outlays)
                self.best = max(self.best, program.value(self.best + paid) - paid)
            return
        t, children = periods[done], []
        for running in self.choices(t):
            more, taken = self.setups(t, running)
            for k in self.switched:
                program.allow(k, t, k in running)
            program.take(times | taken)
            if (most := program.value() - cost - more) > self.best:
                after = {line: self.advanced(line, t, states, running) for line, states in lines.items()}
                most -= sum(min(outlays[0][0] for outlays in states.values()) for states in after.values())
                children.append((most, running, after, cost + more, times | taken))
        for most, running, *child in sorted(children, key=lambda child: -child[0]):
            if most > self.best:
                for k in self.switched:
                    program.allow(k, t, k in running)
                self.branch(done + 1, *child)
        for k in self.switched:
            program.allow(k, t, None)
