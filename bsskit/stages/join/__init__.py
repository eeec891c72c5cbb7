"""Join: from files that follow each other in time, to one for each microphone or recorder."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise, permutations
from pathlib import Path

from ...audio.reading import AudioFile
from ...audio.recording import Recording
from ...core.arrays import RealArray
from ...core.errors import InputError, Warn
from ..read import read_file
from ..sync.recorders import SHORTEST_SECONDS, share_sound
from .series import Arrangement, arrangements, look_like_parts, order_of_parts

_UNEVEN = 0.1  # of their length: how much microphones may differ that share no sound
_MOST_ROWS = 2  # of a file, which are enough to tell what it heard


def joined(files: Sequence[list[AudioFile]], warn: Warn) -> list[AudioFile]:
    """From the tracks of each file. Names propose which are one microphone's; sound decides."""
    firsts = [tracks[0] for tracks in files]
    paths = [file.path for file in firsts]

    def in_order(parts: list[int]) -> list[int]:
        return [parts[n] for n in order_of_parts([paths[k] for k in parts])]

    proposals = [
        list(map(in_order, groups))
        for groups in arrangements(paths)
        if all(_layout(files[k]) == _layout(files[parts[0]]) for parts in groups for k in parts)
    ]
    heard = cache(lambda k: read_file(firsts[k], range(min(firsts[k].n_channels, _MOST_ROWS))))
    chosen = _likeliest(proposals, firsts, heard) or [in_order(list(range(len(files))))]
    if len(chosen) == 1 < len(files) and _are_simultaneous(heard(0), heard(1)):
        if firsts[0].n_channels == 1:  # a take that was too short to be split
            chosen = [[k] for k in range(len(files))]
        else:
            warn(
                f"{paths[0]} and {paths[1]} hold the same sound, and were joined all the same: if "
                "they were recorded at the same time, leave out join (--join)"
            )
    for parts in chosen:
        if parts != sorted(parts):
            warn(f"files were joined by their numbers: {', '.join(f'{paths[k]}' for k in parts)}")
    return [track for parts in chosen for track in _in_a_row([files[k] for k in parts])]


def review_parts(recorders: dict[Path, Recording], warn: Warn) -> None:
    """Files that follow each other would pass for more microphones."""
    if pair := _consecutive(recorders) or _unrelated(recorders):
        warn(
            f"{pair[0]} and {pair[1]} do not seem to be of the same time, but are taken for "
            "microphones that are: if they are parts of one take, use join=True (--join)"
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
    plain = [path for path in alike if first.n_channels > 1 or look_like_parts(one, path)]
    if not (plain or (alike and len(recorders) > 3)):
        return None
    shares = share_sound(first, [each for _, each in others])
    apart = {
        path: each for (path, each), is_shared in zip(others, shares, strict=True) if not is_shared
    }
    for path in filter(apart.__contains__, alike):
        rest = [apart[other] for other in apart if other != path]
        if path in plain or any(share_sound(apart[path], rest)):
            return one, path
    return None


def _likeliest(
    proposals: list[Arrangement], files: list[AudioFile], heard: Callable[[int], Recording]
) -> Arrangement | None:
    """Microphones share sound and parts do not. Where nothing does, microphones are as long."""

    def evidence(groups: Arrangement) -> int:
        (first, *later), *others = groups
        shares = share_sound(heard(first), [heard(k) for k in later[:1] + [g[0] for g in others]])
        return -1 if later and shares.pop(0) else int(any(shares))

    def unevenness(groups: Arrangement) -> float:
        totals = [sum(heard(k).seconds for k in parts) for parts in groups]
        return round(1 - min(totals) / max(totals), 2)

    ranked = sorted((-evidence(each), unevenness(each), n) for n, each in enumerate(proposals))
    for doubt, uneven, n in ranked[:1]:
        cannot_be_one = len({(file.rate, file.n_channels) for file in files}) > 1
        is_needed = cannot_be_one or (files[0].n_channels == 1 and uneven < _UNEVEN)
        if doubt < 0 or (doubt == 0 and is_needed):
            return proposals[n]
    return None


def _are_simultaneous(one: Recording, other: Recording) -> bool:
    return min(one.seconds, other.seconds) >= SHORTEST_SECONDS and all(share_sound(one, [other]))


def _layout(tracks: Sequence[AudioFile]) -> list[tuple[int, int]]:
    return [(track.rate, track.n_channels) for track in tracks]


def _in_a_row(files: list[list[AudioFile]]) -> list[AudioFile]:
    for one, other in pairwise(files):
        if _layout(one) != _layout(other):
            raise InputError(
                f"{other[0].path} cannot follow {one[0].path}, as their rates or channels differ; "
                "the parts of one microphone need names that differ only in a number"
            )
    return [
        replace(first, read=partial(_blocks, [first, *later]), later=tuple(p.path for p in later))
        for first, *later in zip(*files, strict=True)
    ]


def _blocks(parts: list[AudioFile]) -> Iterator[RealArray]:
    return (block for part in parts for block in part.read())
