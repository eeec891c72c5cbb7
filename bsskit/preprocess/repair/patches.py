"""Filling the holes in some channels with what the others predict of them.

Demixing filters cancel large terms against each other, so silence in one channel would come out as
a loud burst.
"""

import weakref
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, RealArray
from ...io.faults import ABSENT, HOLES, ChannelFault, Kind, touched
from ...io.recording import Recording
from .prediction import Predictor

_FADE = 0.01  # seconds to either side of a hole
_BLOCK = 4.0  # seconds
_MOST_HELD = 2**25  # bytes, beyond which the patches go to a temporary file
_ERROR, _NEAR_BINS = 0.3, 15  # a prediction's usual error, against its power in so many bins


class Patched:
    """A prediction is slow and a recording is read many times, so the patches are kept."""

    def __init__(self, recording: Recording, channels: IndexArray) -> None:
        self._recording, self._channels = recording, channels
        self._holes = [each for each in recording.faults if each.kind in HOLES]
        self._file = SpooledTemporaryFile(_MOST_HELD)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._places: list[tuple[int, int, int, int]] = []  # channel, start, end, and in the file
        for m, start, patch in self._patches(Predictor(recording, channels)):
            self._places.append((m, start, start + len(patch), self._file.tell()))
            self._file.write(patch.tobytes())

    def read(self) -> Iterator[RealArray]:
        end = 0
        for block in self._recording.centred():
            start, end, block = end, end + block.shape[1], block.copy()
            for m, first, last, place in self._places:
                if (low := max(first, start)) < (high := min(last, end)):
                    self._file.seek(place + 8 * (low - first))
                    block[m, low - start : high - start] = np.frombuffer(
                        self._file.read(8 * (high - low))
                    )
            yield block

    def _patches(self, predictor: Predictor) -> Iterator[tuple[int, int, RealArray]]:
        """Yield a channel, a start, and the samples from there."""
        recording, margin = self._recording, 2 * predictor.framing.length
        length, fade = round(_BLOCK * recording.rate), _FADE * recording.rate
        starts = np.arange(0, recording.n_samples, length)
        starts = starts[touched(self._holes, starts - int(fade), starts + length + int(fade))]
        pieces = recording.pieces(starts - margin, length + 2 * margin)
        for start, piece in zip(starts.tolist(), pieces, strict=True):
            filled = self._filled(predictor, piece[self._channels], start - margin)
            samples, inner = np.arange(start, start + length), slice(margin, -margin)
            for m, own in zip(self._channels.tolist(), filled, strict=True):
                shares = np.zeros(length)
                for hole in self._of(m):
                    if hole.start - fade < samples[-1] and hole.end + fade > start:
                        outside = np.maximum(hole.start - samples, samples - hole.end + 1)
                        shares = np.maximum(shares, 1 - outside.clip(0) / fade)
                if len(some := np.flatnonzero(shares)):
                    patch = piece[m, inner] + shares * (own - piece[m])[inner]
                    yield m, start + int(some[0]), patch[some[0] : some[-1] + 1]

    def _filled(self, predictor: Predictor, piece: RealArray, start: int) -> RealArray:
        framing = predictor.framing
        x = framing.forward(piece)
        ends = start + (np.arange(x.shape[2]) + 1) * framing.hop
        holes, absent = (
            np.array(
                [touched(self._of(m, kinds), ends - framing.length, ends) for m in self._channels]
            )
            for kinds in (HOLES, ABSENT)
        )
        filled = x.copy()
        for missing in np.unique(holes, axis=1).T:
            if missing.any() and not missing.all():
                frames = np.flatnonzero((missing == holes.T).all(axis=1))
                heard, predicted = (
                    x[missing][..., frames],
                    predictor.predicted(x[..., frames], ~missing),
                )
                trust = _trust(heard, predicted) * ~absent[missing][:, None, frames]
                filled[np.ix_(missing, np.arange(x.shape[1]), frames)] = predicted + trust * (
                    heard - predicted
                )
        return framing.inverse(filled, piece.shape[1])

    def _of(self, channel: int, kinds: tuple[Kind, ...] = HOLES) -> list[ChannelFault]:
        return [hole for hole in self._holes if hole.channel == channel and hole.kind in kinds]


def _trust(heard: ComplexArray, predicted: ComplexArray) -> RealArray:
    """The Wiener gain for a microphone whose noise is all that the prediction cannot be off by."""
    from scipy.ndimage import uniform_filter1d  # slow to import

    usual, error = (
        uniform_filter1d(abs(each) ** 2, _NEAR_BINS, axis=1).clip(0)
        for each in (predicted, heard - predicted)
    )
    return np.minimum(_ERROR * usual / (error + 1e-300), 1)
