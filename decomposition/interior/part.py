"""What the method needs of a group of products, however their KKT systems are stated and solved."""

from typing import NamedTuple, Protocol

from goodstock.models.types import Floats, Ints


class Point(NamedTuple):
    """An iterate in the user's units, by [product, period]. The last six are empty unless some product needs them."""

    production: Floats
    advertising: Floats
    #: Z
    stock: Floats
    #: q
    unit: Floats
    lost_sales: Floats
    #: ρ
    turned_away: Floats
    #: The probability of meeting all demand that the multipliers imply.
    fractile: Floats
    #: Production as [route, period], where there is a choice of routes.
    runs: Floats
    #: ν
    least_demand: Floats
    #: The campaigns' advertising [campaign, period].
    campaigns: Floats


class Part(Protocol):
    """Each iteration calls `factor` and `solve` for the predictor, then `schur_rhs`, `solve` and `advance`.

    Loads, multipliers and right-hand sides are by shared row: [resource and then advertising spend, period].
    """

    #: The part's products, and how many pairs of slack and dual each has [block, lane].
    rows: Ints
    pairs: Floats

    def factor(self, multipliers: Floats, loads: Floats, totals: Floats, matrix: Floats, rhs: Floats) -> None:
        """Factor the KKT systems, and add the part's share to the other four arrays.

        `totals` has the weighted sums of slack x dual, of estimated profit and of the primal residuals. `matrix` is
        the Schur complement, and `rhs` the predictor's right-hand side.
        """

    def schur_rhs(self, corrected: bool, rhs: Floats) -> None:
        """Add the change in each load that the step would bring if the shared multipliers did not change."""

    def solve(self, corrected: bool, dual_step: Floats, loads: Floats) -> None:
        """Given the shared multipliers' step, set each product's step and `max_step`. Add the change in each load."""

    def advance(self, lengths: Floats) -> None:
        """Take the corrector's step, by a length for each product [block, lane]."""

    def write(self, point: Point) -> None:
        """Put the part's products into the point."""
