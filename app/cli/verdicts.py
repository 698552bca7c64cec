"""Readable summaries of an evaluation, a simulation, a comparison and a study."""

import pandas as pd

from goodstock.cli.summary import MOST_ROWS, show_rest
from goodstock.cli.terminal import show, show_table
from goodstock.report.words import (
    DIFFERENCE_HEADER,
    DIFFERENCES,
    PARTS,
    comparison_rows,
    counted,
    difference_rows,
    how_sure,
    joint_planning,
    label,
    number,
    owner,
    percent,
    scientific,
    spans,
)
from goodstock.validation.comparison import Comparison
from goodstock.validation.evaluation import Edit, Evaluation
from goodstock.validation.simulating.policy_simulation import PolicySimulation
from goodstock.validation.simulating.simulation import Simulation
from goodstock.validation.studies.study import DIVISOR, Study


def _feasibility(found: Evaluation) -> str:
    if found.feasible:
        return "The plan is feasible."
    breaks = f"The plan breaks {counted(len(found.violations), 'limit')}"
    if found.only_rounding:
        return f"{breaks}, but by at most {number(found.violations['amount'].max())}, which rounding can explain:"
    return f"{breaks}:"


def _against_best(found: Evaluation) -> list[str]:
    best = found.best
    if best.profit is None:
        no_room = "The limits leave no room: this plan keeps them only to within rounding, and no best plan was found."
        return [no_room if found.feasible and best.status == "infeasible" else how_sure(best, "command")]
    more = round(best.profit - found.profit, 2)
    if not found.feasible:
        lines = ["A plan that breaks a limit cannot be carried out, so it has no gap."]
        if found.only_rounding:
            lines = ["A gap is given only within the limits. Round the other way where the plan passes them."]
        if found.only_rounding and more > 0:
            lines.append(f"The best plan found earns {more:,.2f} more.")
        if more < 0 and best.status == "optimal":
            lines.append("It shows more profit than the best plan only by passing limits.")
        return lines
    proof = f"Upper bound {number(found.upper_bound)}, gap {scientific(found.gap)}."
    proof = "Nothing proves that plan the best." if found.upper_bound is None else proof
    if best.status == "feasible" and found.upper_bound is not None:
        proof += (
            f" That search stopped short: at most {number(found.upper_bound - found.profit)} might be gained in all."
        )
    if more >= 0:
        return [f"The best plan found earns {abs(more):,.2f} more. {proof}"]
    if best.status == "optimal":
        return [f"The plan is as good as the best, to within rounding. {proof}"]
    return [f"The best plan that the solver found earns {-more:,.2f} less. {proof}"]


def _show_violations(broken: pd.DataFrame) -> None:
    if len(broken):
        rows = [
            [row.limit, owner(row), label(row.period),
             *map(number, (row.allowed, row.actual, row.amount))]
            for row in broken.head(10 * MOST_ROWS).itertuples()
        ]  # fmt: skip
        show_table(["limit", "of", "period", "allowed", "actual", "by"], rows, 3)
        show_rest(len(broken), 10 * MOST_ROWS)


def _show_differences(differences: pd.DataFrame) -> None:
    if len(differences):
        show("", "Where it differs most from the best plan:")
        by_campaign = differences["product"].isna()
        if len(products := differences[~by_campaign].head(8)):
            rows = [[*map(label, row[:2]), *map(number, row[2:6])] for row in products.to_numpy(object)]
            show_table(["product", "period", "production", "best", "ad spend", "best"], rows, 2)
        if by_campaign.any():
            spend = differences.loc[by_campaign, ["campaign", "period", "ad_spend", "best_ad_spend"]].head(8)
            rows = [[*map(label, row[:2]), *map(number, row[2:])] for row in spend.to_numpy(object)]
            show(*[""] * bool(len(products)))
            show_table(["campaign", "period", "ad spend", "best"], rows, 2)


def _cost_of(edit: Edit) -> str:
    what = f"Acting on this plan in period {spans(edit.periods, edit.periods)}"
    if edit.cost is None:
        return f"{what} has no cost to show: no plan was found for the later periods that keeps the limits."
    cost = round(edit.cost, 2)
    verdict = f"costs {cost:,.2f}" if cost > 0 else f"gains {-cost:,.2f}" if cost else "costs nothing"
    said = f"{what} {verdict}, beside the plan that solve gives. The later periods are planned anew in both."
    if cost < 0 and len(edit.violations):
        said += " It gains by passing limits."
    if edit.uncertainty is None:
        return f"{said} That is an estimate, which no bound confirms."
    return said + f" That may be off by up to {edit.uncertainty:,.2f}." * bool(edit.uncertainty >= 0.01)


def show_evaluation(found: Evaluation) -> None:
    best, edit = found.best, found.edit
    outlook = edit is not None and best.case.replan_every is not None
    if edit is not None:
        show(_cost_of(edit))
    if edit is not None and not outlook:
        show(*["It breaks these limits:"] * bool(len(edit.violations)))
        _show_violations(edit.violations)
        _show_differences(edit.differences)
        show("", "The whole plan, carried out to the end with no re-planning:")
    show(_feasibility(found))
    _show_violations(found.violations)
    if outlook and edit is not None and edit.cost is None:
        show(*[how_sure(best, "command")] * (best.profit is None))
        return
    if best.method == "dynamic":  # Its outlooks jump with each later set-up, and do not differ by the cost.
        distance = found.differences["distance"]
        _show_differences(found.differences[distance >= 0.01 * distance.max()])  # Not each rounded lot.
        return
    figures = [(PARTS[name], amount, found.best_parts.get(name)) for name, amount in found.parts.items()]
    figures = [row for row in figures if row[1] or row[2]] + [
        ("Profit outlook" if outlook else "Expected profit", found.profit, best.profit)
    ]
    show("")
    show_table(["", "this plan", "best plan"], [(name, number(ours), number(theirs)) for name, ours, theirs in figures])
    if not outlook:
        show("", *_against_best(found))
    _show_differences(found.differences)


def _beside_the_policy(found: PolicySimulation) -> list[str]:
    lines = ["No bound is known for this case."]
    if found.upper_bound is not None and found.gap is not None:
        who = "No way of re-planning" + " that keeps the limits" * (not found.broken_limits)
        error = found.standard_error / max(1.0, abs(found.mean))
        lines = [
            f"{who} can average more than {number(found.upper_bound)}: "
            f"a gap of {found.gap:z.2%}, standard error {error:.{2 + (error < 5e-4)}%}."
        ]
        if found.gap_of_costs is not None and found.gap_of_costs > 0:
            lines.append(f"That gap is {found.gap_of_costs:.1%} of the costs that a plan can influence.")
        if -4 * error <= found.gap < -1e-6:
            lines.append("A gap below 0 is the luck of these runs.")
    if found.fixed_plan_profit is None:
        why = "none keeps the limits, or lost sales or waste leave it no formula"
        return [*lines, f"No fixed plan is set beside it: {why}."]
    less = found.mean - found.fixed_plan_profit
    against = f"{number(abs(less))} {'less' if less >= 0 else 'more'}"
    return [*lines, f"The best plan that never reacts earns {number(found.fixed_plan_profit)}: {against}."]


def show_simulation(found: Simulation) -> None:
    what = "Mean profit of re-planning" if isinstance(found, PolicySimulation) else "Mean profit"
    show(f"{what} over {found.runs:,} runs: {number(found.mean)}, standard error {number(found.standard_error)}.")
    if isinstance(found, PolicySimulation):
        show(*_beside_the_policy(found))
    elif found.expected_profit is not None:
        show(f"The formulas give {number(found.expected_profit)}.")
    show(f"Fill rate: {percent(found.fill_rate)} of demand was met in its own period.", "")
    show_table(["share of runs", "earn less than"], [(f"{p:.0%}", number(q)) for p, q in found.quantiles.items()], 0)
    losing = bool(found.service["mean_lost_sales"].any())
    show("", f"Lowest service, as the share of runs with no backlog{' and no lost sale' * losing}:")
    rows = [
        [label(r.product), label(r.period), percent(r.service_level), number(r.mean_backorders),
         *[number(r.mean_lost_sales)] * losing]
        for r in found.service.nsmallest(5, "service_level").itertuples()
    ]  # fmt: skip
    show_table(["product", "period", "service", "mean backlog", *["mean lost"] * losing], rows, 2)
    show("", found.linking)
    if found.expected_profit is None:
        show("The mean and the quantiles both depend on that.")
    else:
        show("The mean does not depend on that. The quantiles do.")


def show_comparison(found: Comparison) -> None:
    show_table(["", *found.results], comparison_rows(found))
    if found.note:
        show("", found.note)
    if differences := difference_rows(found):
        show("", f"{DIFFERENCES}:")
        show_table(DIFFERENCE_HEADER, differences, 3)
    for name, result in found.results.items():
        if result.profit is None:
            show("", f"{name}: {how_sure(result, 'command')}")
        else:
            show("", f"Is joint planning worth it in {name}?", *(f"  {line}" for line in joint_planning(found, name)))


def show_policy_benchmark(table: pd.DataFrame) -> None:
    random = table["case"].str.startswith("random")
    rows = [
        [row.case, number(row.policy), number(row.best), f"{row.gap:z.2%}", f"{row.error:.2%}", number(row.fixed_plan)]
        for row in table[~random | table["above_best"]].itertuples()
    ]
    show_table(["case", "policy", "bound or optimum", "gap", "standard error", "fixed plan"], rows)
    gaps = table["gap"][random]
    show(
        "",
        f"{counted(len(gaps), 'random case')}: median gap {gaps.median():.1%}. "
        f"Above the bound by over four standard errors: {table['above_best'][random].sum()}.",
    )


def show_study(found: Study) -> None:
    for method, table in found.table.groupby("method", sort=False):
        paper = method in ("subgradient", "algorithm1") and table["paper_gap_mean"].notna().any()
        header = [
            "size",
            "solved",
            "gap min",
            "max",
            "mean",
            "= loss",
            "+ slack",
            "steps",
            "seconds min",
            "max",
            "mean",
        ]
        rows = [
            [f"{row.products} x {row.periods}", f"{row.solved}/{row.cases}",
             *map(scientific, (row.gap_min, row.gap_max, row.gap_mean, row.loss_mean, row.slack_mean)),
             "-" if pd.isna(row.iterations_mean) else f"{row.iterations_mean:,.0f}",
             *map(number, (row.seconds_min, row.seconds_max, row.seconds_mean)),
             *[scientific(row.paper_gap_mean), number(row.paper_seconds_mean)] * int(paper)]
            for row in table.itertuples()
        ]  # fmt: skip
        show(method)
        show_table(header + ["paper's gap", "seconds"] * int(paper), rows)
        show(*["  The paper's cases and hardware differ from these."] * int(paper), "")
    counts = found.to_dict()
    yardstick = "the best plan" if found.unproven or (found.rows["method"] == "mip").any() else "Ipopt's optimum"
    if found.unproven:
        show(
            f"In {counted(found.unproven, 'case')} no method proved the optimum. There loss and slack are measured "
            "from the best plan found, so the true loss may be greater."
        )
    show(
        f"The gap is bound - profit. It, the loss and the slack are each divided by {DIVISOR}.",
        f"{counted(counts['cases'], 'case')}. Bounds on the wrong side of {yardstick}: {counts['wrong_side']}. "
        f"Failed runs: {counts['failed']}.",
        f"Tables and plots are in {found.folder}",
    )
