"""The products table with the forecast laid over it, remembering which row each value came from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from goodstock.models import labels
from goodstock.models.errors import Fault, Findings, InputError
from goodstock.models.periods.matching import match_periods
from goodstock.models.tables.schema import MAX_CELLS, MAX_PERIODS, Schema
from goodstock.models.tables.table import Table, locate, refuse_duplicates
from goodstock.models.types import Floats, Ints, Label, Mask, Objects


def check_shape(count: int, periods: int, what: str = "products") -> None:
    if periods > MAX_PERIODS:
        message = f"{periods:,} periods are more than the limit of {MAX_PERIODS:,}."
        raise InputError(f"{message} Use longer periods or a shorter horizon.")
    if count * periods > MAX_CELLS:
        raise InputError(
            f"{count:,} {what} x {periods:,} periods are more than the limit of {MAX_CELLS:,}. Split the case."
        )


def match_column(frame: pd.DataFrame, column: str, known: Sequence[Label]) -> Ints:
    """The index among `known` of each row's product or period, or -1."""
    codes, distinct = pd.factorize(frame[column])
    match = match_periods if column == "period" else labels.match_names
    return np.array([*match(distinct.tolist(), known), -1])[codes]


def match_rows(frame: pd.DataFrame, products: Sequence[Label], periods: Sequence[Label]) -> tuple[Ints, Ints]:
    return match_column(frame, "product", products), match_column(frame, "period", periods)


def row_of_cell(table: Table, product: Ints, period: Ints, shape: tuple[int, int], findings: Findings) -> Ints:
    """The row that gives each cell of [product, period], or -1. A second row for a cell is a fault."""
    refuse_duplicates(table, {"product": product, "period": period}, findings)
    known, row = (product >= 0) & (period >= 0), np.full(shape, -1)
    row[product[known], period[known]] = np.flatnonzero(known)
    return row


def with_rows(
    frame: pd.DataFrame | None, products: Sequence[Label], periods: Sequence[Label], cells: Mask
) -> pd.DataFrame:
    """A forecast with a row for each of these `cells` too. Its index is each row's flat position, in order."""
    frame = pd.DataFrame(columns=["product", "period"], dtype=object) if frame is None else frame
    present = np.ravel_multi_index(match_rows(frame, products, periods), cells.shape)
    wanted = np.union1d(present, np.flatnonzero(cells))
    product, period = np.unravel_index(wanted, cells.shape)
    frame = frame.set_axis(present).reindex(wanted)
    for name, known, index in (("product", products, product), ("period", periods, period)):
        frame[name] = pd.Series(known, dtype=object).iloc[index].set_axis(wanted)
    return frame


class Grid:
    def __init__(
        self, table: Table, schema: Schema, periods: list[Label], periods_place: str, findings: Findings
    ) -> None:
        self._columns = schema
        self.table, self.periods, self.periods_place, self.findings = table, periods, periods_place, findings
        codes, self.products = table.coded("product")
        named, first = np.unique(codes, return_index=True)
        self._rows = first[named >= 0]
        self.shape = (len(self.products), len(periods))
        check_shape(*self.shape)
        self.forecast: Table | None = None
        self._cells: Ints = np.empty(0, int)
        self._given: dict[str, Floats] = {}

    def locate(self, table: Table) -> tuple[Ints, Ints]:
        """The product and period of each row of a table; -1 where unknown."""
        product = locate(table, "product", self.products, self.table.place, self.findings)
        return product, locate(table, "period", self.periods, self.periods_place, self.findings)

    def add_forecast(self, table: Table) -> None:
        product, period = self.locate(table)
        refuse_duplicates(table, {"product": product, "period": period}, self.findings)
        self.forecast = table
        self._cells = np.where((product >= 0) & (period >= 0), product * self.shape[1] + period, -1)

    def given(self, name: str) -> Floats:
        """A number column as written, NaN where blank: [product], or [product, 1 or period]."""
        if name not in self._given:
            values = self.table.numbers(name)[self._rows]
            if self._columns[name].by_period:
                values = values[:, None]
                if self.forecast is not None and name in self.forecast:
                    over = self.forecast.numbers(name)
                    written = ~np.isnan(over) & (self._cells >= 0)
                    values = np.repeat(values, self.shape[1], axis=1)
                    values.reshape(-1)[self._cells[written]] = over[written]
            self._given[name] = values
        return self._given[name]

    def filled(self, name: str) -> Floats:
        """A number column with its default in the blanks: [product], or [product, period]."""
        values, column = self.given(name), self._columns[name]
        if (blank := np.isnan(values)).any():
            values = np.where(blank, column.default, values)
        return np.broadcast_to(values, self.shape) if column.by_period else values

    def default_to_zero(self, name: str, products: Mask) -> None:
        """Let some products leave a needed column blank."""
        values = self.given(name)
        self._given[name] = np.where(np.isnan(values) & products[:, None], 0.0, values)

    def coded(self, name: str) -> tuple[Ints, list[Label]]:
        """A label column of the products table, as `Table.coded` gives it."""
        if name not in self.table:
            return np.full(self.shape[0], -1), []
        codes, names = self.table.coded(name)
        return codes[self._rows], names

    def choices(self, name: str) -> Objects:
        if name not in self.table:
            return np.full(self.shape[0], None, dtype=object)
        return self.table.frame[name].to_numpy()[self._rows]

    def choices_by_period(self, name: str) -> dict[int, Any]:
        """What the forecast gives for a choice column, by flat position."""
        if self.forecast is None or name not in self.forecast:
            return {}
        pairs = zip(self._cells.tolist(), self.forecast.frame[name], strict=True)
        return {cell: choice for cell, choice in pairs if cell >= 0 and choice is not None}

    def fault(self, name: str, i: int, t: int, message: str) -> Fault:
        """A fault at the cell that gives product i its value of `name` in period t."""
        if self.forecast is not None and name in self.forecast:
            rows = np.flatnonzero(self._cells == i * self.shape[1] + t)
            if rows.size and (name not in self.table or self.forecast.frame[name].notna().iloc[rows[0]]):
                return self.forecast.fault(rows[0], name, message)
        return self.table.fault(self._rows[i], name, message)

    def report(self, name: str, i: int, t: int, message: str) -> None:
        self.findings.faults.append(self.fault(name, i, t, message))

    def refuse(self, name: str, wrong: Mask, message: str, **values: Floats) -> None:
        """Report each product with a wrong cell, at its first. `message` is formatted with `values` there."""
        wrong = wrong.reshape(self.shape[0], -1)

        def describe(i: int) -> Fault:
            t = int(np.argmax(wrong[i]))
            here = {k: np.broadcast_to(v.reshape(len(v), -1), self.shape)[i, t] for k, v in values.items()}
            named = {"product": repr(labels.text(self.products[i])), "period": labels.text(self.periods[t])}
            return self.fault(name, i, t, message.format(**named, **here))

        self.findings.each(np.flatnonzero(wrong.any(axis=1)), describe)

    def require(self, name: str, products: Mask | bool, why: str) -> None:
        """Report the products that lack a value they need."""
        blank = np.isnan(self.given(name)).reshape(self.shape[0], -1) & np.reshape(products, (-1, 1))
        if not blank.any():
            return
        because = f", and {why}" if why else ""
        if name not in self.table and (self.forecast is None or name not in self.forecast):
            if not any(f.column == name and f.row is None for f in self.findings.faults):
                message = f"the column is missing{because}. Add it: {self._columns[name].meaning}"
                self.findings.fault(message, self.table.place, None, name)
        elif blank.shape[1] == 1:
            self.refuse(name, blank, f"the cell is blank or NaN{because}. Write a number for {{product}}.")
        else:
            mend = "Give it in the forecast, or for all periods in the products table."
            self.refuse(name, blank, f"{{product}} has no value for period {{period}}{because}. {mend}")

    def unused(self, name: str, products: Mask, by: str) -> None:
        """Say so where a column is filled in for products on which it has no effect."""
        written = np.nan_to_num(self.given(name), nan=0.0).reshape(self.shape[0], -1).any(axis=1) & products
        if written.any():
            names = labels.listed(self.products, written)
            self.findings.notice(f"{name} has no effect with {by} ({names}).")
