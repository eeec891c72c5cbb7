"""Segments by position over a few seconds, joined by voice over the whole recording.

The two steps are those of Cord-Landwehr et al. (2025), here with no trained weights.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.arrays import IndexArray
from ...core.parallel import serial_blas
from ...core.parts import Diarizer, Samples
from ...core.wording import option
from .clusters import SpeakerClusters
from .evidence import Evidence
from .microphones import by_microphones, own_microphones
from .one_channel import OneChannel
from .positions import usually_at_once
from .seats import MAYBE, Seats
from .segments import Segment, Trace, between_pauses, find_segments, seconds_of
from .speakers import DOUBTFUL, cluster_speakers
from .voices import LIKELY, Voices, cepstra_of, checked, hear_voices

__all__ = ["Segment", "Talkers", "Voices"]

_PAUSE_S = 0.75  # within a turn, as people stop for breath or thought
_MUCH = 0.25  # of the time of the speech


@dataclass(frozen=True)
class Talkers(Diarizer):
    """Finds who speaks when, by position and by voice. Only speech makes a talker."""

    anonymous = True

    def segments(self, mixture: Samples, rate: int) -> Iterator[Segment]:
        """Cut all that sounds into segments, each from one position.

        Args:
            mixture: (channel, sample).
            rate: In Hz.

        Returns:
            The segments, in the order in which they begin. Those from different positions may
            overlap.
        """
        return find_segments(mixture, rate)

    def voices(self, segments: Iterable[Segment]) -> Voices:
        """Override this to listen in another way. The segments come once, as they are found."""
        return hear_voices(segments)

    def turns(
        self, mixture: Samples, rate: int, n_sources: int | None, rng: np.random.Generator
    ) -> list[tuple[str, float, float]]:
        traces: list[Trace] = []
        if mixture.shape[0] < 2:  # which has no positions
            return []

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
            for frames in between_pauses(own, _PAUSE_S)
        ]

    def _in_one_channel(self, channel: Samples, rate: int) -> OneChannel:
        """With all its speech as one talker's."""
        traces, features = [], []

        def noted() -> Iterator[Segment]:
            for segment in self.segments(channel, rate):
                traces.append(segment._trace)
                features.append(cepstra_of(segment))
                yield segment

        with serial_blas():
            voices = checked(self.voices(noted()), len(traces), self)
        return OneChannel(traces, features, voices, [np.flatnonzero(voices.speech >= LIKELY)])

    def _talkers(
        self, traces: Sequence[Trace], voices: Voices, n_sources: int | None
    ) -> list[IndexArray]:
        """Each one's segments."""
        if not traces:
            return []
        seats = Seats(traces, voices.speech)
        if (speech := seats.chances_of_speech()).max() < LIKELY:
            return []

        def evidence_of(some: IndexArray) -> Evidence:
            heard = Voices(voices.vectors[some], voices.errors[some], speech[some])
            return Evidence([traces[n] for n in some.tolist()], heard)

        kept = np.flatnonzero(speech >= MAYBE)
        labels = cluster_speakers(evidence := evidence_of(kept))
        is_aside = seats.are_asides([kept[labels == n] for n in np.unique(labels)])[labels]
        if is_aside.any():
            kept, labels = kept[~is_aside], np.unique(labels[~is_aside], return_inverse=True)[1]
            evidence = evidence_of(kept)
        microphones = own_microphones([traces[n].position for n in kept.tolist()])
        labels, owners = by_microphones(evidence, labels, microphones)
        clusters = SpeakerClusters.of(evidence, labels, owners)
        if n_sources is None:
            # Where all talk at once no voice is heard in the clear, but each needs a position.
            spoken = (traces[n].position for n in np.flatnonzero(speech >= LIKELY).tolist())
            fewest = usually_at_once(spoken)
            clusters = clusters.nearer(max(fewest, len(clusters.talkers)), np.inf)
            for doubt in clusters.doubts(fewest):
                self.warn(doubt)
            return seats.with_their_sounds([kept[own] for own in clusters.members])

        clusters = clusters.nearer(n_sources, DOUBTFUL)
        # Whoever counts more sources than there are voices may be counting the music.
        seated = seats.with_their_sounds([kept[own] for own in clusters.members])
        others = np.setdiff1d(np.flatnonzero(speech < MAYBE), np.concatenate(seated))
        other_seconds = seats.seconds[others].sum()
        is_counted = (
            len(clusters.talkers) < n_sources and other_seconds > _MUCH * evidence.seconds.sum()
        )
        n_heard = len(clusters.talkers) + is_counted
        clusters = clusters.nearer(n_sources - is_counted, np.inf)
        if n_heard < len(clusters.talkers) + is_counted:
            self.warn(
                f"only {n_heard} of the {n_sources} talkers could be told apart, so one may be "
                f"split between tracks: leave out {option('n_sources', '--sources')} to have "
                "them counted"
            )
        return seats.with_their_sounds(
            [kept[own] for own in clusters.members] + [others] * int(is_counted)
        )
