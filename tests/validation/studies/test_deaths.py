"""Who is blamed when a worker dies, and workers whose parent dies."""

import json
import subprocess
import sys
from collections import Counter
from types import SimpleNamespace

import pytest

import goodstock
from goodstock.validation import workers
from goodstock.validation.studies import runners
from goodstock.validation.studies.trial import Trial

RUNS = Counter()


def deadly(trial):
    """Answers as Dask does for a case that kills its workers, and for one that was queued beside it."""
    from distributed import KilledWorker

    RUNS[trial.name] += 1
    if trial.name == "guilty" or (trial.name == "queued" and RUNS["queued"] == 1):
        raise KilledWorker(trial.name, SimpleNamespace(address="a worker"), 3)
    return trial.record({"ipopt": {"status": "optimal"}})


def test_a_case_that_only_waited_on_a_dead_worker_runs_again(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(runners, "run_trial", deadly)
    RUNS.clear()
    trials = [Trial(name, (1, 1), ("ipopt",), {}) for name in ("guilty", "queued", "elsewhere")]
    options = {"processes": False, "n_workers": 1, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.Client(**options, set_as_default=False) as client:
        found = [(record["case"], record["rows"][0]["status"]) for record in runners.run_on_cluster(trials, client)]
    assert sorted(found) == [("elsewhere", "optimal"), ("guilty", "failed"), ("queued", "optimal")]
    assert RUNS == {"guilty": 2, "queued": 2, "elsewhere": 1}


def test_resuming_retries_a_case_that_was_blamed_without_running_alone(tmp_path, monkeypatch):
    def statuses():
        return goodstock.study(tmp_path, "2x2", 2, methods=[], jobs=1).rows["status"].tolist()

    monkeypatch.setattr("goodstock.harness.save_study", lambda study: None)
    assert statuses() == ["optimal", "optimal"]
    reasons = {"2x2-0": "The process that ran this case died.", "2x2-1": runners._DIED}
    lines = [json.dumps(Trial(name, (2, 2), ("ipopt",), {}).failure(why)) + "\n" for name, why in reasons.items()]
    (tmp_path / "journal.jsonl").write_text("".join(lines))
    assert statuses() == statuses() == ["optimal", "failed"]
    assert len((tmp_path / "journal.jsonl").read_text().splitlines()) == 3


def test_a_worker_follows_its_parent_without_asking_who_that_is(monkeypatch):
    """The process followed here is not this one's parent, so `os.getppid` never changes, as on Windows."""
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as parent:
        monkeypatch.setattr(workers.time, "sleep", lambda seconds: parent.kill())
        monkeypatch.setattr(workers.os, "_exit", sys.exit)
        with pytest.raises(SystemExit):
            workers._follow(parent.pid)
        monkeypatch.undo()
        assert parent.wait(5) != 0
