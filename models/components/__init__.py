"""The model, one feature to a file. Start with `base.py`; `program/build.py` shows how they fit together."""

from goodstock.models.components.advertising import Advertising
from goodstock.models.components.base import Component
from goodstock.models.components.bom import BillOfMaterials
from goodstock.models.components.campaigns import BrandCampaigns
from goodstock.models.components.capacity import Capacity
from goodstock.models.components.carry_over import CarryOver
from goodstock.models.components.changeovers import FamilyChangeovers
from goodstock.models.components.demand import Demand
from goodstock.models.components.firm_orders import FirmOrders
from goodstock.models.components.goodwill import Goodwill
from goodstock.models.components.kept_back import KeptBack
from goodstock.models.components.lead_times import LeadTimes
from goodstock.models.components.lost_sales import LostSales
from goodstock.models.components.production import Production
from goodstock.models.components.replanning import Replanning
from goodstock.models.components.routes import RouteChoice
from goodstock.models.components.setups import Setups
from goodstock.models.components.shelf_life import ShelfLife
from goodstock.models.components.stock import Stock
from goodstock.models.components.storage import Storage

#: A plan's accounts are worked out in this order, so one that adds to a named sum comes before the one that reads it.
COMPONENTS: tuple[Component, ...] = (
    ROUTES := RouteChoice(),
    PRODUCTION := Production(),
    LEAD_TIMES := LeadTimes(),
    SETUPS := Setups(),
    CHANGEOVERS := FamilyChangeovers(),
    BOM := BillOfMaterials(),
    FIRM_ORDERS := FirmOrders(),
    CAMPAIGNS := BrandCampaigns(),
    ADVERTISING := Advertising(),
    GOODWILL := Goodwill(),
    DEMAND := Demand(),
    KEPT_BACK := KeptBack(),
    SHELF_LIFE := ShelfLife(),
    LOST_SALES := LostSales(),
    STOCK := Stock(),
    STORAGE := Storage(),
    CARRY_OVER := CarryOver(),
    CAPACITY := Capacity(),
    REPLANNING := Replanning(),
)
#: Those of the paper's own model, which every method takes.
PAPER = frozenset({PRODUCTION, ADVERTISING, GOODWILL, DEMAND, STOCK, CAPACITY})
#: Those of a whole plant.
PLANT = frozenset({ROUTES, CHANGEOVERS, BOM, FIRM_ORDERS, KEPT_BACK, SHELF_LIFE, STORAGE, CARRY_OVER})
#: Those that the closed-form bound, the hand-derived KKT conditions and the tests by mere sums allow for. With any
#: other, all is read from the translated program.
CLOSED_FORM = PAPER | {LEAD_TIMES, SETUPS, LOST_SALES, REPLANNING}
