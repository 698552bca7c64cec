"""Keeping the user's prints and Pyomo's log off standard output, which may be carrying JSON.

Both belong to the whole process. So one stand-in serves all threads, sorts by thread, and leaves with the last of them.
"""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Lock
from typing import TextIO

_heard: ContextVar[list[str] | None] = ContextVar("heard", default=None)


class _StandIn(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self._lock, self._users = Lock(), 0
        self._output: _Output | None = None

    def filter(self, record: logging.LogRecord) -> bool:
        heard = _heard.get()
        # An error is logged just before it is raised, and is reported then.
        if heard is not None and record.levelno == logging.WARNING:
            heard.append(" ".join(record.getMessage().split()))
        return heard is None

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._output = sys.stdout = _Output(sys.stdout)
                logging.getLogger("pyomo.core").addFilter(self)

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                if self._output is not None and sys.stdout is self._output:
                    sys.stdout = self._output.usual
                logging.getLogger("pyomo.core").removeFilter(self)


class _Output:
    def __init__(self, usual: TextIO) -> None:
        self.usual = usual

    def __getattr__(self, name: str) -> object:
        return getattr(self.usual if _heard.get() is None else sys.stderr, name)


_STAND_IN = _StandIn()


@contextmanager
def aside() -> Iterator[list[str]]:
    """In this thread, prints go to standard error, and Pyomo's warnings into the list."""
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        with _STAND_IN:
            yield heard
    finally:
        _heard.reset(token)
