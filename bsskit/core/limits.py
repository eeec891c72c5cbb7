"""The documented limits, checked before anything large is allocated."""

import os

from .errors import InputError

MAX_CHANNELS = 32
MAX_BLOCK_SIZE = 256
MAX_RATE = 768_000


def memory_limit() -> float:
    """Return the bytes that one job may use: BSSKIT_MEMORY_GB, or half of the machine's."""
    if text := os.environ.get("BSSKIT_MEMORY_GB"):
        try:
            return float(text) * 1e9
        except ValueError:
            raise InputError(f"BSSKIT_MEMORY_GB must be a number, not {text!r}") from None
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2
    except (AttributeError, ValueError):
        return 8e9


def check_memory(n_bytes: float, remedy: str) -> None:
    if n_bytes > (limit := memory_limit()):
        raise InputError(
            f"this job needs about {n_bytes / 1e9:.3g} GB of memory and the limit is "
            f"{limit / 1e9:.3g} GB: {remedy}, or raise BSSKIT_MEMORY_GB"
        )


def check_channels(n_channels: int) -> None:
    if n_channels < 2:
        raise InputError(
            "the recording is mono: separation needs two or more microphones, "
            "as the channels of one recording or as one file each"
        )
    if n_channels > MAX_CHANNELS:
        raise InputError(
            f"the recording has {n_channels} channels and the limit is {MAX_CHANNELS}: "
            "choose some of them"
        )
