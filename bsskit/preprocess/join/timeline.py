"""Laying each row's parts end to end, with silence where the time references show a hole."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

from ...core.arrays import RealArray
from ...core.errors import InputError, warn
from ...io.clock import silence
from ...io.reading import AudioFile
from .names import count_on, part_numbers, steps_between
from .parts import Part, Row, are_timed, gap_between, paths_of, undecided

Timeline = list[Part | float]  # parts, and the seconds of silence between them

# A longer hole is a break between takes. Where no number is skipped, so is one longer than a part.
_LONGEST_HOLE_S = 600
_MOST_MISSING = 3
_SAME_TIME_S = 1e-6


def timelines(rows: Sequence[Row]) -> list[Timeline]:
    _diagnose_numbers([row for row in rows if not are_timed(row)])
    timed = [row for row in rows if are_timed(row)]
    return [_with_holes(row, timed) if row in timed else [*row] for row in rows]


def _with_holes(row: Row, rows: list[Row]) -> Timeline:
    """A row also lacks what the other tracks of its recorder have before or after it."""
    fellows = [each for each in rows if each is row or _are_split_together(row, each)]
    holes = [
        row[0].span[0] - min(each[0].span[0] for each in fellows),
        *(gap_between(*pair) for pair in pairwise(row)),
        max(each[-1].span[1] for each in fellows) - row[-1].span[1],
    ]
    longest = max(part.sound.seconds for part in row)
    if not count_on(paths_of(row)):
        longest = max(_LONGEST_HOLE_S, _MOST_MISSING * longest)
    places = [f"before {part.path}" for part in row] + [f"after {row[-1].path}"]
    timeline: Timeline = []
    for n, (hole, place) in enumerate(zip(holes, places, strict=True)):
        if hole > longest and not any(_covers(each, row, n) for each in fellows):
            warn(f"the time references leap by {hole:.0f} s {place}, which is taken for a break")
        elif hole > _SAME_TIME_S:
            warn(
                f"{hole:.6g} s are missing {place}, by the time references: silence stands for them"
            )
            timeline.append(hole)
        timeline += row[n : n + 1]
    return timeline


def _covers(other: Row, row: Row, n: int) -> bool:
    """Whether another track has a part in the hole before a row's part n."""
    start = row[n - 1].span[1] if n else -math.inf
    end = row[n].span[0] if n < len(row) else math.inf
    return any(start < sum(part.span) / 2 < end for part in other)


def _are_split_together(one: Row, other: Row) -> bool:
    times, others = ([time for part in row for time in part.span] for row in (one, other))
    return len(one + other) > 2 and any(abs(a - b) < _SAME_TIME_S for a in times for b in others)


def _diagnose_numbers(rows: Sequence[Row]) -> None:
    """Without time references, only a number shows a missing part, and nothing shows its length."""
    numbers = [part_numbers(paths_of(row)) for row in rows]
    for row, own in zip(rows, numbers, strict=True):
        for others in numbers:
            if own and set(own) < set(others) and own != others[: len(own)]:
                lacking = min(set(others) - set(own))
                raise undecided(f"the part {lacking} that goes with {row[0].path} is missing")
        steps = steps_between(paths_of(row))
        for (earlier, later), step in zip(pairwise(row), steps, strict=False):
            if step > 1 and min(steps) <= 1 + _MOST_MISSING:  # or they are times of day
                warn(
                    f"by their numbers, a part is missing between {earlier.path} and {later.path}: "
                    "if so, all that follows comes too early"
                )


def as_tracks(timeline: Timeline) -> list[AudioFile]:
    """Return each sound track of a row's files as one."""
    first, *later = parts = [item for item in timeline if isinstance(item, Part)]
    for one, other in pairwise(parts):
        if one.form != other.form:
            raise InputError(
                f"{other.path} cannot follow {one.path}, as their rates or channels differ"
            )
    lead, tracks = 0.0 if isinstance(timeline[0], Part) else timeline[0], []
    for n, track in enumerate(first.tracks):
        time = track.time
        time = time and replace(time, samples=max(time.samples - round(lead * track.rate), 0))
        read = partial(_blocks, timeline, n, track)
        tracks.append(replace(track, read=read, later=tuple(paths_of(later)), time=time))
    return tracks


def _blocks(timeline: Timeline, n: int, like: AudioFile) -> Iterator[RealArray]:
    for item in timeline:
        if isinstance(item, Part):
            yield from item.tracks[n].read()
        else:
            yield from silence(like.n_channels, round(item * like.rate))
