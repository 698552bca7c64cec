"""What a column can measure, and so which units its header may state."""

from typing import Literal, NamedTuple

#: What a case has one unit for. A `resource` is counted in time or in goods.
Base = Literal["money", "goods", "resource"]


class Dimension(NamedTuple):
    #: For a message: 'it takes ...'.
    takes: str
    top: Base | Literal["share", "periods", "number", "space"]
    per: Base | None = None
    #: How it grows with the length of a period: a flow on working days, a charge on every day, a spread by the root.
    time: Literal["flow", "charge", "spread", "fixed"] | None = None


QUANTITY = Dimension("a quantity of the product", "goods")
FLOW = Dimension("a quantity of the product in a period", "goods", time="flow")
SPREAD = FLOW._replace(time="spread")
MONEY = Dimension("an amount of money", "money")
SPEND = Dimension("an amount of money in a period", "money", time="flow")
UNIT_VALUE = Dimension("money for one unit", "money", "goods")
CHARGE = Dimension("money for one unit and one period", "money", "goods", "charge")
RESOURCE_TIME = Dimension("an amount of capacity", "resource")
CAPACITY = Dimension("an amount of capacity in a period", "resource", time="flow")
#: A store has a unit of its own, such as pallets, whatever the header of capacity says.
SPACE = Dimension("the room that one unit in stock takes", "space", "goods")
DURATION = Dimension("a number of periods", "periods")
SHARE = Dimension("a share", "share", time="fixed")
NUMBER = Dimension("a plain number", "number", time="fixed")
