import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import goodstock
from goodstock.decomposition.interior import method
from goodstock.decomposition.interior.iterate import Iterate, Settings
from goodstock.decomposition.interior.kinks import Kinks
from goodstock.decomposition.interior.start import find_start
from goodstock.decomposition.repair import Repair
from goodstock.validation.benchmarks import speed
from goodstock.validation.benchmarks.robustness import try_hard_case
from goodstock.validation.generators.stress import hard_case

from support import command, command_json, one_product


@pytest.mark.parametrize("seed", [*range(30), 1234, 1369, 1458, 1614, 3603, 4774])
def test_hard_cases_end_optimal_and_agree_with_ipopt(seed):
    assert try_hard_case(seed)["problem"] == ""


def test_the_schur_complement_is_how_the_loads_answer_to_each_price():
    case = hard_case(5, ["costs_by_period", "zero_sd"], ["resources", "ad_budget", "stock", "production"], ["normal"])
    with ThreadPoolExecutor(1) as pool:
        at = Iterate(case, find_start(case, Repair(case)), pool, Settings(0.2, 0, 0, 9), Kinks(case))
        at.linearise()
    (part,), shape = at.team.items, at.shared.shape
    matrix = np.zeros((shape[0], shape[0], shape[1], shape[1]))
    part.factor(at.shared.multipliers, np.zeros(shape), np.zeros(3), matrix, np.zeros(shape))

    def loads(dual_step):
        part.solve(False, dual_step, found := np.zeros(shape))
        return found

    for row, period in np.ndindex(shape):
        dual_step = np.zeros(shape)
        dual_step[row, period] = 1
        fall = loads(0 * dual_step) - loads(dual_step)
        assert matrix[row, :, period, period:] == approx(fall[:, period:], rel=1e-7, abs=1e-12)


def test_many_blocks_on_several_threads_agree_with_the_subgradient_bracket(monkeypatch):
    case = goodstock.generate(1201, 26, seed=2, family="seasonal").replace(total_ad_budget=2e8, max_stock=900)
    result, other = goodstock.solve(case), goodstock.solve(case, "subgradient", tolerance=1e-3)
    assert (result.method, result.status) == ("interior", "optimal")
    assert other.profit <= result.profit <= other.upper_bound
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert goodstock.solve(case).profit == approx(result.profit, rel=1e-8)


@pytest.mark.parametrize(
    "distribution", [stats.t(3, 100, 20), stats.beta(0.8, 0.2, 70, 90), stats.pareto(2.5, scale=60)]
)
def test_scipy_distributions(distribution):
    case = one_product((90, 120, 100), distribution=distribution, demand_sd=None, base_demand=None)
    result = goodstock.solve(case, "interior")
    assert result.status == "optimal"
    assert result.profit == approx(goodstock.solve(case, "ipopt").profit, rel=1e-6)


def test_ctrl_c_returns_the_best_so_far():
    def interrupt(line, keep):
        if line.startswith("Interior point: step 3"):
            signal.raise_signal(signal.SIGINT)

    case = goodstock.generate(40, 20, seed=1, family="seasonal")
    stopped = goodstock.solve(case, "interior", progress=interrupt)
    assert (stopped.status, stopped.iterations) == ("feasible", 4)
    assert "interrupted" in stopped.message
    assert stopped.profit < goodstock.solve(case, "interior").profit < stopped.upper_bound
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_auto_chooses_by_size_and_falls_back_saying_so(monkeypatch):
    case = goodstock.generate(100, 10)
    assert [goodstock.solve(c).method for c in ("paper-fixed", case)] == ["ipopt", "interior"]
    monkeypatch.setattr(method, "_SETTINGS", [Settings(0.2, 0, 0, 0)])
    rescued = goodstock.solve(case)
    assert (rescued.method, rescued.status) == ("ipopt", "optimal")
    assert "Ipopt took over" in rescued.warnings[-1]


#: To save time, the kernels after the first are interpreted.
NOWHERE_TO_CACHE = """
from numba.core import caching, event
caching.CacheImpl._locator_classes = []
from goodstock.decomposition import jit

class Once(event.Listener):
    def on_start(self, started): pass
    def on_end(self, ended): jit.JIT_DISABLED = True

event.register("numba:compile", Once())
from goodstock.cli import main
main()
"""


@pytest.mark.slow
def test_it_says_when_it_compiles_and_works_with_nowhere_to_cache():
    arguments = [sys.executable, "-c", NOWHERE_TO_CACHE, "solve", "paper-fixed", "--method", "interior"]
    ran = subprocess.run(arguments, capture_output=True, text=True, check=True)
    assert "Compiling" in ran.stderr
    assert "996,327.29" in ran.stdout


@pytest.mark.parametrize("flags", [[], ["--replan"]])
def test_the_benchmark_sets_each_method_beside_ipopt(flags, monkeypatch):
    """The smoke test of the command starts its processes."""
    monkeypatch.setattr(speed, "processes", lambda *_: ThreadPoolExecutor(1))
    ipopt, interior = command_json("benchmark", "--sizes", "4x3", "--methods", "ipopt,interior", *flags)["rows"]
    case = goodstock.generate(4, 3, 1, "seasonal").replace(replan_every=1 if flags else None)
    assert (interior["replan"], interior["profit"]) == (bool(flags), approx(goodstock.solve(case).profit))
    assert interior["profit"] == approx(ipopt["profit"], rel=1e-7)
    assert interior["times_faster"] == approx(ipopt["seconds"] / interior["seconds"])
    assert "like 5x5" in command("benchmark", "--sizes", "big", code=2).stderr
