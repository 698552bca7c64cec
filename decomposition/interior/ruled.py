"""The interior method for a case with linear rows of the user's."""

from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from goodstock.decomposition.bracket import Bracket
from goodstock.decomposition.interior.block_part import Loss
from goodstock.decomposition.interior.border import Border
from goodstock.decomposition.interior.bordered_part import BorderedPart
from goodstock.decomposition.interior.iterate import Iterate, Settings
from goodstock.decomposition.interior.kinks import Kinks
from goodstock.decomposition.interior.local_rows import LocalRows
from goodstock.decomposition.interior.method import TITLE, close
from goodstock.decomposition.interior.part import Part, Point
from goodstock.decomposition.interior.placing import CARRIERS, Placing
from goodstock.decomposition.interior.shared import Shared
from goodstock.decomposition.interior.staged_part import StagedPart
from goodstock.decomposition.interior.start import Start, find_start
from goodstock.decomposition.interior.team import Team
from goodstock.decomposition.repair import Repair
from goodstock.decomposition.routes import route_counts
from goodstock.decomposition.solution import Monitor, Multipliers, Solution
from goodstock.decomposition.user_rows import ADVERTISING, PRODUCTION, RowCharges, UserRows
from goodstock.models.accounts import Accounts
from goodstock.models.case import Case
from goodstock.models.feasibility import STRICT
from goodstock.models.grids import Box
from goodstock.models.types import Ints, Mask


def solve_with_rows(placing: Placing, tolerance: float, watch: Monitor) -> Solution:
    case = _with_late_production(placing.rows.case, placing.late)
    bracket, repair = _RuledBracket(placing.rows, case, tolerance, watch), Repair(case, late=True)
    return close(
        bracket,
        lambda pool, settings, kinks: _RuledIterate(placing, case, find_start(case, repair), pool, settings, kinks),
    )


def _with_boxes(case: Case, **boxes: Any) -> Case:
    changed = copy(case)
    vars(changed)["bounds"] = replace(case.bounds, **boxes)
    return changed


def _with_late_production(case: Case, late: Mask) -> Case:
    """The case's own bounds rule out what would arrive after the horizon, but a row of the user's may want it."""
    if not late.any():
        return case
    low, high = case.bounds.production
    running = ~((case.capacity_use.T > 0) @ case.bounds.closed_capacity)
    return _with_boxes(case, production=Box(low, np.where(late[:, None] & running, case.max_production, high)))


class _RuledBracket(Bracket):
    def __init__(self, rows: UserRows, widened: Case, tolerance: float, watch: Monitor) -> None:
        super().__init__(rows.case, tolerance, watch, TITLE)
        self.rows = rows
        self._spare: Accounts | None = None
        # A plan is tidied onto the user's bounds too, so that a fixed variable has its very value.
        boxes = {}
        for name, variable in (("production", PRODUCTION), ("advertising", ADVERTISING)):
            if (rows.alone & (rows.terms[1] == variable)).any():
                boxes[name] = Box(*map(getattr(widened.bounds, name).clip, rows.box(variable)))
        self.repair = Repair(_with_boxes(widened, **boxes), late=True)

    def offer_plan(self, accounts: Accounts | None, allowance: float = STRICT) -> bool:
        if accounts is None or not self.rows.kept_by(accounts, allowance):
            return False
        # A dear rule turns the allowance for rounding into profit. Such a plan is taken only for want of any other.
        if self._latest and isinstance(charges := self._latest.multipliers.charges, RowCharges):
            turnover = self.case.scales.money * self.case.unit_cost.size
            if self.rows.borrowed(accounts, charges.duals) > 0.05 * self.tolerance * max(
                abs(accounts.profit), turnover
            ):
                if self.audit.is_feasible(accounts):
                    self._spare = accounts
                return False
        return super().offer_plan(accounts, allowance)

    def solution(self, reason: str) -> Solution:
        found = super().solution(reason)
        return replace(found, plan=self._spare.plan) if found.plan is None and self._spare else found


class _RuledIterate(Iterate):
    def __init__(
        self, placing: Placing, case: Case, start: Start, pool: ThreadPoolExecutor, settings: Settings, kinks: Kinks
    ) -> None:
        self.placing = placing
        self._local: dict[StagedPart, LocalRows] = {}
        super().__init__(case, start, pool, settings, kinks)
        if not isinstance(border := self.shared, Border):
            return
        row, _, product, _ = border.rows.terms

        def bordered(part: Any) -> Part:
            member = np.zeros(case.shape[0], bool)
            member[part.rows] = True
            touching = np.flatnonzero(np.bincount(row[member[product]]))
            return BorderedPart(part, border.rows, touching) if touching.size else part

        parts = self.team.map(bordered)
        self._blocks = {new: self._blocks[old] for old, new in zip(self.team.items, parts, strict=True)}
        self.team = Team(pool, parts)
        border.join([part for part in parts if isinstance(part, BorderedPart)], settings.barrier_size)

    def _share(self, start: Start) -> Shared:
        if not self.placing.shared.size:
            return super()._share(start)
        return Border(self.placing.rows.take(self.placing.shared), start, self.settings.barrier_size)

    def _losses(self, kinks: Kinks) -> Ints:
        return np.where(self.placing.staged, Loss.STAGED, super()._losses(kinks))

    def _joint_routes(self) -> Mask:
        _, variable, product, _ = self.placing.rows.terms
        named = np.isin(np.arange(self.case.shape[0]), product[variable == PRODUCTION])
        return super()._joint_routes() | (named & (route_counts(self.case) > 1))

    def _in_stages(self, case: Case, members: Ints, *others: Any) -> StagedPart:
        local = LocalRows(self.placing, members)
        carriers = next(count for count in CARRIERS if count >= local.carriers)
        part = super()._in_stages(case, members, *others, carriers, local.lay)
        self._local[part] = local
        return part

    def read(self) -> tuple[Point, Multipliers]:
        point, multipliers = super().read()
        duals = np.zeros(len(self.placing.rows))
        if isinstance(self.shared, Border):
            duals[self.placing.shared] = self.shared.duals
        for part, local in self._local.items():
            local.add_duals(part, duals)
        charges = self.placing.rows.charges(duals)
        if isinstance(charges.stock, np.ndarray):
            for part in self._local:  # In stages, q is worked out from the case's own rows.
                point.unit[part.rows] += np.cumsum(charges.stock[part.rows, ::-1], axis=1)[:, ::-1]
        return point, replace(multipliers, charges=charges)
