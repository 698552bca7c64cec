import ast
import re
import shutil
import subprocess
import sys
import zipfile

import goodstock

from support import ROOT

FOLDERS = {
    "app": "goodstock",
    **{name: f"goodstock/{name}" for name in ("models", "decomposition", "validation", "data")},
}


def sources(folder):
    return [path for path in (ROOT / folder).rglob("*") if path.is_file() and "__pycache__" not in path.parts]


def test_the_wheel_holds_every_file_and_no_generic_name(tmp_path):
    copy = tmp_path / "source"
    for folder in FOLDERS:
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


def test_each_layer_imports_only_those_below_it():
    allowed = {
        "models": r"goodstock\.models",
        "decomposition": r"goodstock\.(decomposition|models(?!\.program))",
        "validation": r"goodstock\.(validation|decomposition|models)",
    }
    for folder, pattern in allowed.items():
        nodes = [
            node
            for path in (ROOT / folder).rglob("*.py")
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        ]
        ours = {
            node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("goodstock")
        }
        assert ours
        assert {module for module in ours if not re.match(pattern, module)} == set()


def test_every_public_name_loads():
    assert all(callable(getattr(goodstock, name)) for name in goodstock.__all__)
