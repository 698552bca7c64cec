import json
import os
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import goodstock
from goodstock.validation.studies.journal import fingerprint

from support import command, command_json, faults, one_product

FIGURES = ["case", "method", "status", "profit", "upper_bound", "iterations"]


def finished(folder):
    path = folder / "journal.jsonl"
    return [json.loads(line)["case"] for line in path.read_text().split("\n")[:-1]] if path.exists() else []


def wait_for(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    raise TimeoutError


@pytest.mark.slow
def test_a_small_study_beats_table_1_and_splits_each_gap(tmp_path):
    found = command_json("study", "--sizes", "5x5,10x5", "--instances", 3, "--jobs", 1, "--out", tmp_path)
    assert (found["cases"], found["wrong_side"], found["failed"]) == (6, 0, 0)
    table = pd.read_csv(tmp_path / "table.csv").query("method == 'subgradient'")
    assert table["paper_gap_mean"].tolist() == approx([1.97e-4, 1.04e-4])
    assert (table["gap_mean"] <= table["paper_gap_mean"]).all()
    rows = pd.read_csv(tmp_path / "results.csv")
    assert len(rows) == 18
    row = rows.query("method == 'subgradient'").iloc[1]
    assert row["optimum"] == approx(goodstock.solve(goodstock.generate(5, 5, seed=1)).profit, rel=1e-9)
    assert row["slack"] == approx((row["upper_bound"] - row["optimum"]) / row["profit"], abs=1e-14)
    assert row["loss"] + row["slack"] == approx(row["gap"])
    assert all((tmp_path / name).read_bytes()[1:4] == b"PNG" for name in ("gaps.png", "convergence.png"))


@pytest.mark.slow
def test_the_users_heuristics_and_cases(tmp_path):
    heuristics = {
        "nothing": lambda case: (0, 0),
        "greedy": lambda case: (np.full(case.shape, 1e6), 0),
        "broken": lambda case: 1 / 0,
        "fatal": lambda case: os._exit(1) if case.shape == (1, 2) else goodstock.solve(case).plan,
    }
    cases = {"ours": one_product((90,), distribution="poisson", unmet_demand="lost"), "cursed": one_product((90, 90))}
    rows = goodstock.study(tmp_path, cases=cases, heuristics=heuristics, jobs=2).rows.set_index(["case", "method"])
    ours = rows.loc["ours"]
    assert ours["status"].to_dict() == {
        "ipopt": "optimal", "subgradient": "skipped", "interior": "optimal", "nothing": "feasible",
        "greedy": "infeasible", "broken": "failed", "fatal": "feasible",
    }  # fmt: skip
    assert ours.loc["nothing", "profit"] == approx(-500)
    assert ours.loc["nothing", "loss"] == approx((ours.loc["ipopt", "profit"] + 500) / 500)
    assert "ZeroDivisionError" in ours.loc["broken", "reason"]
    assert rows.loc["cursed", "reason"].str.contains("died").all()


@pytest.mark.usefixtures("no_study_figures")
@pytest.mark.slow
def test_it_resumes_after_a_kill_with_nothing_lost_or_repeated(tmp_path):
    arguments = ["study", "--sizes", "3x4", "--instances", "24", "--methods", "ipopt", "--out", str(tmp_path)]
    with subprocess.Popen([sys.executable, "-m", "goodstock", *arguments, "--jobs", "2"]) as running:
        wait_for(lambda: len(finished(tmp_path)) >= 3)
        running.kill()
    before = (tmp_path / "journal.jsonl").read_bytes()
    assert len(finished(tmp_path)) < 24
    (tmp_path / "journal.jsonl").write_bytes(before + b'{"case": "3x4-23", "ro')
    assert "Resuming" in command(*arguments, "--jobs", 1).stderr
    assert (tmp_path / "journal.jsonl").read_bytes().startswith(before)
    assert sorted(finished(tmp_path)) == sorted(f"3x4-{k}" for k in range(24))


@pytest.mark.usefixtures("no_study_figures")
def test_a_folder_with_a_different_study_or_other_files_is_refused(tmp_path):
    def scaled(factor):
        return {"mine": lambda case: (factor * case.base_demand, 0)}

    def study(folder, instances=1, factor=1):
        return goodstock.study(folder, "2x2", instances, methods=[], heuristics=scaled(factor), jobs=1)

    assert study(tmp_path / "a").rows.equals(study(tmp_path / "a").rows)
    assert "differs in instances" in faults(lambda: study(tmp_path / "a", instances=2))[0].message
    assert "differs in heuristics" in faults(lambda: study(tmp_path / "a", factor=2))[0].message
    assert "other files" in faults(lambda: study(tmp_path))[0].message


@pytest.mark.usefixtures("no_study_figures")
@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results_though_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    study = partial(goodstock.study, sizes="2x2", instances=14, methods=["ipopt"])
    with distributed.LocalCluster(**options, scheduler_kwargs={"dashboard": False}) as cluster:
        victims = [next(iter(cluster.workers.values())).pid]

        def kill_one(line, keep):
            if line.startswith("Finished 3 "):
                os.kill(victims.pop(), signal.SIGTERM if sys.platform == "win32" else signal.SIGKILL)

        remote = study(tmp_path / "remote", scheduler=cluster.scheduler_address, progress=kill_one)
    assert not victims
    assert len(finished(tmp_path / "remote")) == 14
    pd.testing.assert_frame_equal(remote.rows[FIGURES], study(tmp_path / "local", jobs=1).rows[FIGURES])


def test_a_heuristics_fingerprint_follows_what_is_bound_into_it():
    class Scaled:
        def __init__(self, factors):
            self.factors = factors

        def __call__(self, case):
            return self.factors["made"] * case.base_demand, 0

    def variants(k):
        factors = {"made": np.array([k])}
        return [Scaled(factors), Scaled(factors).__call__, partial(max, key=factors), lambda case: factors]

    assert list(map(fingerprint, variants(1))) == list(map(fingerprint, variants(1)))
    assert not set(map(fingerprint, variants(1))) & set(map(fingerprint, variants(2)))
