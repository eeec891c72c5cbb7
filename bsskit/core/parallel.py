"""Running kernels, and NumPy, on the cores that bsskit may use.

Numba's own parallel loops abort under concurrent callers or after a fork. A plain thread pool takes
as long to wake as a kernel takes to run, so the team of threads here spins briefly before sleeping.
"""

import atexit
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ContextDecorator, ExitStack
from contextvars import copy_context
from functools import cache, lru_cache, partial
from itertools import pairwise
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np
from numba.core import types
from numba.extending import intrinsic
from threadpoolctl import ThreadpoolController

from .arrays import IndexArray
from .errors import InputError
from .kernels.jit import SHARE, is_disabled, kernel
from .limits import get_threads, memory_limit, on_threads

if is_disabled():
    raise InputError("bsskit's kernels exist only as machine code: unset NUMBA_DISABLE_JIT")

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_Job = Callable[[], None]
_Errors = SimpleQueue[Exception | None]  # of jobs, where None stands for success

_PIECE_VALUES = 2**16  # enough that threads seldom wait for the GIL, and few enough for the cache
_JOB_BYTES = 0.5e9  # of each job that runs side by side with others
_MOST_SPINS = 4_000_000  # about a millisecond
_GRACE_SPINS = 25_000


# glibc keeps freed memory for reuse only up to the size of the largest block that it has freed, to
# at most 32 MB. Fresh pages would take a fifth of a short run's time.
np.empty(31 * 2**20, np.uint8)


def n_shares(n_items: int) -> int:
    return -(-n_items // SHARE)


def in_parallel(task: Callable[..., None], n_items: int, *args: object) -> None:
    """Call ``task(start, stop, *args)`` on ranges of whole shares that cover all the items."""
    team = _team
    n_taken = 0 if threading.get_ident() in team.taken else len(team.taken)
    n_tasks = min(get_threads() - n_taken, n_shares(n_items))
    if n_tasks > 1 and team.lock.acquire(blocking=False):
        try:
            team.run([partial(task, *span, *args) for span in _spans(n_items, n_tasks)])
        finally:
            team.lock.release()
    else:  # there is little to do, or another caller already keeps the cores busy
        task(0, n_items, *args)


@lru_cache(maxsize=256)
def _spans(n_items: int, n_tasks: int) -> list[tuple[int, int]]:
    shares = n_shares(n_items)
    return [*pairwise(min(n_items, SHARE * (shares * t // n_tasks)) for t in range(n_tasks + 1))]


def for_each(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """Map a function that spends its time without the GIL."""
    if len(items) == 1:
        return [function(items[0])]
    outcomes: list[Any] = [None] * len(items)

    def task(start: int, stop: int) -> None:
        for index in range(start // SHARE, stop // SHARE):
            outcomes[index] = function(items[index])

    with serial_blas():
        in_parallel(task, SHARE * len(items))
    return outcomes


def side_by_side(jobs: Iterable[Callable[[], Outcome]], most: int) -> Iterator[Outcome]:
    """Run at most so many large jobs at once, and yield their outcomes in order.

    Unlike threads within a kernel, these also share what NumPy does between the kernels.
    """
    count = max(int(min(most, get_threads(), memory_limit() / _JOB_BYTES)), 1)
    n_threads = get_threads() - count + 1  # for the job that gets the team of threads

    def run(job: Callable[[], Outcome]) -> Outcome:
        _team.taken.add(threading.get_ident())
        try:
            with serial_blas(), on_threads(n_threads):
                return job()
        finally:
            _team.taken.discard(threading.get_ident())

    if count == 1:
        yield from map(run, jobs)
        return
    pool, running = ThreadPoolExecutor(count, "bsskit"), deque[Future[Outcome]]()
    try:
        for job in jobs:
            running.append(pool.submit(copy_context().run, run, job))
            del job
            # The next is prepared only when there is room, and the outcomes wait until it runs.
            while len(running) > count or (running and running[0].done()):
                yield running.popleft().result()
            busy = [each for each in running if not each.done()]
            if len(busy) == count:
                wait(busy, return_when=FIRST_COMPLETED)
            del busy
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def pieces(n_items: int, values_each: int) -> list[slice]:
    """Cut items into even ranges for `for_each`, whatever the number of threads."""
    count = min(max(2 * (n_items * values_each // (2 * _PIECE_VALUES)), 1), max(n_items, 1))
    return [slice(k * n_items // count, (k + 1) * n_items // count) for k in range(count)]


def serial_blas() -> "_BlasLimit":
    """Hold BLAS to one thread: after each product, its others would spin on the kernels' cores."""
    return _blas


@intrinsic
def _atomic_read(context: Any, counter: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = context.make_array(counter)(context, builder, args[0]).data
        return builder.load_atomic(address, "acquire", 8)

    return types.int64(counter), codegen


@kernel
def _spin_wait(counter: IndexArray, target: int, grace: int, flag: IndexArray, value: int) -> None:
    """Without the GIL, set a flag to a value and wait a little for a counter to reach a target.

    This only saves time: the queues do the real synchronising. ``grace`` more spins let the other
    thread give up the GIL, since waiting for that would put this thread to sleep after all.
    """
    flag[0] = value
    for _ in range(_MOST_SPINS):
        if _atomic_read(counter) >= target:
            break
    for _ in range(grace):
        _atomic_read(counter)


class _Worker:
    def __init__(self) -> None:
        self.jobs: SimpleQueue[tuple[_Job, _Errors]] = SimpleQueue()
        self.posted, self.finished = np.zeros(1, np.int64), np.zeros(1, np.int64)
        threading.Thread(target=self._serve, name="bsskit", daemon=True).start()

    def _serve(self) -> None:
        while True:
            self._work(*self.jobs.get())
            count = int(self.finished[0]) + 1
            _spin_wait(self.posted, count + 1, _GRACE_SPINS, self.finished, count)

    @staticmethod
    def _work(job: _Job, errors: _Errors) -> None:
        try:
            job()
        except Exception as error:
            errors.put(error)
        else:
            errors.put(None)


class _Team:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.workers: list[_Worker] = []
        # The threads that run large jobs. Each takes a core, on which a worker would only spin.
        self.taken: set[int] = set()
        self._unread = np.zeros(1, np.int64)  # a counter that no thread reads

    def run(self, jobs: list[_Job]) -> None:
        *delegated, own = jobs
        unread = self._unread
        while len(self.workers) < len(delegated):
            # Compile it now, not in a thread that a fork may cut off.
            _spin_wait(unread, 0, 0, unread, 0)
            self.workers.append(_Worker())
        errors: _Errors = SimpleQueue()
        busy = self.workers[: len(delegated)]
        for worker, job in zip(busy, delegated, strict=True):
            worker.jobs.put((job, errors))
            worker.posted[0] += 1
        own()
        for worker in busy:
            _spin_wait(worker.finished, int(worker.posted[0]), 0, unread, 0)
        for _ in busy:
            if error := errors.get():
                raise error

    def finish(self) -> None:
        """Wait for jobs whose caller was interrupted. Ending one inside C++ aborts the process."""
        errors: _Errors = SimpleQueue()
        for worker in self.workers:
            worker.jobs.put((lambda: None, errors))
            errors.get()


class _BlasLimit(ContextDecorator):
    """The limit on BLAS's threads. It is the whole process's, so the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._n_callers, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_callers:
                self._limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
            self._n_callers += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._n_callers -= 1
            if not self._n_callers:
                self._limit.close()

    def reset(self) -> None:
        self._lock, self._n_callers = threading.Lock(), 0
        self._limit.close()


def _after_fork() -> None:
    """Forget the parent's other threads, which a child does not have."""
    global _team
    _team = _Team()
    _blas.reset()


_team, _blas, _libraries = _Team(), _BlasLimit(), cache(ThreadpoolController)
atexit.register(lambda: _team.finish())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
