"""What the report of a result, or of a comparison, says."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from goodstock.models.types import Mask
from goodstock.report import acting, campaigns, floor, own_variables, plots, words
from goodstock.report.page import Listing, Section, page
from goodstock.report.style import short
from goodstock.report.words import counted, number, percent, scientific
from goodstock.solving.result import Result
from goodstock.solving.run_list import has_run_list, purchased
from goodstock.validation.comparison import Comparison

_MOST_ROWS, _MOST_COLUMNS = 25, 13
#: The most rows of one line's run list, of the purchases and of the waste; and the most lines.
_MOST_STEPS, _MOST_LINES = 300, 12
_AVERAGE = "That is an average over uncertain demand, for a plan fixed in advance. Any one outcome will differ."
_STOCK = (
    "Demand is uncertain, so real stock will stray from the plan. The band shows how far, for the largest products."
)
_STOCK_REPLANNED = (
    "Real stock will stray from the plan, and each review corrects it. The band shows how far it may stray before "
    "a correction arrives, for the largest products."
)
_EARNS = "What one more unit of money earns"
_SURE = "The gap is the distance from the plan's profit to a proven bound on the profit of any plan."


def _topic(figures: Mapping[str, Figure], *topics: str) -> dict[str, Figure]:
    return {name: figure for name, figure in figures.items() if name.split(":")[0] in topics}


def _products(result: Result) -> list[Listing]:
    case, sold = result.case, result.case.for_sale
    shown, count = acting.largest(result, _MOST_ROWS, sold), int(sold.sum())
    made, demand, spend, service = (
        result._grid(column)[shown] for column in ("production", "demand", "ad_spend", "service_level")
    )
    names = [short(case.products[i], 60) for i in shown]
    which = f": the {len(shown)} of {count:,} products with the most turnover" * (len(shown) < count)
    totals = np.column_stack([made.sum(axis=1), demand.sum(axis=1), spend.sum(axis=1)])
    rows = [
        [name, *words.alike(row, totals), percent(service[k].min())]
        for k, (name, row) in enumerate(zip(names, totals, strict=True))
    ]
    own = "Own advertising spend" if case.campaigns else "Advertising spend"
    header = ["Product", "Units to make", "Expected demand", own, "Lowest service level"]
    header[1] += " or buy" * bool(purchased(case)[sold[case.routes.product]].any())
    if acting.hides_advertising(case):
        header, rows = header[:3] + header[4:], [row[:3] + row[4:] for row in rows]
    listings = [Listing(f"Over all periods{which}", header, rows)]
    return listings + _grids(result, {header[1]: "production", own: "ad_spend"}, sold)


def _components(result: Result) -> list[Listing]:
    used = np.isin(np.arange(result.case.shape[0]), result.case.bom.component)
    captions = {"Units to make or buy": "production", "Units that go into other products": "consumed"}
    return (
        _grids(result, captions | {"Stock at the end of the period": "stock"}, used, "components") if used.any() else []
    )


def _listing(caption: str, table: pd.DataFrame, may_fold: bool = True) -> Listing:
    """One of the tables of `floor`. A run list is cut only between periods, so that none seems to end early."""
    starts = np.flatnonzero(table.get("step", 0) == 1).tolist()
    shown = table.head(max((k for k in (*starts, len(table)) if 0 < k <= _MOST_STEPS), default=_MOST_STEPS))
    if len(shown) < len(table):
        caption += f": the first {len(shown)} of {len(table):,} rows. A saved workbook has them all."
    header, left = [name.capitalize() for name in shown.columns], floor.name_columns(shown) if len(shown) else 1
    return Listing(caption, header, floor.cells(shown), left, starts, may_fold and len(shown) > _MOST_ROWS)


def _floor(result: Result, calendars: Mapping[str, Figure]) -> list[Section]:
    case, said, lines = result.case, [], []
    if has_run_list(case):
        lines = list(floor.run_list(result).groupby("line", sort=False))
        said = [f"Each line's runs are listed in running order. {floor.times_note(case)}"] * bool(lines)
        said += [f"These are {_MOST_LINES} of {len(lines):,} lines. A saved workbook has them all."] * (
            len(lines) > _MOST_LINES
        )
    runs = [
        _listing(short(line, 60), rows.drop(columns="line").dropna(axis=1, how="all"))
        for line, rows in lines[:_MOST_LINES]
    ]
    sections = [Section("What runs when", said, calendars, runs)]
    if has_run_list(case) and len(bought := floor.purchases(result)):
        sections.append(Section("What to buy, and when", (), {}, [_listing("Orders", bought)]))
    sections.append(Section("Components", (), {}, _components(result)))
    if case.perishable.any() and len(waste := floor.waste(result)):
        sections.append(Section("Expected waste", (), {}, [_listing("Written off at the end of the period", waste)]))
    return sections


def _grids(result: Result, columns: Mapping[str, str], among: Mask, kind: str = "products") -> list[Listing]:
    """A table of the largest products' first periods for each caption in `columns`, unless it would be all zeros."""
    case, shown, count = result.case, acting.largest(result, _MOST_ROWS, among), int(among.sum())
    which = f", for {len(shown)} of {count:,} {kind}" * (len(shown) < count)
    which += f", in the first {_MOST_COLUMNS} periods" * (case.shape[1] > _MOST_COLUMNS)
    header, listings = ["Product", *map(short, case.periods[:_MOST_COLUMNS])], []
    for caption, column in columns.items():
        grid = (acting.cover(result) if column == "cover" else result._grid(column))[shown, :_MOST_COLUMNS]
        if column not in ("cover", "ad_spend"):  # A solver's 0 is not exact.
            grid = np.where(np.abs(grid) > 1e-7 * case.scales.quantity[shown, None], grid, 0.0)
        if np.nan_to_num(grid).round(6).any():
            rows = [[short(case.products[i], 60), *words.alike(row, grid)] for i, row in zip(shown, grid, strict=True)]
            listings.append(Listing(caption + which, header, rows))
    return listings


def _now(result: Result) -> list[Listing]:
    table, rest = acting.shortlist(result)
    header = [name.capitalize() for name in table.columns]
    plant = [_listing(said, rows, may_fold=False) for said, rows in acting.floor_now(result)]
    rest = f"Besides: {rest}" if plant and len(table) else rest
    listings = [*plant, Listing(rest, header, acting.now_rows(table), 1 + ("period" in table))]
    if result.case.campaigns:
        spend = acting.campaigns_now(result)
        which = f"These are the first {_MOST_STEPS} of {len(spend):,} rows." * (len(spend) > _MOST_STEPS)
        header = [name.capitalize() for name in spend.columns]
        listings.append(Listing(which, header, acting.now_rows(spend.head(_MOST_STEPS)), len(header) - 1))
    return listings


def _campaigns(result: Result, figures: Mapping[str, Figure]) -> list[Section]:
    if not result.case.campaigns:
        return []
    listings, gains = [], campaigns.returns(result)
    for _, caption, table in campaigns.tables(result):
        header, rows, left = campaigns.cells(table.head(_MOST_STEPS))
        caption += f": the first {len(rows)} of {len(table):,} rows" * (len(rows) < len(table))
        listings.append(Listing(caption, list(map(str.capitalize, header)), rows, left, folded=len(rows) > _MOST_ROWS))
    for caption, grid in (
        ("Spend by campaign", campaigns.by_period(result)),
        ("Spend by channel", campaigns.channels_by_period(result)),
        (_EARNS, campaigns.by_period(result, gains)),
    ):
        if not grid.notna().to_numpy().any():
            continue
        shown = grid.iloc[:_MOST_STEPS, :_MOST_COLUMNS]
        rows = [
            [short(name, 60), *(map(campaigns.gain, row) if caption == _EARNS else words.alike(row, shown.to_numpy()))]
            for name, row in zip(shown.index, shown.to_numpy(), strict=True)
        ]
        caption += f", for the first {len(shown)} of {len(grid):,}" * (len(shown) < len(grid))
        caption += f", in the first {_MOST_COLUMNS} periods" * (grid.shape[1] > _MOST_COLUMNS)
        header = [grid.index.name.capitalize(), *map(short, shown.columns)]
        listings.append(Listing(caption, header, rows, folded=len(rows) > _MOST_ROWS))
    return [Section("Campaigns", [campaigns.RETURN] * (not np.isnan(gains).all()), figures, listings)]


def _limits(result: Result) -> list[Listing]:
    rows = words.limit_rows(result.case, result.limits, _MOST_ROWS)
    which = f" ({len(rows)} of {len(result.limits):,})" * (len(rows) < len(result.limits))
    header = ["Limit", "Of", "Period", "Value", "Gain from loosening it"]
    listings = [Listing(f"Limits that hold the plan back{which}", header, rows, 3)] if rows else []
    if theirs := words.users_price_rows(result)[:_MOST_ROWS]:
        listings.append(Listing("Shadow prices of the extension", ["Constraint", "Gain per unit"], theirs))
    if variables := own_variables.brief_rows(result)[:_MOST_ROWS]:
        header = [name.capitalize() for name in own_variables.BRIEF_HEADER]
        listings.append(Listing(own_variables.TITLE, header, variables))
    return listings


def result_page(result: Result) -> bytes:
    case, figures = result.case, plots.draw({"": result})
    title = f"Plan for {counted(case.shape[0], 'product')} over {counted(case.shape[1], 'period')}"
    title += f", from {case._files[0].name}" if case._files else ""
    facts = f"Status {result.status}, by the {result.method} method in {counted(result.iterations, 'step')}."
    rolling = result.status == "rolling"
    stock = {"Stock at the end of the period": "stock", "Periods of cover": "cover"}
    stock |= {"Expected lost sales": "expected_lost_sales", "Stock kept from sale": "reserve"}
    if result._policy is not None:
        facts += " The effect of surprises is the estimated profit less that of the lots shown."
        del figures["convergence"]  # The policy has no sequence of bounds to show.
    elif rolling:
        facts += " The convergence shown is that of this review's own program, not of re-planning as a whole."
    elif result.upper_bound is not None:
        facts += f" Upper bound {number(result.upper_bound)}, gap {scientific(result.gap)}. {_SURE}"
    uncertain, title_of_plan = bool(case.noise.spread.any()), "What to make and advertise"
    if acting.hides_advertising(case):
        title_of_plan = "What to make"
        figures.pop("advertising", None)
    sections = [
        Section(title_of_plan, (), _topic(figures, "production", "advertising"), _products(result)),
        *_campaigns(result, _topic(figures, "campaigns", "channels")),
        *_floor(result, _topic(figures, "calendar")),
        Section("Capacity and other limits", (), _topic(figures, "capacity"), _limits(result)),
        Section(
            "Stock",
            [*[_STOCK_REPLANNED if rolling else _STOCK] * uncertain, acting.COVER],
            _topic(figures, "stock"),
            _grids(result, stock, case.for_sale),
        ),
        Section("Profit, and how sure it is", [facts], _topic(figures, "parts", "convergence")),
        Section("Notes on the input and the solve", words.notes(result)),
    ]
    average = _AVERAGE * (uncertain and not rolling)
    profit = f"{words.profit_name(result)}: {number(result.profit)}, over all periods. {average}"
    answer = [profit.strip(), words.how_sure(result), words.bottleneck(result)]
    answer += [*campaigns.full_lines(result), *acting.advice(result)]
    return page(title, acting.now_title(case), answer, sections, _now(result))


def comparison_page(found: Comparison) -> bytes:
    figures = plots.draw(found.results)
    profits = {name: result.profit for name, result in found.results.items() if result.profit is not None}
    played = found._played if found._played.keys() == profits.keys() else {}
    measured = {name: float(runs.mean()) for name, runs in played.items()} or profits
    ranked = sorted(profits, key=lambda name: -measured[name])
    said = {name: f"{words.profit_name(found.results[name]).lower()} {number(profits[name])}" for name in profits}
    headline = "No case has a plan" if not ranked else f"{ranked[0]}: {said[ranked[0]]}"
    if len(ranked) > 1:
        lead = round(measured[ranked[0]] - measured[ranked[1]], 2)
        headline = f"{ranked[0]} earns {number(lead) + ' more than' if lead else 'the same as'} {ranked[1]}"
        if played:
            more = played[ranked[0]] - played[ranked[1]]
            headline += f" in simulation, with a standard error of {number(more.std(ddof=1) / np.sqrt(len(more)))}"
        elif any(found.results[name].status == "rolling" for name in ranked[:2]):
            headline += ", in outlook"
    answer = [
        f"{name}: {words.how_sure(result)}"
        if result.profit is None
        else f"{name}: {said[name]}. {words.how_sure(result)} {words.bottleneck(result)}"
        for name, result in found.results.items()
    ]
    shortcuts = ["\n".join([f"In {name}:", *words.joint_planning(found, name)]) for name in profits]
    notes = [f"{name}: {warning}" for name, result in found.results.items() for warning in words.notes(result)]
    listings = [Listing("Totals", ["", *found.results], words.comparison_rows(found))]
    if differences := words.difference_rows(found):
        listings.append(Listing(words.DIFFERENCES, words.DIFFERENCE_HEADER, differences, 3))
    by_policy = all(found.results[name]._policy is not None for name in profits)
    converged = {} if by_policy else _topic(figures, "convergence")
    sections = [
        Section("Side by side", [found.note] * bool(found.note), {}, listings),
        Section("Is joint planning worth it?", shortcuts),
        Section("Production", (), _topic(figures, "production")),
        Section("What runs when", (), _topic(figures, "calendar")),
        Section("Advertising", (), _topic(figures, "campaigns", "channels", "advertising")),
        Section("Capacity", (), _topic(figures, "capacity")),
        Section("Stock", [_STOCK] * bool(profits), _topic(figures, "stock")),
        Section("The parts of profit", (), _topic(figures, "parts")),
        Section("How sure", [_SURE] * bool(converged), converged),
        Section("Notes on the input and the solves", notes),
    ]
    return page(f"Comparison of {counted(len(found.results), 'case')}", headline, answer, sections)
