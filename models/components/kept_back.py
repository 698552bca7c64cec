"""Stock that other products or firm orders draw on. It never runs short, so what they need is kept back from sale.

`stock` is the whole. Of a product that is sold too, `kept_back` is the certain part that feeds the part for sale, and
the uncertain demand meets only the rest. A unit that has been put on sale cannot be taken back.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from goodstock.models.components.base import Component, Limit, Variable
from goodstock.models.components.statement import constrain, grid_of
from goodstock.models.components.stock import ServiceLevel, stock_size
from goodstock.models.grids import Box
from goodstock.models.tables.schema import BY_PRODUCT_AND_PERIOD
from goodstock.models.types import Floats, Label, Mask

if TYPE_CHECKING:
    from goodstock.models.accounts import Accounts, Plan
    from goodstock.models.case import Case
    from goodstock.models.program.model import Model, Relation

_IN_TIME = "orders and other products must get what they need{place}, and it cannot be there in time"


class KeptBack(Component):
    title = "stock that is kept back for them"
    restrictions = ("no_taking_back", "service_for_sale")

    def applies(self, case: Case) -> bool:
        return bool(case.drawn_on.any() or case.perishable.any())

    def sets(self, case: Case) -> Mapping[str, Sequence[Label]]:
        return {"kept_products": list(compress(case.products, case.keeps_back))} if case.keeps_back.any() else {}

    def variables(self, case: Case) -> Iterator[Variable]:
        if (rows := case.keeps_back).any():
            bounds = Box(np.zeros(case.shape)[rows], np.full(case.shape, inf)[rows])
            doc = "The part of stock that other products and firm orders will need."
            yield Variable("kept_back", doc, bounds, case.scales.quantity[rows], "kept_products", rows)

    def add_to(self, model: Model, case: Case) -> None:
        if not case.keeps_back.any():
            return
        product = np.flatnonzero(case.keeps_back).tolist()
        kept, stock, inflow = (grid_of(part, case) for part in (model.kept_back, model.stock, model.inflow))
        consumed = grid_of(model.consumed, case) if len(case.bom) else np.zeros(case.shape).tolist()
        service_stock, from_kept = _service_stock(case), writes_off_kept(case)
        ordered = np.asarray(case.firm_orders.any(axis=1))

        def no_taking_back(k: int, t: int) -> Relation:
            i = product[k]
            before = kept[k][t - 1] if t else max(case.initial_stock.item(i), 0.0)
            cell = case.products[i], case.periods[t]
            used = consumed[i][t] + (model.delivered[cell] if ordered[i] else 0.0)
            return kept[k][t] <= before + inflow[i][t] - used - (model.write_off[cell] if from_kept[i] else 0.0)

        def service_for_sale(k: int, t: int) -> Relation | None:
            needed = service_stock.item(product[k], t)
            return stock[product[k]][t] - kept[k][t] >= needed if needed > -inf else None

        constrain(model, "no_taking_back", "kept_products", "Only what arrives can be kept back.", no_taking_back)
        if case.service_level[case.keeps_back].any():
            constrain(model, "service_for_sale", "kept_products", "A service level is on the rest.", service_for_sale)

    def account(self, case: Case, accounts: Accounts) -> None:
        if "kept_back" not in accounts.values:
            accounts.values["kept_back"] = least_kept_back(case, accounts.plan)

    def limits(self, case: Case, accounts: Accounts) -> Iterator[Limit]:
        size = stock_size(case)
        kept, whole = accounts.values["kept_back"], accounts.stock - accounts.lost_sales
        for name, on, products, value in (
            ("supply", "kept_back", case.keeps_back, kept),
            ("supply", "stock", case.never_sold, whole),
            ("write_off", "write_off", case.perishable & ~case.drawn_on, kept),
        ):
            if products.any():
                least = np.broadcast_to(np.where(products, 0.0, -inf)[:, None], case.shape)
                yield Limit(
                    name,
                    on,
                    BY_PRODUCT_AND_PERIOD,
                    -1,
                    least,
                    value,
                    size,
                    least=0.0,
                    advice=_IN_TIME,
                    link=name == "supply",
                )
        if np.isfinite(needed := _service_stock(case)).any():
            yield ServiceLevel(
                "service_level", "stock", BY_PRODUCT_AND_PERIOD, -1, needed, accounts.on_offer, size,
                "service_for_sale", per="unit of stock", penalty=case.scales.unit_value[:, None],
            )  # fmt: skip


def least_kept_back(case: Case, plan: Plan) -> Floats:
    """The most that can have been put on sale is the least, from now on, of all supply less all use."""
    supply = case.arrivals(plan.runs) + plan.added.get("inflow", 0.0)
    used = case.bom.consumed(plan.runs, case.shape[0]) + case.firm_orders + plan.write_off
    left = np.maximum(case.initial_stock, 0)[:, None] + np.cumsum(supply - used, axis=1)
    on_sale = np.maximum(np.minimum.accumulate(left[:, ::-1], axis=1)[:, ::-1], 0)
    keeps = case.keeps_back | (case.perishable & ~case.never_sold)
    return np.asarray((left - on_sale) * keeps[:, None])


def writes_off_kept(case: Case) -> Mask:
    """The products whose write-offs all come from what is kept back, which certain demand allows without loss.

    Otherwise the program could meet a max_stock by writing off units that are not there, and calling them a backlog.
    """
    limited = np.isfinite(case.max_stock).any(axis=1) & ~case.noise.spread.any(axis=1)
    return np.asarray(case.keeps_back & case.perishable & limited)


def _service_stock(case: Case) -> Floats:
    """Where sales are lost, a service level is a limit on those."""
    return np.where((case.keeps_back & ~case.lost)[:, None], case.bounds.service_stock, -inf)
