"""The documented limits, checked before anything large is allocated."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path

from .errors import InputError
from .wording import option

LARGEST_SAMPLE = 1e30
MAX_CHANNELS = 32
MAX_BLOCK_SIZE = 256
MAX_RATE = 768_000
# From here on single precision, which doubles the speed, is worth compiling kernels for.
LONG_SECONDS = 120.0


_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_n_jobs = ContextVar("n_jobs", default=1)


def memory_limit() -> float:
    """Return the bytes that one job may use: BSSKIT_MEMORY_GB, or its share of half there are."""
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


@contextmanager
def sharing_memory(n_jobs: int) -> Iterator[None]:
    """Within this, a job is one of so many on the machine."""
    token = _n_jobs.set(n_jobs)
    try:
        yield
    finally:
        _n_jobs.reset(token)


@cache
def _cgroup_limits() -> list[int]:
    """Those of this process's container or service, and of the groups above it."""
    limits = []
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            own, setting = (
                Path(name.lstrip("/")),
                "memory.limit_in_bytes" if controllers else "memory.max",
            )
            for group in own, *own.parents:
                with suppress(OSError, ValueError):  # absent, or "max"
                    limits.append(int((_CGROUPS / controllers / group / setting).read_text()))
    return limits


def check_memory(n_bytes: float, remedy: str) -> None:
    if n_bytes > (limit := memory_limit()):
        remedy += ", use fewer workers" * (_n_jobs.get() > 1)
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
    """glibc keeps the holes that arrays of changing sizes leave, which add up over an hour."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
