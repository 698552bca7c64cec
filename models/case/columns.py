"""The tables of a case, put together from the components' columns."""

from dataclasses import replace

from goodstock.models.components import ADVERTISING, CAPACITY, COMPONENTS, DEMAND, GOODWILL, PRODUCTION, STOCK
from goodstock.models.labels import squash
from goodstock.models.tables import dimensions, erp
from goodstock.models.tables.schema import (
    BY_PERIOD,
    BY_PRODUCT,
    BY_PRODUCT_AND_PERIOD,
    BY_RESOURCE_AND_PERIOD,
    BY_RESOURCE_AND_PRODUCT,
    NAMED_RESOURCE,
    OPERATION,
    PERIOD,
    PRODUCT,
    RESOURCE,
    ROUTE,
    SETTING,
    Column,
    Schema,
)

#: Every column and setting of the model. The needed ones come first, and then the rest of the paper's.
COLUMNS = sorted(
    (
        column
        for part in dict.fromkeys((DEMAND, PRODUCTION, STOCK, CAPACITY, GOODWILL, ADVERTISING, *COMPONENTS))
        for column in part.columns
    ),
    key=lambda column: not column.needed,
)


def _with_axes(*axes: tuple[str, ...]) -> tuple[Column, ...]:
    return tuple(column for column in COLUMNS if column.axes in axes)


#: With one resource, the use of it may stand in the products table too.
PRODUCT_COLUMNS = _with_axes(BY_PRODUCT, BY_PRODUCT_AND_PERIOD, BY_RESOURCE_AND_PRODUCT)
_OVERRIDES = [
    replace(c, needed=False, since=2 if c.name == "price" else c.since) for c in _with_axes(BY_PRODUCT_AND_PERIOD)
]
_USAGE = [
    replace(column, default_text="needed, except beside storage_use") if column.name == "capacity_use" else column
    for column in _with_axes(BY_RESOURCE_AND_PRODUCT)
]

# fmt: off
SETTINGS = (
    *_with_axes(SETTING),
    Column("quantity_unit", "What products are counted in, such as kg. Headers with another unit are converted to it.",
           "any", default_text="that of base_demand", since=2),
    Column("money_unit", "What money is counted in, such as 1000 EUR. Headers are converted to it likewise.",
           "any", default_text="as the headers have it", since=2),
)
_SCHEMAS = (
    Schema("products", "product", ("product",), (PRODUCT, *PRODUCT_COLUMNS), needed=True,
           synonyms=("product", "items", "skus")),
    Schema("forecast", "product and period", ("product", "period"), (
        PRODUCT, PERIOD, *_OVERRIDES,
        Column("distribution", "From Python only: a frozen SciPy distribution of cumulative base demand.", "choice"),
    ), synonyms=("forecasts", "demand", "base_demand"), measure="base_demand"),
    Schema("capacity", "period (and resource)", ("period", "resource"),
           (PERIOD, RESOURCE, *_with_axes(BY_RESOURCE_AND_PERIOD)), needed=True, synonyms=("capacities",)),
    Schema("usage", "product and resource", ("product", "resource", "route"),
           (PRODUCT, NAMED_RESOURCE, *_USAGE, replace(ROUTE, since=3), replace(OPERATION, since=3),
            Column("per", "The number of units that `capacity_use` is for.", default=1, dimension=dimensions.NUMBER,
                   since=3)),
           synonyms=("capacity_use", "capacity_usage")),
    Schema("budget", "period with a limit", ("period",), (PERIOD, *_with_axes(BY_PERIOD)),
           synonyms=("budgets", "ad_budget")),
    *(table for component in COMPONENTS for table in component.tables),
    Schema("settings", "setting", ("setting",), (
        Column("setting", "The setting's name.", "label", needed=True, synonyms=("key", "name")),
        Column("value", "Its value.", "any", default_text="the setting's default"),
    ), synonyms=("setting", "options")),
)
# fmt: on
# A file from before a column existed may have one of that name in another table, and must still open.
_HOMES = tuple(
    (c.name, schema.name)
    for schema in _SCHEMAS
    for c in schema.columns
    if c.kind in ("number", "choice") and c.since == schema.since == 1
)
SCHEMAS = {schema.name: replace(schema, elsewhere=_HOMES * (schema.since == 1)) for schema in _SCHEMAS}

#: What each number measures, in a case and in the plans and actuals that go with it.
DIMENSIONS = {
    **{c.name: c.dimension for schema in _SCHEMAS for c in (*schema.columns, *SETTINGS) if c.dimension},
    "production": dimensions.FLOW,
    "advertising": dimensions.NUMBER,
    "ad_spend": dimensions.SPEND,
    "write_off": dimensions.QUANTITY,
    "reserve": dimensions.QUANTITY,
    "stock": dimensions.QUANTITY,
}
#: The column that is meant where an intensity of advertising is stated in money.
IN_MONEY = {"min_advertising": "min_ad_spend", "max_advertising": "max_ad_spend", "advertising": "ad_spend"}
#: People state the unit of the first and mean it for the others too, or else do not.
FOLLOWERS = {"base_demand": ("demand_sd", "cumulative_sd"), "capacity": ("overtime_capacity",)}


def find_table(name: object) -> str | None:
    key = squash(name)
    own = (s.name for s in SCHEMAS.values() if key in map(squash, (s.name, *s.synonyms)))
    return next(own, None) or next((table for table, names in erp.SHEETS.items() if key in map(squash, names)), None)


def is_erp_table(name: object) -> bool:
    """Whether it is a name that gives way to the table's own, and to its older synonyms."""
    return any(squash(name) in map(squash, names) for names in erp.SHEETS.values())
