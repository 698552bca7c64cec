"""Seeded random extensions of small cases: convex ones, ones with binary variables, and ones made not to be convex."""

import numpy as np

from goodstock.models.case import Case
from goodstock.models.types import Json
from goodstock.validation.proofs.reference import Figures, Formula, Reference, Trial

FAMILIES = ("normal", "gamma", "lost", "uniform", "lognormal", "poisson")
#: Each rule that is not convex, and what the message must say of it.
OBSTACLES = {
    "reverse_budget": ("reverse_budget",),
    "product": ("product",),
    "backlog_floor": ("backlog_floor", "expected_backorders"),
    "backlog_reward": ("the objective", "expected_backorders"),
}


def small_case(rng: np.random.Generator, family: str) -> Case:
    count, size, money = int(rng.integers(1, 3)), 10 ** rng.uniform(-1, 5), 10 ** rng.uniform(-1, 3)
    size = rng.uniform(5, 30) if family == "poisson" else size
    products = []
    for i in range(count):
        price, mean = money * rng.uniform(1, 2), size * rng.uniform(0.7, 1.3)
        special: dict[str, Json] = {
            "lost": {"demand_sd": 0, "unmet_demand": "lost"},
            "poisson": {"distribution": family},
        }
        noise = special.get(family, {"distribution": family, "demand_sd": mean * rng.uniform(0.05, 0.35)})
        products.append(
            {
                "product": f"P{i}", "price": price, "unit_cost": price * rng.uniform(0.3, 0.6), "base_demand": mean,
                "holding_cost": price * rng.uniform(0.02, 0.1), "backorder_cost": price * rng.uniform(0.1, 0.5),
                "ad_response": mean * rng.uniform(0.1, 0.2), "goodwill_decay": rng.uniform(0.2, 0.9),
                "ad_cost": price * mean * rng.uniform(0.02, 0.1), "salvage_value": price * rng.uniform(0, 0.2),
                "initial_stock": mean * rng.uniform(0.2, 1.2), "lead_time": int(rng.random() < 0.3), **noise,
            }
        )  # fmt: skip
    capacity = [{"period": t, "capacity": count * size * rng.uniform(0.8, 2)} for t in (1, 2, 3)]
    return Case.from_tables(products=products, capacity=capacity, settings={"stock_within_support": False})


def _convex_formulas(rng: np.random.Generator, trial: Trial) -> list[Formula]:
    """Each is about 1 in size."""
    reference = Reference(trial)
    size, money, cells = reference.size, reference.money, reference.cells
    (a, b, c), weights = rng.permutation(cells)[:3], rng.uniform(0.2, 1, cells).tolist()
    power = rng.uniform(1.2, 3.5)
    return [
        lambda f: sum(weight * made for weight, made in zip(weights, f.production, strict=True)) / size,
        lambda f: (f.stock[a] - f.stock[b] + f.demand[c]) / size + f.advertising[b],
        lambda f: 10 * sum(f.spend) / money,
        lambda f: sum(f.waiting) / size + 0.1 * f.advertising[a],
        lambda f: ((f.production[a] - f.production[b]) / size) ** 2 + (f.stock[c] / size) ** 2,
        lambda f: f.math.sqrt(0.1 + (f.production[a] / size) ** 2 + (f.stock[b] / size) ** 2),
        lambda f: f.math.exp(0.5 * (f.waiting[a] + f.production[b]) / size),
        lambda f: (f.waiting[a] / size) * (f.waiting[a] / size) + f.advertising[c] ** 2,
        lambda f: (0.1 + f.production[a] / size) ** power,
        lambda f: f.math.log(f.math.exp(f.production[a] / size) + f.math.exp(f.advertising[b])),
        lambda f: (f.production[a] / size) ** 2 / (0.5 + f.own[0]) + f.own[0],
        lambda f: 1 / (0.3 + f.own[1]) + f.own[1] + f.production[b] / size,
        lambda f: f.production[c] / size - f.math.log(0.2 + f.own[0] + f.advertising[a]),
        lambda f: f.production[a] / size - f.math.sqrt((0.1 + f.own[0]) * (0.1 + f.own[1])),
        lambda f: f.demand[b] / size - f.own[1] / (f.own[1] + 0.4),
        lambda f: (0.1 + f.advertising[a]) * f.math.log(0.1 + f.advertising[a]) - f.own[0],
    ]


def _shifted(formula: Formula, factor: float, less: float = 0.0) -> Formula:
    return lambda f: factor * formula(f) - less


def _modest(trial: Trial) -> Figures:
    reference = Reference(trial)
    return reference.figures(reference.modest()[:, None], [0] * trial.switches)[0]


def convex_trial(seed: int, family: str | None = None) -> Trial:
    """A modest plan keeps every limit, so `infeasible` is always wrong."""
    rng = np.random.default_rng(seed)
    trial = Trial(small_case(rng, family or FAMILIES[seed % len(FAMILIES)]), own=2)
    trial.discount = rng.uniform(0.85, 1) if rng.random() < 0.3 else 1.0
    trial.kept = rng.uniform(0.7, 1) if rng.random() < 0.25 else 1.0
    trial.has_capacity = bool(rng.random() < 0.8)
    formulas, money = _convex_formulas(rng, trial), Reference(trial).money
    chosen, limits = rng.permutation(len(formulas)), int(rng.integers(1, 4))
    for k in chosen[:limits]:
        most = float(formulas[k](_modest(trial))[0]) + rng.uniform(0.02, 0.6)
        trial.limits[f"rule_{k}"] = _shifted(formulas[k], 1, most)
    for k in chosen[limits : limits + int(rng.integers(0, 3))]:
        trial.gains.append(_shifted(formulas[k], -money * rng.uniform(0.02, 0.25)))
    trial.gains.append(lambda f: -0.3 * money * sum(f.own))
    return trial


def binary_trial(seed: int) -> Trial:
    """Beyond a modest amount, each of three decisions needs a switch, with an M from tight to careless."""
    # SciPy does not settle exactly on a discrete loss's corners, so equality is asked of the other families.
    trial, rng = convex_trial(seed, FAMILIES[seed % (len(FAMILIES) - 1)]), np.random.default_rng([seed, 1])
    reference, trial.switches = Reference(trial), 3
    (a, b, c), most = rng.permutation(reference.cells)[:3], 10 ** rng.uniform(0, 6)
    costs = (reference.money * rng.uniform(0, 0.3, 3)).tolist()
    trial.limits["first"] = lambda f: f.production[a] / reference.size - 0.45 - most * f.switches[0]
    trial.limits["second"] = lambda f: f.production[b] / reference.size - 0.45 - most * f.switches[1]
    trial.limits["third"] = lambda f: f.advertising[c] - 0.15 - most * f.switches[2]
    trial.limits["not_all"] = lambda f: sum(f.switches) - 2
    trial.gains.append(lambda f: -sum(cost * on for cost, on in zip(costs, f.switches, strict=True)))
    return trial


def obstacle_of(seed: int) -> str:
    return list(OBSTACLES)[seed % len(OBSTACLES)]


def nonconvex_trial(seed: int) -> Trial:
    """Any 20 seeds in a row hold each rule with each family in which demand waits."""
    rng, name = np.random.default_rng(seed), obstacle_of(seed)
    families = [family for family in FAMILIES if family != "lost"]
    trial = Trial(small_case(rng, families[seed % len(families)]))
    reference, share = Reference(trial), rng.uniform(0.3, 1)
    size, money = reference.size, reference.money
    if name == "reverse_budget":
        trial.limits[name] = lambda f: share - sum(f.spend) / money
    elif name == "product":
        trial.limits[name] = lambda f: f.production[0] * f.production[1] / size**2 - 0.5 * share
    elif name == "backlog_floor":
        trial.limits[name] = lambda f: share - f.waiting[1] / size
    else:
        trial.gains.append(lambda f: 1.5 * share * money * f.waiting[1] / size)
    return trial
