"""The numbers of a case, without the tables that they came from or anything derived from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from goodstock.models.campaigns import Campaigns
from goodstock.models.grids import compact, shifted
from goodstock.models.noise import Noise
from goodstock.models.noise.surprises import Surprises
from goodstock.models.plant import Bom, Changeovers, Lines, Routes
from goodstock.models.response import LINEAR, Response, Terms
from goodstock.models.types import Floats, Index, Ints, Label, Mask


@dataclass(frozen=True, eq=False, repr=False)
class Arrays:
    products: tuple[Label, ...]
    periods: tuple[Label, ...]
    resources: tuple[Label, ...]

    # [product]
    #: The first period's. See `prices`.
    price: Floats
    goodwill_decay: Floats
    ad_cost: Floats
    initial_goodwill: Floats
    initial_stock: Floats
    salvage_value: Floats
    highest_past_price: Floats
    market_size: Floats
    initial_share: Floats
    innovation: Floats
    imitation: Floats
    lead_time: Ints
    unmet_demand: NDArray[np.str_]
    shelf_life: Floats
    waste_cost: Floats

    # [product, period]
    prices: Floats
    receipts: Floats
    setup_cost: Floats
    min_lot: Floats
    unit_cost: Floats
    holding_cost: Floats
    backorder_cost: Floats
    base_demand: Floats
    ad_response: Floats
    #: The bounds on x. Where `frozen_production` is finite, both are equal to it.
    min_production: Floats
    max_production: Floats
    frozen_production: Floats
    #: The bounds on Y. They include what the two limits in money allow.
    min_advertising: Floats
    max_advertising: Floats
    min_ad_spend: Floats
    max_ad_spend: Floats
    min_stock: Floats
    max_stock: Floats
    service_level: Floats
    firm_orders: Floats
    expiring: Floats

    # [resource, period]
    capacity: Floats
    overtime_capacity: Floats
    overtime_cost: Floats

    #: [resource, product]
    capacity_use: Floats
    setup_time: Floats
    storage_use: Floats
    #: [period]
    ad_budget: Floats
    total_ad_budget: float
    stock_within_support: bool

    replan_every: int | None

    #: Where some product has a choice of routes, all routes. `unit_cost`, `setup_cost`, `min_lot`, `lead_time`,
    #: `capacity_use` and `setup_time` above are then each the least over a product's routes. Read `routes` instead.
    alternatives: Routes | None
    #: Otherwise, if any route has a name: by product, its route's name and whether that is bought in.
    only_routes: Mapping[Label, tuple[Label, bool]]
    bom: Bom
    changeovers: Changeovers
    #: Under `carry_over`, if it can save anything.
    lines: Lines | None
    campaigns: Campaigns

    #: What each period's stock must cover: the noise of all demand so far or, under re-planning, of its window.
    noise: Noise
    #: Under re-planning, each period's own noise.
    surprises: Surprises | None
    #: Each demand response in use, with the indices of its products.
    responses: tuple[tuple[Response, Ints], ...]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.products), len(self.periods)

    @property
    def linear(self) -> bool:
        """Whether every product has the paper's linear demand response."""
        return all(response is LINEAR for response, _ in self.responses)

    @cached_property
    def advertised(self) -> Mask:
        """The products whose demand responds to their own advertising or to a campaign."""
        return np.asarray(compact(self.ad_response).any(axis=1) | self.campaigns.lifted)

    @cached_property
    def lost(self) -> Mask:
        """The products whose unmet demand goes away."""
        return self.unmet_demand == "lost"

    @property
    def has_routes(self) -> bool:
        """Whether any product has a choice of them."""
        return self.alternatives is not None

    @cached_property
    def routes(self) -> Routes:
        return self.alternatives or Routes.single(self.products, vars(self))

    @property
    def route_set(self) -> str:
        """The model's set that indexes what is by route."""
        return "routes" if self.has_routes else "products"

    @property
    def route_keys(self) -> list[Label]:
        return list(zip(*self.labels_along("route").values(), strict=True))

    def labels_along(self, axis: str) -> dict[str, Sequence[Label]]:
        """What names each place on an axis, by the column that holds it. A route is named with its product."""
        if axis == "campaign":
            return {axis: self.campaigns.name.tolist()}
        if axis != "route":
            return {axis: getattr(self, f"{axis}s")}
        return {"product": [self.products[i] for i in self.routes.product.tolist()], "route": self.routes.name.tolist()}

    @cached_property
    def setup_routes(self) -> Mask:
        """The routes with a set-up cost, a set-up time, a least lot or a changeover, or that end another's run."""
        routes = self.routes
        own = (
            compact(routes.setup_cost).any(axis=1) | compact(routes.min_lot).any(axis=1) | routes.setup_time.any(axis=0)
        )
        own |= np.isin(np.arange(len(routes)), self.changeovers.route)
        return np.asarray(own if self.lines is None else own | (self.lines.line >= 0))

    @cached_property
    def setup_products(self) -> Mask:
        """The products with any such route."""
        return self.routes.by_product(self.setup_routes, np.logical_or)

    @cached_property
    def perishable(self) -> Mask:
        return np.isfinite(self.shelf_life)

    @cached_property
    def uncertain_waste(self) -> Mask:
        """The perishable products whose demand is uncertain."""
        return self.perishable & self.noise.spread.any(axis=1) if self.perishable.any() else self.perishable

    @cached_property
    def drawn_on(self) -> Mask:
        """The products that others or firm orders take, and that may therefore never run short."""
        drawn = np.asarray(compact(self.firm_orders).any(axis=1))
        drawn[self.bom.component] = True
        return drawn

    @cached_property
    def never_sold(self) -> Mask:
        """Those of them that have no other demand."""
        if not self.drawn_on.any():
            return self.drawn_on
        sold = self.base_demand.any(axis=1) | self.advertised | self.noise.spread.any(axis=1)
        return np.asarray(self.drawn_on & ~(sold | (self.market_size > 0) | (self.initial_stock < 0)))

    @cached_property
    def keeps_back(self) -> Mask:
        """The rest of them, which keep back from sale what they will need."""
        return self.drawn_on & ~self.never_sold

    @cached_property
    def for_sale(self) -> Mask:
        """All but the components that have neither demand nor firm orders. If that leaves none, all."""
        sold = ~self.never_sold | self.firm_orders.any(axis=1)
        return np.asarray(sold | ~sold.any())

    @property
    def is_plant(self) -> bool:
        """Whether it has any of a whole plant's features."""
        linked = self.has_routes or len(self.changeovers) or self.lines is not None
        return bool(linked or self.drawn_on.any() or self.perishable.any() or self.storage_use.any())

    @property
    def is_linked(self) -> bool:
        """Whether more than capacity and budgets may tie the products together, so that none can be planned alone."""
        return self.is_plant or bool(self.campaigns)

    @property
    def has_setups(self) -> bool:
        return bool(self.setup_products.any())

    @cached_property
    def refund(self) -> Floats:
        """What a unit still waiting at the end gives back. At a lower price, a plan could earn on goods never made."""
        highest = self.prices[:, 0] if self.prices.strides[1] == 0 else self.prices.max(axis=1)
        # What is never sold never waits, so there the figure only keeps profit concave.
        return np.maximum.reduce([highest, self.highest_past_price, self.salvage_value * self.never_sold])

    def on_arrival(self, by_making: Floats, before: float = 0.0) -> Floats:
        """Figures dated when goods are made, moved to when they reach stock. The first periods get `before`."""
        return shifted(by_making, self.lead_time, before)

    def when_made(self, by_arrival: Floats, beyond: float = 0.0) -> Floats:
        """The reverse of `on_arrival`. What would arrive after the horizon gets `beyond`."""
        return shifted(by_arrival, -self.lead_time, beyond)

    def arrivals(self, runs: Floats) -> Floats:
        """What reaches stock in each period, from production by route."""
        arriving = self.routes.by_product(shifted(runs, self.routes.lead_time, 0.0))
        return arriving + self.receipts if self.has_receipts else arriving

    @cached_property
    def has_receipts(self) -> bool:
        return bool(compact(self.receipts).any())

    def terms(self, products: Index, period: Index) -> Terms:
        """What a demand response sees of some products in a period."""
        by_product = self.goodwill_decay, self.market_size, self.innovation, self.imitation
        by_period = self.base_demand[products, period], self.ad_response[products, period]
        return Terms(*by_period, *(column[products] for column in by_product))
