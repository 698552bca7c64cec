"""The interior method with campaigns: its speed beside Ipopt, and its answers against Ipopt's."""

from benchmarks.campaign_cases import awkward_brand, large_brands
from benchmarks.interior_plants import compare, race
from goodstock.validation.generators.families import read_sizes


def main(
    size: str = "1000x52", campaigns: int = 20, hill: bool = False, seed: int = 0, ipopt: bool = True, check: int = 0,
    rules: bool = False,
) -> None:  # fmt: skip
    """Time auto and Ipopt on a large case. With --hill, half of its campaigns follow Hill curves.

    With --check, compare so many small cases, from --seed on, instead. With --rules, each has random linear rules too.
    """
    if check:
        compare(awkward_brand, range(seed, seed + check), rules)
    products, periods = read_sizes(size)[0]
    race(large_brands(100, 52, 4, hill=hill), lambda: large_brands(products, periods, campaigns, seed, hill), ipopt)
