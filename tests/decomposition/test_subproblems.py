import subprocess
import sys

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import minimize

import goodstock
from goodstock.decomposition.repair import Repair
from goodstock.models.feasibility import is_feasible
from goodstock.validation.generators.families import unlimited_production
from goodstock.validation.generators.stress import hard_case

from support import ADVERTISED, one_product, profit_of


def test_lemma_1_and_proposition_2_solve_the_case_without_limits():
    case = one_product((1e4,) * 3, **ADVERTISED)
    found = minimize(lambda v: -profit_of(case, v[:3], v[3:]), [100, 100, 100, 1, 1, 1], method="BFGS", jac="3-point")
    assert unlimited_production(case)[0] == approx(found.x[:3], abs=0.01)


@given(st.integers(0, 10_000))
def test_algorithm_2_mends_any_decisions(seed):
    case = hard_case(
        seed,
        limits=["resources", "overtime", "ad_budget", "total_ad_budget", "production"],
        families=["normal"],
    )
    wild = np.random.default_rng(seed).normal(0, [[[3000]], [[10]], [[3000]]], (3, *case.shape))
    repair = Repair(case)
    mended = list(repair.candidates(*wild, repair.available, True))
    assert len(mended) == 3
    assert all(is_feasible(case, accounts) for accounts in mended)


def test_overloads_are_cut_from_the_largest_user_first():
    repair = Repair(goodstock.load("paper-fixed"))
    production = repair.cut_largest_first(np.full((2, 10), 2000.0), repair.available)
    assert production[:, 0] == approx([2000, (4618 - 1.5 * 2000) / 2.5])


def test_the_decomposition_needs_no_pyomo_or_casadi():
    script = "import sys, goodstock; goodstock.solve('paper-fixed', 'subgradient'); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "goodstock.decomposition.dual" in loaded
    assert not {"pyomo", "casadi", "numba", "matplotlib"} & set(loaded)
