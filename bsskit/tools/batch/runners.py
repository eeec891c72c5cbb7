"""Two ways to run tasks. Each yields the outcomes as they come."""

import os
import signal
import threading
import time
from collections import Counter
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, Protocol, TypeVar
from urllib.parse import urlsplit

import loky

from ...core.cores import MOST_THREADS, get_threads
from ...core.errors import InputError, check_integer, import_extra, warn

Outcome = TypeVar("Outcome", covariant=True)

_ONE_BLAS_THREAD = dict.fromkeys(
    ["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"], "1"
)
_CONNECT_SECONDS = 10
_WATCH_SECONDS = 0.1


class Task(Protocol[Outcome]):
    def run(self, n_threads: int, n_jobs: int) -> Outcome:
        """Never raises, and may be run again after a worker's death. The jobs share a machine."""

    def failure(self, error: BaseException) -> Outcome: ...

    def clear_up(self) -> None:
        """After its process was killed."""


def check_runner(workers: int | None, scheduler: str | None) -> None:
    if workers is not None:
        check_integer("workers", workers, 1, MOST_THREADS)
        if scheduler:
            raise InputError("a scheduler has its own workers: give either workers or a scheduler")


def run_all(
    tasks: Sequence[Task[Outcome]], workers: int | None, scheduler: str | None
) -> Generator[Outcome, None, None]:
    return run_on_dask(tasks, scheduler) if scheduler else run_locally(tasks, workers)


def as_reason(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def run_locally(
    tasks: Sequence[Task[Outcome]], n_workers: int | None
) -> Generator[Outcome, None, None]:
    """Each process has a pool to itself, so that one which dies takes only its own task with it."""
    n_workers = min(n_workers or get_threads(), len(tasks))
    waiting, idle = list(tasks[::-1]), [_single_process() for _ in range(n_workers)]
    running: dict[Future[Outcome], tuple[Task[Outcome], Any]] = {}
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
                    task.clear_up()
                idle.append(_single_process() if error else pool)
                yield task.failure(error) if error else future.result()
    finally:
        for task, pool in running.values():
            pool.shutdown(kill_workers=True)
            task.clear_up()
        for pool in idle:
            pool.shutdown()


def _single_process() -> Any:
    return loky.ProcessPoolExecutor(
        1, env=_ONE_BLAS_THREAD, initializer=_serve, initargs=(os.getpid(),)
    )


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, which clears up after its workers, and do not outlive it."""

    def end_with_the_parent() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere an orphan keeps its parent's id
        threading.Thread(target=end_with_the_parent, daemon=True).start()


def run_on_dask(tasks: Sequence[Task[Outcome]], address: str) -> Generator[Outcome, None, None]:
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
            warn(f"the scheduler at {address} has no workers yet: waiting for one")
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
