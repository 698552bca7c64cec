"""Worker processes for many solves at once."""

import os
import signal
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from threading import Thread
from typing import TypeVar

import psutil
from loky import ProcessPoolExecutor, cpu_count

ONE_BLAS_THREAD = {"OPENBLAS_NUM_THREADS": "1"}
ONE_THREAD = ONE_BLAS_THREAD | {"NUMBA_NUM_THREADS": "1"}
_MANY_PRODUCTS = 150

Answer = TypeVar("Answer")


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=_follow, args=(parent,), daemon=True).start()


def _follow(parent: int) -> None:
    """Not by `os.getppid`: on Windows it goes on naming a parent that has died, or names a launcher in between."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)


@contextmanager
def processes(count: int, environment: dict[str, str] = ONE_THREAD) -> Iterator[Executor]:
    """An executor of fresh processes. It can send them lambdas, and needs no `__main__` guard in the caller."""
    pool = ProcessPoolExecutor(count, env=environment, initializer=_serve, initargs=(os.getpid(),))
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


def cores() -> int:
    return int(cpu_count())


def map_products(work: Callable[..., Answer], *columns: Collection[object]) -> Iterator[Answer]:
    """Like `map`, on all cores once there are enough products to pay for starting the processes."""
    count = len(columns[0])
    if count < _MANY_PRODUCTS or cores() == 1:
        yield from map(work, *columns)
        return
    with processes(min(cores(), count // 50)) as pool:
        yield from pool.map(work, *columns, chunksize=10)
