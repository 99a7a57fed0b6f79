"""Running many independent tasks: on local processes, or on a Dask cluster."""

import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from threadpoolctl import threadpool_limits

from bayesdd.errors import InputError, check_count
from bayesdd.machine.collector import collect_rarely
from bayesdd.machine.cores import available_cores
from bayesdd.machine.surroundings import own_environment
from bayesdd.studies.cluster import on_cluster

_one_task_at_a_time = threading.Lock()


def _alone[Task, Result](function: Callable[[Task], Result], task: Task) -> Result:
    """With one BLAS thread, so that its bits are the same anywhere. The limit is per process: hence the lock."""
    with _one_task_at_a_time, own_environment(), threadpool_limits(1):
        return function(task)


@dataclass(frozen=True, kw_only=True)
class Executor:
    """Each task carries its own seed, so its result does not depend on any of this."""

    workers: int | None = None  # local processes; by default one for each core
    scheduler: str | None = None  # the address of a Dask scheduler

    def __post_init__(self) -> None:
        if self.workers is not None:
            check_count("--workers", self.workers, 1)
            if self.scheduler is not None:
                raise InputError("--workers counts local processes, but --scheduler uses a cluster's. Give only one.")

    def run[Task, Result](
        self, function: Callable[[Task], Result], tasks: Sequence[Task], *, threads: int = 1
    ) -> Iterator[tuple[Task, Result]]:
        """Each task with its result, in the order in which they finish. One task can use that many `threads`."""
        function = partial(_alone, function)
        if tasks and self.scheduler is not None:
            return on_cluster(self.scheduler, function, tasks, threads)
        if (workers := min(self.workers or available_cores(), len(tasks))) > 1:
            return _locally(function, tasks, workers)
        return ((task, function(task)) for task in tasks)


def _locally[Task, Result](
    function: Callable[[Task], Result], tasks: Sequence[Task], workers: int
) -> Iterator[tuple[Task, Result]]:
    import joblib
    from joblib.externals.loky import get_reusable_executor
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    # While tasks wait for a worker, more threads than cores would only take turns.
    cores = max(1, available_cores() // workers) if len(tasks) >= 2 * workers else available_cores()

    def numbered(position: int, task: Task) -> tuple[int, Result]:
        os.environ["LOKY_MAX_CPU_COUNT"] = str(cores)  # in the worker, where `available_cores` reads it
        collect_rarely()
        return position, function(task)

    pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    # The pool replaces a worker whose memory has grown, as a first compilation makes it; nothing is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs")
    try:
        results = pool(joblib.delayed(numbered)(*pair) for pair in enumerate(tasks))
        for count, (position, result) in enumerate(results, start=1):
            if count == len(tasks):  # idle workers would hold their memory for minutes
                get_reusable_executor(reuse=True).shutdown()
            yield tasks[position], result
    except TerminatedWorkerError as error:
        raise InputError(
            "a worker process was killed, perhaps for lack of memory. What had finished is saved: "
            "run the same command again, with fewer --workers or with more memory for the job."
        ) from error
