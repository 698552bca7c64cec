"""The Pyomo model, its translation, and the two ways to Ipopt."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import sparse

import goodstock
from goodstock.solving.bridge.layout import Layout
from goodstock.solving.bridge.translate import translate
from goodstock.validation.generators.stress import hard_case

from support import ADVERTISED, faults, grid, one_product


def test_values_and_duals_are_loaded_back():
    result = goodstock.solve("paper-fixed", "ipopt")
    model = result.model
    assert pyo.value(model.profit) == approx(result.profit, rel=1e-12)
    assert model.production["P2", 4].value == grid(result, "production")[1, 3]
    assert model.dual[model.capacity["capacity", 6]] == approx(9.15, abs=0.01)


def test_what_is_solved_is_the_pyomo_model():
    case = goodstock.load("paper-fixed")
    model = goodstock.build_model(case)
    model.capacity.deactivate()
    changed = goodstock.solve(model)
    assert changed.profit == approx(goodstock.solve(case.replace(capacity=1e6)).profit, rel=1e-8)
    assert changed.status == "optimal"


@pytest.mark.parametrize("response", ["linear", "saturating", "vidale_wolfe", "bass"])
def test_the_translation_has_pyomos_values_and_exact_derivatives(response):
    case = one_product(
        (150, 90), response=response, market_size=200, imitation=0.3, **ADVERTISED | {"ad_response": 0.1}
    )
    model = goodstock.build_model(case.replace(total_ad_budget=50))
    x, y = model.production, model.advertising
    model.extra = pyo.Var(initialize=2)
    model.odd = pyo.Constraint(
        expr=pyo.log(1 + x["A", 1]) / model.extra + (x["A", 2] - y["A", 1]) ** 2 + y["A", 2] ** 1.5 <= 9
    )
    program = translate(model)
    point = Layout(model, program).start(3)
    for variable, value in zip(program.variables, point, strict=True):
        variable.set_value(value, skip_validation=True)
    bodies = [model.profit, *(source.body for source in program.sources[1:])]
    assert program.values(point) == approx([pyo.value(body) for body in bodies], abs=1e-9)

    weights, moves = np.linspace(1, 2, len(bodies)), 1e-6 * np.eye(len(point))
    first = np.array([program.values(point + move) - program.values(point - move) for move in moves]).T / 2e-6
    assert program.jacobian_matrix(point).toarray() == approx(first, rel=1e-5, abs=1e-5)
    second = [
        weights @ (program.jacobian_matrix(point + move) - program.jacobian_matrix(point - move)) / 2e-6
        for move in moves
    ]
    pattern = program.hessian_pattern
    upper = sparse.coo_array((program.hessian(point, weights), (pattern.rows, pattern.columns)), pattern.shape)
    assert upper.toarray() == approx(np.triu(second), rel=1e-5, abs=1e-5)


def test_a_stray_options_file_is_not_read(tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_iter 0\n")
    monkeypatch.chdir(tmp_path)
    assert goodstock.solve("paper-fixed", "ipopt").status == "optimal"


@pytest.fixture
def executable():
    found = shutil.which("ipopt") or shutil.which("pounce", path=Path(sys.executable).parent)
    return found or pytest.skip("there is no Ipopt executable, and pounce-solver is not installed")


@pytest.mark.parametrize("seed", [None, 1, 2, 3])
def test_an_executable_agrees_with_the_built_in_ipopt(executable, seed):
    families = ["normal", "uniform", "lognormal", "truncated_normal", "scenarios"]
    case = goodstock.load("paper-fixed") if seed is None else hard_case(seed, ["shutdown"], None, families)
    theirs, ours = goodstock.solve(case, ipopt=executable), goodstock.solve(case, "ipopt")
    assert theirs.status == "optimal"
    assert theirs.profit == approx(ours.profit, rel=1e-7)
    assert theirs.capacity["shadow_price"].to_numpy() == approx(ours.capacity["shadow_price"].to_numpy(), abs=0.01)


def test_an_executable_that_is_missing_useless_or_unable(executable):
    assert "not a program" in faults(lambda: goodstock.solve("paper-fixed", ipopt="no-such-ipopt"))[0].message
    assert "gamma" in faults(lambda: goodstock.solve(one_product(distribution="gamma"), ipopt=executable))[0].message
    failed = goodstock.solve("paper-fixed", ipopt=sys.executable)
    assert (failed.status, failed.profit) == ("failed", None)
    assert "wrote no solution" in failed.message
