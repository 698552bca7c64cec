"""Shadow prices that hold a plan's set-ups, and what the user is told of them."""

from dataclasses import dataclass

from goodstock.decomposition.solution import Solution
from goodstock.solving.notices import Notice
from goodstock.solving.shadow_prices.shadow import ShadowPrices

SETUPS_HELD = Notice("prices_hold_setups", "Shadow prices hold the set-ups fixed. A large change may call for others.")


def no_prices(why: str) -> Notice:
    return Notice("no_shadow_prices", f"{why}, so the plan has no shadow prices.")


@dataclass(eq=False)
class PricedSolution(Solution):
    """From a method that works out the prices itself. It has none if it was interrupted."""

    prices: ShadowPrices | None = None
