"""A study begun by the first release resumes. That release wrote `format1/study`: `begun` is its folder with two of
four cases finished and a third cut short, and `finished.csv` holds the rows of the whole study."""

import json
import shutil
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import goodstock
from goodstock.validation.studies.journal import case_fingerprint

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


# The digests are of the first release's own `Case._content`, rounded. Unrounded they depend on the processor.
@pytest.mark.parametrize(
    ("name", "released"),
    [("juice-works", "eeb791073ab3053d"), ("paper-dynamic", "45112e6a41497adb"), ("paper-fixed", "bf0fb32e8f65cc63")],
)
def test_a_case_keeps_its_released_content(name, released):
    assert case_fingerprint(goodstock.load(name)) == released, "leave a new field out of Case._content at its default"


@pytest.mark.usefixtures("no_study_figures")
def test_a_study_resumes_where_the_last_digits_differ_but_not_with_other_noise(tmp_path, monkeypatch):
    def run(case):
        return goodstock.study(tmp_path, "2x2", 1, cases={"own": case}, methods=["interior"], jobs=1)

    case = goodstock.load(SAVED / "own.json").replace(distribution="normal")
    run(case)
    journal = (tmp_path / "journal.jsonl").read_bytes()
    loss = type(case.noise).loss
    monkeypatch.setattr(type(case.noise), "loss", lambda noise, stock: np.nextafter(loss(noise, stock), np.inf))

    run(case)

    assert (tmp_path / "journal.jsonl").read_bytes() == journal
    with pytest.raises(goodstock.InputError, match="it differs in cases"):
        run(case.replace(demand_sd=20.001))
