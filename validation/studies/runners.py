"""Where trials run: in this process, on this machine's cores, or on a Dask cluster. Each yields as they finish."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager
from pickle import PicklingError
from typing import TYPE_CHECKING

from goodstock.models.errors import InputError
from goodstock.models.types import Json
from goodstock.validation.studies.trial import Trial, run_trial
from goodstock.validation.workers import processes

if TYPE_CHECKING:
    from distributed import Client

_DIED = "The process that ran this case died, and again when the case ran alone."


def run_locally(trials: Sequence[Trial], jobs: int) -> Iterator[Json]:
    if jobs == 1:
        yield from map(run_trial, trials)
        return
    waiting = deque(trials)
    while waiting:
        # A worker's death fails all that were running. Each then runs alone, which shows the one to blame.
        suspects: list[Trial] = []
        yield from _until_broken(waiting, min(jobs, len(waiting)), suspects)
        for trial in suspects:
            guilty: list[Trial] = []
            yield from _until_broken(deque([trial]), 1, guilty)
            if guilty:
                yield trial.failure(_DIED)


def _until_broken(waiting: deque[Trial], jobs: int, lost: list[Trial]) -> Iterator[Json]:
    running: dict[Future[Json], Trial] = {}
    with processes(jobs) as pool:
        while running or (waiting and not lost):
            try:
                while waiting and not lost and len(running) <= jobs:
                    future = pool.submit(run_trial, waiting[0])
                    running[future] = waiting.popleft()
            except BrokenExecutor:
                lost.append(waiting.popleft())
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                trial = running.pop(future)
                try:
                    yield future.result()
                except BrokenExecutor:
                    lost.append(trial)
                except PicklingError:
                    raise InputError(
                        "A heuristic, an extension or a case cannot be sent to another process. Use jobs=1."
                    ) from None


@contextmanager
def cluster(address: str) -> Iterator["Client"]:
    try:
        from distributed import Client  # Loads Dask, which is optional.
    except ImportError:
        raise InputError("--scheduler needs Dask. Install goodstock with its extra: pip install '.[dask]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Check the address.") from None
    with client:
        yield client


def run_on_cluster(trials: Sequence[Trial], client: "Client") -> Iterator[Json]:
    """Dask gives up on a case whose worker keeps dying, though it may only have been queued beside the one to blame.

    So each such case runs again, alone. Until then nothing is recorded of it, and a resumed study takes it up.
    """
    suspects: list[Trial] = []
    yield from _until_killed(trials, client, suspects)
    for trial in suspects:
        guilty: list[Trial] = []
        yield from _until_killed([trial], client, guilty)
        if guilty:
            yield trial.failure(_DIED)


def _until_killed(trials: Sequence[Trial], client: "Client", lost: list[Trial]) -> Iterator[Json]:
    """A fault of the cluster is not recorded against a case."""
    from distributed import KilledWorker, as_completed  # Loads Dask.

    running = {client.submit(run_trial, trial, pure=False): trial for trial in trials}
    for future in as_completed(running, loop=client.loop):
        trial = running.pop(future)
        try:
            record = future.result()
        except KilledWorker:
            lost.append(trial)
        except Exception as error:
            raise InputError(
                f"The cluster could not run {trial.name} ({type(error).__name__}: {error}). Check that it is up and "
                "that its workers have goodstock, then run the same study again to resume."
            ) from None
        else:
            yield record
        future.release()
