"""A study's folder: what the study is, and a line for each finished case, so that a kill loses none."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import sha256
from inspect import getsource
from pathlib import Path
from typing import Any

import numpy as np

from goodstock.models.case import Case
from goodstock.models.errors import InputError


def fingerprint(thing: Any) -> str:
    """Changes when a case's numbers change, or a function's code or the plain values bound into it."""
    if isinstance(thing, Case):
        parts = [part.tobytes() if isinstance(part, np.ndarray) else part for part in thing._content()]
    else:
        function = getattr(thing, "func", thing)
        try:
            parts = [getsource(function)]
        except (OSError, TypeError):
            code = getattr(function, "__code__", None)
            parts = [code.co_code, code.co_names, *code.co_consts] if code else [type(function).__name__]
        parts += [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
        parts += [*(getattr(function, "__defaults__", None) or ()), *getattr(thing, "args", ())]
        parts += getattr(thing, "keywords", {}).values()
        parts = [part for part in parts if isinstance(part, str | bytes | int | float)]
    return sha256(repr(parts).encode()).hexdigest()[:16]


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{folder} cannot hold the study: {error.strerror}. Choose another folder.") from None


class Journal:
    def __init__(self, folder: Path, design: dict[str, Any]) -> None:
        self.folder, self._log = folder, folder / "journal.jsonl"
        #: The finished cases, by name.
        self.records: dict[str, dict[str, Any]] = {}
        with _writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            self._claim(json.loads(json.dumps(design)))
            self._log.touch()
            written = self._log.read_bytes()
            # A kill may have cut the last line short.
            os.truncate(self._log, whole := written.rfind(b"\n") + 1)
        for number, line in enumerate(written[:whole].splitlines(), 1):
            try:
                record = json.loads(line)
                self.records.setdefault(record["case"], record)
            except (ValueError, KeyError, TypeError):
                raise InputError(
                    f"{self._log}, line {number} is damaged. Delete it, and that case runs again."
                ) from None

    def _claim(self, design: dict[str, Any]) -> None:
        path, draft = self.folder / "study.json", self.folder / ".study.part"
        if not path.exists():
            if any(not entry.name.startswith(".") for entry in self.folder.iterdir()):
                raise InputError(f"{self.folder} holds other files, and no study. Choose a new or empty folder.")
            draft.write_text(json.dumps(design, indent=2) + "\n", encoding="utf-8")
            draft.replace(path)
        try:
            held = dict(json.loads(path.read_bytes()))
        except (ValueError, TypeError):
            held = {}
        if differing := [key for key in design if held.get(key) != design[key]]:
            raise InputError(
                f"{self.folder} holds a different study: it differs in {', '.join(differing)} (see its study.json). "
                "Choose another folder, or repeat that study's options to resume it."
            )

    def add(self, record: dict[str, Any]) -> None:
        with _writing(self.folder), self._log.open("ab") as stream:
            stream.write(json.dumps(record).encode() + b"\n")
            stream.flush()
            os.fsync(stream.fileno())
        self.records[record["case"]] = record
