"""Noticing parts of a take that were given as microphones."""

from itertools import permutations
from pathlib import Path

from ...core.errors import warn
from ...core.wording import option
from ...io.recording import Recording
from ..sync.recorders import share_sound
from .names import look_like_parts
from .sound import take_turns


def diagnose_parts(recorders: dict[Path, Recording]) -> None:
    """Files that follow each other would pass for more microphones."""
    if pair := _consecutive(recorders) or _unrelated(recorders):
        warn(
            f"{pair[0]} and {pair[1]} do not seem to be of the same time, but are taken for "
            "microphones that are: if they are parts of one take, use "
            + option("join=True", "--join")
        )


def _consecutive(recorders: dict[Path, Recording]) -> tuple[Path, Path] | None:
    """By their time references."""
    for (one, first), (other, second) in permutations(recorders.items(), 2):
        if (
            first.time
            and second.time
            and second.time.samples - first.time.samples == first.n_samples
        ):
            return one, other
    return None


def _unrelated(recorders: dict[Path, Recording]) -> tuple[Path, Path] | None:
    """By their sound. A lone microphone that hears no other may be a caller's, though."""
    (one, first), *others = recorders.items()
    alike = [
        path
        for path, each in others
        if (each.rate, each.n_channels) == (first.rate, first.n_channels)
    ]
    plain = [path for path in alike if first.n_channels > 1 or look_like_parts([one, path])]
    if not (plain or (alike and len(recorders) > 3)):
        return None
    shares = share_sound(first, [each for _, each in others])
    apart = {
        path: each for (path, each), is_shared in zip(others, shares, strict=True) if not is_shared
    }
    for path in filter(apart.__contains__, alike):
        rest = [apart[other] for other in apart if other != path]
        is_a_caller = take_turns([first], [apart[path]])
        if not is_a_caller and (path in plain or any(share_sound(apart[path], rest))):
            return one, path
    return None
