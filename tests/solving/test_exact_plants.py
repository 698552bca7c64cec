"""The methods against enumeration, on a sample of the tiny plants of `python -m benchmarks exact-plants`."""

from math import inf

import pytest

from benchmarks.exact_plants import verdict
from benchmarks.plant_cases import SETUPS, tiny_plant
from benchmarks.plant_reference import best_profit


@pytest.mark.parametrize(("method", "without"), [("ipopt", SETUPS), ("mip", ())])
@pytest.mark.parametrize("seed", range(4))
def test_a_tiny_plant_has_the_optimum_of_enumeration(seed, method, without):
    tables = tiny_plant(seed, without)
    best = best_profit(tables)
    assert verdict(tables, method, best) == ("optimal" if best > -inf else "infeasible")
