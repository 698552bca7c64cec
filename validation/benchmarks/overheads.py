"""What a user waits for besides the solve: the command's start, and writing a large workbook."""

import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from timeit import timeit

import pandas as pd

from goodstock.models.types import Json, Progress
from goodstock.solving.job import Job
from goodstock.solving.result import Result
from goodstock.solving.solve import solve
from goodstock.solving.watch import Watch
from goodstock.validation.generators.families import generate

WORKBOOK_SIZE = 10_000, 52
STARTS, WORKBOOKS = 15, 5


def _in_turns(timed: str, work: Callable[[], object], peer: str, peers_work: Callable[[], object], turns: int) -> Json:
    """The peer goes first, and the first turn warms up."""
    times = [(timeit(peers_work, number=1), timeit(work, number=1)) for _ in range(turns + 1)][1:]
    peer_seconds, seconds = (median(column) for column in zip(*times, strict=True))
    ratio = median(own / theirs for theirs, own in times)
    return {"timed": timed, "seconds": seconds, "peer": peer, "peer_seconds": peer_seconds, "times_peer": ratio}


def _python(*arguments: str) -> Callable[[], object]:
    return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def benchmark_overheads(save: Callable[[Result, Path], object], progress: Progress | None = None) -> pd.DataFrame:
    say = progress or (lambda line, keep: None)
    say("Timing the whole command", False)
    command, pandas = _python("-m", "goodstock", "solve", "paper-fixed"), _python("-c", "import pandas")
    rows = [_in_turns("goodstock solve paper-fixed", command, "import pandas", pandas, STARTS)]

    say("Timing a workbook", False)
    products, periods = WORKBOOK_SIZE
    case, unsaved = generate(products, periods, 1, "seasonal"), list[Result]()
    with TemporaryDirectory() as folder:
        paths = (Path(folder) / f"{turn}.xlsx" for turn in range(WORKBOOKS + 1))
        row = _in_turns(
            f"a plan workbook at {products:,} x {periods}",
            lambda: save(unsaved.pop(), next(paths)),
            "its solve",
            lambda: unsaved.append(solve(Job(case, Watch()))),
            WORKBOOKS,
        )
    return pd.DataFrame([*rows, row])
