import shutil
import subprocess
import sys
import zipfile

import pytest
from typer.testing import CliRunner

import goodstock

from support import ROOT

FOLDERS = {
    "app": "goodstock",
    **{
        name: f"goodstock/{name}"
        for name in ("models", "decomposition", "forecasting", "solving", "validation", "data")
    },
}


def sources(folder):
    return [path for path in (ROOT / folder).rglob("*") if path.is_file() and "__pycache__" not in path.parts]


@pytest.mark.slow
def test_the_wheel_holds_every_file_and_no_generic_name(tmp_path):
    copy = tmp_path / "source"
    for folder in (*FOLDERS, "benchmarks"):
        shutil.copytree(ROOT / folder, copy / folder)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, copy],
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob(f"goodstock-{goodstock.__version__}-*.whl"))) as wheel:
        held = {name for name in wheel.namelist() if ".dist-info" not in name}
    assert held == {
        f"{home}/{path.relative_to(ROOT / folder).as_posix()}"
        for folder, home in FOLDERS.items()
        for path in sources(folder)
    }


def test_the_other_benchmarks_run_from_the_checkout(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.__main__ import app

    ran = CliRunner().invoke(app, ["workbook", "--products", "2", "--periods", "3"], catch_exceptions=False)
    assert "cell by cell" in ran.stdout


def test_every_public_name_loads():
    assert all(callable(getattr(goodstock, name)) for name in goodstock.__all__)
