"""Running tasks on a Dask cluster."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from bayesdd.errors import InputError, import_extra, warn
from bayesdd.version import __version__

_CONNECT_SECONDS = 15
_POLL_SECONDS = 1  # between looks for workers that have joined


def on_cluster[Task, Result](
    scheduler: str, function: Callable[[Task], Result], tasks: Sequence[Task], threads: int
) -> Iterator[tuple[Task, Result]]:
    """A worker process can run one task at a time, so each gets one. Dask itself would give it one for each thread."""
    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler} ({error}). Check the address.") from error
    waiting, killed = list(tasks), 0
    checked: set[str] = set()
    running: dict[Any, tuple[Task, str]] = {}
    with client:
        while waiting or running:
            workers = client.nthreads()
            checked |= _checked_workers(client, {each: workers[each] for each in workers.keys() - checked}, threads)
            for worker in sorted(checked & workers.keys() - {worker for _, worker in running.values()})[: len(waiting)]:
                task = waiting.pop(0)
                # If that worker is lost, Dask runs the task again on another.
                future = client.submit(function, task, pure=False, workers=[worker], allow_other_workers=True)
                running[future] = task, worker
            for future in _some_finished(distributed, client, list(running)):
                task, _ = running.pop(future)
                try:
                    result = future.result()
                except distributed.KilledWorker:
                    killed += 1
                else:
                    yield task, result
    if killed:
        raise InputError(
            f"{scheduler}: {killed} of the {len(tasks)} tasks killed each worker that ran them, perhaps for lack of "
            "memory or wall time. The others are saved: give the workers more, and run the same command again."
        )


def _some_finished(distributed: Any, client: Any, futures: list[Any]) -> list[Any]:
    if not futures:
        time.sleep(_POLL_SECONDS)
        return []
    try:
        # Only here: with a current client, xarray would save through the scheduler's locks.
        with client.as_current():
            return list(distributed.wait(futures, timeout=_POLL_SECONDS, return_when="FIRST_COMPLETED").done)
    except TimeoutError:
        return []


def _checked_workers(client: Any, threads_of: Mapping[str, int], useful_threads: int) -> set[str]:
    """Those that answer. One with another bayesdd is refused, since its results would pass for ours."""

    def installed_version() -> str | None:
        # A nested function travels whole, so it also runs where bayesdd is missing or old.
        import importlib

        try:
            return importlib.import_module("bayesdd").__version__
        except ImportError:
            return None

    if not threads_of:
        return set()
    versions = client.run(installed_version, workers=list(threads_of), on_error="ignore")
    for worker, version in versions.items():
        if version != __version__:
            raise InputError(
                f"the Dask worker {worker} has {f'bayesdd {version}' if version else 'no bayesdd'}, but this is "
                f"bayesdd {__version__}. Install the same version for the workers, and restart them."
            )
    if (most := max(threads_of.values())) > useful_threads:
        warn(
            "idle-threads",
            f"a Dask worker has {most} threads, but it runs one task at a time, and these use {useful_threads}. "
            f"To keep every core busy, start more worker processes, with --nthreads {useful_threads}.",
            "info",
        )
    return set(versions)
