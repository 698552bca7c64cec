"""A result, or a comparison, as a workbook to read."""

from typing import BinaryIO

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from goodstock.files.plans import EXTENSION
from goodstock.files.xlsx import HEADING, MOST_ROWS, Book, new_book
from goodstock.models.campaign_plans import CAMPAIGN_COLUMNS, SPEND_GRID
from goodstock.models.plans import PLAN_COLUMNS
from goodstock.models.runs import RUN_COLUMNS, needs_runs
from goodstock.models.types import Floats, Label
from goodstock.report import acting, campaigns, floor, own_variables, words
from goodstock.solving.result import CAPACITY_COLUMNS, EXPECTED_USE, Result
from goodstock.solving.run_list import has_run_list, purchased
from goodstock.solving.shadow_prices.binding import LIMIT_COLUMNS
from goodstock.validation.comparison import SHORTCUTS, Comparison
from goodstock.validation.differences import DIFFERENCE_COLUMNS

_MONEY, _PRECISE = "#,##0.00", "#,##0.00##"
_MOST_LIMITS, _MOST_VARIABLES = 100_000, 1_000_000


def _format(values: ArrayLike) -> str:
    """Enough decimals to tell typical values apart. The cells keep every digit."""
    sizes = np.abs(np.asarray(values, float))
    typical = np.percentile(sizes[np.isfinite(sizes)], 90) if np.isfinite(sizes).any() else 1
    if typical < 1e-6 * sizes[np.isfinite(sizes)].max(initial=0):  # Most are a solver's 0.
        typical = sizes[np.isfinite(sizes)].max()
    if typical >= 100:
        return "#,##0" if typical >= 1000 else "#,##0.0"
    return "0.0000" if 0 < typical < 0.5 else _MONEY


def _formats(frame: pd.DataFrame) -> dict[Label, str]:
    special = {"service_level": "0.0%", "mean_service_level": "0.0%", "gap": "0.0E+00"}
    return {name: special.get(name) or _format(column) for name, column in frame.items() if column.dtype.kind == "f"}


def _grids(result: Result) -> dict[str, Floats]:
    """Advertising comes first as money. Its intensity is for those who study the model."""
    grids = {name: result._grid(name) for name in ("production", "ad_spend", "stock")} | {"cover": acting.cover(result)}
    if result.case.has_setups:
        grids["setup"] = result._grid("setup")
    if result.case.lost.any():
        grids["expected_lost_sales"] = result._grid("expected_lost_sales")
    if len(result.case.bom):
        grids["consumed"] = result._grid("consumed")
    if result._grid("reserve").any():
        grids["reserve"] = result._grid("reserve")
    return grids | {"advertising": result._grid("advertising")}


def write_plan(result: Result, stream: BinaryIO) -> None:
    case, grids, variables = result.case, _grids(result), own_variables.table(result)
    about = PLAN_COLUMNS | {"cover": acting.COVER, "advertising": "Advertising intensity Y. For money, see ad_spend."}
    about["ad_spend"] += " What the campaigns spend is in campaign_plan." * bool(case.campaigns)
    about["setup"] = "1 where the product is made, and so set up."
    with new_book(stream) as book:
        _now(book, result)
        for_floor = _floor(book, result)
        _summary(book, result, len(variables))
        for_marketer = _campaigns(book, result) if case.campaigns else {}
        sheet = book.table("plan", result.plan, PLAN_COLUMNS, _formats(result.plan), 2)
        sheet.autofilter(0, 0, len(result.plan), result.plan.shape[1] - 1)
        for name, values in grids.items():
            grid = pd.concat([pd.Series(case.products, dtype=object), pd.DataFrame(values)], axis=1)
            grid = grid.set_axis(pd.Index(["product", *case.periods], dtype=object), axis=1)
            look = '0;;"·"' if name == "setup" else _format(values)
            book.table(name, grid, {"product": about[name]}, dict.fromkeys(case.periods, look))
        of_capacity = CAPACITY_COLUMNS | (EXPECTED_USE if "expected_use" in result.capacity else {})
        book.table("capacity", result.capacity, of_capacity, _formats(result.capacity), 2)
        limits = result.limits.sort_values(["limit", "shadow_price"], ascending=[True, False]).head(_MOST_LIMITS)
        book.table("limits", limits, LIMIT_COLUMNS, dict.fromkeys(("value", "shadow_price"), _PRECISE))
        meanings = for_floor | for_marketer | {"plan": PLAN_COLUMNS, "capacity": of_capacity, "limits": LIMIT_COLUMNS}
        if needs_runs(case):
            book.table("runs", result.runs, RUN_COLUMNS, _formats(result.runs), 3)
            meanings["runs"] = RUN_COLUMNS
        if result.variables:
            book.table("variables", variables.head(_MOST_VARIABLES), own_variables.COLUMNS, {"value": _PRECISE}, 2)
            meanings["variables"] = own_variables.COLUMNS
        if result._extended_by:
            meanings[EXTENSION.name] = {column.name: column.meaning for column in EXTENSION.columns}
            named = pd.DataFrame({EXTENSION.name: [result._extended_by]})
            book.table(EXTENSION.name, named, meanings[EXTENSION.name], {}, 0)
        rows = [(sheet, *entry) for sheet, columns in meanings.items() for entry in columns.items()]
        rows += [(name, "each period", about[name]) for name in grids]
        book.table("guide", pd.DataFrame(rows, columns=["sheet", "column", "meaning"]), {}, {}, 0).set_column(2, 2, 95)


def _now(book: Book, result: Result) -> None:
    case, table, title = result.case, acting.to_do_now(result), None
    if acting.hides_advertising(case):
        table = table.drop(columns="spend on advertising")
        title = "Make this now" + ", buy this now" * ("buy" in table)
    _to_do(book, "now", acting.now_title(case, title), table)
    if case.campaigns:
        _to_do(book, "campaigns now", acting.now_title(case, "Spend this now"), acting.campaigns_now(result))


def _to_do(book: Book, sheet_name: str, title: str, table: pd.DataFrame) -> None:
    sheet = book.page(sheet_name, title, (32, *[22] * (table.shape[1] - 1)))
    formats = _formats(table)
    looks: list[dict[str, object]] = [
        {"align": "right" if k else "left"} | ({"num_format": formats[name]} if name in formats else {})
        for k, name in enumerate(table.columns)
    ]
    for k, name in enumerate(table.columns):
        book.put(sheet, 1, k, name, **HEADING, align=looks[k]["align"])
    book.rows(sheet, 2, table, looks)
    sheet.freeze_panes(2, 1)


def _floor(book: Book, result: Result) -> dict[str, dict[str, str]]:
    """A plant's run list, purchases and waste. Returns what the columns of each sheet mean."""
    case, sheets = result.case, {}
    if has_run_list(case):
        sheets["run list"] = floor.run_list(result), floor.RUN_LIST
        if purchased(case).any():
            sheets["purchases"] = floor.purchases(result), floor.PURCHASES
    if case.perishable.any():
        sheets["waste"] = floor.waste(result), floor.WASTE
    for name, (table, meanings) in sheets.items():
        rows = table.head(MOST_ROWS)
        whole = [c for c in ("make", "quantity", "units") if c in rows and not np.modf(rows[c].fillna(0))[0].any()]
        formats: dict[Label, str] = {c: _PRECISE if c in ("make", "quantity", "units") else _MONEY for c in rows}
        formats = {c: "#,##0" if c in whole else look for c, look in formats.items() if rows[c].dtype.kind == "f"}
        sheet = book.table(name, rows, meanings, formats, 2)
        sheet.autofilter(0, 0, len(rows), rows.shape[1] - 1)
        if name == "run list" and len(rows):
            sheet.set_footer("&C" + floor.times_note(case).replace("&", "&&"))
            ruled = {"type": "formula", "criteria": "=$C2=1", "format": book.style(top=1)}  # A new period starts.
            sheet.conditional_format(1, 0, len(rows), rows.shape[1] - 1, ruled)
            line = pd.factorize(rows["line"])[0]
            sheet.set_h_pagebreaks((np.flatnonzero(np.diff(line)) + 2).tolist()[:1000])
    return {name: {column: meanings[column] for column in table} for name, (table, meanings) in sheets.items()}


def _campaigns(book: Book, result: Result) -> dict[str, dict[str, str]]:
    """The sheets for the marketer. Returns what the columns of each mean."""
    meanings = {}
    looks: dict[Label, str] = dict.fromkeys(("least return", "greatest return", "marginal_return"), _MONEY)
    looks["share"] = "0.0%"
    sheets = [(name, table, campaigns.COLUMNS) for name, _, table in campaigns.tables(result)]
    for name, table, about in (*sheets, ("campaign_plan", result.campaign_plan, CAMPAIGN_COLUMNS)):
        sheet = book.table(name, table, about, _formats(table) | {c: looks[c] for c in table if c in looks})
        sheet.autofilter(0, 0, len(table), table.shape[1] - 1)
        meanings[name] = {column: about[column] for column in table}
    spend, gains = result.campaign_plan["ad_spend"].to_numpy(float), campaigns.returns(result)
    for name, grid, meaning in (
        (SPEND_GRID, campaigns.by_period(result, spend.reshape(gains.shape)), "Money spent. Edit it in campaign_plan."),
        ("channel_spend", campaigns.channels_by_period(result), "Money spent in the channel."),
        ("marginal_return", campaigns.by_period(result, gains), CAMPAIGN_COLUMNS["marginal_return"]),
    ):
        if grid.notna().to_numpy().any():
            look, key = looks.get(name) or _format(grid), grid.index.name
            frame = pd.concat([pd.Series(grid.index, dtype=object), pd.DataFrame(grid.to_numpy())], axis=1)
            frame = frame.set_axis(pd.Index([key, *grid.columns], dtype=object), axis=1)
            book.table(name, frame, {key: meaning}, dict.fromkeys(grid.columns, look))
            meanings[name] = {"each period": meaning}
    return meanings


def _summary(book: Book, result: Result, variable_count: int) -> None:
    sheet = book.page("summary", f"{words.profit_name(result)}: {words.number(result.profit)}", (24, 22, 54))
    book.paragraph(sheet, 1, words.how_sure(result), 3, 95)
    book.paragraph(sheet, 2, words.bottleneck(result), 3, 95)
    lines: list[tuple[str, float | str | None, dict[str, object]]] = [
        (words.PARTS[name], amount, {"num_format": _MONEY}) for name, amount in result.parts.items()
    ]
    lines += [
        (words.profit_name(result), result.profit, {"num_format": _MONEY, "bold": True, "top": 1}),
        ("", None, {}),
        ("Upper bound", result.upper_bound, {"num_format": _MONEY}),
        (
            "Gap",
            "see simulate" if result.status == "rolling" else result.gap,
            {"num_format": "0.0E+00", "align": "right"},
        ),
        ("Status", result.status, {"align": "right"}),
        ("Method", result.method, {"align": "right"}),
    ]
    for row, (name, value, look) in enumerate(lines, 4):
        book.put(sheet, row, 0, name, **{key: look[key] for key in ("bold", "top") if key in look})
        book.put(sheet, row, 1, value, **look)
    notes = [*acting.advice(result), *campaigns.full_lines(result), *words.notes(result)]
    if len(result.limits) > _MOST_LIMITS:
        notes.append(f"The sheet limits shows {_MOST_LIMITS:,} of the {len(result.limits):,} limits that bind.")
    if variable_count > _MOST_VARIABLES:
        notes.append(f"The sheet variables shows the first {_MOST_VARIABLES:,} values. A folder holds them all.")
    for row, note in enumerate(notes, len(lines) + 5):
        book.paragraph(sheet, row, f"Note: {note}", 3, 95, font_color="#52606D")


def write_comparison(found: Comparison, stream: BinaryIO) -> None:
    shortcuts = found.joint_planning.assign(shortcut=found.joint_planning["shortcut"].map(SHORTCUTS))
    capacity = pd.concat({name: result.capacity for name, result in found.results.items()}, names=["case"])
    meanings = (
        CAPACITY_COLUMNS
        | EXPECTED_USE
        | {
            "ad_spend": "All money spent on advertising.",
            "campaign_spend": "The part of it that goes to campaigns.",
            "difference": "Profit less that of the first case.",
            "simulated_profit": "The mean profit of re-planning, over runs of demand that are the same for every case.",
            "simulated_difference": "That mean less the first case's.",
            "standard_error": "The standard error of the simulated difference.",
            "gain": "What the joint plan earns beyond this shortcut.",
        }
    )
    with new_book(stream) as book:
        for name, frame in (
            ("cases", found.table),
            ("joint_planning", shortcuts),
            ("capacity", capacity.reset_index(0)),
        ):
            book.table(name, frame, meanings, _formats(frame))
        if spend := {name: r.campaign_plan for name, r in found.results.items() if len(r.campaign_plan)}:
            frame = pd.concat(spend, names=["case"]).reset_index(0)
            book.table("campaign_plan", frame, CAMPAIGN_COLUMNS, _formats(frame))
        book.table("inputs", found.inputs, DIFFERENCE_COLUMNS, {})
