"""Extensions that would silently do something else, or that Pyomo accepts and no solver can."""

import logging
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from math import nan
from threading import Barrier

import pyomo.environ as pyo
import pytest
from pytest import approx

import goodstock

from support import ADVERTISED, faults, one_product

CASE = one_product((150, 80, 150), **ADVERTISED)


def solve(source, case=CASE):
    def extend(model, case):
        exec(source, {"m": model, "x": model.production, "pyo": pyo, "nan": nan, "C": pyo.Constraint})

    return goodstock.solve(case, extend=extend)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("for t in m.periods: m.cap = C(expr=x['A', t] <= 70)", "model.cap was set 3 times"),
        ("m.b = pyo.Block()\nfor t in (1, 2): m.b.cap = C(expr=x['A', t] <= 70)", "model.b.cap was set 2 times"),
        ("m.cap = C(m.periods)\nfor top in (70, 80): m.cap[2] = x['A', 2] <= top", "model.cap[2] was set 2 times"),
        ("m.capacity = C(expr=x['A', 1] <= 70)", "replaces the built-in capacity"),
        ("m.cap = x['A', 1] <= 70", "model.cap is a bare comparison"),
        ("cap = C(expr=x['A', 1] <= 70)", "changes nothing"),
        ("x['A', 1].value = -5", "Pyomo warns: Setting Var 'production[A,1]'"),
    ],
)
def test_a_likely_slip_is_named(source, words, capsys):
    assert words in " ".join(solve(source).warnings)
    assert capsys.readouterr().out == ""


def test_a_replacement_that_is_meant_gets_no_warning():
    result = solve("m.del_component('ad_budget'); m.ad_budget = C(expr=x['A', 1] <= 70)")
    assert not any("replaces" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("m.band = C(expr=(x['A', 2], x['A', 1], 90))", "band has the variable production[A,2] in a bound"),
        ("m.k = pyo.Param(mutable=True); m.cap = C(expr=m.k * x['A', 1] <= 9)", "cap uses k, a Param"),
        ("m.k = pyo.Param(mutable=True); m.cap = C(expr=x['A', 1] <= m.k)", "cap uses k, a Param"),
        ("m.k = pyo.Param(mutable=True); x['A', 1].setub(m.k)", "bound of production[A,1]"),
        ("x['A', 1].setub(nan)", "bound of production[A,1]"),
        ("m.v = pyo.Var(bounds=(nan, 1)); m.cap = C(expr=x['A', 1] <= m.v)", "bound of v"),
        ("x['A', 1].fix(nan)", "production[A,1] is fixed"),
        ("m.cap = C(expr=x['A', 1] <= nan)", "cap"),
        ("m.cap = C(expr=nan * x['A', 1] ** 2 <= 1)", "cap holds a NaN"),
        ("m.e = pyo.Expression(expr=1); m.cap = C(expr=x['A', 1] + m.e <= 9); m.e.expr = None", "cap uses e, an Expr"),
        ("m.e = pyo.Expression(); m.cap = C(expr=x['A', 1] + m.e <= 9)", "cap uses e, an Expr"),
        ("m.e = pyo.Expression(); m.profit.expr += m.e", "profit uses e, an Expr"),
        ("v = pyo.Var(); v.construct(); m.cap = C(expr=x['A', 1] <= v)", "not in this model"),
    ],
)
def test_what_cannot_be_evaluated_is_named(source, words, capsys):
    assert words in faults(lambda: solve(source))[0].message
    assert capsys.readouterr().out == ""


LEVEL = "m.level = C([2, 3], rule=lambda m, t: x['A', t] == x['A', 1])"


@pytest.mark.parametrize(
    "again",
    [
        "m.again = C(m.periods, m.periods, rule=lambda m, s, t: x['A', s] == x['A', t] if s != t else C.Skip)",
        "m.again = C(range(9), rule=lambda m, k: m.stock['A', 2] == m.stock['A', 1] + x['A', 1] - m.demand['A', 2])",
        "m.again = C(range(9), rule=lambda m, k: x['A', 1] ** 2 == x['A', 2] * x['A', 3])",
    ],
    ids=["each other", "a built-in one", "curved"],
)
def test_equations_that_repeat_others_solve(again):
    assert solve(f"{LEVEL}\n{again}").profit == approx(solve(LEVEL).profit, rel=1e-8)


def test_equations_that_contradict_each_other_are_a_conflict():
    result = solve(f"{LEVEL}\nm.again = C(expr=x['A', 2] == x['A', 3] + 1)")
    assert result.status == "infeasible"
    assert "again" in set(result.conflict["limit"])


def test_threads_leave_the_streams_as_they_were(capsys):
    log = logging.getLogger("pyomo.core")
    before, together = (sys.stdout, log.level, list(log.filters)), Barrier(2)

    def run(times):
        def extend(model, case):
            together.wait(60)
            print("from the extension")
            for t in range(1, times + 1):
                model.cap = pyo.Constraint(expr=model.production["A", t] <= 70)

        return goodstock.solve(CASE, extend=extend).warnings

    with ThreadPoolExecutor(2) as pool:
        once, thrice = pool.map(run, (1, 3))
    assert (sys.stdout, log.level, log.filters) == before
    assert (len(once), len(thrice), capsys.readouterr().out) == (0, 1, "")


def test_a_constraint_that_is_filled_once_by_hand_binds_and_is_copied_without_a_word():
    result = solve("m.cap = C(m.periods)\nfor t in m.periods: m.cap[t] = x['A', t] <= 70")
    assert result.plan["production"].tolist() == approx([70] * 3)
    assert not any("was set" in warning for warning in result.warnings)
    assert len(result.model.clone().cap) == len(pickle.loads(pickle.dumps(result)).model.cap) == 3
