"""Old Ipopt executables, doubtful answers, and exceptions in what Ipopt calls."""

import shutil
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

import goodstock
from goodstock.solving.bridge.ipopt import run_ipopt
from goodstock.solving.bridge.nlp import Program

from support import one_product

#: The solution to each NL file, so that the executable runs once however many codes are tried.
SOLVED = {}


@pytest.fixture
def old_ipopt(monkeypatch):
    """An executable that refuses options on its command line, and ends with the result code that a test chooses."""
    real = shutil.which("ipopt") or shutil.which("pounce", path=Path(sys.executable).parent)
    if real is None:
        pytest.skip("there is no Ipopt executable, and pounce-solver is not installed")
    run = subprocess.run

    def ending_with(code):
        def refuse_or_run(command, **options):
            if command[0] != real:
                return run(command, check=options.pop("check", False), **options)
            if command[1:] != ["model.nl", "-AMPL"]:
                return subprocess.CompletedProcess(command, 1, "Unknown keyword", "")
            if code is None:
                return run(command, check=options.pop("check"), **options)
            model, solution = Path(options["cwd"], "model.nl").read_text(), Path(options["cwd"], "model.sol")
            if model not in SOLVED:
                run(command, check=options.pop("check"), **options)
                SOLVED[model] = solution.read_text().split("objno")[0]
            solution.write_text(f"{SOLVED[model]}objno 0 {code}\n")
            return subprocess.CompletedProcess(command, 0, "", "")

        monkeypatch.setattr(subprocess, "run", refuse_or_run)
        return real

    return ending_with


def test_options_reach_an_executable_through_its_file(old_ipopt):
    result = goodstock.solve("paper-fixed", ipopt=old_ipopt(None), max_iterations=3)
    assert (result.iterations, "wrote no solution" in result.message) == (3, False)


@pytest.mark.parametrize(("code", "status"), [(0, "locally_optimal"), (100, "feasible"), (199, "feasible")])
def test_a_doubtful_answer_is_not_called_a_local_optimum(old_ipopt, code, status, monkeypatch):
    def extend(model, case):
        model.wavy = pyo.Constraint(expr=pyo.sin(model.production["A", 1] / 100) <= 0.5)

    monkeypatch.setattr("goodstock.solving.bridge.route.STARTS", 1)
    result = goodstock.solve(one_product((90,)), extend=extend, ipopt=old_ipopt(code))
    assert (result.status, "solved, but doubtful" in result.message) == (status, code > 0)


@pytest.fixture
def stalling_ipopt(monkeypatch):
    def run(program, start, scale, sizes, options, watch):
        return run_ipopt(program, start, scale, sizes, options | {"max_iter": 2}, watch)

    monkeypatch.setattr("goodstock.solving.bridge.route.run_ipopt", run)


def capped(model, case):
    model.cap = pyo.Constraint(expr=sum(model.production.values()) <= 5000)


@pytest.mark.parametrize("extend", [None, capped])
def test_where_ipopt_stalls_on_a_small_case_the_interior_method_takes_over(extend, request):
    best = goodstock.solve("paper-fixed", extend=extend)
    request.getfixturevalue("stalling_ipopt")
    rescued = goodstock.solve("paper-fixed", extend=extend)
    assert (best.method, rescued.method, rescued.status) == ("ipopt", "interior", "optimal")
    assert rescued.profit == pytest.approx(best.profit, rel=1e-6)
    assert rescued.warnings[-1] == "The ipopt method did not close the gap, so the interior method took over."
    asked = goodstock.solve("paper-fixed", "ipopt", extend=extend)
    assert (asked.method, asked.status == "optimal") == ("ipopt", False)


def test_it_does_not_take_over_what_it_does_not_cover(stalling_ipopt):
    def extend(model, case):
        model.round = pyo.Constraint(expr=sum(x**2 for x in model.production.values()) <= 1e6)

    result = goodstock.solve("paper-fixed", extend=extend)
    assert (result.method, result.status == "optimal") == ("ipopt", False)
    assert "interior" not in " ".join(result.warnings)


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, SystemExit])
def test_an_exception_in_progress_reaches_the_caller(kind, capfd):
    def progress(line, keep):
        if line == "Ipopt: step 2":
            raise kind("mine")

    with pytest.raises(kind, match="mine"):
        goodstock.solve(one_product(), "ipopt", progress=progress)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["values", "jacobian", "hessian"])
def test_an_exception_in_the_models_functions_reaches_the_caller(name, monkeypatch, capfd):
    """A user's distribution is called from these."""

    def fail(*_):
        raise ValueError("mine")

    def progress(line, keep):
        if line == "Ipopt: step 2":
            monkeypatch.setattr(Program, name, fail)
        elif line == "Ipopt: step 5":
            monkeypatch.undo()

    with pytest.raises(ValueError, match="mine") as caught:
        goodstock.solve("paper-fixed", "ipopt", progress=progress)
    assert "eval_buffer" in [entry.name for entry in caught.traceback]
    assert capfd.readouterr() == ("", "")
