"""Readable summaries of an evaluation, a simulation, a comparison and a study."""

from goodstock.cli.summary import MOST_ROWS, show_rest
from goodstock.cli.terminal import show, show_table
from goodstock.report.words import (
    PARTS,
    comparison_rows,
    counted,
    joint_planning,
    label,
    number,
    owner,
    percent,
    scientific,
)
from goodstock.validation.comparison import Comparison
from goodstock.validation.evaluation import Evaluation
from goodstock.validation.simulation import Simulation
from goodstock.validation.studies.study import Study


def show_evaluation(found: Evaluation) -> None:
    best, broken = found.best, found.violations
    show("The plan is feasible." if found.feasible else f"The plan breaks {counted(len(broken), 'limit')}:")
    if len(broken):
        rows = [
            [row.limit, owner(row), label(row.period),
             *map(number, (row.allowed, row.actual, row.amount))]
            for row in broken.head(10 * MOST_ROWS).itertuples()
        ]  # fmt: skip
        show_table(["limit", "of", "period", "allowed", "actual", "by"], rows, 3)
        show_rest(len(broken), 10 * MOST_ROWS)
    figures = [(PARTS[name], amount, best.parts.get(name)) for name, amount in found.parts.items()]
    figures = [row for row in figures if row[1] or row[2]] + [("Expected profit", found.profit, best.profit)]
    show("")
    show_table(["", "this plan", "best plan"], [(name, number(ours), number(theirs)) for name, ours, theirs in figures])
    show("")
    if best.profit is None:
        show(best.message)
    elif not found.feasible:
        show("A plan that breaks a limit cannot be carried out, so it has no gap.")
    else:
        proof = f"Upper bound {number(found.upper_bound)}, gap {scientific(found.gap)}."
        proof = "Nothing proves that plan the best." if found.upper_bound is None else proof
        show(f"The best plan found earns {number(round(best.profit - found.profit, 2))} more. {proof}")
    if len(found.differences):
        show("", "Where it differs most from the best plan:")
        rows = [[*map(label, row[:2]), *map(number, row[2:6])] for row in found.differences.head(8).to_numpy(object)]
        show_table(["product", "period", "production", "best", "ad spend", "best"], rows, 2)


def show_simulation(found: Simulation) -> None:
    show(
        f"Mean profit over {found.runs:,} runs: {number(found.mean)}, standard error {number(found.standard_error)}.",
        f"The formulas give {number(found.expected_profit)}.",
        "",
    )
    show_table(["share of runs", "earn less than"], [(f"{p:.0%}", number(q)) for p, q in found.quantiles.items()], 0)
    show("", "Lowest service, as the share of runs with no backlog:")
    worst = found.service.nsmallest(5, "service_level").itertuples()
    rows = [(label(r.product), label(r.period), percent(r.service_level), number(r.mean_backorders)) for r in worst]
    show_table(["product", "period", "service", "mean backlog"], rows, 2)
    show("", found.linking, "The mean does not depend on that. The quantiles do.")


def show_comparison(found: Comparison) -> None:
    show_table(["", *found.results], comparison_rows(found))
    for name, result in found.results.items():
        if result.profit is None:
            show("", f"{name}: {result.message}")
        else:
            show("", f"Is joint planning worth it in {name}?", *(f"  {line}" for line in joint_planning(found, name)))


def show_study(found: Study) -> None:
    for method, table in found.table.groupby("method", sort=False):
        paper = method in ("subgradient", "algorithm1") and table["paper_gap_mean"].notna().any()
        header = ["size", "solved", "gap min", "max", "mean", "= loss", "+ slack", "seconds min", "max", "mean"]
        rows = [
            [f"{row.products} x {row.periods}", f"{row.solved}/{row.cases}",
             *map(scientific, (row.gap_min, row.gap_max, row.gap_mean, row.loss_mean, row.slack_mean)),
             *map(number, (row.seconds_min, row.seconds_max, row.seconds_mean)),
             *[scientific(row.paper_gap_mean), number(row.paper_seconds_mean)] * int(paper)]
            for row in table.itertuples()
        ]  # fmt: skip
        show(method)
        show_table(header + ["paper's gap", "seconds"] * int(paper), rows)
        show(*["  The paper's cases and hardware differ from these."] * int(paper), "")
    counts = found.to_dict()
    show(
        f"{counted(counts['cases'], 'case')}. Bounds on the wrong side of Ipopt's optimum: {counts['wrong_side']}. "
        f"Failed runs: {counts['failed']}.",
        f"Tables and plots are in {found.folder}",
    )
