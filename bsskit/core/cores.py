"""How many processor cores bsskit uses."""

import os

from .errors import check_integer

_threads: int | None = None


def get_threads() -> int:
    """Return the number of threads that one separation runs on."""
    if _threads is None:
        from loky import cpu_count  # heeds affinity and a container's quota

        text = os.environ.get("BSSKIT_THREADS") or str(cpu_count())
        count = int(text) if text.isdecimal() else text
        set_threads(check_integer("BSSKIT_THREADS", count, 1))
    assert _threads is not None
    return _threads


def set_threads(count: int) -> None:
    """Set the number of threads for this process. Results do not depend on it."""
    global _threads
    _threads = check_integer("the number of threads", count, 1)
