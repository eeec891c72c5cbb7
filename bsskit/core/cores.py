"""How many processor cores bsskit uses."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .errors import check_integer

MOST_THREADS = 1024

_threads: int | None = None
_fewer = ContextVar("fewer", default=0)  # threads, for the work at hand


def get_threads() -> int:
    """Return the number of threads that one separation runs on."""
    if fewer := _fewer.get():
        return fewer
    if _threads is None:
        from loky import cpu_count  # heeds affinity and a container's quota

        text = os.environ.get("BSSKIT_THREADS") or str(min(cpu_count(), MOST_THREADS))
        count = int(text) if text.isdecimal() else text
        set_threads(check_integer("BSSKIT_THREADS", count, 1, MOST_THREADS))
    assert _threads is not None
    return _threads


def set_threads(count: int) -> None:
    """Set the number of threads for this process. Results do not depend on it."""
    global _threads
    _threads = check_integer("the number of threads", count, 1, MOST_THREADS)


@contextmanager
def on_threads(count: int) -> Iterator[None]:
    """For work that others run beside, or in pieces so small that more threads would only spin."""
    token = _fewer.set(count)
    try:
        yield
    finally:
        _fewer.reset(token)
