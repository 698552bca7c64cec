"""A result, or a comparison, as a workbook to read."""

from typing import BinaryIO

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from goodstock.files.xlsx import Book, new_book
from goodstock.models.plans import PLAN_COLUMNS
from goodstock.models.types import Label
from goodstock.report import words
from goodstock.solving.prices.binding import LIMIT_COLUMNS
from goodstock.solving.result import CAPACITY_COLUMNS, Result
from goodstock.validation.comparison import SHORTCUTS, Comparison

_MONEY = "#,##0.00"
_GRIDS = ("production", "advertising", "ad_spend")


def _format(values: ArrayLike) -> str:
    """Enough decimals to tell typical values apart. The cells keep every digit."""
    sizes = np.abs(np.asarray(values, float))
    typical = np.percentile(sizes[np.isfinite(sizes)], 90) if np.isfinite(sizes).any() else 1
    if typical >= 100:
        return "#,##0" if typical >= 1000 else "#,##0.0"
    return "0.0000" if 0 < typical < 0.5 else _MONEY


def _formats(frame: pd.DataFrame) -> dict[Label, str]:
    special = {"service_level": "0.0%", "mean_service_level": "0.0%", "gap": "0.0E+00"}
    return {name: special.get(name) or _format(column) for name, column in frame.items() if column.dtype.kind == "f"}


def write_plan(result: Result, stream: BinaryIO) -> None:
    case = result.case
    with new_book(stream, 12 * len(result.plan)) as book:
        _summary(book, result)
        book.table("plan", result.plan, PLAN_COLUMNS, _formats(result.plan), 2).autofilter(0, 0, len(result.plan), 9)
        for name in _GRIDS:
            values = result._grid(name)
            grid = pd.concat([pd.Series(case.products, dtype=object), pd.DataFrame(values)], axis=1)
            grid = grid.set_axis(pd.Index(["product", *case.periods], dtype=object), axis=1)
            book.table(name, grid, {"product": PLAN_COLUMNS[name]}, dict.fromkeys(case.periods, _format(values)))
        book.table("capacity", result.capacity, CAPACITY_COLUMNS, _formats(result.capacity), 2)
        limits = result.limits.sort_values(["limit", "shadow_price"], ascending=[True, False]).head(100_000)
        book.table("limits", limits, LIMIT_COLUMNS, dict.fromkeys(("value", "shadow_price"), "#,##0.00##"))
        meanings = {"plan": PLAN_COLUMNS, "capacity": CAPACITY_COLUMNS, "limits": LIMIT_COLUMNS}
        rows = [(sheet, *entry) for sheet, columns in meanings.items() for entry in columns.items()]
        rows += [(name, "each period", PLAN_COLUMNS[name]) for name in _GRIDS]
        book.table("guide", pd.DataFrame(rows, columns=["sheet", "column", "meaning"]), {}, {}, 0).set_column(2, 2, 95)


def _summary(book: Book, result: Result) -> None:
    sheet = book.page("summary", f"Expected profit: {words.number(result.profit)}", (24, 22, 54))
    book.paragraph(sheet, 1, words.how_sure(result), 3, 95)
    book.paragraph(sheet, 2, words.bottleneck(result), 3, 95)
    lines: list[tuple[str, float | str | None, dict[str, object]]] = [
        (words.PARTS[name], amount, {"num_format": _MONEY}) for name, amount in result.parts.items()
    ]
    lines += [
        ("Expected profit", result.profit, {"num_format": _MONEY, "bold": True, "top": 1}),
        ("", None, {}),
        ("Upper bound", result.upper_bound, {"num_format": _MONEY}),
        ("Gap", result.gap, {"num_format": "0.0E+00"}),
        ("Status", result.status, {"align": "right"}),
        ("Method", result.method, {"align": "right"}),
    ]
    for row, (name, value, look) in enumerate(lines, 4):
        book.put(sheet, row, 0, name, **{key: look[key] for key in ("bold", "top") if key in look})
        book.put(sheet, row, 1, value, **look)
    notes = list(result.warnings)
    if len(result.limits) > 100_000:
        notes.append(f"The sheet limits shows 100,000 of the {len(result.limits):,} limits that bind.")
    for row, note in enumerate(notes, len(lines) + 5):
        book.paragraph(sheet, row, f"Note: {note}", 3, 95, font_color="#52606D")


def write_comparison(found: Comparison, stream: BinaryIO) -> None:
    shortcuts = found.joint_planning.assign(shortcut=found.joint_planning["shortcut"].map(SHORTCUTS))
    capacity = pd.concat({name: result.capacity for name, result in found.results.items()}, names=["case"])
    meanings = CAPACITY_COLUMNS | {
        "difference": "Profit less that of the first case.",
        "gain": "What the joint plan earns beyond this shortcut.",
    }
    with new_book(stream, 0) as book:
        for name, frame in (
            ("cases", found.table),
            ("joint_planning", shortcuts),
            ("capacity", capacity.reset_index(0)),
        ):
            book.table(name, frame, meanings, _formats(frame))
