"""Figures and findings in plain words, the same in the terminal, the workbook and the page."""

from collections.abc import Callable, Iterable, Sequence
from math import ceil, floor, isfinite, isnan, log10
from typing import Protocol

import numpy as np
import pandas as pd

from goodstock.models import labels
from goodstock.models.case import Case
from goodstock.models.errors import some
from goodstock.models.tables.ignored import left_out
from goodstock.models.tables.table import is_blank
from goodstock.models.types import Floats, Label
from goodstock.solving.notices import Reader, Remedy
from goodstock.solving.replan.review import left_to_gain, rounded_up
from goodstock.solving.result import Result
from goodstock.validation.comparison import SHORTCUTS, Comparison

PARTS = {
    "revenue": "Revenue",
    "salvage": "Salvage",
    "production_cost": "Production",
    "surprise_cost": "Effect of surprises, estimated",
    "setup_cost": "Set-ups",
    "changeover_cost": "Changeovers",
    "overtime_cost": "Overtime",
    "advertising_cost": "Advertising",
    "holding_cost": "Holding stock",
    "waste_cost": "Writing off waste",
    "backorder_cost": "Backorders",
    "lost_sales_cost": "Lost sales, beyond their price",
    "extension": "Extension's terms",
}
#: Each status, for a planner.
FINDINGS = {
    "optimal": "the best plan was found",
    "rolling": "a plan to follow until you plan again",
    "locally_optimal": "a plan that no small change improves",
    "feasible": "a plan that keeps every limit, though a better one may exist",
    "infeasible": "no plan can keep every limit",
    "failed": "no plan was found",
}
#: By code, what a planner reads in place of a notice's own text. The others are in a planner's words already.
_NOTES = {
    "method_took_over": "The first way of searching did not prove its plan best, so a second one took over.",
    "method_no_better": "A second way of searching was tried, and found no better plan.",
    "extension_not_linear": "Your own rules needed a slower way of searching.",
    "no_shadow_prices": "What it would be worth to loosen each limit could not be worked out for this plan.",
    "prices_estimated": "The plan is only near the best, so the gains shown for loosening a limit are estimates.",
    "prices_overstated": "Where several limits hold the plan at once, loosening one may gain less than is shown.",
    "prices_hold_setups": "The gains shown for loosening a limit assume the same set-ups. A large change may call "
    "for others.",
    "prices_hold_integers": "The gains shown for loosening a limit assume the same whole-number decisions. A large "
    "change may call for others.",
}
_MORE = "may find a better plan, or show that less is left."
#: By the code of a result's outcome: why the search stopped, and what would let it go on.
_STOPS = {
    "time_limit": ("ran out of time", Remedy(f"A longer {{}} {_MORE}", "time_limit")),
    "iteration_limit": ("took all the steps it was allowed", Remedy(f"A higher {{}} {_MORE}", "max_iterations")),
    "interrupted": ("was interrupted", None),
}


def number(value: float | None, decimals: int = 2) -> str:
    """With thousands separators, and more decimals where a small value needs them."""
    if value is None or isnan(value):
        return "-"
    if not isfinite(value):
        return "no limit"
    if value and abs(value) < 1e-4:
        return f"{value:.2e}"
    if 0 < abs(value) < 1:
        decimals = max(decimals, 2 - floor(log10(abs(value))))
    return f"{value + 0.0:,.{decimals}f}"


def amount(value: float, beside: float = 0.0) -> str:
    """A quantity or a sum to act on: whole, unless it is small and so is the figure `beside` it."""
    if beside >= 100 and isfinite(value):
        return f"{round(value):,}"
    return number(value, 0 if abs(value) >= 100 or float(value).is_integer() else 2)


def profit_name(result: Result) -> str:
    if result._policy is not None:
        return "Estimated profit"
    return "Profit outlook" if result.status == "rolling" else "Expected profit"


def scientific(value: float | None) -> str:
    return "-" if value is None or isnan(value) else f"{value:.1e}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def spans(chosen: Sequence[Label], periods: Sequence[Label]) -> str:
    """Some periods with runs joined: '3 to 9, 12'."""
    place = {period: t for t, period in enumerate(periods)}
    runs: list[list[Label]] = []
    for period in sorted(chosen, key=place.__getitem__):
        if runs and place[runs[-1][-1]] + 1 == place[period]:
            runs[-1].append(period)
        else:
            runs.append([period])
    return some([" to ".join(dict.fromkeys(map(labels.text, (run[0], run[-1])))) for run in runs], 6)


def notes(result: Result) -> list[str]:
    """The notices, for a planner."""
    plain = _NOTES if result._policy is None else {}  # The policy's notices are all in a planner's words.
    return list(dict.fromkeys(plain.get(notice.code) or notice.worded("report") for notice in result._notices))


def how_sure(result: Result, reader: Reader = "report") -> str:
    worded = result._worded(reader).message
    if result.profit is None:
        return worded
    why, remedy = worded, None
    if result._outcome is not None and result._outcome.code in _STOPS:
        stop, remedy = _STOPS[result._outcome.code]
        why = f"The search {stop} before it could prove this plan best."
    if result.status == "rolling":
        said = [_outlook(result), why, left_to_gain(result._review_gap) if why != worded else ""]
    elif result.upper_bound is None:
        said = [why, "Nothing is proven about other plans." * (result.status == "feasible")]
    elif result.status == "optimal":
        most = rounded_up(result.upper_bound - result.profit)
        said = [f"This plan is proven best: no plan can earn more than {most:,.2f} above it."]
    else:
        most = rounded_up(result.upper_bound - result.profit)
        said = [why, f"It is proven that no plan can earn more than {most:,.2f} above it."]
    if remedy is not None:
        said.append(remedy.worded(reader))
    if result.case._ignored:
        said.append(left_out(result.case._ignored))
    return " ".join(filter(None, said))


def _outlook(result: Result) -> str:
    every = result.case.replan_every or 1
    anew = f"plan anew every {'period' if every == 1 else counted(every, 'period')}"
    said = f"The profit is an outlook, not a promise: the later periods will change as you {anew}."
    if result._policy is not None:
        said = (
            f"The profit is an estimate of what you earn on average if you {anew}. The later periods' lots, and the "
            "sums that come from them, show what happens if demand is as forecast."
        )
    if result.upper_bound is None:
        said += " No bound is known on what re-planning can earn."
    else:
        most = ceil(result.upper_bound * 100) / 100
        said += f" On average, no way of re-planning that keeps the limits can earn more than {most:,.2f}."
    return f"{said} To measure what this way earns, use simulate."


def stores(case: Case) -> list[Label]:
    """The resources that only hold stock. They have a unit of their own, such as pallets."""
    held = case.storage_use.any(axis=1) & ~case.routes.capacity_use.any(axis=1)
    return [case.resources[r] for r in np.flatnonzero(held)]


def capacity_unit(case: Case, resources: Iterable[Label] = ()) -> str:
    """Such as 'hour', if the headers said so, and it holds for these resources."""
    if not set(stores(case)).isdisjoint(resources):
        return "unit"
    return str(case._units.get("resource", "")) or "unit"


def use_column(result: Result) -> str:
    """The column of `capacity` that goes with its shadow prices."""
    return "used" if result._expected_use is None else "expected_use"


def bottleneck(result: Result) -> str:
    table, case = result.capacity, result.case
    if table["shadow_price"].isna().all():
        return "What more capacity would be worth is not known for this plan."
    binding = table[table["shadow_price"] > 0]
    if binding.empty and result._policy is not None:
        return "Capacity is no lasting bottleneck, so more would add little. To measure that, compare a larger one."
    if binding.empty and case.has_setups:
        return "With the set-ups as they are, more capacity would add no profit. It might with others: try it."
    if binding.empty and result.method == "mip":
        return "With the whole numbers as they are, more capacity would add no profit. It might with others: try it."
    if binding.empty:
        unit = capacity_unit(case, case.resources)
        return f"Capacity is not a bottleneck: one more {unit} would add no profit in any period."
    # Resources have units of their own, so they are ranked by what a like share more of each is worth.
    stake = (binding["shadow_price"] * binding[use_column(result)]).groupby(binding["resource"], sort=False).sum()
    resource = stake.idxmax()
    rows = binding[binding["resource"] == resource]
    best = rows.loc[rows["shadow_price"].idxmax()]
    name = "Capacity" if case.resources == ("capacity",) else labels.text(resource)
    said = f"{name} is the bottleneck, in period{'s' * (len(rows) > 1)} {spans(rows['period'].tolist(), case.periods)}."
    where = f"in period {labels.text(best['period'])}, where it is worth most," if len(rows) > 1 else "in that period"
    on = (
        "of capacity"
        if case.resources == ("capacity",)
        else f"of room in {name}"
        if resource in stores(case)
        else f"on {name}"
    )
    gain = "roughly " * (result._policy is not None) + number(best["shadow_price"])
    said += f" One more {capacity_unit(case, [resource])} {on} {where} would add {gain} to profit."
    others = [labels.text(other) for other in stake.index if other != resource]
    return said + (f" Also short: {some(others)}." if others else "")


def percent(share: float) -> str:
    return "-" if isnan(share) else f"{share:.1%}"


def comparison_rows(found: Comparison) -> list[list[str]]:
    """A row for each figure, with a cell for each case."""
    table = found.table.copy()
    # As in the summary, a sum of money that is only a solver's rounding is 0.
    money = table.columns.intersection([*PARTS, "difference"])
    table[money] = table[money].mask(table[money].abs().le(1e-9 * table[money].abs().max(axis=1), axis=0), 0.0)
    shown: list[tuple[str, str, Callable[..., str]]] = [("Status", "status", str), ("Gap", "gap", scientific)]
    shown = shown if table["gap"].notna().any() or not found._played else shown[:1]
    shown += [(title, part, number) for part, title in PARTS.items() if part in table and table[part].any()]
    profit = " or ".join(dict.fromkeys(profit_name(result).lower() for result in found.results.values()))
    shown += [(profit.capitalize(), "profit", number), ("Simulated profit", "simulated_profit", number)]
    if any(table["profit"].notna() & ~table["case"].isin(list(found._played))):
        shown.append(("Against the first", "difference", number))
    shown += [("Against the first, simulated", "simulated_difference", number)]
    shown += [("Standard error of that", "standard_error", number)]
    shown += [("Spent on campaigns", "campaign_spend", number)]
    made = "Units made" + " for sale" * any(not result.case.for_sale.all() for result in found.results.values())
    shown += [(made, "production", number), ("Mean service level", "mean_service_level", percent)]
    return [[title, *map(write, table[column])] for title, column, write in shown if column in table]


DIFFERENCES = "Inputs that differ from the first case, with the values at the first such place"
DIFFERENCE_HEADER = ("case", "input", "where", "first case", "this case")


def _input(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.10g}" if isfinite(value) else "none"
    return "none" if value is None else labels.text(value)


def difference_rows(found: Comparison) -> list[list[str]]:
    return [[*row[:3], *map(_input, row[3:])] for row in found.inputs.to_numpy().tolist()]


def joint_planning(found: Comparison, name: str) -> list[str]:
    lines = []
    for row in found.joint_planning[found.joint_planning["case"] == name].itertuples():
        verdict = "has no plan."
        if not isnan(row.profit):
            best = found.results[name].profit
            share = f" ({row.gain / best:.1%})" if best and best > 0 else ""
            against = f"{number(abs(row.gain))} {'less' if row.gain > 0 else 'more'}{share * (row.gain > 0)}"
            verdict = f"earns {number(row.profit)}: {against if row.gain else 'the same'}."
        lines.append(f"{SHORTCUTS[row.shortcut]}, {verdict} {row.note}".strip())
    return lines


def label(value: Label) -> str:
    return "" if value is None else labels.text(value)


def alike(values: Floats, table: Floats) -> list[str]:
    """Some of a table's figures, all with the decimals that its larger ones need."""
    top = float(np.nan_to_num(abs(table)).max())
    decimals = max(0, 2 - floor(log10(top))) if top > 0 else 0
    return ["-" if isnan(value) else f"{round(value, decimals) + 0.0:,.{decimals}f}" for value in values]


def limit_rows(case: Case, limits: pd.DataFrame, most: int) -> list[list[str]]:
    """The binding limits that matter most. Each kind gets its turn, since their prices are in different units."""
    ranked = limits.sort_values("shadow_price", ascending=False, kind="stable")
    top = limits.loc[ranked.groupby("limit").cumcount().sort_values(kind="stable").index[:most].sort_values()]
    if "resource" in case._units:
        timed = (top["per"] == "unit of capacity") & ~top["resource"].isin(stores(case))
        top = top.assign(per=top["per"].mask(timed, capacity_unit(case)))
    return [
        [row.limit, owner(row), label(row.period), number(row.value), f"{number(row.shadow_price)} per {row.per}"]
        for row in top.itertuples()
    ]


class _Owned(Protocol):
    product: Label
    resource: Label


def owner(row: _Owned) -> str:
    """The product, the campaign or the named resource that a limit belongs to."""
    if not is_blank(campaign := getattr(row, "campaign", None)):
        return label(campaign)
    return label(row.product if row.resource in (None, "capacity") else row.resource)


def users_price_rows(result: Result) -> list[list[str]]:
    """The extension's constraints that bind, the dearest first."""
    prices = []
    for name, found in result._users_prices.items():
        for index, price in found.items() if isinstance(found, dict) else [((), found)]:
            where = ",".join(map(label, index if isinstance(index, tuple) else [index]))
            prices.append((f"{name}[{where}]" if where else name, price))
    largest = max((abs(price) for _, price in prices if isfinite(price)), default=0)
    return [
        [name, number(price)] for name, price in sorted(prices, key=lambda p: -abs(p[1])) if abs(price) > 1e-6 * largest
    ]
