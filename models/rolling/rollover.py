"""The step from one case to the next: what really happened, and the tables that each component's `carry` fills in."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from goodstock.models.case import Case
from goodstock.models.case.case import written
from goodstock.models.errors import Findings
from goodstock.models.labels import squash
from goodstock.models.rolling.actuals import Actuals
from goodstock.models.tables.grid import match_column, with_rows
from goodstock.models.types import Floats, Label, Mask


class Rollover:
    def __init__(
        self,
        case: Case,
        frames: Mapping[str, pd.DataFrame],
        actuals: Actuals,
        added: Sequence[Label],
        findings: Findings,
    ) -> None:
        """Each period that is `added` starts as a copy of the last, without its receipts, frozen lots and orders.

        Columns that a case does not read move with their rows.
        """
        self.case, self.frames, self.actuals, self.findings = case, dict(frames), actuals, findings
        self.gone, self.added, self.written = (gone := actuals.periods), len(added), written(case)
        #: What really came into stock and went out of it, by the names of those sums: [product, period gone by].
        #: `drawn` is the part of the outflow that other products and firm orders took.
        self.sums: dict[str, Floats] = {name: np.zeros(actuals.demand.shape) for name in ("inflow", "outflow", "drawn")}
        #: What the components found to have happened, by the same axes, for the planner to see.
        self.outcomes: dict[str, Floats] = {}
        self.periods = [*case.periods[gone:], *added]
        for name, frame in frames.items():
            if "period" in frame:
                self.frames[name] = self._moved(frame, gone, len(added))

    def _moved(self, frame: pd.DataFrame, gone: int, added: int) -> pd.DataFrame:
        # By position, since a label such as Jan may leave at one end and come back at the other.
        old, count = match_column(frame, "period", self.case.periods), self.case.shape[1]
        undated = frame["period"].isna().to_numpy()  # Such as a campaign's own row, which holds in every period.
        kept, last = np.flatnonzero((old >= gone) | undated), np.flatnonzero(old == count - 1)
        period = np.concatenate([old[kept], np.arange(count, count + added).repeat(len(last))]) - gone
        moved = frame.iloc[np.concatenate([kept, np.tile(last, added)])].reset_index(drop=True)
        moved["period"] = pd.Series([self.periods[t] if t >= 0 else None for t in period], dtype=object)
        for name in moved.columns.intersection(["receipts", "frozen_production", "firm_orders", "expiring"]):
            moved.loc[len(kept) :, name] = np.nan
        if "product" in moved:
            product = match_column(moved, "product", self.case.products)
            moved = moved.iloc[np.argsort(product, kind="stable")].reset_index(drop=True)
        return moved

    def set_by_product(self, name: str, values: Floats, products: Mask) -> None:
        table = self.frames["products"]
        self.frames["products"] = table.assign(**{name: np.where(products, values, table.get(name, np.nan))})

    def set_by_period(self, name: str, values: Floats, cells: Mask) -> None:
        """Write some cells of [product, period] in the forecast, with new rows where it has none."""
        if not cells.any():
            return
        frame = with_rows(self.frames.get("forecast"), self.case.products, self.periods, cells)
        frame[name] = np.where(cells.ravel()[frame.index], values.ravel()[frame.index], frame.get(name, np.nan))
        self.frames["forecast"] = frame.reset_index(drop=True)

    def set_setting(self, name: str, value: float) -> None:
        settings = self.frames["settings"].astype(object)
        settings.loc[[squash(setting) == squash(name) for setting in settings["setting"]], "value"] = value
        self.frames["settings"] = settings
