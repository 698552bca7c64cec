"""Finding and loading a case: a file, a folder, or a bundled example."""

import json
from importlib.resources import files
from pathlib import Path

import pandas as pd

from goodstock.files.jsonfile import read_json
from goodstock.models.case import Case, make_case
from goodstock.models.errors import InputError
from goodstock.models.names import find_table, suggestion
from goodstock.models.tables import Table


def example_names() -> list[str]:
    found = (entry.name for entry in files("goodstock.data").iterdir())
    return sorted(name.removesuffix(".json") for name in found if name.endswith(".json"))


def load_example(name: str) -> tuple[Case, str]:
    """A bundled case, and what it says about itself."""
    names = example_names()
    if name not in names:
        raise InputError(f"{name!r} is not an example.{suggestion(name, names)} Choose from {', '.join(names)}.")
    tables = json.loads(files("goodstock.data").joinpath(f"{name}.json").read_text(encoding="utf-8"))
    del tables["format"]
    about = tables.pop("about")
    return make_case(tables, [about]), about


def load_case(source: str | Path) -> Case:
    path = Path(source)
    if not path.exists():
        names = example_names()
        if str(source) in names:
            return load_example(str(source))[0]
        hint = suggestion(source, names)
        raise InputError(
            f"{source}: there is no such file, folder or example.{hint} The examples are {', '.join(names)}."
        )
    if path.is_dir():
        tables = {}
        for file in sorted(path.glob("*.csv")):
            frame = pd.read_csv(file, dtype=str, keep_default_na=False)
            if name := find_table(file.stem):
                tables[name] = Table(frame.set_axis(pd.RangeIndex(2, len(frame) + 2)), file.name)
        return make_case(tables, files=[path, *path.glob("*.csv")])
    content = read_json(path, path.read_text(encoding="utf-8-sig"))
    content.pop("about", None)
    return make_case(content, files=[path])
