"""The least price of each limit of any translated model, from its own KKT conditions.

At the plan, the objective's gradient is the rows' gradients times their duals, plus each variable's reduced
profit. A dual or a reduced profit may differ from 0 only on the side where its limit is touched. Nothing here
knows what the rows mean, so it serves a user's constraints, variables and objective as it does ours.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from goodstock.decomposition.own_gaps import turnovers
from goodstock.models.components.base import NEAR
from goodstock.models.types import Floats, Ints, Mask
from goodstock.solving.bridge.found import Extras
from goodstock.solving.bridge.layout import Layout
from goodstock.solving.shadow_prices.modest import WILD, modest_duals
from goodstock.solving.shadow_prices.moves import Moves, room
from goodstock.solving.watch import Watch

#: A barrier leaves slack x price about the same everywhere, so a cheap limit is touched from as far as this.
_FARTHEST_TOUCH = 1e-3


def _natural_prices(layout: Layout, jacobian: sparse.csr_array) -> tuple[Floats, Floats]:
    """A typical dual for each row and reduced profit for each variable, by the least money that each bears on."""
    case, scale, turnover = layout.case, layout.scale, turnovers(layout.case)
    money = np.full(len(scale), np.inf)
    owners = {
        "resources": turnover.resources,
        "routes": turnover.products[case.routes.product],
        "campaigns": case.campaigns.spend(case.scales.campaigns[:, None])[:, 0],
        "changeovers": turnover.resources[case.changeovers.resource],
    }
    for name, variable in layout.blueprint.declared.items():
        layout.grid(money, name)[:] = owners.get(variable.owners, turnover.products[variable.rows])[:, None]
    for name, cells in layout.blueprint.helper_cells.items():
        money[layout.columns[name]] = turnover.products[cells // case.shape[1]]
    entries = abs(jacobian).tocoo()
    row, column, reach = entries.row, entries.col, entries.data * scale[entries.col]
    if not layout.same_objective and (row == 0).any():  # It may be in other units.
        money *= reach[row == 0].max() / turnover.products.max()
    usual = money[np.isfinite(money)].mean()
    row, column, reach = row[row > 0], column[row > 0], reach[row > 0]

    def by_row() -> Floats:
        least, widest = np.full(jacobian.shape[0], np.inf), np.zeros(jacobian.shape[0])
        np.minimum.at(least, row, money[column] / reach)
        np.maximum.at(widest, row, reach)
        return np.where(np.isfinite(least), least, usual / np.where(widest > 0, widest, 1.0))

    # A new variable bears on as much money as its rows do.
    new = column >= layout.built
    np.minimum.at(money, column[new], by_row()[row[new]] * reach[new])
    return by_row(), np.where(np.isfinite(money), money, usual) / scale


def _far_pieces(layout: Layout, values: Floats) -> Ints:
    """The rows of a discrete loss whose pieces lie away from the plan.

    In a tail they are all but parallel, and so have all but no slack. Huge duals on them could explain any price away.
    """
    rows, program = layout.rows["backlog_piece"], layout.program
    if not (rows := rows[rows >= 0]).size:
        return rows
    part = layout.columns["backlog_bound"]
    helper = program.linear[rows][:, part].tocsr().indices
    cells = layout.blueprint.helper_cells["backlog_bound"][helper]
    slope = np.asarray(program.linear[rows, layout.columns["stock"].start + cells]).ravel()
    net_stock = (program.values(values)[rows] - values[part][helper]) / np.maximum(slope, 1e-300)
    noise, step = layout.case.noise.take(cells), _FARTHEST_TOUCH * layout.scale[layout.columns["stock"]][cells]
    steepest, flattest = (1 - noise.cdf(net_stock + side * step) for side in (-1, 1))
    return np.asarray(rows[(slope > steepest + 1e-12) | (slope < flattest - 1e-12)])


class Touching:
    """Which limits a converged run touches. Each array has the rows, and then the variables."""

    def __init__(self, extras: Extras) -> None:
        self.extras, layout, values = extras, extras.layout, extras.values
        program = layout.program
        with np.errstate(all="ignore"):
            self.jacobian = program.jacobian_matrix(values)
            at = np.append(program.values(values), values)
            size = np.append(program.row_sizes(values, layout.scale), layout.scale)
        self.jacobian.data[~np.isfinite(self.jacobian.data)] = 0
        self.jacobian.eliminate_zeros()
        self._natural = np.concatenate(_natural_prices(layout, self.jacobian))
        # A budget of 0 has no slope and no finite price. It simply holds its variables.
        self._endless = np.isinf(extras.duals)
        duals = np.where(self._endless, 0, extras.duals)
        self._prices = np.append(duals, -(self.jacobian.T @ duals))
        pattern = program.jacobian_pattern
        self._held = len(duals) + pattern.columns[self._endless[pattern.rows]]

        def touches(slack: Floats, price: Floats) -> Mask:
            return slack / size <= np.clip(price / self._natural, NEAR, _FARTHEST_TOUCH)

        low, high = np.append(program.low, program.lower), np.append(program.high, program.upper)
        self.low = touches(at - low, -self._prices) | (low == high)
        self.low[_far_pieces(layout, values)] = False
        self.high = touches(high - at, self._prices) | (low == high)
        others = np.zeros(len(values) - layout.own, bool)
        self._their_low, self._their_high = (np.concatenate([layout.added, moved, others]) for moved in layout.moved)
        self._signed = np.concatenate([layout.added & (program.low == program.high), layout.fixed, others])
        #: The conditions on the duals, once `least` has stated them.
        self._conditions: tuple[sparse.csr_array, Floats, Floats] | None = None

    @property
    def duals(self) -> Floats:
        """One set that holds together."""
        return self._prices[: len(self._endless)]

    @property
    def any_of_the_users(self) -> bool:
        return bool((self.low & self._their_low).any() or (self.high & self._their_high).any())

    def plain(self) -> Extras:
        """With Ipopt's prices, and none for a limit that is not touched."""
        return self._with(self._touched_prices())

    def least(self, watch: Watch) -> tuple[Extras, bool]:
        """With each price that is reported at its own least, so that they need not hold together; and if all are."""
        count, least, most = len(self.extras.duals), np.where(self.low, -np.inf, 0.0), np.where(self.high, np.inf, 0.0)
        most[self._held] = np.inf
        if (np.abs(self._prices) > WILD * self._natural)[1:].any():
            duals = modest_duals(self.jacobian, self._prices[:count], least, most, self._natural, watch)
            if duals is not None:
                self._prices = np.append(duals, -(self.jacobian.T @ duals))
        prices = self._touched_prices()
        fall, rise = room(self._prices, least, most)
        matrix = sparse.vstack([sparse.eye_array(count), -self.jacobian.T], format="csr")
        self._conditions = matrix, fall, rise
        moves = Moves(matrix, fall, rise, (fall < rise)[:count], self._natural[:count])
        asked = np.flatnonzero(self._signed | self._reported(prices))
        signs = np.where(self._signed[asked] | (prices[asked] > 0), 1.0, -1.0)
        gains, settled = moves.least(asked, signs, signs * prices[asked], self._signed[asked], watch)
        prices[asked] = signs * gains + 0.0
        # A discrete loss that is stated in part may lack the piece on the far side of a kink.
        return self._with(prices), settled and not self.extras.layout.blueprint.form.stated

    def least_of(self, forms: sparse.csr_array, now: Floats, watch: Watch) -> Floats:
        """The least of some linear forms in the duals, which are `now` at present. Before `least` they stay so."""
        if self._conditions is None:
            return now
        (matrix, fall, rise), count, free = self._conditions, len(self._endless), np.full(len(now), np.inf)
        rows = sparse.vstack([matrix, forms], format="csr"), np.append(fall, -free), np.append(rise, free)
        moves = Moves(*rows, (fall < rise)[:count], self._natural[:count])
        return moves.least(len(fall) + np.arange(len(now)), np.ones(len(now)), now, free > 0, watch)[0]

    def _touched_prices(self) -> Floats:
        prices = self._prices
        return np.where(np.where(prices > 0, self.high, self.low) & (np.abs(prices) > 1e-8 * self._natural), prices, 0)

    def _reported(self, prices: Floats) -> Mask:
        layout, count = self.extras.layout, len(self.extras.duals)
        reported = np.where(prices > 0, self._their_high, self._their_low)
        for name, variable in layout.blueprint.declared.items():
            if not variable.binary:
                reported[count:][layout.columns[name]] |= prices[count:][layout.columns[name]] > 0
        for limit, at in layout.limits:
            # Less than nothing is not a limit that anyone can loosen.
            can_loosen = (at >= 0) & np.isfinite(limit.bound) & (limit.bound > limit.least)
            reported[at[at >= 0 if limit.constraint else can_loosen]] = True
        if (tails := layout.tails) is not None:  # A rule and its cut could each pass their price to the other.
            reported[layout.cuts] = False
            reported[tails.rows + (count - layout.cuts.start) * (tails.rows >= layout.cuts.start)] = False
        return reported & (prices != 0)

    def _with(self, prices: Floats) -> Extras:
        prices[self._held] = np.minimum(prices[self._held], 0)
        duals, reduced = np.split(prices, [len(self._endless)])
        layout = self.extras.layout
        if layout.as_built:  # While a budget has nothing to spare, a higher limit on advertising gains nothing.
            closed = layout.case.bounds.closed_budget | layout.case.bounds.closed_total
            for name in layout.columns.keys() & {"advertising", "campaign_advertising"}:
                gains = layout.grid(reduced, name)
                gains[:, closed] = np.minimum(gains[:, closed], 0)
        return replace(self.extras, duals=np.where(self._endless, self.extras.duals, duals), reduced=reduced)
