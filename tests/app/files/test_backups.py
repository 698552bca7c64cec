"""Nothing of the user's is lost to an output, and no result to an output that cannot be written."""

import json
import tempfile
from pathlib import Path

import openpyxl
import pytest

import goodstock
from goodstock.cli import solving
from goodstock.files import write

from support import command, command_json, one_product


@pytest.mark.parametrize(
    ("name", "first", "second"),
    [
        ("case.xlsx", "case.backup.xlsx", "case.backup-2.xlsx"),
        ("case.ods", "case.backup.ods", "case.backup-2.ods"),
        ("case.json", "case.backup.json", "case.backup-2.json"),
        ("case", "case/backup", "case/backup-2"),
    ],
)
def test_a_different_case_is_kept_and_the_same_one_is_not(tmp_path, name, first, second):
    path, example = tmp_path / name, goodstock.load("paper-fixed")
    edited = example.replace(capacity=123)
    assert goodstock.save(edited, path) is None
    assert f"kept in {tmp_path / first}" in command("example", "paper-fixed", "--out", path).stderr
    assert "kept in" not in command("example", "paper-fixed", "--out", path).stderr
    assert not (tmp_path / second).exists()
    assert goodstock.save(edited, path) == tmp_path / second
    assert [goodstock.load(tmp_path / place) for place in (first, second, name)] == [edited, example, edited]


@pytest.mark.parametrize("writer", ["generate", "fit"])
def test_other_commands_that_write_a_case_keep_it_too(tmp_path, writer):
    history = tmp_path / "history.csv"
    history.write_text("period,sales,ad_spend\n" + "".join(f"{t},{100 + t % 5},0\n" for t in range(1, 25)))
    goodstock.save(one_product(), tmp_path / "case.json")
    arguments = [history] if writer == "fit" else ["--products", 2, "--periods", 2]
    assert "case.backup.json" in command(writer, *arguments, "--out", tmp_path / "case.json").stderr
    assert goodstock.load(tmp_path / "case.backup.json") == one_product()


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    goodstock.save(one_product(), "case.json")
    return tmp_path


@pytest.fixture(scope="module")
def results():
    return [goodstock.solve(one_product().replace(price=price)) for price in (30, 40)]


@pytest.mark.parametrize("name", ["out.xlsx", "out.json", "out.csv", "out.html", "out/plan.csv"])
def test_only_our_own_unchanged_plan_is_replaced_without_a_backup(here, results, name):
    file, out = Path(name), name.partition("/")[0]
    file.parent.mkdir(exist_ok=True)
    file.write_bytes(b"the planner's own")
    backups = [goodstock.save(results[0], out)]
    assert goodstock.save(results[1], out) is None
    file.write_bytes(edited := file.read_bytes() + b"\n")
    backups.append(goodstock.save(results[0], out))
    assert [(b / file.name if b.is_dir() else b).read_bytes() for b in backups] == [b"the planner's own", edited]


def test_a_plan_does_not_destroy_a_case_a_comparison_or_a_planners_sheet(here):
    goodstock.example("soup-works", "week2.xlsx")
    assert "kept in week2.backup.xlsx" in command("solve", "case.json", "--out", "week2.xlsx").stderr
    assert goodstock.load("week2.backup.xlsx") == goodstock.load("soup-works")
    book = openpyxl.load_workbook("week2.xlsx")
    book.create_sheet("mine").append(["ring the mill"])
    book.save("week2.xlsx")
    assert "kept in week2.backup-2.xlsx" in command("solve", "case.json", "--out", "week2.xlsx").stderr
    assert openpyxl.load_workbook("week2.backup-2.xlsx")["mine"]["A1"].value == "ring the mill"
    assert "kept in week2.backup-3.xlsx" in command("compare", "case.json", "--out", "week2.xlsx").stderr


def test_without_a_record_of_outputs_every_file_counts_as_the_users(here, results, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", "case.json")
    assert [goodstock.save(result, "plan.csv") for result in results] == [None, Path("plan.backup.csv")]


@pytest.mark.parametrize(("out", "file"), [("plan.xlsx", "plan.xlsx"), ("plan", "plan/limits.csv")])
@pytest.mark.parametrize("obstacle", ["locked", "read-only", "folder"])
def test_an_output_that_cannot_be_replaced_is_refused_before_the_solve(here, monkeypatch, out, file, obstacle):
    file, real_open = Path(file), Path.open
    file.parent.mkdir(exist_ok=True)
    file.mkdir() if obstacle == "folder" else file.write_text("old")
    if obstacle == "read-only":
        file.chmod(0o444)

    def as_on_windows(path, mode="r", *rest, **options):
        if obstacle == "locked" and path == file and mode != "rb":
            raise PermissionError(13, "Permission denied")
        return real_open(path, mode, *rest, **options)

    monkeypatch.setattr(Path, "open", as_on_windows)
    monkeypatch.setattr(goodstock.api, "solve", lambda *_, **__: pytest.fail("it solved"))
    told = command("solve", "case.json", "--out", "fine.csv", "--out", out, code=2).stderr
    assert str(file) in told
    assert obstacle in told or "not a plain file" in told


def test_a_file_that_is_blocked_during_the_solve_loses_nothing(here, monkeypatch):
    monkeypatch.setattr(solving, "warn", lambda _: Path("plan.csv").mkdir(exist_ok=True))
    Path("plan-2.csv").write_text("mine")
    found = command_json("solve", "case.json", "--out", "plan.csv", "--out", "plan.json", code=2)
    assert "saved as plan-3.csv" in found["error"]
    assert goodstock.evaluate("case.json", "plan-3.csv").profit == pytest.approx(found["profit"])
    assert json.loads(Path("plan.json").read_text())["profit"] == found["profit"]
    assert Path("plan-2.csv").read_text() == "mine"


def test_a_result_goes_to_the_temporary_folder_if_need_be(here, monkeypatch):
    def disk_full(frame, stream):
        raise OSError(28, "No space left on device")

    (here / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(here / "temporary"))
    monkeypatch.setattr(write, "write_csv", disk_full)
    told = command("solve", "case.json", "--out", "plan.csv", code=2).stderr
    (saved,) = (here / "temporary").iterdir()
    assert "No space" in told
    assert f"saved as {saved}" in told
    assert json.loads(saved.read_text())["status"] == "optimal"


@pytest.mark.parametrize(
    ("arguments", "file"),
    [
        (["compare", "case.json"], "out.xlsx"),
        (["fit", "missing.csv"], "out.xlsx"),
        (["roll", "case.json", "missing.csv"], "out.xlsx"),
        (["generate", "--products", 2, "--periods", 2], "out.xlsx"),
        (["example", "paper-fixed"], "out.xlsx"),
        (["study", "--sizes", "2x2", "--instances", 1], "out/table.csv"),
    ],
)
def test_every_command_checks_its_output_before_the_work(here, arguments, file):
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text("old")
    Path(file).chmod(0o444)
    assert f"{Path(file)} is read-only" in command(*arguments, "--out", file.partition("/")[0], code=2).stderr


@pytest.mark.usefixtures("no_study_figures")
@pytest.mark.slow
def test_a_study_says_where_it_keeps_an_edited_table(here):
    arguments = "study", "--sizes", "2x2", "--instances", 1, "--jobs", 1, "--methods", "ipopt", "--out", "out"
    command(*arguments)
    Path("out/table.csv").write_text("mine")
    assert f"kept in {Path('out/backup')}" in command(*arguments).stderr
    assert Path("out/backup/table.csv").read_text() == "mine"
