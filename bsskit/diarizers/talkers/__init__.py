"""Segments by position over a few seconds, joined by voice over the whole recording.

The two steps are those of Cord-Landwehr et al. (2025), here with no trained weights.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import IndexArray, RealArray
from ...core.parallel import serial_blas
from ...core.parts import Diarizer, Samples
from ...spatial.counting import HOP
from .evidence import Evidence
from .people import DOUBTFUL, find_people
from .positions import likeness, usually_at_once
from .roster import Roster
from .segments import Segment, Trace, between_pauses, find_segments, seconds_of
from .voices import LIKELY, Voices, checked, hear_voices

__all__ = ["Segment", "Talkers", "Voices"]

_ONE_SPOT = 0.6  # a likeness of positions
_MAYBE, _SURELY = 0.3, 0.95  # that a sound is speech
_SENTENCE = 1.0  # seconds
_MUCH = 0.25  # of the time of the speech


@dataclass(frozen=True)
class Talkers(Diarizer):
    """Finds who speaks when, by position and by voice. Only speech makes a talker."""

    anonymous = True

    def segments(self, mixture: Samples, rate: int) -> Iterator[Segment]:
        """Of all that sounds, as they begin. Those from different positions may overlap."""
        return find_segments(mixture, rate)

    def voices(self, segments: Iterable[Segment]) -> Voices:
        """Override this to listen in another way. The segments come once, as they are found."""
        return hear_voices(segments)

    def turns(
        self, mixture: Samples, rate: int, n_sources: int | None, rng: np.random.Generator
    ) -> list[tuple[str, float, float]]:
        traces: list[Trace] = []

        def noted() -> Iterator[Segment]:
            for segment in self.segments(mixture, rate):
                traces.append(segment._trace)
                yield segment

        heard = self.voices(noted())
        with serial_blas():
            talkers = self._talkers(traces, checked(heard, len(traces), self), n_sources)
        sounding = [
            np.unique(np.concatenate([traces[n].frames for n in own.tolist()])) for own in talkers
        ]
        return [
            (f"source_{n + 1}", *seconds_of(frames, rate))
            for n, own in enumerate(sorted(sounding, key=np.min))
            for frames in between_pauses(own)
        ]

    def _talkers(
        self, traces: Sequence[Trace], voices: Voices, n_sources: int | None
    ) -> list[IndexArray]:
        """Each one's segments."""
        speech = _as_speech(traces, voices.speech) if traces else voices.speech
        if speech.max(initial=0) < LIKELY:
            return []
        kept, others = np.flatnonzero(speech >= _MAYBE), np.flatnonzero(speech < _MAYBE)
        voices = Voices(voices.vectors[kept], voices.errors[kept], speech[kept])
        evidence = Evidence([traces[n] for n in kept.tolist()], voices)
        roster = Roster.of(evidence, find_people(evidence))
        if n_sources is None:
            # Where all talk at once no voice is heard in the clear, but each needs a position.
            spoken = (traces[n].position for n in np.flatnonzero(speech >= LIKELY).tolist())
            fewest = usually_at_once(spoken)
            roster = roster.nearer(max(fewest, len(roster.talkers)), np.inf)
            for doubt in roster.doubts(fewest):
                self.warn(doubt)
            return [kept[own] for own in roster.members]

        roster = roster.nearer(n_sources, DOUBTFUL)
        # Whoever counts more sources than there are voices may be counting the music.
        other_seconds = HOP * sum(len(traces[n].frames) for n in others.tolist())
        is_counted = (
            len(roster.talkers) < n_sources and other_seconds > _MUCH * evidence.seconds.sum()
        )
        n_heard = len(roster.talkers) + is_counted
        roster = roster.nearer(n_sources - is_counted, np.inf)
        if n_heard < len(roster.talkers) + is_counted:
            self.warn(
                f"only {n_heard} of the {n_sources} talkers could be told apart, so one may be "
                "split between tracks: leave out n_sources (--sources) to have them counted"
            )
        return [kept[own] for own in roster.members] + [others] * int(is_counted)


def _as_speech(traces: Sequence[Trace], own: RealArray) -> RealArray:
    """A bit of music may pass for speech, but not most of what comes from its position."""
    classes, alike = likeness([trace.position for trace in traces])
    seconds = HOP * np.array([len(trace.frames) for trace in traces])
    is_near = alike >= np.minimum(_ONE_SPOT, alike.diagonal())
    spoken, sounded = (is_near @ np.bincount(classes, each) for each in (seconds * own, seconds))
    is_sure = (own >= _SURELY) & (seconds >= _SENTENCE)
    return np.where(is_sure, own, (spoken / sounded)[classes] * (own >= _MAYBE))
