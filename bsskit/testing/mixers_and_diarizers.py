"""Checks of the parts that take samples: a mixer, and a diarizer on two synthetic voices."""

from functools import cache

import numpy as np

from ..core.arrays import RealArray
from ..core.errors import InputError, listening
from ..core.parts import Diarizer, Mix, Mixer
from ..diarization.guides import Guide
from ..diarization.slices import Slices
from ..parts.mixers.convolutive import Convolutive
from ..preprocess.recorders import read_array
from ..tools.mixing import demo_voices, mix
from .assertions import (
    Unsuitable,
    Violation,
    require,
    require_array,
    require_reproducible,
    unmodified,
)
from .example import Example

_TURNS = (0, 0.5, 3.0), (1, 3.5, 6.0), (0, 6.5, 9.0), (1, 9.5, 12.0)  # talker, start, end
_LENGTH_S = 12.5
_STEP_S = 0.05
_RIGHT_SHARE = 0.6  # of a talker's time, that must get one name
_PAUSE_AT_S = 6.25  # between two turns
_PAUSE_S = 5.0
_PAUSE_MARGIN_S = 1.0  # at each end, which a turn may run into


def images_sum_to_the_mixture(mixer: Mixer, example: Example) -> None:
    sources = example.sources()
    with unmodified(sources=sources):
        mixed = _mix(mixer, sources, example)
    require(isinstance(mixed, Mix), "mix() must return a bsskit.Mix")
    shape = len(mixed.mixture), sources.shape[1]
    require_array(mixed.mixture, shape, "the mixture")
    require_array(mixed.images, (len(sources), *shape), "the array of images")
    error = abs(mixed.images.sum(axis=0) - mixed.mixture).max()
    require(error <= 1e-9 * abs(mixed.images).max(), f"they differ by up to {error:.3g}")


def mixer_reproduces_and_pickles(mixer: Mixer, example: Example) -> None:
    require_reproducible(mixer, lambda part: [_mix(part, example.sources(), example).images])


def every_source_is_heard(mixer: Mixer, example: Example) -> None:
    for n, image in enumerate(_mix(mixer, example.sources(), example).images):
        require(image.any(), f"the image of source {n} is silent")


def _mix(mixer: Mixer, sources: RealArray, example: Example) -> Mix:
    try:
        return mixer.mix(sources, (8000, 16000, 44100)[example.seed % 3], example.rng())
    except InputError as error:  # a mixer may be set up for one number of sources
        raise Unsuitable(str(error)) from error


def gives_turns_within_the_recording(diarizer: Diarizer, example: Example) -> None:
    for count in None, 1, 2, 3:
        guide = _guide(diarizer, example, count)
        end = max(turn.end for turn in guide.turns)
        require(end <= _LENGTH_S + _STEP_S, f"a turn ends at {end:g} s, of {_LENGTH_S} s of sound")
        require(
            count in (None, len(guide.names)),
            f"it names {len(guide.names)} talkers where it was told that there are {count}",
        )


def reproduces_and_pickles(diarizer: Diarizer, example: Example) -> None:
    require_reproducible(diarizer, lambda part: [np.array(_guide(part, example, None).turns)])


def tells_who_speaks_when(diarizer: Diarizer, example: Example) -> None:
    """The answer must not depend on the level."""
    times = np.arange(0, _LENGTH_S, _STEP_S)
    for gain in 1, 0.01:
        true, found = np.zeros((2, 2, len(times)))
        for flags, turns in (true, _TURNS), (found, _guide(diarizer, example, 2, gain).turns):
            for talker, start, end in turns:
                flags[talker, (start <= times) & (times < end)] = 1
        shared = true @ found.T / np.maximum.outer(true.sum(axis=1), found.sum(axis=1))
        right = max(shared.diagonal().min(), shared[::-1].diagonal().min())
        require(
            right >= _RIGHT_SHARE,
            f"of two talkers who take turns, at a gain of {gain}, one has only {right:.0%} of "
            "their time in common with a name",
        )


def leaves_out_a_pause(diarizer: Diarizer, example: Example) -> None:
    """A guide whose turns cover the pauses leaves nothing to learn the background from."""
    times = _PAUSE_AT_S + np.arange(_PAUSE_MARGIN_S, _PAUSE_S - _PAUSE_MARGIN_S, _STEP_S)
    for count in None, 2:
        turns = _guide(diarizer, example, count, pause_s=_PAUSE_S).turns
        share = np.any([(start <= times) & (times < end) for _, start, end in turns], axis=0).mean()
        require(
            share < 0.5,
            f"it calls {share:.0%} of a pause of {_PAUSE_S:g} s speech, in which there is only "
            "faint noise",
        )


def _guide(
    diarizer: Diarizer, example: Example, count: int | None, gain: float = 1, pause_s: float = 0
) -> Guide:
    mixture, rate = _conversation(example.n_channels, pause_s)
    samples = Slices(read_array(gain * mixture, rate, None), np.arange(len(mixture)))
    with listening(lambda _: None):  # a wrong count may well raise doubts
        turns = list(diarizer.turns(samples, rate, count, example.rng()))
    try:
        return Guide.of(turns, "its answer")
    except InputError as error:
        raise Violation(str(error)) from error


@cache
def _conversation(n_channels: int, pause_s: float) -> tuple[np.ndarray, int]:
    voices, rate = demo_voices()
    sources, said = np.zeros((2, round(_LENGTH_S * rate))), [0, 0]
    for talker, start, end in _TURNS:
        own = sources[talker, round(start * rate) : round(end * rate)]
        own[:] = voices[talker][said[talker] :][: len(own)]
        said[talker] += len(own)
    sources = np.insert(
        sources, np.full(round(pause_s * rate), round(_PAUSE_AT_S * rate)), 0, axis=1
    )
    return mix(sources, rate, Convolutive(rt60=0.1, n_channels=n_channels), snr=35).mixture, rate
