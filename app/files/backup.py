"""A copy of a case that is about to be written over, since it may hold someone's edits."""

import filecmp
import shutil
from collections.abc import Callable, Collection
from itertools import count
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from goodstock.models.errors import InputError


def with_backup(path: Path, write: Callable[[], None], members: Collection[str] = ()) -> Path | None:
    """Write, and return where the earlier content is kept if it differed. `members` are a folder's files."""
    folder = path.is_dir()
    earlier = [file for file in ([path / name for name in members] if folder else [path]) if file.is_file()]
    if not any(file.stat().st_size for file in earlier):
        write()
        return None
    names = ("backup" if k == 1 else f"backup-{k}" for k in count(1))
    places = (path / name if folder else path.with_name(f"{path.stem}.{name}{path.suffix}") for name in names)
    backup = next(place for place in places if not (place.exists() or place.is_symlink()))
    copies = {file: backup / file.name if folder else backup for file in earlier}
    try:
        if folder:
            backup.mkdir()
        for file, copy in copies.items():
            shutil.copy2(file, copy)
    except OSError as error:
        raise InputError(
            f"{path} is left as it is, since no backup of it could be made: {error.strerror}. Choose another name."
        ) from None
    try:
        write()
    finally:
        if unchanged := all(_same(file, copy) for file, copy in copies.items()):
            for copy in copies.values():
                copy.unlink()
            if folder:
                backup.rmdir()
    return None if unchanged else backup


def backup_notices(path: Path, backup: Path | None) -> list[str]:
    return [] if backup is None else [f"What {path} held before is kept in {backup}"]


def _same(one: Path, other: Path) -> bool:
    try:
        with ZipFile(one) as first, ZipFile(other) as second:
            return _parts(first) == _parts(second)
    except BadZipFile:
        return filecmp.cmp(one, other, shallow=False)


def _parts(workbook: ZipFile) -> dict[str, tuple[int, int]]:
    """Each part's size and checksum, but for the part that says when the workbook was written."""
    entries = workbook.infolist()
    return {entry.filename: (entry.file_size, entry.CRC) for entry in entries if entry.filename != "docProps/core.xml"}
