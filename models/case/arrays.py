"""The numbers of a case, without the tables that they came from or anything derived from them."""

from dataclasses import dataclass

from goodstock.models.noise import Noise
from goodstock.models.response import LINEAR, Response, Terms
from goodstock.models.types import Floats, Index, Ints, Label


@dataclass(frozen=True, eq=False, repr=False)
class Arrays:
    products: tuple[Label, ...]
    periods: tuple[Label, ...]
    resources: tuple[Label, ...]

    # [product]
    price: Floats
    goodwill_decay: Floats
    ad_cost: Floats
    initial_goodwill: Floats
    initial_stock: Floats
    salvage_value: Floats
    market_size: Floats
    initial_share: Floats
    innovation: Floats
    imitation: Floats

    # [product, period]
    unit_cost: Floats
    holding_cost: Floats
    backorder_cost: Floats
    base_demand: Floats
    ad_response: Floats
    min_production: Floats
    max_production: Floats
    #: The bounds on Y. They include what the two limits in money allow.
    min_advertising: Floats
    max_advertising: Floats
    min_ad_spend: Floats
    max_ad_spend: Floats
    min_stock: Floats
    max_stock: Floats
    service_level: Floats

    # [resource, period]
    capacity: Floats
    overtime_capacity: Floats
    overtime_cost: Floats

    #: [resource, product]
    capacity_use: Floats
    #: [period]
    ad_budget: Floats
    total_ad_budget: float
    stock_within_support: bool

    noise: Noise
    #: Each demand response in use, with the indices of its products.
    responses: tuple[tuple[Response, Ints], ...]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.products), len(self.periods)

    @property
    def linear(self) -> bool:
        """Whether every product has the paper's linear demand response."""
        return all(response is LINEAR for response, _ in self.responses)

    def terms(self, products: Index, period: Index) -> Terms:
        """What a demand response sees of some products in a period."""
        by_product = self.goodwill_decay, self.market_size, self.innovation, self.imitation
        by_period = self.base_demand[products, period], self.ad_response[products, period]
        return Terms(*by_period, *(column[products] for column in by_product))
