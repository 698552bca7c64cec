"""Reading the user's extension from a Python file."""

import sys
from os import PathLike
from pathlib import Path
from types import ModuleType

import cloudpickle

from goodstock.models.errors import InputError
from goodstock.solving.extension import FROM_FILE, Extension, users_code


def as_extension(given: Extension | str | PathLike[str] | None) -> Extension | None:
    if isinstance(given, str | PathLike):
        return read_extension(Path(given))
    if given is not None and not callable(given):
        raise InputError("extend must be a function extend(model, case), or the path of a file that defines one.")
    return given


def read_extension(path: str | Path) -> Extension:
    """The function `extend` of a Python file."""
    try:
        source = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give a Python file that defines extend(model, case).") from None
    module = ModuleType(FROM_FILE)
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Data classes look their module up there.
    folder = str(Path(path).absolute().parent)
    sys.path.append(folder)  # So that the file can import its neighbours.
    loaded = set(sys.modules)
    try:
        with users_code(str(path)):
            exec(compile(source, str(path), "exec"), module.__dict__)
    finally:
        sys.path.remove(folder)
        sys.modules.pop(module.__name__, None)  # So that its functions are sent to other processes whole.
    for name in sys.modules.keys() - loaded:
        if Path(getattr(sys.modules[name], "__file__", None) or "").parent == Path(folder):
            cloudpickle.register_pickle_by_value(sys.modules[name])  # Another process could not import it.
    if not callable(getattr(module, "extend", None)):
        raise InputError(f"{path} has no function extend. Define extend(model, case) in it.")
    return module.extend
