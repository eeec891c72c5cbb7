"""Which of the people that were found get a track, and what is in doubt."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...core.arrays import IndexArray, RealArray
from ...core.wording import option, sources_option
from .evidence import Evidence
from .speakers import DOUBTFUL, best_split, odds_between, split
from .voices import LIKELY

_LEAST_SECONDS, _A_WORD = 1.0, 0.4  # of speech: for a track, and for a warning
_HEARD = 1.2  # the weight of a voice that has been heard for 0.8 s in the clear
_SENTENCES = 2.0  # seconds, which make a talker even if never in the clear
_DROWNED = 0.5  # the weight of a second of speech, which is over 1 in a quiet room
_MOST_TIMES = 5  # in a warning


@dataclass(frozen=True, eq=False)
class SpeakerClusters:
    evidence: Evidence
    labels: IndexArray  # of each segment
    talkers: list[int]  # the labels that get a track
    owners: list[int]  # those of them that have a microphone of their own

    @classmethod
    def of(cls, evidence: Evidence, labels: IndexArray, owners: list[int]) -> "SpeakerClusters":
        """The owners of microphones get a track. Stray words go to whoever may own them."""
        seconds, speech, weights = (
            np.bincount(labels, each)
            for each in (evidence.seconds, evidence.seconds * evidence.speech, evidence.weights)
        )
        is_speech = speech >= LIKELY * seconds
        is_talker = (
            is_speech & (speech >= _LEAST_SECONDS) & ((weights >= _HEARD) | (speech >= _SENTENCES))
        )
        is_talker[[int(speech.argmax()), *owners]] = True
        talkers = np.flatnonzero(is_talker)
        odds = odds_between(evidence, labels)[:, talkers]
        is_stray = is_speech & ~is_talker & (odds.max(axis=1) > -DOUBTFUL)
        joined = np.where(is_stray, talkers[odds.argmax(axis=1)], np.arange(len(seconds)))
        return cls(evidence, joined[labels], talkers.tolist(), owners)

    @property
    def members(self) -> list[IndexArray]:
        return [np.flatnonzero(self.labels == label) for label in self.talkers]

    def nearer(self, count: int, most_odds: float) -> "SpeakerClusters":
        """Join or split towards so many talkers, but split against no more than these odds."""
        if len(self.talkers) > count:
            kept, gone, _ = self._likeliest_pair()
            labels = np.where(self.labels == gone, kept, self.labels)
            talkers = [label for label in self.talkers if label != gone]
        elif len(self.talkers) == count:
            return self
        elif strays := self._strays():
            labels, talkers = self.labels, [*self.talkers, strays[0]]
        else:
            odds, members = best_split(self.evidence, self.labels, self.talkers, least=0)
            if odds >= most_odds:
                return self
            labels = split(self.labels, members)
            talkers = [*self.talkers, int(labels.max())]
        return SpeakerClusters(self.evidence, labels, talkers, self.owners).nearer(count, most_odds)

    def doubts(self, fewest: int) -> Iterator[str]:
        count = len(self.talkers)
        pair = self._likeliest_pair()
        if count > fewest and pair[2] > -DOUBTFUL and not {*pair[:2]} <= {*self.owners}:
            first, second = sorted(self._starts(label)[0] for label in pair[:2])
            yield (
                f"the talkers who first speak at {first:.0f} s and at {second:.0f} s may be one "
                f"person: if so, use {sources_option(count - 1)}"
            )
        if count == 1 and self.evidence.weights.sum() < _DROWNED * self.evidence.seconds.sum():
            yield (
                "no voice is ever heard in the clear, so several talkers may have been taken for "
                f"one: if so, give their number with {option('n_sources', '--sources N')}"
            )
        # Whoever is at a microphone is one person, however they turn or laugh.
        others = [label for label in self.talkers if label not in self.owners]
        odds, members = best_split(self.evidence, self.labels, others)
        if odds < 0:
            own = np.flatnonzero(self.labels == self.labels[members[0]])
            first, second = sorted(
                self.evidence.starts[[members[0], np.setdiff1d(own, members)[0]]]
            )
            yield (
                f"the talker who speaks at {first:.0f} s and at {second:.0f} s may be two people: "
                f"if so, use {sources_option(count + 1)}"
            )
        if strays := self._strays():
            times = np.unique(np.round(np.concatenate([self._starts(label) for label in strays])))
            listed = ", ".join(f"{time:.0f}" for time in times[:_MOST_TIMES])
            yield (
                f"what may be speech at {listed} s{' and later' * (len(times) > _MOST_TIMES)} fits "
                f"nobody, and has no track: if it is one more talker, use "
                + sources_option(count + 1)
            )

    def _likeliest_pair(self) -> tuple[int, int, float]:
        odds = odds_between(self.evidence, self.labels)[np.ix_(self.talkers, self.talkers)]
        first, second = divmod(int(odds.argmax()), len(odds))
        return self.talkers[first], self.talkers[second], float(odds.max())

    def _strays(self) -> list[int]:
        """The longest first."""
        seconds = np.bincount(self.labels, self.evidence.seconds * self.evidence.speech)
        labels = np.argsort(-seconds, kind="stable").tolist()
        return [n for n in labels if seconds[n] >= _A_WORD and n not in self.talkers]

    def _starts(self, label: int) -> RealArray:
        return self.evidence.starts[self.labels == label]
