"""The KKT conditions of the campaigns, and of the demand that a negative lift has taken to 0."""

from typing import TYPE_CHECKING

import numpy as np

from goodstock.decomposition.campaigns import campaign_costate, effect_slopes, spend_slope
from goodstock.decomposition.dual import dearness
from goodstock.decomposition.solution import Multipliers
from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.components.base import NEAR
from goodstock.models.types import Floats, Mask
from goodstock.solving.shadow_prices.lost import Range

if TYPE_CHECKING:
    from scipy import sparse


class CampaignConditions:
    """Arrays are [campaign, period], but for those on demand."""

    def __init__(self, case: Case, accounts: Accounts, multipliers: Multipliers, sold: Floats, reach: float) -> None:
        """`sold` is the margin on demand without ν. A limit is touched from `reach` times as far as usual."""
        self.case, table, size = case, case.campaigns, case.scales.campaigns[:, None]
        advertising, (low, high) = accounts.values["campaign_advertising"], table.bounds
        #: Where no demand is left, and ν there.
        self.gone: Mask = table.lowered[:, None] & (accounts.demand <= reach * NEAR * case.scales.quantity[:, None])
        self.least_demand: Floats = np.maximum(multipliers.least_demand, 0) * self.gone
        self.slopes = effect_slopes(table, accounts.values["campaign_goodwill"])[0]
        #: Where the first money would earn without limit.
        self.vertical: Mask = (table.hill & (table.slope < 1))[:, None] & (accounts.values["campaign_goodwill"] <= 0)
        self.cost = spend_slope(table, advertising)
        #: What one more unit of advertising earns, and that less what it costs.
        self.worth = campaign_costate(table, self.slopes * (table.lifts.T @ (sold + self.least_demand)))
        self.pull = self.worth + multipliers.charges.campaign_advertising - dearness(case, multipliers) * self.cost
        self.touched = advertising - low <= reach * NEAR * size, high - advertising <= reach * NEAR * size

    @property
    def conditions(self) -> dict[str, Range]:
        frozen = self.case.bounds.closed_budget | self.case.bounds.closed_total
        least, most = (np.where(touched | frozen, np.inf, 0.0) for touched in self.touched)
        return {
            "campaign_advertising": (self.pull, -least, most),
            "campaign_worth": (self.worth, -np.inf, np.inf),
            "least_demand": (self.least_demand, 0.0, np.where(self.gone, np.inf, 0.0)),
        }

    def extend(self, blocks: "list[list[sparse.sparray | None]]", margin: "dict[int, sparse.sparray]") -> None:
        """Add to `Face`'s blocks a column for ν and one for `worth`, the `conditions`, and a row that defines `worth`.

        The third column is μ, and the last row defines what the products' advertising earns. `margin` says how the
        margin on demand moves with each column.
        """
        from scipy import sparse

        table, periods, width = self.case.campaigns, self.case.shape[1], len(blocks[0])
        eye, diagonal = sparse.eye_array, sparse.diags_array
        by_budget = sparse.kron(np.ones((len(table), 1)), sparse.hstack([eye(periods), np.ones((periods, 1))]))
        # A slope that is all but infinite would swamp the other terms, and only its sign counts.
        slopes = np.minimum(self.slopes, np.where(table.hill, 1 / (NEAR * table.half_saturation), 1.0)[:, None])
        lifts = diagonal(slopes.ravel()) @ sparse.kron(sparse.csr_array(table.lifts.T), eye(periods))
        carried = eye(self.cost.size) - sparse.kron(diagonal(1 - table.goodwill_decay), eye(periods, k=1))

        def row(entries: "dict[int, sparse.sparray]") -> "list[sparse.sparray | None]":
            return [entries.get(column) for column in range(width + 2)]

        for block in blocks:
            block += [None, None]
        on_unit = blocks[-1][0]
        assert on_unit is not None
        blocks[-1][width] = -on_unit  # ν raises the margin as q lowers it.
        worth, gone = {width + 1: eye(self.cost.size)}, {width: eye(self.gone.size)}
        blocks[-1:-1] = [row({2: -diagonal(self.cost.ravel()) @ by_budget} | worth), row(worth), row(gone)]
        blocks.append(row({column: -lifts @ rate for column, rate in (margin | gone).items()} | {width + 1: carried}))

    def columns(self, unique: Mask) -> tuple[Mask, Floats]:
        """Which entries of those two columns may move, given where the margin is otherwise `unique`; and sizes."""
        table, scales, periods = self.case.campaigns, self.case.scales, self.case.shape[1]
        moving = (table.lifts != 0).T @ (~unique | self.gone)
        moving = np.logical_or.accumulate(moving[:, ::-1], axis=1)[:, ::-1]
        sizes = scales.unit_value, spend_slope(table, scales.campaigns[:, None])[:, 0]
        return np.append(self.gone, moving), np.concatenate(sizes).repeat(periods)
