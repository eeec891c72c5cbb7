"""Two ways to run tasks. Each yields the outcomes as they come."""

import signal
from collections import Counter
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import loky

from ..audio.staging import remove_drafts
from ..core.cores import get_threads
from ..core.errors import InputError, import_extra, warn_caller
from .task import Outcome, Task

_ONE_BLAS_THREAD = dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"], "1"
)
_CONNECT_SECONDS = 10


def run_locally(tasks: list[Task], n_workers: int | None) -> Generator[Outcome, None, None]:
    """Each process has a pool to itself, so that one which dies takes only its own file with it."""
    n_workers = min(n_workers or get_threads(), len(tasks))
    waiting, idle = tasks[::-1], [_single_process() for _ in range(n_workers)]
    running: dict[Future[Outcome], tuple[Task, Any]] = {}
    try:
        while waiting or running:
            while waiting and idle:
                task, pool = waiting.pop(), idle.pop()
                n_threads = max(1, get_threads() // n_workers)
                running[pool.submit(task.run, n_threads, n_workers)] = task, pool
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task, pool = running.pop(future)
                if error := future.exception():
                    pool.shutdown(kill_workers=True)
                    remove_drafts(task.job.folder)
                idle.append(_single_process() if error else pool)
                yield task.failure(error) if error else future.result()
    finally:
        for task, pool in running.values():
            pool.shutdown(kill_workers=True)
            remove_drafts(task.job.folder)
            with suppress(OSError):  # unless it holds more
                task.job.folder.rmdir()
        for pool in idle:
            pool.shutdown()


def _single_process() -> Any:
    # Ctrl-C is for the parent, which then stops its workers and clears up after them.
    deaf = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
    return loky.ProcessPoolExecutor(1, env=_ONE_BLAS_THREAD, **deaf)


def run_on_dask(tasks: list[Task], address: str) -> Generator[Outcome, None, None]:
    """The scheduler hands a dead worker's task to another."""
    distributed = import_extra("distributed", "dask", "a scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}): check the address"
        ) from error
    with client:
        threads = Counter[str | None]()
        for worker, count in client.nthreads().items():
            threads[urlsplit(worker).hostname] += count
        if not threads:
            warn_caller(f"the scheduler at {address} has no workers yet: waiting for one")
        # Dask gives a worker a task for each of its threads, so each task keeps to one.
        n_jobs = min(max(threads.values(), default=1), len(tasks))
        running = {client.submit(task.run, 1, n_jobs, pure=False): task for task in tasks}
        for future in distributed.as_completed(running, loop=client.loop):
            task = running.pop(future)
            try:
                outcome = future.result()
            except Exception as error:  # such as a file that killed several workers
                outcome = task.failure(error)
            future.release()  # or Dask would work its result out again, should its worker die
            yield outcome
