"""How a table and its columns are described. Checks, messages, the template and the manual all read these."""

from dataclasses import dataclass, replace
from math import inf, nan
from typing import Literal

from goodstock.models.tables.dimensions import Dimension

MAX_PERIODS = 1_100
MAX_CELLS = 10_000_000

BY_PRODUCT = ("product",)
BY_PERIOD = ("period",)
BY_PRODUCT_AND_PERIOD = ("product", "period")
BY_RESOURCE_AND_PERIOD = ("resource", "period")
BY_RESOURCE_AND_PRODUCT = ("resource", "product")
SETTING = ()


@dataclass(frozen=True)
class Column:
    name: str
    meaning: str
    kind: Literal["number", "label", "choice", "flag", "any"] = "number"
    symbol: str = ""
    #: What a blank cell stands for. NaN where there is no default or it depends on other columns.
    default: float = nan
    #: How the default reads in the docs, where the number alone does not say it.
    default_text: str = ""
    needed: bool = False
    low: float = 0.0
    high: float = inf
    #: What it has a value for. That also decides which table of a case holds it.
    axes: tuple[str, ...] = BY_PRODUCT
    dimension: Dimension | None = None
    choices: tuple[str, ...] = ()
    synonyms: tuple[str, ...] = ()
    #: The first format that has it. A case that uses it is saved in that format, which older releases refuse.
    since: int = 1
    #: For a label: whether some rows may have one and others none.
    may_be_blank: bool = False

    @property
    def by_period(self) -> bool:
        """Whether the forecast may override the value that the products table gives."""
        return self.axes == BY_PRODUCT_AND_PERIOD

    @property
    def if_blank(self) -> str:
        if self.default_text:
            return self.default_text
        if self.needed:
            return "needed"
        return f"{self.default:g}" if abs(self.default) < inf else "none"


@dataclass(frozen=True)
class Schema:
    """One table: its columns, and those that together name a row."""

    name: str
    row_for: str
    keys: tuple[str, ...]
    columns: tuple[Column, ...]
    needed: bool = False
    synonyms: tuple[str, ...] = ()
    #: What a grid of products and periods holds, where the table may be laid out as one.
    measure: str = ""
    #: For each column that is a fault in this table, the table where it belongs.
    elsewhere: tuple[tuple[str, str], ...] = ()
    #: The first format that has the table.
    since: int = 1

    def __getitem__(self, name: str) -> Column:
        return {column.name: column for column in self.columns}[name]

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


# fmt: off
PRODUCT = Column("product", "The product's name or code.", "label", needed=True, synonyms=(
    "products", "sku", "item", "article", "material", "product_name", "product_code", "product_id",
    "item_name", "item_code", "item_id", "sku_code", "sku_id"))
PERIOD = Column("period", "A number, a date or any label.", "label", needed=True, synonyms=(
    "periods", "week", "month", "date", "day", "quarter", "year", "time", "week_starting"))
RESOURCE = Column("resource", "The line, machine or crew.", "label", default_text="one resource",
                  synonyms=("machine", "line", "work_centre", "work_center"))
NAMED_RESOURCE = replace(RESOURCE, needed=True, default_text="")
ROUTE = Column("route", "Rows of one route are used together. A product's routes are alternatives.", "label",
               default_text="every route that is made here", may_be_blank=True)
OPERATION = Column("operation", "The step's number or name. Rows that differ only in it add up.", "label",
                   default_text="none", may_be_blank=True)
# fmt: on
