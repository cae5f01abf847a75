"""Do the same work in this process, in worker processes or on a Dask cluster.

Each executor yields ``(index, result)`` as tasks finish. The result of a task whose worker died
is None. Few tasks are handed out at a time, so memory does not grow with the cohort.
"""

import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing
from itertools import islice
from typing import Any, TypeVar

from spectral_common.checks import require
from spectral_decomposers.driver import count_workers

from .crash_guard import follow_parent

Task = TypeVar("Task")
Finished = Generator[tuple[int, bytes | None], None, None]

MAX_JOBS = 512
_CONNECT_SECONDS = 30
_DASK_BACKLOG = 1024
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_QUIET_CRASH = {"PYTHONFAULTHANDLER": os.environ.get("PYTHONFAULTHANDLER", "")}  # no stack dump


def check_executor(n_jobs: int | None, scheduler: Any) -> None:
    """Refuse a wrong choice of workers before any work is done."""
    if scheduler is not None:
        require("distributed", "cluster")
        if n_jobs is not None:
            raise ValueError("Give n_jobs or scheduler, not both: a cluster has its own workers.")
    if count_workers(n_jobs) > MAX_JOBS:
        raise ValueError(f"n_jobs={n_jobs} is above the limit of {MAX_JOBS}; -1 uses every core.")


def execute(
    work: Callable[[Task], bytes],
    tasks: Sequence[Task],
    *,
    n_jobs: int | None,
    scheduler: Any,
    may_crash: Callable[[Task], bool] = lambda task: False,
) -> Finished:
    """Apply ``work`` to every task, on the workers that the user chose.

    A task that ``may_crash`` gets a worker even if the user chose none.
    """
    if not tasks:
        return
    if scheduler is not None:
        yield from _on_cluster(work, tasks, scheduler)
    elif n_jobs is None:
        apart = []
        for index, task in enumerate(tasks):
            if may_crash(task):
                apart.append(index)
            else:
                yield index, work(task)
        with closing(execute(work, [tasks[n] for n in apart], n_jobs=1, scheduler=None)) as rest:
            yield from ((apart[number], result) for number, result in rest)
    else:
        yield from _in_processes(work, tasks, min(count_workers(n_jobs), len(tasks)))


def _in_processes(work: Callable[[Task], bytes], tasks: Sequence[Task], count: int) -> Finished:
    from joblib.externals.loky import ProcessPoolExecutor

    # A pool breaks as a whole when one process dies, so each process is a pool of its own.
    def start() -> Any:
        return ProcessPoolExecutor(
            1, initializer=follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD | _QUIET_CRASH
        )

    pools = [start() for _ in range(count)]
    waiting = iter(enumerate(tasks))
    running: dict[Future[bytes], tuple[int, int]] = {}

    def feed(slot: int) -> None:
        for index, task in islice(waiting, 1):
            try:
                future = pools[slot].submit(work, task)
            except BrokenExecutor:
                pools[slot].shutdown(kill_workers=True)
                pools[slot] = start()
                future = pools[slot].submit(work, task)
            running[future] = index, slot

    try:
        for slot in range(count):
            feed(slot)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, slot = running.pop(future)
                died = isinstance(future.exception(), BrokenExecutor)
                feed(slot)
                yield index, None if died else future.result()
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=True)


def _on_cluster(work: Callable[[Task], bytes], tasks: Sequence[Task], scheduler: Any) -> Finished:
    distributed = require("distributed", "cluster")
    if isinstance(scheduler, distributed.Client):
        yield from _on_client(work, tasks, scheduler)
        return
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ConnectionError(f"No Dask scheduler answers at {scheduler}: {error}") from error
    with client:
        yield from _on_client(work, tasks, client)


def _on_client(work: Callable[[Task], bytes], tasks: Sequence[Task], client: Any) -> Finished:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker, as_completed

    waiting = iter(enumerate(tasks))
    running: dict[Any, int] = {}
    finished = as_completed(loop=client.loop)
    suspects = []

    def feed(count: int) -> None:
        for index, task in islice(waiting, count):
            future = client.submit(work, task, pure=False)
            running[future] = index
            finished.add(future)

    try:
        feed(_DASK_BACKLOG)
        for future in finished:
            index = running.pop(future)
            feed(1)
            try:
                yield index, future.result()
            except KilledWorker:
                suspects.append(index)
            future.release()
        # Dask blames every task that a dying worker held. Alone, only the culprit fails again.
        for index in suspects:
            result = None
            if len(suspects) > 1:
                try:
                    result = client.submit(work, tasks[index], pure=False).result()
                except KilledWorker:
                    result = None
            yield index, result
    except CancelledError as error:
        raise ConnectionError(
            "The Dask scheduler was lost. What was finished is kept: repeat the run to go on."
        ) from error
    finally:
        for future in running:
            future.release()
