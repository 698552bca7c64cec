"""A study begun by the first release resumes. That release wrote `format1/study`: `begun` is its folder with two of
four cases finished and a third cut short, and `finished.csv` holds the rows of the whole study."""

import json
import shutil
from operator import attrgetter

import pandas as pd
import pytest
from pytest import approx

import goodstock
from goodstock.validation.studies.journal import fingerprint

from support import ROOT

SAVED = ROOT / "tests" / "format1" / "study"


def test_a_released_study_resumes_without_redoing_finished_cases(tmp_path):
    folder = shutil.copytree(SAVED / "begun", tmp_path / "study")
    finished = (folder / "journal.jsonl").read_bytes().splitlines()[:2]
    # A function's fingerprint follows its bytecode, which differs between Pythons. This heuristic has none.
    least = attrgetter("min_production", "min_advertising")
    own = {"own": goodstock.load(SAVED / "own.json")}

    study = goodstock.study(folder, "2x2", 3, cases=own, methods=["subgradient"], heuristics={"least": least}, jobs=1)

    lines = (folder / "journal.jsonl").read_bytes().splitlines()
    assert lines[:2] == finished
    assert [json.loads(line)["case"] for line in lines] == ["2x2-0", "own", "2x2-1", "2x2-2"]
    released = pd.read_csv(SAVED / "finished.csv")
    for column in ("case", "method", "status"):
        assert study.rows[column].tolist() == released[column].tolist()
    assert study.rows["optimum"].tolist() == approx(released["optimum"].tolist(), rel=1e-6)
    assert study.rows["profit"].tolist() == approx(released["profit"].tolist(), rel=1e-5, nan_ok=True)


@pytest.mark.parametrize(
    ("name", "released"),
    [("juice-works", "89085bf88bf08855"), ("paper-dynamic", "594030be3482f0b9"), ("paper-fixed", "00051b7948480b49")],
)
def test_a_case_keeps_its_released_fingerprint(name, released):
    assert fingerprint(goodstock.load(name)) == released, "leave a new field out of Case._content at its default"
