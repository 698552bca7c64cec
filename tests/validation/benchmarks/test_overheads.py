import pytest
from pytest import approx

from goodstock.validation.benchmarks import overheads, profile

from support import command


def test_the_phases_of_a_profile_leave_little_over():
    row = profile._measure(9, 4, 1)
    shares = [row[name] for name in ("start", "factor", "solves", "certificate", "prices")]
    assert min(shares) > 0 < row["rest"]
    assert row["state_mb"] == approx(2 * 8 * 4 * 8 * 45 / 1e6, rel=0.2)  # Two blocks, of some 45 numbers a cell.


@pytest.mark.slow
def test_overheads_are_timed_and_an_unused_option_is_named(monkeypatch):
    monkeypatch.setattr(overheads, "WORKBOOK_SIZE", (100, 10))
    monkeypatch.setattr(overheads, "WORKBOOKS", 1)
    monkeypatch.setattr(overheads, "STARTS", 1)
    ran = command("benchmark", "--overheads", "--policy", "--sizes", "3x3")
    assert "import pandas" in ran.stdout and "a plan workbook at 100 x 10" in ran.stdout
    assert "--overheads does not use --sizes" in ran.stderr and "--policy" in ran.stderr
