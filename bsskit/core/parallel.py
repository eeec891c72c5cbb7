"""Running kernels, and NumPy, on the cores that bsskit may use."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from .cores import get_threads, on_threads
from .errors import InputError
from .kernels.jit import is_disabled
from .kernels.threads import SHARE, share_out
from .limits import memory_limit

if is_disabled():
    raise InputError("bsskit's kernels exist only as machine code: unset NUMBA_DISABLE_JIT")

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_PIECE = 2**16  # values: enough that threads seldom wait for the GIL, and few enough for the cache
_BYTES_A_JOB = 0.5e9  # of those that run side by side


# glibc keeps freed memory for reuse only up to the size of the largest block that it has freed, to
# at most 32 MB. Fresh pages would take a fifth of a short run's time.
np.empty(31 * 2**20, np.uint8)


def in_parallel(task: Callable[..., None], n_items: int, *args: object) -> None:
    """Call ``task(start, stop, *args)`` on ranges that cover all the items."""
    share_out(get_threads(), task, n_items, *args)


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
    count = max(int(min(most, get_threads(), memory_limit() / _BYTES_A_JOB)), 1)
    n_threads = get_threads() - count + 1  # for whichever has the team

    def run(job: Callable[[], Outcome]) -> Outcome:
        with serial_blas(), on_threads(n_threads):
            return job()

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
            if len(busy := [each for each in running if not each.done()]) == count:
                wait(busy, return_when=FIRST_COMPLETED)
            del busy
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def pieces(n_items: int, values_each: int) -> list[slice]:
    """Cut items into even ranges for `for_each`, whatever the number of threads."""
    count = min(max(2 * (n_items * values_each // (2 * _PIECE)), 1), max(n_items, 1))
    return [slice(k * n_items // count, (k + 1) * n_items // count) for k in range(count)]


@contextmanager
def serial_blas() -> Iterator[None]:
    """After each product, BLAS's threads would spin for long on the cores that the kernels need."""
    _blas.hold()
    try:
        yield
    finally:
        _blas.release()


class _Blas:
    """Its limit is the whole process's, so the last caller to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._n_callers, self._limit = threading.Lock(), 0, ExitStack()

    def hold(self) -> None:
        with self._lock:
            if not self._n_callers:
                self._limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
            self._n_callers += 1

    def release(self) -> None:
        with self._lock:
            self._n_callers -= 1
            if not self._n_callers:
                self._limit.close()

    def after_fork(self) -> None:
        """The callers were other threads, which a child does not have."""
        self._lock, self._n_callers = threading.Lock(), 0
        self._limit.close()


_blas, _libraries = _Blas(), cache(ThreadpoolController)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_blas.after_fork)
