"""Hold the policy for plants, and the bound on every policy, against an exact dynamic program on tiny plants."""

from collections.abc import Iterator
from functools import cache
from itertools import permutations, product
from typing import Any

import numpy as np
from scipy.stats import poisson

import goodstock
from goodstock.decomposition.dynamic.plant.policy import PlantPolicy
from goodstock.decomposition.dynamic.plant.shared import Prices
from goodstock.decomposition.dynamic.plant.sharing import Sharing
from goodstock.models.case import Case
from goodstock.solving.watch import Watch
from goodstock.validation.simulating.policy_simulation import play_all

#: A product's units on hand by the periods that they have left, the oldest first; its backlog; and the lot on its way.
Shelf = tuple[tuple[int, ...], int, int]
_MOST_LOT = 3


def tiny_plant(seed: int) -> Case:
    """A and B are sold, and may take C. All quantities are whole, and demand is Poisson or certain."""
    rng = np.random.default_rng([seed, 7])

    def pick(*options: Any) -> Any:
        return options[rng.integers(len(options))]

    periods, products, forecast = range(1, pick(3, 4)), [], []
    for name in "ABC":
        sold, row = name != "C" or rng.random() < 0.3, {"product": name, "unit_cost": rng.uniform(0.5, 4)}
        counted, lost = name == "A" or (sold and rng.random() < 0.5 and len(periods) < 3), sold and rng.random() < 0.5
        row |= {
            "holding_cost": pick(0.1, 0.5, 2), "salvage_value": pick(-3, 0, 0, 1, 4), "setup_cost": pick(0, 2, 6),
            "min_lot": pick(0, 0, 2), "initial_stock": pick(0, 1, 3 if name == "C" else 0),
            "lead_time": pick(0, 0, 0, 1), "family": pick("F", "F", "G", None), "max_production": pick(2, 3, 3),
            "shelf_life": pick(None, None, None, 1, 2),
            "distribution": "poisson" if counted else "normal", "unmet_demand": "lost" if lost else "backorder",
        }  # fmt: skip
        products.append(row | {"waste_cost": pick(0, 2) if row["shelf_life"] else 0, "backorder_cost": pick(0, 1, 5)})
        for t in periods:
            forecast.append({
                "product": name, "period": t, "price": pick(9, 14, 25), "demand_sd": None if counted else 0,
                "base_demand": rng.uniform(0.3, 1) if counted else pick(0, 1, 2) * sold,
                "firm_orders": int(t > 1 and rng.random() < 0.12), "receipts": int(rng.random() < 0.07),
                "min_production": int(rng.random() < 0.03),
            })  # fmt: skip
    ways = [("A", "L1"), ("B", pick("L1", "L1", "L2")), *pick([], [("C", "L1")], [("C", "L2")])]
    routes = []
    if (other := pick(None, "line", "shop")) == "line":
        ways.append(("A", "L2"))
        routes = [{"product": "A", "route": "L2", "unit_cost": rng.uniform(1, 5), "max_production": pick(1, 3)}]
    elif other:
        terms = {"unit_cost": rng.uniform(2, 9), "lead_time": pick(0, 1), "max_production": pick(1, 2)}
        routes = [{"product": pick("A", "B", "C"), "route": "shop"} | terms]
    usage = [{"product": i, "resource": r, "route": r, "capacity_use": 1, "setup_time": pick(0, 1)} for i, r in ways]
    capacity, carry_over = [], rng.random() < 0.6
    for line in sorted({r for _, r in ways}):
        opening = pick(None, *(i for i, r in ways if r == line)) if carry_over else None
        for t in periods:
            hours = {
                "capacity": pick(1, 3, 4, 6),
                "overtime_capacity": pick(0, 2),
                "overtime_cost": rng.uniform(0.5, 4),
            }
            capacity.append({"resource": line, "period": t, "initial_setup": opening if t == 1 else None} | hours)
    if rng.random() < 0.3:
        usage += [{"product": name, "resource": "store", "storage_use": 1} for name in pick("A", "AB", "AC")]
        room = {"capacity": pick(1, 2), "overtime_capacity": pick(0, 1, 9), "overtime_cost": pick(0.5, 3)}
        capacity += [{"resource": "store", "period": t} | room for t in periods]
    family = {row["product"]: row["family"] for row in products}
    changeovers = [
        {"family": name, "resource": line, "setup_time": pick(0, 1, 2), "setup_cost": pick(1, 4, 9)}
        for name, line in sorted({(family[i], r) for i, r in ways if family[i]})
    ]
    bom = [{"product": name, "component": "C", "quantity": pick(1, 1, 2)} for name in pick("A", "B", "AB", "AB")]
    tables = {"usage": usage, "routes": routes, "bom": bom, "changeovers": changeovers}
    tables = {name: rows for name, rows in tables.items() if rows}
    return goodstock.Case.from_tables(
        products=products, forecast=forecast, capacity=capacity, **tables,
        settings={"replan_every": 1, "carry_over": carry_over},
    )  # fmt: skip


def _sequences(case: Case, r: int, start: int, running: tuple[int, ...], t: int) -> Iterator[tuple[int, float, float]]:
    """Every order in which a line could run some routes, and then set up for another: its end, cost and time."""
    routes, table, lines = case.routes, case.changeovers, case.lines
    assert lines is not None
    family = [*lines.changeover.tolist(), *range(len(table)), -1]
    states = [*np.flatnonzero(lines.line == r).tolist(), *(len(routes) + np.flatnonzero(table.resource == r)).tolist()]
    for order, last in product(permutations(running), [(), *((state,) for state in states)]):
        state, cost, time = start, 0.0, 0.0
        for following in (*order, *last):
            if following != state and following < len(routes):
                cost, time = cost + routes.setup_cost[following, t], time + routes.setup_time[r, following]
            if (g := family[following]) not in (family[state], -1):
                cost, time = cost + table.setup_cost[g], time + table.setup_time[g]
            state = following
        yield state, cost, time


def best_policy(case: Case, demands: int = 9) -> float:
    """The best mean profit with whole lots, by enumeration; or minus infinity. No price, grid or loss function is used.

    A policy may keep any stock from sale, and write off one unit. A full store costs the rate of any overtime.
    Poisson demand is cut to so many values, which overstates the profit by up to 1e-4 at 9 of them.
    """
    routes, table, lines, periods = case.routes, case.changeovers, case.lines, case.shape[1]
    counted, stores = case.noise.spread.any(axis=1), np.flatnonzero(case.storage_use.any(axis=1))

    @cache
    def choices(t: int, starts: tuple[int, ...]) -> list[tuple[Any, ...]]:
        """What arrives now and next, what is taken, what the lines end on, and the least cost of that."""
        found: dict[tuple[Any, ...], float] = {}
        for lots in product(range(_MOST_LOT + 1), repeat=len(routes)):
            x = np.array(lots)
            total, on = routes.by_product(x), x > 0
            if (x < routes.min_lot[:, t] * on).any() or (x > routes.max_production[:, t]).any():
                continue
            if (total < case.min_production[:, t]).any() or (total > case.max_production[:, t]).any():
                continue
            alone = on if lines is None else on & (lines.line < 0)
            changed = table.needed_by(alone[:, None])
            cost = routes.unit_cost[:, t] @ x + routes.setup_cost[:, t] @ alone + table.setup_cost @ changed[:, 0]
            load = routes.capacity_use @ x + routes.setup_time @ alone + table.load(changed * 1.0, len(starts))[:, 0]
            by_line = []
            for r, start in enumerate(starts):
                running = () if lines is None else tuple(np.flatnonzero(on & (lines.line == r)).tolist())
                least: dict[int, float] = {}
                for end, paid, time in [(-1, 0.0, 0.0)] if lines is None else _sequences(case, r, start, running, t):
                    if (over := max(load[r] + time - case.capacity[r, t], 0)) <= case.overtime_capacity[r, t]:
                        end = end if t < periods - 1 else -1
                        least[end] = min(least.get(end, np.inf), paid + over * case.overtime_cost[r, t])
                by_line.append(least.items())
            now, later = (routes.by_product(x * (routes.lead_time == lag)) for lag in (0, 1))
            taken = case.bom.consumed(x[:, None], 3)[:, 0] + case.firm_orders[:, t]
            moves = tuple(
                zip(
                    *(
                        part.astype(int).tolist()
                        for part in (now + case.receipts[:, t], later * (t < periods - 1), taken)
                    ),
                    strict=True,
                )
            )
            for ends in product(*by_line):
                key = moves, tuple(end for end, _ in ends)
                found[key] = min(found.get(key, np.inf), cost + sum(paid for _, paid in ends))
        return [(*key, float(cost)) for key, cost in found.items()]

    def without(ages: tuple[int, ...], units: int) -> tuple[int, ...]:
        return (max(ages[0] - units, 0), *without(ages[1:], max(units - ages[0], 0))) if ages else ()

    @cache
    def supplied(shelf: Shelf, move: tuple[int, int, int]) -> Shelf | None:
        (ages, waiting, coming), (now, later, taken) = shelf, move
        ages = (*ages[:-1], ages[-1] + coming + now)
        return (without(ages, taken), waiting, later) if taken <= sum(ages) else None

    @cache
    def outcomes(i: int, t: int, shelf: Shelf) -> list[tuple[float, list[tuple[Shelf, float]]]]:
        """For each way to keep stock from sale and to write it off: the mean takings, and the chance of each shelf."""
        (ages, waiting, coming), mean, found = shelf, case.base_demand[i, t], []
        asked = range(demands) if counted[i] else [round(mean)]
        chances = np.append(head := poisson.pmf(asked, mean)[:-1], 1 - head.sum())
        withheld = range(
            sum(ages) + 1 if not case.never_sold[i] and (case.lost[i] or case.drawn_on[i]) and t < periods - 1 else 1
        )
        for kept, scrapped in product(withheld, range(1 + min(sum(ages), int(case.perishable[i])))):
            money, ends = case.prices[i, t] * (mean + case.firm_orders[i, t]), dict[Shelf, float]()
            for demand, chance in zip(asked, chances, strict=True):
                sold = min(waiting + demand, max(sum(ages) - kept - scrapped, 0))
                unmet, left = waiting + demand - sold, without(ages, sold + scrapped)
                waste, left = (scrapped + left[0], (*left[1:], 0)) if case.perishable[i] else (0, left)
                cost = case.holding_cost[i, t] * sum(left) + case.waste_cost[i] * waste
                cost += (case.backorder_cost[i, t] + case.prices[i, t] * case.lost[i]) * unmet
                unmet *= not case.lost[i]
                if t == periods - 1:
                    cost += case.prices[i].max() * unmet - case.salvage_value[i] * sum(left)
                money, ends[left, unmet, coming] = money - chance * cost, ends.get((left, unmet, coming), 0) + chance
            found.append((float(money), [(end, float(chance)) for end, chance in ends.items()]))
        return found

    @cache
    def closing(t: int, shelves: tuple[Shelf, ...], ends: tuple[int, ...]) -> float:
        value = 0.0
        for r in stores:
            over = case.storage_use[r] @ [sum(shelf[0]) for shelf in shelves] - case.capacity[r, t]
            value -= max(over, 0) * case.overtime_cost[r, t] * (case.overtime_capacity[r, t] > 0)
        if t == periods - 1:
            return value
        best = -np.inf
        for moves, next_ends, cost in choices(t + 1, ends):
            if None not in (after := tuple(map(supplied, shelves, moves))):
                best = max(best, selling(t + 1, after, next_ends) - cost)
        return value + best

    @cache
    def selling(t: int, shelves: tuple[Shelf, ...], ends: tuple[int, ...]) -> float:
        options = [outcomes(i, t, shelf) for i, shelf in enumerate(shelves)]
        if t == periods - 1 and not stores.size:
            return sum(max(money for money, _ in own) for own in options)
        return max(
            one
            + two
            + three
            + sum(p * q * s * closing(t, (a, b, c), ends) for (a, p), (b, q), (c, s) in product(*rest))
            for (one, two, three), rest in (zip(*chosen, strict=True) for chosen in product(*options))
        )

    lives = np.where(case.perishable, case.shelf_life, 1).astype(int)
    first = tuple(
        ((0,) * (life - 1) + (int(stock),), 0, 0) for life, stock in zip(lives, case.initial_stock, strict=True)
    )
    starts = (-1,) * len(case.resources) if lines is None else tuple(lines.opening.tolist())
    values = ((tuple(map(supplied, first, moves)), ends, cost) for moves, ends, cost in choices(0, starts))
    return max((selling(0, after, ends) - cost for after, ends, cost in values if None not in after), default=-np.inf)


def bounds(case: Case, seed: int) -> list[float]:
    """As `solve` gives it, and on coarse grids at random prices and shares. Empty where the policy has none."""
    result = goodstock.solve(case)
    if result.upper_bound is None or result._policy is None:
        return []
    policy, rng = PlantPolicy(case, result._policy), np.random.default_rng(seed)  # type: ignore[arg-type]
    usual, sharing, found = policy.priced_for_bound().prices, Sharing(case, np.zeros(3, bool)), [result.upper_bound]
    for size in (12, 40, 200):
        shares = sharing.moved(usual.shares, rng.random(case.routes.unit_cost.shape), 3.0)
        capacity, components = (part * rng.uniform(0.5, 1.5, part.shape) for part in (usual.capacity, usual.components))
        found.append(policy.upper_bound(Prices(capacity, components, shares), size))
    return found


def main(cases: int = 200, seed: int = 0, runs: int = 0) -> None:
    """Hold the bound on re-planning a plant against an exact dynamic program. With `runs`, play the policy too."""
    margins, losses, false = [], [], 0
    for number in range(seed, seed + cases):
        try:
            case = tiny_plant(number)
            found = bounds(case, number)
        except goodstock.InputError:  # Its limits contradict each other.
            continue
        if not found or not np.isfinite(best := best_policy(case)):
            continue
        if min(found) < best + 1e-4:
            best = best_policy(case, 15)
        margins.append([bound - best for bound in found])
        if not np.min(margins[-1]) >= -1e-6 * max(1, abs(best)):
            false += 1
            print(f"FALSE BOUND at seed {number}: {min(margins[-1]):.3g}", flush=True)
        if runs:
            tally = play_all(goodstock.solve(case), runs, number, 1, None, np.inf, Watch(), None)
            losses.append((best - np.mean(np.subtract(tally.profits, tally.control_variate)), abs(best)))
    table = np.array(margins)
    print(
        f"{len(table)} plants. The bound is above the best policy by at least {table.min():.2g} on any grid, and by "
        f"{np.median(table[:, 0]):.2g} at the median on the usual one."
    )
    if runs:
        lost, best_profits = np.transpose(losses)
        print(f"The policy earns {lost.mean():.2f} less on average than the best's {best_profits.mean():.1f}.")
    raise SystemExit(bool(false))
