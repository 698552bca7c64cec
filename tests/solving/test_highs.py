"""What goodstock asks of HiGHS, against answers worked out by hand."""

import multiprocessing

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from goodstock.decomposition import highs
from goodstock.decomposition.linear_program import LinearProgram, solve_lp, solve_mip
from goodstock.solving.watch import Watch

#: Maximise 5a + 4b + 3c with 4a + 3b + 2c <= 6. The best whole choice is a and c, and the best fractions earn 8.25.
KNAPSACK = LinearProgram(
    np.array([5.0, 4, 3]), sparse.csr_array([[4.0, 3, 2]]), np.array([-np.inf]), np.array([6.0]),
    np.zeros(3), np.ones(3), np.arange(3),
)  # fmt: skip


def packed(start=None):
    return solve_mip(KNAPSACK, 0.0, 30, lambda _: True, start)


def test_the_relaxation_and_its_multiplier():
    found = solve_lp(KNAPSACK, Watch())
    assert (KNAPSACK.objective @ found.values, found.duals[0]) == approx((8.25, 1.25))


def test_a_partial_start_is_completed_and_bounds_nothing():
    found = packed(np.array([0.0, np.nan, np.nan]))
    assert found.bound == approx(8)
    assert found.points[-1] == approx([1, 0, 1])


def test_a_refused_row_is_noticed():
    broken = LinearProgram(**{**vars(KNAPSACK), "matrix": sparse.csr_array([[1e40, 3, 2]])})
    with pytest.raises(ValueError, match="refused a row"):
        solve_lp(broken, Watch())


@pytest.mark.parametrize(("cores", "threads"), [(1, 1), (8, 4)])
def test_threads_follow_the_cores_allowed(monkeypatch, cores, threads):
    monkeypatch.setattr(highs, "cores", lambda: cores)
    assert highs.new_highs().getOptionValue("threads")[1] == threads


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_solves_after_its_parent_has_used_several_threads(monkeypatch):
    monkeypatch.setattr(highs, "cores", lambda: 8)
    assert packed().bound == approx(8)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(packed).get(timeout=60).bound == approx(8)
