"""How a part's products answer to the campaigns' lifts. Each lift is in units of the product's quantity.

The products are independent, so one solve with the existing factors gives each product's response to a unit of demand
in one period. A response is an array [product, period t x period of the lift s].
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from goodstock.decomposition.interior import stages as kernels
from goodstock.decomposition.interior.block_part import BlockPart
from goodstock.decomposition.interior.bordered_part import BorderedPart
from goodstock.decomposition.interior.part import Part
from goodstock.decomposition.interior.probing import probe
from goodstock.decomposition.interior.staged_part import StagedPart
from goodstock.decomposition.interior.storage import ADVERTISING, BACKLOG_DUAL, LANES, aligned
from goodstock.models.case import Case
from goodstock.models.types import Floats, Ints


class Responses(NamedTuple):
    #: The fall in the margin.
    curvature: Floats
    #: For each of a product's loads: the kind of load [product], an amount [product], and the rise for each of that.
    loads: list[tuple[Ints, Floats, Floats]]
    #: The rise in the user's rows that touch the part, [row x campaign, s], for a unit of each campaign's effect.
    rows: Floats | None


def _transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


class Lifted(ABC):
    """A part with some lifted products."""

    def __init__(self, case: Case, part: Part, inner: BlockPart | StagedPart, count: int) -> None:
        """The arrays have room for `count` products."""
        self.part, self.bordered = part, part if isinstance(part, BorderedPart) else None
        self.lifts, self.periods = np.zeros((count, len(case.campaigns))), case.shape[1]
        self.lifts[: len(part.rows)] = case.campaigns.lifts[part.rows] / case.scales.quantity[part.rows, None]
        self.weight, self._ad_cost = (inner.products[name].ravel()[:count].copy() for name in ("weight", "ad_cost"))

    def _crossing(self, owner: Ints) -> sparse.csr_array | None:
        """The user's rows, with each term times each campaign's lift of the product that is its `owner`."""
        if self.bordered is None:
            return None
        entries, campaigns = self.bordered.matrix.tocoo(), self.lifts.shape[1]
        terms = sparse.csr_array(self.lifts)[owner.ravel()[entries.col]].tocoo()
        places = entries.row[terms.row] * campaigns + terms.col, entries.col[terms.row]
        return sparse.csr_array(
            (entries.data[terms.row] * terms.data, places), (entries.shape[0] * campaigns, owner.size)
        )

    @abstractmethod
    def lift(self, effect: Floats) -> None:
        """Set the lifts, from the campaigns' effects."""

    @abstractmethod
    def respond(self, multipliers: Floats) -> Responses:
        """Call it straight after the part has factored."""

    @abstractmethod
    def expect(self, change: Floats | None) -> None:
        """Until further notice, the part's steps allow for this change in the effects, or for none."""

    @abstractmethod
    def add_displacement(self, loads: Floats) -> None:
        """After `schur_rhs`, add what that change does to the loads and the user's rows if no decision answers it."""

    @abstractmethod
    def margin(self, multipliers: Floats, stepped: bool) -> Floats:
        """What a unit of demand earns [product, period]: now or, if `stepped`, once the last step is taken in full."""


class LiftedBlocks(Lifted):
    """A lift adds to base demand, and a change in it to the stock balance's residual."""

    def __init__(self, case: Case, part: Part, inner: BlockPart) -> None:
        super().__init__(case, part, inner, len(inner.products) * LANES)
        self._inner, cells = inner, inner.blocks.cells
        self._base, self._residual = cells["base"].copy(), cells["residual"].copy()
        owner = np.arange(len(self.lifts)).reshape(-1, 1, 1, LANES)
        self._rows = self._crossing(np.broadcast_to(owner, (*cells.shape, BACKLOG_DUAL, LANES)))

    def _in_blocks(self, effect: Floats) -> Floats:
        return (self.lifts @ effect).reshape(-1, LANES, self.periods).transpose(0, 2, 1)

    def lift(self, effect: Floats) -> None:
        self._inner.blocks.cells["base"] = self._base + self._in_blocks(effect)

    def respond(self, multipliers: Floats) -> Responses:
        inner, blocks, periods, count = self._inner, self._inner.blocks, self.periods, len(self.lifts)
        self._residual, number = blocks.cells["residual"].copy(), np.dtype(float)
        (workspace,) = aligned(((3, periods + 1, periods, LANES), number))
        found = np.empty((3 + (self._rows is not None), periods, periods, len(blocks.use), LANES))
        probe(blocks, workspace, found)
        rows = None if self._rows is None else self._rows @ found[1:].transpose(3, 1, 0, 4, 2).reshape(-1, periods)

        found[2] *= blocks.variables["value"][:, :, ADVERTISING].transpose(1, 0, 2)[:, None]
        if inner.lead:
            found[1] = np.roll(found[1], -inner.lead, axis=0)
        unit, made, spent = (response.reshape(-1, count).T for response in found[:3])
        loads = [(np.full(count, r), blocks.use[:, r].ravel(), made) for r in range(blocks.use.shape[1])]
        loads.append((np.full(count, len(loads)), 2 * self.weight * self._ad_cost, spent))
        return Responses(unit, loads, rows)

    def expect(self, change: Floats | None) -> None:
        self._inner.blocks.cells["residual"] = self._residual + (0.0 if change is None else self._in_blocks(change))

    def add_displacement(self, loads: Floats) -> None:
        """Stock is a decision here, so nothing moves by itself."""

    def margin(self, multipliers: Floats, stepped: bool) -> Floats:
        blocks = self._inner.blocks
        margin = blocks.rates["selling"] - blocks.cells["unit"] - (blocks.steps[:, :, -1] if stepped else 0.0)
        return np.asarray(margin.transpose(0, 2, 1).reshape(-1, self.periods))


class LiftedStages(Lifted):
    """A lift is a state that no decision moves. A change in it displaces the later states, and so the rows."""

    def __init__(self, case: Case, part: Part, inner: StagedPart) -> None:
        super().__init__(case, part, inner, len(inner.rows))
        self._inner, stages, table = inner, inner.stages, inner.table
        self._first = first = inner.opening_stock
        self._lift, self._move = inner.lift_state - first, stages["move"].copy()
        self._cell = np.arange(stages.size).repeat((stages["end"] - stages["first"]).ravel())
        self._by_stage = sparse.csr_array(
            (np.ones(len(table)), (self._cell, np.arange(len(table)))), (stages.size, len(table))
        )
        self._residual, self._displaced = table["residual"].copy(), np.zeros(stages["value"].shape)
        self._rows = self._crossing(np.broadcast_to(np.arange(len(stages))[:, None, None], stages["value"].shape))
        #: Stock on hand, as a rate on the stage's vector.
        self._on_hand = self._move[:, :, 0].copy()
        self._on_hand[..., kernels.SHORTFALL] = 1.0

    def lift(self, effect: Floats) -> None:
        self._inner.set_lift(self.lifts @ effect)

    def _summed(self, by_row: Floats) -> Floats:
        """Over each stage's rows."""
        return np.asarray(self._by_stage @ by_row.reshape(len(by_row), -1)).reshape(
            *self._inner.stages.shape, *by_row.shape[1:]
        )

    def _feedback(self) -> tuple[Floats, Floats]:
        """The stage's vector as a matrix on the decisions' shocks, and as one on the states: the inverse of U."""
        upper, width = self._inner.stages["upper"], self._move.shape[-1]
        inverse = np.tile(np.eye(width), (*upper.shape[:2], 1, 1))
        for j in range(self._first - 1, -1, -1):
            inverse[:, :, j] -= (upper[:, :, j, None, j + 1 :] @ inverse[:, :, j + 1 :])[:, :, 0]
        return inverse[..., : self._first], inverse[..., self._first :]

    def _state_hessians(self, on_states: Floats, closed: Floats, multipliers: Floats) -> Floats:
        """Those of the cost from each stage on. They are sums of squares, so a small one survives beside a huge one."""
        inner, table = self._inner, self._inner.table
        rates = np.einsum("kj,kjs->ks", table["rate"], on_states.reshape(-1, *on_states.shape[2:])[self._cell])
        weights = table["dual"] / (table["slack"] + table["soft"] * kernels.DUAL_REGULARISATION * table["dual"])
        own = np.zeros(inner.stages["value"].shape)
        own[..., kernels.QUANTILE] = inner.stages["curvature"]
        own[..., kernels.ADVERTISING] = 2 * self._ad_cost[:, None] * (1 + multipliers[-1])
        hessians = self._summed(weights[:, None, None] * rates[:, :, None] * rates[:, None])
        hessians += (_transposed(on_states) * own[:, :, None]) @ on_states
        for t in range(self.periods - 2, -1, -1):
            hessians[:, t] += _transposed(closed[:, t]) @ hessians[:, t + 1] @ closed[:, t]
        return hessians

    def respond(self, multipliers: Floats) -> Responses:
        """This is the Riccati recursion of `stages.solve`, for a lift in every period at once."""
        inner, periods, lift = self._inner, self.periods, self._lift
        self._residual = inner.table["residual"].copy()
        on_shocks, on_states = self._feedback()
        closed, pushed = self._move @ on_states, self._move @ on_shocks
        hessians = self._state_hessians(on_states, closed, multipliers)
        # The gradient in the state that leaves each stage, and the state that enters it: [product, t, state, s].
        pull, states = np.zeros((2, *closed.shape[:3], periods))
        for t in range(periods - 1, 0, -1):
            pull[:, t - 1] = _transposed(closed[:, t]) @ pull[:, t]
            pull[:, t - 1, :, t] += hessians[:, t, :, lift]
        shocks = (-inner.stages["inverse_hessian"][..., None] * _transposed(pushed)) @ pull
        carried = pushed @ shocks
        for t in range(periods):
            if t:
                states[:, t] = closed[:, t - 1] @ states[:, t - 1] + carried[:, t - 1]
            states[:, t, lift, t] = 1.0
        curvature = hessians[:, :, None, lift] @ states + _transposed(closed)[:, :, None, lift] @ pull
        vectors = on_states @ states + on_shocks @ shocks
        rows = None if self._rows is None else self._rows @ vectors.reshape(-1, periods)
        return Responses(curvature.reshape(len(states), -1), list(self._loads(vectors)), rows)

    def _loads(self, vectors: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
        inner, stages, each = self._inner, self._inner.stages, np.arange(len(vectors))
        for use in inner.uses.T:
            route, rise = use["route"], np.empty((len(vectors), self.periods, self.periods))
            n = each[route >= 0]
            rise[n[:, None], stages["made_in"][n, :, route[n]]] = vectors[n, :, kernels.PRODUCTION + route[n]]
            n = each[route == kernels.ON_HAND]
            rise[n] = (self._on_hand[n, :, None] @ vectors[n])[:, :, 0]
            n = each[route == kernels.SPEND]
            slope = (2 * self.weight * self._ad_cost)[n, None]
            rise[n] = (slope * stages["value"][n, :, kernels.ADVERTISING])[..., None] * vectors[
                n, :, kernels.ADVERTISING
            ]
            yield use["resource"], use["amount"], rise.reshape(len(each), -1)

    def expect(self, change: Floats | None) -> None:
        table = self._inner.table
        displaced: Floats = self._displaced
        displaced[:] = 0.0
        if change is not None:
            displaced[..., self._inner.lift_state] = self.lifts @ change
            for t in range(self.periods - 1):
                displaced[:, t + 1, self._first :] += np.einsum("nsj,nj->ns", self._move[:, t], displaced[:, t])
        moved = np.einsum("kj,kj->k", table["rate"], displaced.reshape(-1, displaced.shape[-1])[self._cell])
        table["residual"] = self._residual + moved

    def add_displacement(self, loads: Floats) -> None:
        uses = self._inner.uses
        n, entry = np.nonzero(uses["route"] == kernels.ON_HAND)
        on_hand = np.einsum("ntj,ntj->nt", self._on_hand[n], self._displaced[n])
        np.add.at(loads, uses["resource"][n, entry], uses["amount"][n, entry, None] * on_hand)
        if self.bordered is not None:
            self.bordered.drift += self.bordered.matrix @ self._displaced.ravel()

    def margin(self, multipliers: Floats, stepped: bool) -> Floats:
        inner, table, first, bordered = self._inner, self._inner.table, self._first, self.bordered
        duals = table["dual"] + (table["dual_step"] if stepped else 0.0)
        gradient = inner.stages["cost"][..., first:] - self._summed(duals[:, None] * table["rate"][:, first:])
        if bordered is not None:
            gradient += bordered.force(bordered.multipliers + (bordered.dual_step if stepped else 0.0))[..., first:]
        gradient += inner.rent(multipliers)[..., None] * self._on_hand[..., first:]
        for t in range(self.periods - 2, -1, -1):
            gradient[:, t] += np.einsum("ns,nsj->nj", gradient[:, t + 1], self._move[:, t, :, first:])
        return np.asarray(-gradient[..., self._lift])


def lifted(case: Case, part: Part) -> Lifted:
    inner: Any = part.part if isinstance(part, BorderedPart) else part
    return (LiftedStages if isinstance(inner, StagedPart) else LiftedBlocks)(case, part, inner)
