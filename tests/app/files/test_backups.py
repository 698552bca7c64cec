"""A case that is written over is never lost."""

import pytest

import goodstock

from support import command, one_product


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
