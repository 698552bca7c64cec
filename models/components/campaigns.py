"""Campaigns: advertising for a brand, with a goodwill of its own, which lifts the demand of many products."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from goodstock.models import labels
from goodstock.models.components.base import Component, Duals, Fields, Limit, ShadowPrice, Variable
from goodstock.models.components.campaign_tables import CAMPAIGNS, LIFTS, read_campaigns, refuse_least_spends
from goodstock.models.components.statement import constrain, grid_of
from goodstock.models.errors import some
from goodstock.models.grids import Box
from goodstock.models.tables.grid import Grid, match_column
from goodstock.models.tables.schema import BY_PRODUCT_AND_PERIOD
from goodstock.models.tables.table import Table
from goodstock.models.types import Floats, Label, Mask

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts, Plan
    from goodstock.models.case import Case
    from goodstock.models.program.model import Model, Relation
    from goodstock.models.rolling.rollover import Rollover

BY_CAMPAIGN_AND_PERIOD = ("campaign", "period")


class BrandCampaigns(Component):
    title = "`campaigns` and `lifts`"
    tables = (CAMPAIGNS, LIFTS)
    definitions: ClassVar = {"campaign_carryover": "campaign_goodwill", "campaign_response": "campaign_effect"}
    restrictions = ("demand_not_negative",)

    def read(self, fields: Fields, grid: Grid, tables: Mapping[str, Table]) -> None:
        fields["campaigns"] = read_campaigns(tables.get("campaigns"), tables.get("lifts"), grid)

    def check(self, fields: Fields, grid: Grid) -> None:
        refuse_least_spends(fields, grid)

    def applies(self, case: Case) -> bool:
        return len(case.campaigns) > 0

    def found_in(self, case: Case) -> str | None:
        return f"campaigns ({some(case.campaigns.name)})" if self.applies(case) else None

    def sets(self, case: Case) -> Mapping[str, Sequence[Label]]:
        return {"campaigns": case.campaigns.name.tolist()} if self.applies(case) else {}

    def variables(self, case: Case) -> Iterator[Variable]:
        table, size = case.campaigns, case.scales.campaigns
        doc = "A campaign's Y or, under a Hill curve, its spend."
        yield Variable("campaign_advertising", doc, table.bounds, size, "campaigns")
        # A Hill curve is not defined below 0, and may have no slope there. Where nothing can be spent yet, it is held.
        free, hill = np.full(table.min_ad_spend.shape, inf), table.hill[:, None]
        goodwill = Box(np.where(hill, 0.0, -free), np.where(_unstarted(case), 0.0, free))
        yield Variable("campaign_goodwill", "A campaign's G, or its adstock.", goodwill, size, "campaigns")
        doc = "What `lifts` multiply: the goodwill, or the height of the Hill curve."
        yield Variable("campaign_effect", doc, Box(-free, free), np.where(table.hill, 1.0, size), "campaigns")

    def add_to(self, model: Model, case: Case) -> None:
        table, unstarted = case.campaigns, _unstarted(case)
        advertising, goodwill, effect = (
            grid_of(model.component(f"campaign_{name}"), case) for name in ("advertising", "goodwill", "effect")
        )

        def carryover(c: int, t: int) -> Relation:
            before = goodwill[c][t - 1] if t else table.initial_goodwill.item(c)
            return goodwill[c][t] == advertising[c][t] + (1 - table.goodwill_decay.item(c)) * before

        def response(c: int, t: int) -> Relation:
            if not table.hill[c]:
                return effect[c][t] == goodwill[c][t]
            if unstarted[c, t]:
                return effect[c][t] == 0
            # In this form the rules of composition show it to be concave, for a slope up to 1.
            ratio, slope = goodwill[c][t] / table.half_saturation.item(c), table.slope.item(c)
            return effect[c][t] == 1 - 1 / (1 + (ratio if slope == 1 else ratio**slope))

        constrain(model, "campaign_carryover", "campaigns", "(1), for a campaign.", carryover)
        constrain(model, "campaign_response", "campaigns", "A campaign's effect follows its goodwill.", response)
        for lifts, by_period in zip(table.lifts, grid_of(model.demand_lift, case), strict=True):
            terms = [(c, lifts.item(c)) for c in np.flatnonzero(lifts).tolist()]
            for t, lift in enumerate(by_period if terms else ()):
                lift.expr += sum(response * effect[c][t] for c, response in terms)
        for t, spend in enumerate(model.period_spend.values()):
            spend.expr += sum(
                row[t] if hill else cost * row[t] ** 2
                for row, hill, cost in zip(advertising, table.hill, table.ad_cost.tolist(), strict=True)
            )
        demand, doc = grid_of(model.demand, case), "No campaign takes more demand from a product than it has."
        constrain(
            model, "demand_not_negative", "products", doc, lambda i, t: demand[i][t] >= 0 if table.lowered[i] else None
        )

    def decide(self, case: Case, plan: Plan, values: Mapping[str, Floats]) -> Plan:
        return replace(plan, campaigns=case.campaigns.bounds.clip(values["campaign_advertising"]))

    def account(self, case: Case, accounts: Accounts) -> None:
        table, values = case.campaigns, accounts.values
        values["campaign_advertising"] = advertising = accounts.plan.campaigns_of(case)
        values["campaign_goodwill"] = goodwill = table.goodwill(advertising)
        values["campaign_effect"] = effect = table.effect(goodwill)
        values["campaign_spend"] = spend = table.spend(advertising)
        accounts.add("demand_lift", table.lifts @ effect)
        accounts.add("period_spend", spend.sum(axis=0))

    def limits(self, case: Case, accounts: Accounts) -> Iterator[Limit]:
        table, spend = case.campaigns, accounts.values["campaign_spend"]
        typical = table.spend(case.scales.campaigns[:, None])
        for name, sign, bound in (("min_ad_spend", -1, table.min_ad_spend), ("max_ad_spend", 1, table.max_ad_spend)):
            if (has := np.isfinite(bound)).any():
                size = np.maximum(np.sqrt(typical * np.where(has, bound, 0)), 1e-3 * typical)
                place = name, "campaign_advertising", BY_CAMPAIGN_AND_PERIOD, sign
                yield _SpendLimit(*place, bound, spend, size, per="unit of money", least=0.0 if sign < 0 else -inf)
        if table.lowered.any():
            least = np.broadcast_to(np.where(table.lowered, 0.0, -inf)[:, None], case.shape)
            campaigns = some([labels.text(name) for name in table.name[(table.lifts < 0).any(axis=0)]])
            yield _NoLessThanNothing(
                "demand", "demand", BY_PRODUCT_AND_PERIOD, -1, least, accounts.demand, case.scales.quantity[:, None],
                constraint="demand_not_negative", priced=False,
                advice="demand{place} may not fall below {value:g}: lower the min_ad_spend, the initial_goodwill or "
                f"the negative lifts of {campaigns.replace('{', '{{').replace('}', '}}')}",
            )  # fmt: skip

    def carry(self, case: Case, step: Rollover) -> None:
        if not (table := case.campaigns):
            return
        step.outcomes["campaign_goodwill"] = goodwill = table.goodwill(table.bought_by(step.actuals.campaign_spend))
        step.sums["demand_lift"] = table.lifts @ table.effect(goodwill)
        frame = step.frames["campaigns"]
        opening = goodwill[match_column(frame, "campaign", table.name.tolist()), -1]
        own = frame["period"].isna() if "period" in frame else True
        step.frames["campaigns"] = frame.assign(initial_goodwill=np.where(own, opening, np.nan))


def _unstarted(case: Case) -> Mask:
    """Where a curve that is not smooth at 0 can have no adstock at all: [campaign, period]."""
    table = case.campaigns
    may_spend = (table.bounds.high > 0) & (case.ad_budget > 0) & (case.total_ad_budget > 0)
    return (table.goodwill(may_spend * 1.0) <= 0) & (table.slope != 1)[:, None]


class _NoLessThanNothing(Limit):
    def moved(self, case: Case, index: tuple[int, ...], level: float, needed: float) -> tuple[float, None]:
        return level, None  # No one can loosen it.


class _SpendLimit(Limit):
    """The program has it as a bound on the campaign's advertising, and the column as one on its spend."""

    def level(self, case: Case) -> Floats:
        return case.campaigns.bought_by(self.bound)

    def moved(self, case: Case, index: tuple[int, ...], level: float, needed: float) -> tuple[float, float | None]:
        both = np.broadcast_to([level, max(needed, 0.0)], (len(case.campaigns), 2))
        stated, wanted = case.campaigns.spend(both)[index[0]].tolist()
        return stated, wanted if needed >= -1e-7 * level else None

    def shadow_prices(self, case: Case, duals: Duals) -> Iterator[ShadowPrice]:
        if (gain := duals.get(self.in_program)) is not None:
            table = case.campaigns
            binds = self.binds(case, gain, case.scales.campaigns[:, None])
            slope = np.where(table.hill[:, None], 1.0, 2 * np.sqrt(table.ad_cost[:, None] * self.value))
            gain = np.divide(gain, slope, out=np.full(slope.shape, inf), where=binds & (slope > 0))
            yield ShadowPrice(self.name, binds, self.bound, gain, self.per)
