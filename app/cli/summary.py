"""Readable summaries of a solve and of a validation."""

import numpy as np

from goodstock.cli.terminal import show, show_table
from goodstock.report import acting, campaigns, floor, own_variables
from goodstock.report.words import (
    FINDINGS,
    PARTS,
    alike,
    bottleneck,
    capacity_unit,
    counted,
    how_sure,
    label,
    limit_rows,
    number,
    profit_name,
    scientific,
    use_column,
    users_price_rows,
)
from goodstock.solving.result import Result
from goodstock.solving.run_list import has_run_list
from goodstock.validation.crosscheck import Validation

MOST_ROWS = 12
#: The most rows of campaigns, and the most of them and of the periods in the table of spend by period.
_MOST_CAMPAIGNS, _MOST_ACROSS, _MOST_PERIODS = 30, 5, 13
_SOURCES: dict[str | None, str] = {"recomputed": "recomputed from multipliers", "solver": "from the search"}


def show_parts(parts: dict[str, float], profit: float, title: str = "Expected profit") -> None:
    rows = [(PARTS[name], number(amount)) for name, amount in parts.items() if abs(amount) > 1e-9 * abs(profit)]
    show_table((), [*rows, (title, number(profit))])


def show_rest(count: int, shown: int = MOST_ROWS) -> None:
    if count > shown:
        show(f"  and {count - shown:,} more: see --json.")


def show_result(result: Result) -> None:
    count, periods = result.case.shape
    show(f"{counted(count, 'product')} x {counted(periods, 'period')}: {FINDINGS[result.status]}.", "")
    if result.profit is not None:
        _show_plan(result, result.profit)
    else:
        show(result.message)
        if result.upper_bound is not None:
            show(f"If there is a plan, it earns at most {number(result.upper_bound)}.")
    steps = f"{counted(result.iterations, 'step')}, {result.seconds:.2f} s"
    show("", f"Solver details: status {result.status}, method {result.method}, {steps}.")
    if result.gap is not None:
        show(
            f"Upper bound {number(result.upper_bound)} ({_SOURCES[result.bound_source]}), gap {scientific(result.gap)}."
        )


def _show_plan(result: Result, profit: float) -> None:
    now, rest = acting.shortlist(result)
    show(acting.now_title(result.case))
    for said, table in acting.floor_now(result):
        show("", said)
        if len(table):
            show_table(list(table.columns), floor.cells(table), floor.name_columns(table))
    if len(now):
        show(*["", "Besides:"] * has_run_list(result.case))
        show_table(list(now.columns), acting.now_rows(now), 1 + ("period" in now))
    if rest:
        show(f"  {rest}")
    if result.case.campaigns:
        spend = acting.campaigns_now(result)
        show("")
        show_table(list(spend.columns), acting.now_rows(spend.head(_MOST_CAMPAIGNS)), spend.shape[1] - 1)
        show_rest(len(spend), _MOST_CAMPAIGNS)
    show("", "Over all periods:")
    show_parts(result.parts, profit, profit_name(result))
    show("", how_sure(result, "command"))
    for line in acting.advice(result):
        show("", line)
    if result.case.campaigns:
        _show_campaigns(result)
    show("", bottleneck(result))

    binding = result.capacity[result.capacity["shadow_price"] > 0]
    if len(binding):
        top = binding.nlargest(MOST_ROWS, "shadow_price").sort_index()
        names = ["period", *["resource"] * (len(result.case.resources) > 1)]
        use = use_column(result)
        overtime = use == "used" and bool(result.case.overtime_capacity.any() or binding["overtime"].any())
        figures = ["capacity", use, *["overtime"] * overtime, "shadow_price"]
        rows = [[*(label(row[n]) for n in names), *(number(row[n]) for n in figures)] for row in top.to_dict("records")]
        header = [*names, *(name.replace("_", " ") for name in figures[:-1])]
        show_table([*header, f"worth of one more {capacity_unit(result.case, top['resource'])}"], rows, len(names))
        show_rest(len(binding))

    others = result.limits[result.limits["limit"] != "capacity"]
    if len(others):
        show("", "Other limits that bind, and the gain from loosening them:")
        show_table(["limit", "of", "period", "value", "gain"], limit_rows(result.case, others, MOST_ROWS), 3)
        show_rest(len(others))
    if theirs := users_price_rows(result):
        show("", "Shadow prices of the extension:")
        show_table((), theirs[:MOST_ROWS])
        show_rest(len(theirs))
    if variables := own_variables.brief_rows(result):
        show("", f"{own_variables.TITLE} (--out and --json give each value):")
        show_table(own_variables.BRIEF_HEADER, variables[:MOST_ROWS])
        show_rest(len(variables))


def _show_campaigns(result: Result) -> None:
    for _, caption, table in campaigns.tables(result):
        show("", f"{caption}:")
        show_table(*campaigns.cells(table.head(_MOST_CAMPAIGNS)))
        show_rest(len(table), _MOST_CAMPAIGNS)
    if result.campaign_plan["marginal_return"].notna().any():
        show("", campaigns.RETURN)
    for line in campaigns.full_lines(result):
        show("", line)

    grid = everything = campaigns.with_own(result, campaigns.by_period(result))
    if len(grid) > _MOST_ACROSS:
        channels = campaigns.channels_by_period(result)
        grid = channels if 0 < len(channels) <= _MOST_ACROSS else grid.iloc[:0]
    figures = np.vstack([grid, everything.sum()]).T
    periods = result.case.periods[:_MOST_PERIODS]
    rows = [[label(period), *alike(row, figures)] for period, row in zip(periods, figures, strict=False)]
    show("", "Spend on advertising, by period:")
    show_table(["period", *map(label, grid.index), "all"], rows)
    show_rest(len(figures), _MOST_PERIODS)


def show_validation(name: str, check: Validation) -> None:
    show(name)
    rows = [
        [
            method,
            r.status,
            number(r.profit, 4),
            number(r.upper_bound, 4),
            scientific(r.gap),
            f"{r.iterations:,}",
            f"{r.seconds:.2f}",
        ]
        for method, r in check.results.items()
    ]
    show_table(["method", "status", "profit (lower bound)", "upper bound", "gap", "steps", "seconds"], rows, 2)
    for method, feature in check.skipped.items():
        show(f"  {method} does not cover {feature}.")
    show(*(f"  FAILED: {problem}" for problem in check.problems), *(_agreement(check) if check.ok else ()), "")


def _agreement(check: Validation) -> list[str]:
    (name, first), *others = check.results.items()
    if all(result.profit is None for result in check.results.values()):
        return [how_sure(first, "command")]
    if not others:
        who = name.replace("ipopt", "Ipopt")
        lines = [f"  OK: {who}'s plan is feasible and its profit recomputes. No other method can check it."]
        return lines + [f"  {first.message}"] * bool(first.message)
    if name != "ipopt":
        most = max(result.profit for result in check.results.values() if result.profit is not None)
        least = min((r.upper_bound for r in check.results.values() if r.upper_bound is not None), default=None)
        return [f"  OK: each plan is feasible, and the best, {number(most)}, is under every bound ({number(least)})."]
    lines = []
    for method, other in others:
        lower = "no plan found; " if other.profit is None else f"{number(other.profit)} <= "
        lines.append(f"  OK: {lower}Ipopt's optimum {number(first.profit)} <= {number(other.upper_bound)} ({method})")
    return lines
