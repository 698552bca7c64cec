"""The campaigns' marginal returns against finite differences, and each reason for a stop against easing its cause."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.campaign_cases import awkward_brand
from goodstock.models.campaign_plans import MOST_RETURN
from goodstock.models.case import Case
from goodstock.models.types import Floats
from goodstock.solving.job import Job
from goodstock.solving.result import Result
from goodstock.solving.solve import solve_program
from goodstock.solving.watch import Watch


def _solved(case: Case, method: str = "ipopt") -> Result:
    return solve_program(Job(case, Watch(time_limit=30)), method, 1e-9 if method == "ipopt" else None)


def _spend(result: Result) -> Floats:
    return result.campaign_plan["ad_spend"].to_numpy(float).reshape(-1, result.case.shape[1])


def _limited(case: Case, c: int, t: int, least: float, most: float, more_budget: float = 0.0) -> Case:
    low, high, budget = (
        np.array(a) for a in (case.campaigns.min_ad_spend, case.campaigns.max_ad_spend, case.ad_budget)
    )
    low[c, t], high[c, t] = least, most
    budget[t] += more_budget
    table = replace(case.campaigns, min_ad_spend=low, max_ad_spend=high)
    return case._derive(campaigns=table, ad_budget=budget, total_ad_budget=case.total_ad_budget + more_budget)


def differences(result: Result, c: int, t: int, step: float) -> tuple[float, float]:
    """The gain per unit of free money put into a campaign, and the loss per unit taken out. All else may adapt."""
    spend, slopes = _spend(result)[c, t], []
    for move in (step, -step):
        moved = None if spend + move < 0 else _solved(_limited(result.case, c, t, spend + move, spend + move, move))
        reached = moved is not None and moved.profit is not None and result.profit is not None
        slopes.append((moved.profit - result.profit) / move + 1 if reached else -np.sign(move) * np.inf)
    return slopes[0], slopes[1]


def eased(result: Result, c: int, t: int, cause: str) -> Case:
    """Without the cause, or any budget behind it. No other campaign or period may spend more, and so take the room."""
    case, table, most = result.case, result.case.campaigns, _spend(result) * (1 + 1e-7)
    most[c, t] = table.max_ad_spend[c, t]
    case = case._derive(campaigns=replace(table, max_ad_spend=np.maximum(most, table.min_ad_spend)))
    case = case._derive(ad_budget=case.ad_budget + np.inf, total_ad_budget=np.inf)
    if cause == "max_ad_spend":
        return _limited(case, c, t, table.min_ad_spend[c, t], np.inf)
    if cause == "capacity":
        return case._derive(capacity=case.capacity + 100 * (case.capacity_use @ case.scales.quantity)[:, None])
    return case


def verdicts(result: Result, cells: Iterator[tuple[int, int]]) -> Iterator[str]:
    case = result.case
    typical, spend = case.campaigns.spend(case.scales.campaigns[:, None])[:, 0], _spend(result)
    for c, t in cells:
        row = result.campaign_plan.iloc[c * case.shape[1] + t]
        found, step = row["marginal_return"], 1e-3 * (spend[c, t] if spend[c, t] > 1e-5 * typical[c] else typical[c])
        more, less = differences(result, c, t, step)
        allowed = 0.01 * max(abs(found), 1) + 1e-8 * abs(result.profit or 0) / step
        if abs(found) > 1e-3 * MOST_RETURN:
            yield "endless return" if np.sign(more) == np.sign(found) else "WRONG SIGN"
        elif abs(more - found) <= allowed:
            yield "return agrees"
        else:
            yield "return lies within a kink" if more - allowed <= found <= less + allowed else "WRONG RETURN"
        if (cause := row["stopped_by"]) in ("budget", "max_ad_spend", "capacity"):
            after = _solved(eased(result, c, t, cause))
            rises = after.profit is not None and _spend(after)[c, t] > spend[c, t] * (1 + 1e-5)
            yield f"{cause}: easing it {'raises' if rises else 'does not raise'} the spend"


def main(count: int = 60, seed: int = 0, cells: int = 2, method: str = "ipopt") -> None:
    """Check so many random cells in each of --count small cases, from --seed on."""
    counts: Counter[str] = Counter()
    for number in range(seed, seed + count):
        result, rng = _solved(case := awkward_brand(number)[0], method), np.random.default_rng(number)
        if result.status != "optimal":
            counts[f"ended {result.status}"] += 1
            continue
        chosen = [(int(rng.integers(len(case.campaigns))), int(rng.integers(case.shape[1]))) for _ in range(cells)]
        counts.update(found := list(verdicts(result, iter(chosen))))
        if odd := [said for said in found if said.isupper() or "not" in said]:
            print(f"seed {number}, cells {chosen}: {', '.join(odd)}", flush=True)
    print(dict(counts))
    raise SystemExit(any(said.isupper() for said in counts))
