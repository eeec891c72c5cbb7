"""Telling which of a block's sources is which of those that were heard before."""

from collections import deque

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, RealArray
from ...core.grid import bin_spacing, speech_bins_or_all
from ...dsp.spatial.alignment import best_orders
from ...dsp.spatial.points import over_bins

# Set by trial on the moving scenes.
_REMEMBERED = 12  # blocks
_DEEPEST = 3e-3  # a filter's null counts down to this, in power
_OVERLAPPING = 0.3  # the trust in a block that has frames in common, and so perhaps a mistake
_VOICE = 16.0  # a like voice is worth so many dB of a null
_VOICE_HERTZ, _FORGETTING = 30.0, 0.97  # how its spectrum is smoothed, and fades with each block


class PermutationAligner:
    """Goes by position, as earlier filters still pick out whoever has stayed, and by voice."""

    def __init__(self, demixing: ComplexArray, frequencies: RealArray) -> None:
        """Begin with filters for the whole recording, which are never forgotten."""
        self._band, self._spacing = speech_bins_or_all(frequencies), bin_spacing(frequencies)
        self._anchor = demixing[self._band]
        self._earlier: deque[tuple[ComplexArray, float]] = deque(maxlen=_REMEMBERED)
        self._voices = np.zeros(self._anchor.shape[1::-1])

    def order(self, mixing: ComplexArray, outputs: ComplexArray, start: float) -> IndexArray:
        """Return each known source's index among the outputs of a block that starts then."""
        weights = (abs(outputs[:, self._band]) ** 2).mean(axis=2) ** 0.25 + 1e-300
        weights /= weights.sum(axis=1).max()
        trusted = [(W, _OVERLAPPING if end > start else 1.0) for W, end in self._earlier]
        filters, trust = zip((self._anchor, 1.0), *trusted, strict=True)
        by_position = [_picked_out(W, mixing[self._band], weights) for W in filters]
        voices = self._voices_of(outputs)
        norms = np.linalg.norm(self._voices) * np.linalg.norm(voices) + 1e-300
        scores = np.average(by_position, 0, trust) + _VOICE * self._voices @ voices.T / norms
        return best_orders(scores[None])[0]

    def remember(self, demixing: ComplexArray, outputs: ComplexArray, end: float) -> None:
        """Both are in the known order."""
        self._earlier.append((demixing[self._band], end))
        self._voices = _FORGETTING * self._voices + self._voices_of(outputs)

    def _voices_of(self, outputs: ComplexArray) -> RealArray:
        """How each one's mean spectrum differs from the others', whatever its level."""
        spectra = np.sqrt(abs(outputs[:, self._band])).mean(axis=2, keepdims=True)
        logs = np.log(over_bins(spectra, round(_VOICE_HERTZ / self._spacing))[..., 0].clip(1e-150))
        logs -= logs.mean(axis=0)
        return logs - logs.mean(axis=1, keepdims=True)


def _picked_out(demixing: ComplexArray, mixing: ComplexArray, weights: RealArray) -> RealArray:
    """(filter, source): by how many dB a filter passes more of a source than the others do."""
    passed = abs(demixing @ mixing) ** 2 + 1e-300
    levels = 10 * np.log10(passed / passed.sum(axis=1, keepdims=True) + _DEEPEST)
    return np.einsum("inm,mi->nm", levels - levels.mean(axis=1, keepdims=True), weights).clip(0)
