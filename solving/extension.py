"""Running the user's own Python, so that a mistake in it shows their line and none of ours."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from goodstock.models.case import Case
from goodstock.models.errors import InputError
from goodstock.solving.streams import aside

if TYPE_CHECKING:
    from goodstock.models.program.model import Model

#: Changes the Pyomo model of a case, in place.
Extension = Callable[["Model", Case], object]
#: The module that an extension's file becomes.
FROM_FILE = "goodstock_extension"


@contextmanager
def users_code(filename: str, signature: str = "extend(model, case)") -> Iterator[list[str]]:
    """Yields the list that gathers Pyomo's warnings."""
    try:
        with aside() as heard:
            yield heard
    except SyntaxError as error:
        place = f"{error.filename}, line {error.lineno}"
        raise InputError(f"{place}: SyntaxError: {error.msg}\n    {(error.text or '').strip()}") from error
    except (Exception, SystemExit) as error:
        theirs = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == filename]
        said = f"{type(error).__name__}: {error}"
        if not theirs:
            raise InputError(f"{filename}: {said}. Write the function as {signature}.") from error
        raise InputError(f"{filename}, line {theirs[-1].lineno}: {said}\n    {theirs[-1].line}") from error


def name_of(extend: Extension | None) -> str | None:
    """The name of its file, if it was read from one, or else its own."""
    function = getattr(extend, "func", extend)
    if getattr(function, "__module__", None) == FROM_FILE:
        return Path(getattr(function, "__globals__", {}).get("__file__", "extend")).name
    return None if extend is None else str(getattr(function, "__name__", type(function).__name__))


def apply_extension(extend: Extension, model: "Model", case: Case) -> None:
    function = getattr(extend, "func", extend)
    with users_code(getattr(getattr(function, "__code__", None), "co_filename", "extend")) as heard:
        returned = extend(model, case)
    model.logged_warnings += heard
    if hasattr(returned, "component_objects") and returned is not model:
        raise InputError("extend returned another model, which would not be solved. Change the one that it is given.")
