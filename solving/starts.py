"""A plan that the user offers a solve: how each kind of method takes it, and how the result comes to be no worse."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from goodstock.decomposition.best import PreferredSetups
from goodstock.decomposition.bracket import Bracket
from goodstock.decomposition.solution import Solution
from goodstock.models.accounts import Accounts, Plan, evaluate_plan
from goodstock.models.case import Case
from goodstock.models.components.base import TOLERANCE
from goodstock.models.errors import some
from goodstock.models.feasibility import violations
from goodstock.models.types import Floats, Mask
from goodstock.solving.bridge.found import Extras, ModelSolution, extras_of
from goodstock.solving.certify import Certificate
from goodstock.solving.notices import Notice
from goodstock.solving.watch import Watch

if TYPE_CHECKING:
    from goodstock.solving.bridge.layout import Layout
    from goodstock.solving.linear_rules import LinearRules

#: A start is said to break a limit beyond this share of it, since figures get rounded on their way here.
_LENIENCE = 1e-6
#: Two points are the same optimum if no variable differs by more than this share of its scale.
_SAME = 1e-3
_KEPT = Notice("start_kept", "No plan was found that is better than the start, so the start is the result.")

#: In an extended model: every variable at the start, its accounts, and a row of `violations` for each broken limit.
Judge: TypeAlias = Callable[["Layout", Plan], tuple[Floats, Accounts, list[dict[str, object]]]]


@dataclass(frozen=True, eq=False)
class Start:
    plan: Plan
    #: The cells [product, period] that the user gave. The others hold a guess.
    covered: Mask
    judge: Judge
    #: What notices call it.
    title: str = "The start"
    _judged: "dict[Layout, tuple[Floats, Accounts]]" = field(default_factory=dict, init=False)

    @property
    def judged(self) -> bool:
        return bool(self._judged)

    def setups(self, case: Case, tolerance: float) -> PreferredSetups | None:
        where = self.covered[case.routes.product] & case.setup_routes[:, None]
        return PreferredSetups(self.plan.setups, where, tolerance) if where.any() else None

    def in_model(self, layout: "Layout", watch: Watch) -> tuple[Floats, Accounts]:
        """As a point of a translated model, and its accounts there."""
        if layout not in self._judged:
            if layout.extended:
                point, accounts, broken = self.judge(layout, self.plan)
            else:
                accounts = evaluate_plan(layout.case, self.plan)
                point, broken = layout.point(accounts, layout.start(0)), violations(layout.case, accounts, _LENIENCE)
            self._tell_of(layout.case, broken, watch)
            self._judged[layout] = point, accounts
        return self._judged[layout]

    def check(self, case: Case, rules: "LinearRules | None", watch: Watch) -> None:
        """Say which limits it breaks, for a method that has no translated model."""
        accounts = evaluate_plan(case, self.plan)
        broken = violations(case, accounts, _LENIENCE)
        if rules is not None:
            extension, point = rules.extension, rules.extension.point(accounts)
            rows, room = (
                extension.matrix @ point,
                _LENIENCE * (abs(extension.matrix) @ np.fmax(abs(point), extension.size)),
            )
            outside = np.ravel((rows < extension.low - room) | (rows > extension.high + room))
            culprits = compress(rules.sources, outside)
            broken += [{"limit": source.parent_component().name, "period": None} for source in culprits]
        self._tell_of(case, broken, watch)

    def _tell_of(self, case: Case, broken: Iterable[dict[str, object]], watch: Watch) -> None:
        """What breaks only where the start holds a guess is not the user's doing."""
        given = set(compress(case.periods, np.ravel(self.covered.all(axis=0))))
        names = [str(row["limit"]) for row in broken if self.covered.all() or row["period"] in given]
        if names and not any(notice.code == "start_breaks_limits" for notice in watch.notices):
            text = (
                f"{self.title} breaks {some(list(dict.fromkeys(names)))}, so it serves only as a place to search from, "
                "and the result may earn less."
            )
            watch.warn(Notice("start_breaks_limits", text))

    def offer_to(self, bracket: Bracket) -> None:
        """As a dual method's first lower bound. One that breaks a limit is mended, if that is simple."""
        accounts, repair = evaluate_plan(bracket.case, self.plan), bracket.repair
        if not bracket.offer_plan(accounts, TOLERANCE):
            plan = self.plan
            for mended in repair.candidates(
                plan.production, plan.advertising, accounts.stock, repair.available, True, plan.campaigns
            ):
                bracket.offer_plan(mended)

    def certify(
        self, certificate: Certificate, watch: Watch, layout: "Layout | None" = None, quietly: bool = False
    ) -> None:
        """Offer it after the method's own plans. It has no multipliers, so it borrows those that gave the bound."""
        source, before = certificate.source, certificate.accounts
        lender = source or next((one for one in reversed(certificate.offered) if one.plan is not None), None)
        if layout is None:
            accounts = evaluate_plan(certificate.case, self.plan)
            solution = replace(lender or Solution(None, None), plan=self.plan)
        else:
            point, accounts = self.in_model(layout, watch)
            extras = _with_duals(layout, point, accounts, extras_of(lender) if lender else None)
            solution = ModelSolution(accounts.plan, lender.multipliers if lender else None, extras=extras)
            solution.history = lender.history if lender else []
        same = before is not None and _same(certificate.case, before.plan, accounts.plan)
        solution.converged, solution.tidy = same and certificate.converged, True
        certificate.offer_start(solution, accounts)
        if certificate.source is solution and certificate.accounts is accounts and not (same or quietly):
            watch.warn(_KEPT)


def _with_duals(layout: "Layout", point: Floats, accounts: Accounts, lent: Extras | None) -> Extras:
    if lent is None:
        return Extras(layout, point, np.full(len(layout.program.low), np.nan), np.full(len(point), np.nan))
    # The run's model may state the backlog in another form, which moves the user's variables along.
    values = lent.values.copy()
    values[lent.layout.built :] = point[layout.built :]
    return replace(lent, values=lent.layout.point(accounts, values))


def _same(case: Case, one: Plan, other: Plan) -> bool:
    made = np.abs(one.runs - other.runs) <= _SAME * case.scales.quantity[case.routes.product, None]
    size = np.maximum(one.advertising, case.scales.advertising[:, None])
    advertised = np.abs(one.advertising - other.advertising) <= _SAME * size
    ours, theirs = one.campaigns_of(case), other.campaigns_of(case)
    campaigns = np.abs(ours - theirs) <= _SAME * np.maximum(ours, case.scales.campaigns[:, None])
    return bool(made.all() and advertised.all() and campaigns.all())
