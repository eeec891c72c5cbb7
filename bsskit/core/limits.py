"""The limits on threads, memory and sizes, checked before anything large is allocated."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

from .errors import InputError, check_integer, option, scoped

LARGEST_SAMPLE = 1e30
MAX_CHANNELS = 32
MAX_BLOCK_SIZE = 256
MAX_RATE = 768_000
MOST_THREADS = 1024
WIDEBAND_RATE = 16_000  # at higher rates, guided separation saves time where it can
# From here on single precision, which doubles the speed, is worth compiling kernels for.
LONG_SECONDS = 100.0

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")
_M_ARENA_MAX = -8
_n_jobs = ContextVar("n_jobs", default=1)
_threads: int | None = None
_local_threads = ContextVar("local_threads", default=0)  # for the work at hand, unless 0


def memory_limit() -> float:
    """Return the bytes that one job may use: BSSKIT_MEMORY_GB, or its share of half the memory."""
    if text := os.environ.get("BSSKIT_MEMORY_GB"):
        try:
            return float(text) * 1e9
        except ValueError:
            raise InputError(f"BSSKIT_MEMORY_GB must be a number, not {text!r}") from None
    try:
        machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE")
    except (AttributeError, ValueError):
        machine = 16 * 10**9
    return min([machine, *_cgroup_limits()]) / 2 / _n_jobs.get()


def sharing_memory(n_jobs: int) -> AbstractContextManager[None]:
    """Return a context in which a job is one of so many on the machine."""
    return scoped(_n_jobs, n_jobs)


@cache
def _cgroup_limits() -> list[int]:
    """Return the limits of this process's container or service, and of the groups above it."""
    limits = []
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            own = Path(name.lstrip("/"))
            setting = "memory.limit_in_bytes" if controllers else "memory.max"
            for group in own, *own.parents:
                with suppress(OSError, ValueError):  # absent, or "max"
                    limits.append(int((_CGROUPS / controllers / group / setting).read_text()))
    return limits


def check_memory(n_bytes: float, remedy: str) -> None:
    if n_bytes > (limit := memory_limit()):
        if _n_jobs.get() > 1:
            remedy += ", use fewer workers"
        raise InputError(
            f"this job needs about {n_bytes / 1e9:.3g} GB of memory and the limit is "
            f"{limit / 1e9:.3g} GB: {remedy}, or raise BSSKIT_MEMORY_GB"
        )


def check_channels(n_channels: int) -> None:
    if n_channels > MAX_CHANNELS:
        raise InputError(
            f"the recording has {n_channels} channels and the limit is {MAX_CHANNELS}: "
            f"choose some of them with {option('channels=', '--channels')}"
        )


def release_memory() -> None:
    """Make glibc give back the holes that arrays of changing sizes leave over an hour."""
    _call_glibc("malloc_trim", 0)


def use_one_heap() -> None:
    """Let all threads reuse each other's freed memory. This is the whole process's setting."""
    _call_glibc("mallopt", _M_ARENA_MAX, 1)


def _call_glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


def get_threads() -> int:
    """Return the number of threads that one separation runs on."""
    if local := _local_threads.get():
        return local
    if _threads is None:
        from loky import cpu_count  # heeds affinity and a container's quota

        text = os.environ.get("BSSKIT_THREADS") or str(min(cpu_count(), MOST_THREADS))
        count = int(text) if text.isdecimal() else text
        set_threads(check_integer("BSSKIT_THREADS", count, 1, MOST_THREADS))
    assert _threads is not None
    return _threads


def set_threads(count: int) -> None:
    """Set the number of threads for this process. Results do not depend on it.

    Args:
        count: From 1 to 1024. The default is BSSKIT_THREADS, or else the number of cores.
    """
    global _threads
    _threads = check_integer("the number of threads", count, 1, MOST_THREADS)


@contextmanager
def on_threads(count: int) -> Iterator[None]:
    """Limit the threads, for work beside other work or so small that more would only spin."""
    with scoped(_local_threads, count):
        yield
