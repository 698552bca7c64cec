"""The model behaves like any Pyomo model."""

import ast
import io
import pickle
import re
import shutil
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pytest import approx

import goodstock
from goodstock.validation.generators.stress import hard_case

from support import ROOT, faults, one_product

OPTIMUM = 996_327.2868
MIXED = hard_case(3, ["shutdown"], None, ["normal", "uniform", "scenarios", "lognormal"])


def cap(model, case=None):
    model.cap = pyo.Constraint(model.periods, rule=lambda m, t: m.production["P1", t] <= 1200)


@pytest.mark.parametrize("portable", [False, True])
@pytest.mark.parametrize("case", ["juice-works", MIXED], ids=["dates", "every form of the loss"])
def test_it_prints_and_evaluates_before_a_solve(case, portable):
    model, printed = goodstock.build_model(case, portable=portable), io.StringIO()
    model.pprint(printed)
    model.display(ostream=printed)
    assert "(10) Production fits the capacity" in printed.getvalue()
    plan = [
        {"product": i, "period": t, "production": x.value, "advertising": model.advertising[i, t].value}
        for (i, t), x in model.production.items()
    ]
    assert pyo.value(model.profit) == approx(goodstock.evaluate(case, plan).profit, rel=1e-9)


@pytest.mark.parametrize(
    "copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))], ids=["clone", "pickle"]
)
def test_a_copy_is_solved_and_proven_on_its_own(copy):
    model = goodstock.build_model("paper-fixed")
    cap(model)
    twin, before = copy(model), pyo.value(model.profit)
    result = goodstock.solve(twin)
    assert result.status == "optimal"
    assert result.profit == approx(goodstock.solve(result.case.replace(max_production={"P1": 1200})).profit, rel=1e-8)
    assert (pyo.value(twin.profit), pyo.value(model.profit)) == (approx(result.profit), before)


def test_a_result_pickles_with_its_model_and_duals():
    result = goodstock.solve("paper-fixed", extend=cap)
    again = pickle.loads(pickle.dumps(result))
    assert again.to_dict() == result.to_dict()
    assert pyo.value(again.model.profit) == approx(result.profit)
    assert again.model.dual[again.model.cap[5]] == approx(result.shadow_prices["cap"][5])


def test_solving_again_leaves_the_earlier_result_alone():
    model = goodstock.build_model("paper-fixed")
    first = goodstock.solve(model)
    cap(model)
    second = goodstock.solve(model)
    assert pyo.value(first.model.profit) == approx(OPTIMUM)
    assert first.model.dual[first.model.capacity["capacity", 6]] == approx(9.15, abs=0.01)
    assert pyo.value(model.profit) == approx(second.profit) != approx(OPTIMUM)


def test_the_data_are_parameters_that_cannot_drift_from_the_case():
    model = goodstock.build_model(one_product((150, 80)))
    assert (model.holding_cost["A", 2], model.regular_capacity["capacity", 2], model.price["A", 1]) == (1, 80, 20)
    with pytest.raises(TypeError, match="immutable"):
        model.price["A", 1] = 25


def test_a_users_component_may_take_a_parameters_name():
    def extend(model, case):
        model.add_component("price", pyo.Param(initialize=70))
        model.unit_cost = pyo.Constraint(expr=model.production["A", 1] <= model.price)

    result = goodstock.solve(one_product(), extend=extend)
    assert (result.status, result.warnings, result.plan["production"][0]) == ("optimal", (), approx(70))


def test_a_portable_model_goes_to_any_solver(tmp_path):
    executable = shutil.which("ipopt") or shutil.which("pounce", path=Path(sys.executable).parent)
    if executable is None:
        pytest.skip("there is no Ipopt executable, and pounce-solver is not installed")
    model = goodstock.build_model("paper-fixed", portable=True)
    model.write(str(tmp_path / "m.nl"))
    assert (tmp_path / "m.nl").read_text().splitlines()[5].split()[1] == "0"  # No imported functions.
    pyo.SolverFactory("asl", executable=executable, solver=executable).solve(model)
    assert pyo.value(model.profit) == approx(OPTIMUM, rel=1e-7)
    assert goodstock.solve(goodstock.build_model("paper-fixed"), ipopt=executable).profit == approx(OPTIMUM)


def test_a_loss_with_no_algebra_is_refused_by_name():
    assert "gamma" in faults(lambda: goodstock.build_model(one_product(distribution="gamma"), portable=True))[0].message


def test_no_private_part_of_pyomo_is_used():
    """Any private attribute that is read beside Pyomo's objects must be one that we define.

    Two slots of a variable are read by name, for speed. `test_linear_rules.py` watches those.
    """
    sources = [
        path.read_text(encoding="utf-8") for folder in ("models", "solving") for path in (ROOT / folder).rglob("*.py")
    ]
    defined = re.compile(r"(?:def |self\.|^    )(_[a-z]\w*)[(: ]", re.MULTILINE)
    ours = {"_replace", "_asdict", *(name for source in sources for name in defined.findall(source))}
    used = {
        node.attr
        for source in sources
        if "pyomo" in source
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr) and ast.unparse(node.value) != "self"
    }
    assert used <= ours
