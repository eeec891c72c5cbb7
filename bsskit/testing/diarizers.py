"""Checks of a diarizer, on two synthetic voices that take turns in a room."""

from functools import cache

import numpy as np

from ..core.errors import InputError, listening
from ..core.parts import Diarizer
from ..diarization.guides import Guide
from ..diarization.slices import Slices
from ..parts.mixers.convolutive import Convolutive
from ..preprocess.recorders import read_array
from ..tools.mixing import demo_voices, mix
from .assertions import Violation, require, require_reproducible
from .example import Example

_TURNS = (0, 0.5, 3.0), (1, 3.5, 6.0), (0, 6.5, 9.0), (1, 9.5, 12.0)
_SECONDS, _STEP = 12.5, 0.05
_RIGHT = 0.6  # of a talker's time


def gives_turns_within_the_recording(diarizer: Diarizer, example: Example) -> None:
    for count in None, 1, 2, 3:
        guide = _guide(diarizer, example, count)
        end = max(turn.end for turn in guide.turns)
        require(end <= _SECONDS + _STEP, f"a turn ends at {end:g} s, of {_SECONDS} s of sound")
        require(
            count in (None, len(guide.names)),
            f"it names {len(guide.names)} talkers where it was told that there are {count}",
        )


def reproduces_and_pickles(diarizer: Diarizer, example: Example) -> None:
    require_reproducible(diarizer, lambda part: [np.array(_guide(part, example, None).turns)])


def tells_who_speaks_when(diarizer: Diarizer, example: Example) -> None:
    """At any level."""
    times = np.arange(0, _SECONDS, _STEP)
    for gain in 1, 0.01:
        true, found = np.zeros((2, 2, len(times)))
        for flags, turns in (true, _TURNS), (found, _guide(diarizer, example, 2, gain).turns):
            for talker, start, end in turns:
                flags[talker, (start <= times) & (times < end)] = 1
        shared = true @ found.T / np.maximum.outer(true.sum(axis=1), found.sum(axis=1))
        right = max(shared.diagonal().min(), shared[::-1].diagonal().min())
        require(
            right >= _RIGHT,
            f"of two talkers who take turns, at a gain of {gain}, one has only {right:.0%} of "
            "their time in common with a name",
        )


def _guide(diarizer: Diarizer, example: Example, count: int | None, gain: float = 1) -> Guide:
    mixture, rate = _conversation(example.n_channels)
    samples = Slices(read_array(gain * mixture, rate, None), np.arange(len(mixture)))
    with listening(lambda _: None):  # a wrong count may well raise doubts
        turns = list(diarizer.turns(samples, rate, count, example.rng()))
    try:
        return Guide.of(turns, "its answer")
    except InputError as error:
        raise Violation(str(error)) from error


@cache
def _conversation(n_channels: int) -> tuple[np.ndarray, int]:
    voices, rate = demo_voices()
    sources, said = np.zeros((2, round(_SECONDS * rate))), [0, 0]
    for talker, start, end in _TURNS:
        own = sources[talker, round(start * rate) : round(end * rate)]
        own[:] = voices[talker][said[talker] :][: len(own)]
        said[talker] += len(own)
    return mix(sources, rate, Convolutive(rt60=0.1, n_channels=n_channels), snr=35).mixture, rate
