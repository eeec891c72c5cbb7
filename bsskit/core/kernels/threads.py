"""Running serial kernels on a team of threads.

Numba's own parallel loops abort under concurrent callers or after a fork. A plain thread pool
takes as long to wake as a kernel takes to run, so the threads here spin briefly before they sleep.
"""

import atexit
import os
import threading
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from queue import SimpleQueue
from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from .arrays import IndexArray
from .jit import kernel

# Work is dealt out in shares of this many items, and sums are kept apart for each share. The order
# of additions, and so the result, is then the same for any number of threads.
SHARE = 16

_SPINS = 4_000_000  # about a millisecond
_GRACE = 25_000


def n_shares(n_items: int) -> int:
    return -(-n_items // SHARE)


def share_out(n_threads: int, task: Callable[..., None], n_items: int, *args: object) -> None:
    """Call ``task(start, stop, *args)`` on ranges of whole shares that cover all the items."""
    shares, team = n_shares(n_items), _team
    n_tasks = min(n_threads, shares)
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


def _peek(context: Any, counter: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = context.make_array(counter)(context, builder, args[0]).data
        return builder.load_atomic(address, "acquire", 8)

    return types.int64(counter), codegen


peek: Callable[[IndexArray], int] = intrinsic(_peek)


@kernel
def _linger(
    counter: IndexArray, awaited: int, grace: int, announced: IndexArray, news: int
) -> None:
    """Without the GIL, announce some news and wait a little for a counter to reach a value.

    This only saves time: the queues do the real synchronising. ``grace`` more spins let the other
    thread give up the GIL, since waiting for that would put this thread to sleep after all.
    """
    announced[0] = news
    for _ in range(_SPINS):
        if peek(counter) >= awaited:
            break
    for _ in range(grace):
        peek(counter)


class _Worker:
    def __init__(self) -> None:
        self.jobs: SimpleQueue[tuple[Callable[[], None], SimpleQueue[Exception | None]]] = (
            SimpleQueue()
        )
        self.posted, self.finished = np.zeros(1, np.int64), np.zeros(1, np.int64)
        threading.Thread(target=self._serve, name="bsskit", daemon=True).start()

    def _serve(self) -> None:
        while True:
            self._work(*self.jobs.get())
            count = int(self.finished[0]) + 1
            _linger(self.posted, count + 1, _GRACE, self.finished, count)

    @staticmethod
    def _work(job: Callable[[], None], outcomes: SimpleQueue[Exception | None]) -> None:
        try:
            job()
        except Exception as error:
            outcomes.put(error)
        else:
            outcomes.put(None)


class _Team:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.workers: list[_Worker] = []
        self._unheard = np.zeros(1, np.int64)  # for news that nobody awaits

    def run(self, jobs: list[Callable[[], None]]) -> None:
        *delegated, own = jobs
        unheard = self._unheard
        while len(self.workers) < len(delegated):
            # Compile it now, not in a thread that a fork may cut off.
            _linger(unheard, 0, 0, unheard, 0)
            self.workers.append(_Worker())
        outcomes: SimpleQueue[Exception | None] = SimpleQueue()
        busy = self.workers[: len(delegated)]
        for worker, job in zip(busy, delegated, strict=True):
            worker.jobs.put((job, outcomes))
            worker.posted[0] += 1
        own()
        for worker in busy:
            _linger(worker.finished, int(worker.posted[0]), 0, unheard, 0)
        for _ in busy:
            if error := outcomes.get():
                raise error

    def finish(self) -> None:
        """Wait for jobs whose caller was interrupted. Ending one inside C++ aborts the process."""
        outcomes: SimpleQueue[Exception | None] = SimpleQueue()
        for worker in self.workers:
            worker.jobs.put((lambda: None, outcomes))
            outcomes.get()


def _form_team() -> None:
    global _team
    _team = _Team()


_team = _Team()
atexit.register(lambda: _team.finish())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_form_team)  # a child inherits no threads
