"""An iterate in the user's units."""

from typing import NamedTuple

from goodstock.models.types import Floats


class Point(NamedTuple):
    """Each is [product, period]. The last three are empty unless some product is solved in stages."""

    production: Floats
    advertising: Floats
    #: Z
    stock: Floats
    #: q
    unit: Floats
    lost_sales: Floats
    #: ρ
    turned_away: Floats
    #: The chance of meeting all demand that the multipliers ask for.
    fractile: Floats
