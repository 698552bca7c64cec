import json
import os
import subprocess
import sys

import pandas as pd
import pytest
from pytest import approx

import goodstock
from goodstock.cli import terminal

from support import PRODUCT, capacities, command, command_json


def test_help_loads_no_solver():
    script = "import sys\nfrom goodstock.cli import main\ntry:\n    main()\nfinally:\n    print(*sys.modules)"
    words = subprocess.run(
        [sys.executable, "-c", script, "--help"], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "validate" in words
    assert not {"pyomo", "casadi", "numba", "matplotlib", "pandas", "scipy"} & set(words)


def test_the_summary_gives_profit_gap_and_bottleneck():
    ran = command("solve", "paper-fixed")
    for words in ("optimal", "996,327.29", "Revenue", "gap", "periods 3 to 9", "9.15"):
        assert words in ran.stdout
    assert "inferred" in ran.stderr


def test_json_has_the_promised_keys_and_nothing_else_is_printed():
    ran = subprocess.run(
        [sys.executable, "-m", "goodstock", "solve", "paper-fixed", "--json"], capture_output=True, check=True
    )
    found = json.loads(ran.stdout)
    assert {"status", "method", "profit", "upper_bound", "gap", "iterations", "seconds", "warnings"} <= set(found)
    assert list(found["plan"][0]) == [
        "product", "period", "production", "advertising", "ad_spend", "goodwill", "demand", "stock",
        "expected_backorders", "service_level",
        "expected_lost_sales", "reserve", "setup", "firm", "consumed", "write_off", "expected_waste",
    ]  # fmt: skip
    assert list(found["capacity"][0]) == [
        "period",
        "resource",
        "capacity",
        "used",
        "overtime",
        "shadow_price",
    ]
    assert [(row["product"], row["period"]) for row in found["plan"]][9:11] == [("P1", 10), ("P2", 1)]


def test_out_writes_json_and_csv_to_the_last_digit(tmp_path):
    command(
        "solve",
        "paper-fixed",
        "--out",
        tmp_path / "plan.json",
        "--out",
        tmp_path / "plan.csv",
        "--out",
        tmp_path / "all",
    )
    saved = pd.DataFrame(json.loads((tmp_path / "plan.json").read_text())["plan"])
    for path in (tmp_path / "plan.csv", tmp_path / "all" / "plan.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(path, dtype=str).astype(saved.dtypes), saved, check_exact=True)


@pytest.mark.parametrize("name", ["case.json", "folder"])
def test_example_and_generate_write_cases_that_load(tmp_path, name):
    command("example", "paper-dynamic", "--out", tmp_path / name)
    assert command_json("solve", tmp_path / name)["profit"] == approx(1_013_940.6703, rel=1e-8)
    command(
        "generate",
        "--products",
        3,
        "--periods",
        4,
        "--seed",
        7,
        "--family",
        "seasonal",
        "--out",
        tmp_path / name,
    )
    assert goodstock.load(tmp_path / name) == goodstock.generate(3, 4, 7, "seasonal")


def test_validate_shows_the_bracket():
    assert "<= Ipopt's optimum 996,327.29 <=" in command("validate", "paper-dynamic", "paper-fixed").stdout


def test_bad_input_exits_2_and_lists_each_fault(tmp_path):
    case = {
        "products": [PRODUCT | {"price": float("nan"), "demand_sd": float("nan")}],
        "capacity": capacities("many"),
    }
    (tmp_path / "case.json").write_text(json.dumps(case))
    said = command("solve", tmp_path / "case.json", code=2).stderr
    for place in (
        "products, row 1, column price",
        "products, row 1, column demand_sd",
        "capacity, row 1, column capacity",
    ):
        assert place in said
    assert len(command_json("solve", tmp_path / "case.json", code=2)["faults"]) == 3


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("{", "line 1, column 2"),
        ("[]", "not a JSON object"),
        ('{"format": 4}', "Upgrade"),
        ('{"products": 3, "capacity": [1]}', "not a table"),
        ('{"products": [{"price": 1, "price": 2}]}', "given twice"),
        ('{"produts": []}', "Did you mean 'products'"),
    ],
)
def test_a_broken_json_file(tmp_path, content, words):
    (tmp_path / "case.json").write_text(content)
    assert words in command("solve", tmp_path / "case.json", code=2).stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "paper-fixd"], "Did you mean 'paper-fixed'"),
        (["solve", "paper-fixed", "--method", "ipop"], "Did you mean 'ipopt'"),
        (["solve", "paper-fixed", "--tolerance", "nan"], "above 0"),
        (["solve", "paper-fixed", "--time-limit", "-1"], "at least 0"),
        (["generate", "--products", 0, "--periods", 3, "--out", "x.json"], "at least 1"),
        (["example", "nothing"], "Choose from"),
    ],
)
def test_a_bad_argument(arguments, words):
    assert words in command(*arguments, code=2).stderr


def test_files_are_written_though_the_pipes_reader_has_left(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["solve", "paper-fixed", "--out", tmp_path / "plan.csv"]
    ran = subprocess.run(
        [sys.executable, "-u", "-m", "goodstock", *arguments], stdout=writer, stderr=writer, check=False
    )
    os.close(writer)
    assert ran.returncode == 0
    assert len(pd.read_csv(tmp_path / "plan.csv")) == goodstock.load("paper-fixed").unit_cost.size


@pytest.mark.parametrize("name", [[], ["solve"], ["benchmark"]])
def test_help_shows_no_value_after_a_flag(name):
    shown = command(*name, "--help").stdout
    assert "Show this message" in shown
    assert "bool" not in shown.lower()


def test_a_log_hears_of_progress_only_when_the_work_is_long(monkeypatch, capsys):
    clock = iter([0, 3, 4, 6, 9, 10])
    monkeypatch.setattr(terminal, "perf_counter", lambda: next(clock))
    ticker = terminal.Ticker()
    for step in range(5):
        ticker(f"Step {step}")
    assert capsys.readouterr().err == "Step 3 (9 s)\n"


def test_a_small_solve_loads_no_library_that_it_does_not_use():
    script = "import sys\nfrom goodstock.cli import main\ntry:\n    main()\nfinally:\n    print(*sys.modules)"
    ran = subprocess.run(
        [sys.executable, "-c", script, "solve", "paper-fixed"], capture_output=True, text=True, check=True
    )
    assert "optimal" in ran.stdout
    unused = {"scipy.stats", "scipy.optimize", "pyomo.environ", "highspy", "numba", "matplotlib"}
    assert unused & set(ran.stdout.split()) == set()


def test_help_loads_no_numerical_library():
    script = "import sys\nfrom goodstock.cli import main\ntry:\n    main()\nfinally:\n    print(*sys.modules)"
    ran = subprocess.run([sys.executable, "-c", script, "--help"], capture_output=True, text=True, check=True)
    assert {"pandas", "numpy", "scipy", "pyomo"} & set(ran.stdout.split()) == set()


def test_scipy_is_hidden_from_pyomo_only_while_it_loads():
    script = """
import sys, scipy
from goodstock.cli.solving import _import_pyomo_without_scipy_stats
_import_pyomo_without_scipy_stats()
assert sys.modules["scipy"] is scipy and "scipy.stats" not in sys.modules
from pyomo.common.dependencies import scipy as theirs
assert theirs.special.ndtr(0) == 0.5
"""
    subprocess.run([sys.executable, "-c", script], check=True)
