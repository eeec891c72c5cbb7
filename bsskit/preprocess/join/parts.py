"""The files of a take, and where their BWF time references put them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from itertools import combinations
from pathlib import Path

from ...core.arrays import RealArray
from ...core.errors import InputError
from ...io.reading import AudioFile
from ...io.recording import Recording
from ..recorders import read_file
from .names import look_like_parts
from .sound import continuity, edges_of

_DAY_S = 86400
_NIGHT_S = 20 * 3600  # times of day further apart than this lie around a midnight
_FRAME_S = 1 / 24  # of time code, to which a time reference may be rounded
_MOST_ROWS = 2  # of a file, which are enough to tell what it heard


@dataclass(eq=False)
class Part:
    """One file. `start` is in seconds, if its time reference tells when it began."""

    tracks: list[AudioFile]
    start: float | None = None

    @property
    def path(self) -> Path:
        return self.tracks[0].path

    @property
    def form(self) -> tuple[tuple[int, int], ...]:
        """The rate and the number of channels of each track, which a next part must have too."""
        return tuple((track.rate, track.n_channels) for track in self.tracks)

    @cached_property
    def sound(self) -> Recording:
        return read_file(self.tracks[0], range(min(self.tracks[0].n_channels, _MOST_ROWS)))

    @cached_property
    def edges(self) -> tuple[RealArray, RealArray]:
        return edges_of(self.sound)

    def continuity_after(self, earlier: "Part") -> float:
        """Return the log odds that its waveform goes on from that of another."""
        return continuity(earlier.edges[1], self.edges[0])

    @property
    def span(self) -> tuple[float, float]:
        assert self.start is not None
        return self.start, self.start + self.sound.seconds


Row = list[Part]  # the parts of one microphone or recorder, in the order of time


def undecided(reason: str) -> InputError:
    return InputError(
        f"cannot tell how to join the files, as {reason}. Spell it out with + between the parts of "
        "each microphone, as in `a1.wav + a2.wav b1.wav + b2.wav`, or in Python with a list for "
        "each. In a batch, name the files like host-1.wav, host-2.wav, guest-1.wav and guest-2.wav"
    )


def paths_of(parts: Sequence[Part]) -> list[Path]:
    return [part.path for part in parts]


def are_timed(parts: Sequence[Part]) -> bool:
    return all(part.start is not None for part in parts)


def gap_between(earlier: Part, later: Part) -> float:
    """Return the seconds between timed parts, which are negative if they overlap."""
    (first, end), (start, _) = earlier.span, later.span
    gap, sample = start - end, 1 / earlier.sound.rate
    # Some recorders tell the time only in whole seconds.
    low, high = (-1, 1) if first % 1 == start % 1 == 0 else (-_FRAME_S, sample / 2)
    return 0.0 if start > first and low < gap < high else gap


def timed_parts(files: Sequence[list[AudioFile]]) -> list[Part]:
    """Give each file its start, unless its time reference is blank or copied from another part."""
    parts = [Part(tracks) for tracks in files]
    times = {part: time for part in parts if (time := part.tracks[0].time)}
    clock = {part: time.samples / part.tracks[0].rate % _DAY_S for part, time in times.items()}
    days = {part: _day(time.made) for part, time in times.items()}
    if not all(days.values()) or len(set(days.values())) == 1:
        days = {part: max(clock.values()) - clock[part] > _NIGHT_S for part in clock}
    starts = {part: clock[part] + _DAY_S * (days[part] - min(days.values())) for part in clock}
    for start in set(starts.values()) if any(clock.values()) else ():
        same = [part for part in starts if starts[part] == start]
        ends = {start + part.sound.seconds for part in same}
        is_anchored = any(
            min(abs(starts[other] - end), abs(starts[other] + other.sound.seconds - start)) < 1
            for other in starts.keys() - same
            for end in ends
        )
        is_a_copy = len(ends) > 1 or any(map(look_like_parts, combinations(paths_of(same), 2)))
        if is_anchored or not is_a_copy:
            for part in same:
                part.start = start
    return parts


def _day(made: bytes) -> int:
    """Return the number of a date such as 2026-01-02, with any separators, or 0."""
    with suppress(ValueError):
        return date(int(made[:4]), int(made[5:7]), int(made[8:10])).toordinal()
    return 0
