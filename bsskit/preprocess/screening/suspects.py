"""Channels that look like copies of others, but bent, so that they cannot simply be left out."""

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, MaskArray, RealArray
from ...core.estimates import Estimates
from ...core.parallel import for_each
from ...core.precision import spatial_covariances
from ...io.recording import Recording

# The thresholds here are not derived. tests/preprocess/test_screening.py has their cases.
_AT_THE_PEAK = 0.995  # of a channel's greatest sample: within 0.04 dB
_SAME = 3e-3  # of a channel's power that its copy leaves unexplained, where neither clips
_UNLIKE = 10  # times that error, where one does
_AROUND, _MOST_CLIPS = 2048, 8  # samples that are read at a clip, and for how many a channel
_MOST_BINS = 256  # the strongest, which bounds the work
_IN_PHASE, _ANY_PHASE = 2.5, 1.25  # ratios of `_in_phase`, which is 1 for errors of random phase


def clipped_with_copies(recording: Recording) -> dict[int, int]:
    """Return the safety copy of each channel that has clipped and has one."""
    tops = recording.peaks.max(axis=1, keepdims=True)
    # A steady signal keeps reaching its peak without clipping.
    clips = (recording.peaks > _AT_THE_PEAK * tops) & (recording.liveliness > 3)[:, None]
    if not len(suspects := np.flatnonzero(clips.sum(axis=1) >= 3)):
        return {}
    ends = np.unique(
        np.concatenate([recording.stretch_ends[clips[m]][:_MOST_CLIPS] for m in suspects])
    )
    x = np.concatenate(list(recording.pieces(ends - _AROUND, _AROUND)), axis=1)
    copies: dict[int, int] = {}
    for m in suspects:
        clipped = abs(x[m] + recording.offsets[m]) > _AT_THE_PEAK * tops[m]
        if 3 <= clipped.sum() < 0.9 * len(clipped):
            copies |= {int(m): k for k in range(len(x)) if k != m and _goes_on(x[k], x[m], clipped)}
    return copies


def _goes_on(other: RealArray, own: RealArray, clipped: MaskArray) -> bool:
    """Whether a channel is the same as a clipped one, except where that has clipped."""
    other, own = (values - values[~clipped].mean() for values in (other, own))
    gain = own[~clipped] @ other[~clipped] / (other[~clipped] @ other[~clipped] + 1e-300)
    errors = (gain * other - own) ** 2
    usual = errors[~clipped].mean() + 1e-9 * own.var()
    return bool(usual < _SAME * own[~clipped].var() and errors[clipped].mean() > _UNLIKE * usual)


def processed_mix(spectrogram: ComplexArray, channels: IndexArray) -> int | None:
    """Find a channel that is the others, filtered, under a gain that keeps changing.

    What the others fail to predict of a microphone has any phase. Of such a channel it is in phase
    with the prediction, as it is in a podcast, but there that holds for every channel.
    """
    if len(channels) < 3 or spectrogram.shape[2] < 6 * len(channels):
        return None
    parts = spectrogram[channels[0]].view(np.float64)
    strongest = np.argsort(-np.einsum("ij,ij->i", parts, parts))[:_MOST_BINS]
    x = spectrogram[np.ix_(channels, strongest)]
    x *= 1 / (np.sqrt((x.real**2 + x.imag**2).mean(axis=2, keepdims=True)) + 1e-300)
    ratios = _in_phase(x)
    others = _in_phase(np.delete(x, ratios.argmax(), axis=0))
    is_odd = ratios.max() > _IN_PHASE * max(np.median(others), 1) and np.median(others) < _ANY_PHASE
    return int(channels[ratios.argmax()]) if is_odd else None


def _in_phase(x: ComplexArray) -> RealArray:
    """For each channel, the ratio of the error that is in phase to that in quadrature."""
    inverse = np.linalg.inv(spatial_covariances(x) + 1e-9 * np.eye(len(x)))
    errors = Estimates(inverse / np.einsum("imm->im", inverse)[..., None], x).values

    def ratios(m: int) -> RealArray:
        predicted = x[m] - errors[m]
        turned = errors[m] * predicted.conj()
        weights = 1 / (predicted.real**2 + predicted.imag**2 + 1e-300)
        in_phase, quadrature = (
            np.einsum("ij,ij,ij->i", part, part, weights) + 1e-30
            for part in (turned.real, turned.imag)
        )
        return in_phase / quadrature

    return np.median(for_each(ratios, range(len(x))), axis=1)
