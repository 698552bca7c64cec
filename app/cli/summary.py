"""Readable summaries of a solve and of a validation."""

from typing import Any

from goodstock.cli.terminal import show, show_table
from goodstock.models import labels
from goodstock.report.words import PARTS, bottleneck, counted, how_sure, number, scientific
from goodstock.validation.crosscheck import Validation
from goodstock.validation.result import Result

MOST_ROWS = 12


def label(value: Any) -> str:
    return "" if value is None else labels.text(value)


def show_parts(parts: dict[str, float], profit: float) -> None:
    rows = [(PARTS[name], number(amount)) for name, amount in parts.items() if abs(amount) > 1e-9 * abs(profit)]
    show_table((), [*rows, ("Expected profit", number(profit))])


def show_rest(count: int, shown: int = MOST_ROWS) -> None:
    if count > shown:
        show(f"  and {count - shown:,} more: see --json.")


def show_result(result: Result) -> None:
    count, periods = result.case.shape
    steps = f"{counted(result.iterations, 'step')}, {result.seconds:.2f} s"
    show(
        f"{counted(count, 'product')} x {counted(periods, 'period')}: {result.status} by {result.method} ({steps})",
        "",
    )
    if result.profit is None:
        show(result.message)
        if result.upper_bound is not None:
            show(f"If there is a plan, it earns at most {number(result.upper_bound)}.")
        return
    show_parts(result.parts, result.profit)
    show("", how_sure(result))
    if result.gap is not None:
        show(f"Upper bound {number(result.upper_bound)}, gap {scientific(result.gap)}.")
    show("", bottleneck(result))

    binding = result.capacity[result.capacity["shadow_price"] > 0]
    if len(binding):
        top = binding.nlargest(MOST_ROWS, "shadow_price").sort_index()
        names = ["period", *["resource"] * (len(result.case.resources) > 1)]
        figures = [
            "capacity",
            "used",
            *["overtime"] * bool(result.case.overtime_capacity.any()),
            "shadow_price",
        ]
        rows = [[*(label(row[n]) for n in names), *(number(row[n]) for n in figures)] for row in top.to_dict("records")]
        show_table([*names, *figures[:-1], "worth of one more"], rows, len(names))
        show_rest(len(binding))

    others = result.limits[result.limits["limit"] != "capacity"]
    if len(others):
        show("", "Other limits that bind, and the gain from loosening them:")
        # Each kind of limit gets its turn, since their prices are in different units.
        ranked = others.sort_values("shadow_price", ascending=False, na_position="first", kind="stable")
        top = others.loc[ranked.groupby("limit").cumcount().sort_values(kind="stable").index[:MOST_ROWS].sort_values()]
        rows = [
            [row.limit, label(row.resource if row.product is None else row.product), label(row.period),
             number(row.value), f"{number(row.shadow_price)} per {row.per}"]
            for row in top.itertuples()
        ]  # fmt: skip
        show_table(["limit", "of", "period", "value", "gain"], rows, 3)
        show_rest(len(others))
    _show_users_prices(result)


def _show_users_prices(result: Result) -> None:
    prices = []
    for name, found in result._users_prices.items():
        for index, price in found.items() if isinstance(found, dict) else [((), found)]:
            where = ",".join(map(label, index if isinstance(index, tuple) else [index]))
            prices.append((f"{name}[{where}]" if where else name, price))
    largest = max((abs(price) for _, price in prices), default=0)
    if prices := [pair for pair in prices if abs(pair[1]) > 1e-6 * largest]:
        show("", "Shadow prices of the extension:")
        show_table(
            (),
            [(name, number(price)) for name, price in sorted(prices, key=lambda p: -abs(p[1]))[:MOST_ROWS]],
        )
        show_rest(len(prices))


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
    ipopt = check.results["ipopt"]
    if not check.ok:
        show(*(f"  FAILED: {problem}" for problem in check.problems))
    elif ipopt.profit is None:
        show(ipopt.message)
    elif len(check.results) == 1:
        show("  OK: Ipopt's plan is feasible and its profit recomputes. No other method can check it.")
    for method, other in check.results.items():
        if check.ok and method != "ipopt" and ipopt.profit is not None:
            lower = "no plan found; " if other.profit is None else f"{number(other.profit)} <= "
            show(f"  OK: {lower}Ipopt's optimum {number(ipopt.profit)} <= {number(other.upper_bound)} ({method})")
    show("")
