"""An iterate, and Mehrotra's predictor-corrector step from it to the next."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from math import isfinite
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from goodstock.decomposition.interior import barrier
from goodstock.decomposition.interior.block_part import BlockPart, DelayedPart, Loss
from goodstock.decomposition.interior.kinks import Kinks
from goodstock.decomposition.interior.part import Part, Point
from goodstock.decomposition.interior.shared import Shared
from goodstock.decomposition.interior.staged_part import StagedPart, joint_routes
from goodstock.decomposition.interior.start import Start
from goodstock.decomposition.interior.storage import LANES, PRODUCT, aligned
from goodstock.decomposition.interior.team import Team
from goodstock.decomposition.routes import route_counts, routed_or_stored
from goodstock.decomposition.solution import Multipliers
from goodstock.models.case import Case
from goodstock.models.noise.continuous import Normal
from goodstock.models.response import LINEAR
from goodstock.models.types import Floats, Ints, Mask

if TYPE_CHECKING:
    from goodstock.decomposition.interior.campaign_block import CampaignBlock

#: Product-periods in a part.
_PART = 14_000
#: Among this many products, some have nearly equal choices of when to produce, and take many steps to converge.
_MANY = 3_000
#: This regularisation slows only those whose choice changes profit by less than the usual tolerance.
_REGULARISATION = 3e-6
#: The blocks' Schur complement takes time for every pair of resources, and the stages' only for those that a product
#: uses. So a plant with more resources than this is solved in stages throughout.
_FEW_RESOURCES = 4


class Settings(NamedTuple):
    #: slack x dual at the start.
    barrier_size: float
    #: The share of products that may fall short of the common step. They take a shorter one of their own.
    stragglers: float
    #: The least centring parameter: a step keeps at least this share of the barrier parameter.
    least_centring: float
    #: A run has stalled once this many steps fail to halve its gap and errors.
    patience: int
    #: Whether production is regularised, in a case with many products.
    regularised: bool = False
    #: Full steps can make a quantile cycle between the two tails.
    longest_step: float = 1.0
    #: The gap is kept above this share of the primal error. If it falls far below, a few products with nearly equal
    #: choices may pass that error back and forth.
    gap_to_error: float = 0.01


class Piece(NamedTuple):
    """A part's products, and their blocks among all."""

    rows: Ints
    blocks: slice
    loss: Loss


def _losses(case: Case, kinks: Kinks) -> Ints:
    """Each product's `Loss`."""
    losses = np.zeros(case.shape[0], np.int64)
    for cells, family in case.noise.groups:
        if not family.discrete and type(family) is not Normal:
            losses[cells // case.shape[1]] = Loss.SMOOTH
    if np.count_nonzero(kinks.products):
        losses[kinks.products] = np.where(case.noise.discrete[kinks.products].all(axis=1), Loss.PIECES, Loss.STAGED)
        losses[kinks.rough] = Loss.NORMAL
    losses[case.lost | kinks.guarded] = Loss.STAGED
    if case.is_plant:
        losses[routed_or_stored(case)] = Loss.STAGED
        for response, rows in case.responses:
            if response is LINEAR and len(case.resources) > _FEW_RESOURCES:
                losses[rows] = Loss.STAGED
    return losses


def _split(case: Case, losses: Ints, joint: Mask) -> list[Piece]:
    """Products share a part if they share a kind of loss, and a lead time or, in stages, a kind of stage."""
    kinds = losses + len(Loss) * np.where(losses == Loss.STAGED, 1 * (route_counts(case) > 1) + joint, case.lead_time)
    pieces, first = [], 0
    for kind in sorted(set(kinds.tolist())):
        alike, loss = np.flatnonzero(kinds == kind), Loss(kind % len(Loss))
        if case.is_plant:  # Products that use the same resources add to the Schur complement together.
            made_on = case.routes.by_product(case.routes.capacity_use.T).T
            alike = alike[np.lexsort(np.vstack([case.storage_use, made_on])[:, alike] > 0)]
        elif case.campaigns:  # And so do those with the same campaigns, to theirs.
            alike = alike[np.lexsort(case.campaigns.lifts[alike].T > 0)]
        parts = -(-len(alike) * case.shape[1] * (4 if loss >= Loss.PIECES else 2 if case.campaigns else 1) // _PART)
        most = LANES * -(-len(alike) // (parts * LANES))
        for k in range(0, len(alike), most):
            rows = np.sort(alike[k : k + most])
            end = first - (-len(rows) // LANES)
            pieces.append(Piece(rows, slice(first, end), loss))
            first = end
    return pieces


class Iterate:
    def __init__(self, case: Case, start: Start, pool: ThreadPoolExecutor, settings: Settings, kinks: Kinks) -> None:
        self.case, self.settings, self._pool, self._first_campaigns = case, settings, pool, start.campaigns
        self.shared = shared = self._share(start)
        joint = self._joint_routes()
        pieces = _split(case, self._losses(kinks), joint)
        self._any_staged = any(piece.loss >= Loss.PIECES for piece in pieces)
        self.products = np.zeros(pieces[-1].blocks.stop, PRODUCT)
        weight = case.scales.quantity * case.scales.unit_value / shared.money

        def make(piece: Piece) -> Part:
            rows, blocks, loss = piece
            given, weighed = (case, rows, self.products[blocks], start), (weight, settings.barrier_size, kinks)
            if loss == Loss.STAGED:
                return self._in_stages(*given, shared.size, *weighed, bool(joint[rows[0]]))
            return (DelayedPart if case.lead_time[rows[0]] else BlockPart)(*given, shared.use, *weighed, loss)

        self.team = Team(pool, Team(pool, pieces).map(make))
        self._lend_steps()
        self.products["regularisation"] = _REGULARISATION * (settings.regularised and case.shape[0] >= _MANY)
        self._blocks = {part: piece.blocks for part, piece in zip(self.team.items, pieces, strict=True)}
        self._own_pairs = np.maximum(np.concatenate([part.pairs for part in self.team.items]), 1)
        self._pairs = max(float(np.vdot(self._own_pairs, self.products["weight"])) + float(shared.weight.sum()), 1)
        self._weight, self._predicted_gap, self._max_step = (
            self.products["weight"].copy(),
            self.products["predicted_gap"],
            self.products["max_step"],
        )
        self._real = self._weight > 0
        #: The products' step lengths. They step as they next factor, while their data is in cache.
        self._lengths: Floats | None = None

    # `ruled.py` overrides these four, for the user's rows.
    def _share(self, start: Start) -> Shared:
        return Shared(self.case, start, self.settings.barrier_size)

    def _losses(self, kinks: Kinks) -> Ints:
        return _losses(self.case, kinks)

    def _joint_routes(self) -> Mask:
        return joint_routes(self.case)

    def _in_stages(self, case: Case, members: Ints, *others: Any) -> StagedPart:
        return StagedPart(case, members, *others)

    @cached_property
    def _campaigns(self) -> "CampaignBlock | None":
        """It is made at first use, by when the parts have their final form. None if no product is lifted."""
        if not self.case.campaigns.lifted.any():
            return None
        from goodstock.decomposition.interior.campaign_block import CampaignBlock  # Loads SciPy's sparse arrays.

        block = CampaignBlock(
            self.shared, self._first_campaigns, self.settings.barrier_size, self._pool, self.team.items
        )
        self._pairs += float(block.weight.sum())
        return block

    def _lend_steps(self) -> None:
        """Give the parts new arrays for their steps. Until they are written, the certificate can use that memory."""
        parts = [part for part in self.team.items if isinstance(part, BlockPart)]
        shapes = [(*part.blocks.cells.shape, part.blocks.variables.shape[2] + 1, LANES) for part in parts]
        for part, steps in zip(parts, aligned(*((shape, np.dtype(float)) for shape in shapes)), strict=True):
            part.blocks = part.blocks._replace(steps=steps)

    def stop_regularising(self) -> None:
        self.products["regularisation"] = 0.0

    def linearise(self) -> None:
        """Factor the KKT system, and set the complementarity `gap`, estimated `profit` and primal `error`, in money."""
        shared, periods, campaigns = self.shared, self.case.shape[1], self._campaigns
        multipliers, lengths, self._lengths = shared.multipliers, self._lengths, None

        def work(part: Part, *sums: Floats) -> None:
            if lengths is not None:
                part.advance(lengths[self._blocks[part]])
            part.factor(multipliers, *sums)

        matrix_shape = (shared.kinds, shared.kinds, periods, periods)
        loads, totals, matrix, self._rhs = self.team.add_up(work, shared.shape, (3,), matrix_shape, shared.shape)
        if self.case.campaigns:
            spend = self.case.campaigns.spend(self._bought).sum(axis=0) / shared.money
            loads[-1] += spend
            totals[1] -= spend.sum()
        shared.factor(loads, matrix)
        if campaigns is not None:
            campaigns.factor()
            totals += campaigns.gap, 0.0, campaigns.error
        gap, profit, error = totals.tolist()
        self.gap, self.error = (gap + shared.gap) * shared.money, (error + shared.error) * shared.money
        self.profit = profit * shared.money
        if not isfinite(self.gap + self.error + self.profit):
            raise FloatingPointError("a step left the range of the numbers")

    @property
    def _bought(self) -> Floats:
        """The campaigns' advertising."""
        return self._first_campaigns if self._campaigns is None else self._campaigns.advertising

    def _schur_rhs(self, corrected: bool) -> Floats:
        return self.team.add_up(lambda part, loads: part.schur_rhs(corrected, loads), self.shared.shape)[0]

    def _solve(self, target: float | None, rhs: Floats) -> Floats:
        dual_step = self.shared.solve(target, rhs)
        self.team.add_up(lambda part, loads: part.solve(target is not None, dual_step, loads), dual_step.shape)
        return dual_step

    def _direction(self, target: float | None) -> tuple[float, float]:
        """The predictor has no `target`. Returns the `max_step` and `predicted_gap` of all that the products share."""
        shared, campaigns, corrected = self.shared, self._campaigns, target is not None
        if campaigns is not None and corrected:
            campaigns.hold()
        dual_step = self._solve(target, self._schur_rhs(True) if corrected else self._rhs)
        if campaigns is None:
            return shared.max_step, shared.predicted_gap
        campaigns.solve(target, dual_step)
        campaigns.add_loads(rhs := self._schur_rhs(corrected))
        self._solve(target, rhs)
        return min(shared.max_step, campaigns.max_step), shared.predicted_gap + campaigns.predicted_gap

    def step(self, least_gap: float) -> None:
        """The complementarity gap is not taken below `least_gap`, where that would only cost accuracy."""
        shared, products, gap = self.shared, self.products, self.gap / self.shared.money
        predicted_gap = self._direction(None)[1]
        predicted_gap += float(np.vdot(self._weight, self._predicted_gap))
        kept = max(min(max(predicted_gap / gap, 0), 1) ** 2, self.settings.least_centring)
        least_gap = max(least_gap, self.settings.gap_to_error * self.error)
        target = max(kept * gap, min(least_gap / shared.money, gap)) / self._pairs
        barrier.set_targets(products, self._own_pairs, target)
        shared_step = self._direction(target)[0]

        share = min(max(0.97, 1 - 100 * gap / self._pairs), 0.9995)
        rank = int(self.settings.stragglers * self.case.shape[0])
        max_step = self._max_step[self._real]
        max_step.partition(rank)
        length = min(self.settings.longest_step, share * shared_step, share * float(max_step[rank]))
        shared.advance(length)
        if self._campaigns is not None:
            self._campaigns.advance(length)
        self._lengths = np.empty(self._real.shape)
        barrier.set_lengths(products, length, share, self._lengths)

    def read(self) -> tuple[Point, Multipliers]:
        shape = self.case.shape
        self._lend_steps()
        rare = shape if self._any_staged else (0, 0)
        by_route = self.case.routes.unit_cost.shape if self.case.has_routes else (0, 0)
        lowered = shape if self.case.campaigns.lowered.any() else (0, 0)
        point = Point._make([*map(np.zeros, [shape] * 4 + [rare] * 3 + [by_route, lowered]), self._bought])
        self.team.map(lambda part: part.write(point))
        if self.case.has_routes:
            alone = route_counts(self.case) == 1
            point.runs[self.case.routes.first[alone]] = point.production[alone]
        multipliers = self.shared.in_users_units(point.unit)
        if point.least_demand.size:
            multipliers = replace(multipliers, least_demand=point.least_demand)
        return point, replace(multipliers, turned_away=point.turned_away) if self.case.lost.any() else multipliers
