"""Kernels run as plain Python, and Numba's cache."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from pytest import approx

import goodstock
from goodstock.decomposition import jit
from goodstock.decomposition.interior import barrier, newton, simd
from goodstock.solving.job import Job
from goodstock.solving.solve import solve_program
from goodstock.solving.watch import Watch
from goodstock.validation.benchmarks.features import VARIANTS

SMALL_CASES = """
import json, sys
import goodstock
from numba.core import event

said = []
with event.install_recorder("numba:run_pass") as passes:
    case = goodstock.generate(2, 3, 1, "setups")
    result = goodstock.solve(case, progress=lambda line, keep: said.append(line))
    profits = [result.profit, goodstock.solve("paper-fixed", "interior").profit]
print(json.dumps([len(passes.buffer), said, profits, "goodstock.decomposition.interior.simd" in sys.modules]))
"""


@pytest.mark.parametrize("disabled", ["0", "1"])
@pytest.mark.slow
def test_small_cases_compile_nothing_with_an_empty_cache_and_need_no_numba_extension(tmp_path, disabled):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "GOODSTOCK_COMPILE": "", "NUMBA_DISABLE_JIT": disabled}
    ran = subprocess.run([sys.executable, "-c", SMALL_CASES], capture_output=True, text=True, check=True, env=env)
    passes, said, (with_setups, paper), loaded_simd = json.loads(ran.stdout)
    assert passes == 0
    assert not list(tmp_path.rglob("*.nbc"))
    assert not any("Compiling" in line for line in said)
    assert loaded_simd == (disabled == "0")
    assert with_setups == approx(goodstock.solve(goodstock.generate(2, 3, 1, "setups"), "mip").profit, rel=1e-4)
    assert paper == approx(996_327.29, abs=0.02)


@pytest.mark.parametrize("variant", VARIANTS)
def test_interpreted_kernels_agree_with_compiled_ones(variant, monkeypatch):
    job = VARIANTS[variant](goodstock.generate(3, 4, 1, "seasonal"))
    compiled = solve_program(Job(job.case, Watch(), job.extend, priced=False), "interior")
    monkeypatch.setattr(jit, "JIT_DISABLED", True)
    interpreted = solve_program(Job(job.case, Watch(), job.extend, priced=False), "interior")
    assert interpreted.status == compiled.status == "optimal"
    assert interpreted.profit == approx(compiled.profit, rel=1e-8)


def test_a_kernel_is_compiled_once_interpreting_has_taken_too_long(monkeypatch):
    def is_interpreted(values):
        return isinstance(values, np.ndarray)

    monkeypatch.setattr(jit, "_compiled", lambda function: numba.njit(lambda values: False))
    kernel = jit.kernel(is_interpreted)
    monkeypatch.setenv("GOODSTOCK_COMPILE", "")
    with jit.interpreted_if(True):
        monkeypatch.setattr(jit, "_MOST_INTERPRETED", np.inf)
        assert kernel(np.zeros(1))
        monkeypatch.setattr(jit, "_MOST_INTERPRETED", 0)
        assert not kernel(np.zeros(1))


def test_the_cache_is_named_after_every_file_that_a_kernel_imports():
    assert {barrier.__file__, simd.__file__} <= jit._source_files(newton.__name__, set())
    goodstock.solve("paper-fixed", "interior")
    folder = Path(numba.njit(cache=True)(newton.factor.__wrapped__).stats.cache_path)
    assert list(folder.glob(f"newton.factor_{jit._digest(newton.__name__)}*.nbi"))
