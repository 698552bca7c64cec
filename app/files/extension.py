"""Reading the user's extension from a Python file."""

import sys
from pathlib import Path
from types import ModuleType

from goodstock.models.errors import InputError
from goodstock.solving.extension import Extension, users_code


def read_extension(path: str | Path) -> Extension:
    """The function `extend` of a Python file."""
    try:
        source = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give a Python file that defines extend(model, case).") from None
    module = ModuleType("goodstock_extension")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Data classes look their module up there.
    folder = str(Path(path).absolute().parent)
    sys.path.append(folder)  # So that the file can import its neighbours.
    try:
        with users_code(str(path)):
            exec(compile(source, str(path), "exec"), module.__dict__)
    finally:
        sys.path.remove(folder)
        sys.modules.pop(module.__name__, None)  # So that its functions are sent to other processes whole.
    if not callable(getattr(module, "extend", None)):
        raise InputError(f"{path} has no function extend. Define extend(model, case) in it.")
    return module.extend
