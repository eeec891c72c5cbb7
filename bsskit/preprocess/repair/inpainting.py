"""Filling the holes in some channels with what the other channels predict of them.

Demixing filters cancel large terms against each other, so silence in one channel would come out as
a loud burst. The prediction depends on who sounds. So the frames in which all microphones work are
clustered by their directions, and each class has a linear prediction. A frame in a hole is
classified by the remaining channels: by directions, and by timbre, which even one microphone has.
"""

import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from tempfile import SpooledTemporaryFile

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import ComplexArray, IndexArray, MaskArray, RealArray, complex_array
from ...core.grid import speech_bins_or_all
from ...core.stft import STFT
from ...dsp.spatial.matrices import adjoint, mean_eigenvalues, mean_power
from ...io.faults import ABSENT, FILLED_IN, ChannelFault, FaultKind, touched
from ...io.recording import Recording

_STFT = STFT(0.256, 0.75, "hann")  # one gain a bin predicts only the echoes within a window
_BLOCK_S = 4.0
_MAX_HELD_BYTES = 2**25  # beyond which the patches go to a temporary file
_MAX_VALUES = 4_000_000  # 64 MB to learn from
_MIN_FRAMES = 96
_MAX_FRAMES = 512
_MAX_CLASSES = 12
_FRAMES_PER_CLASS = 12
_MAX_FEATURES = 8000


@dataclass(frozen=True)
class InpaintingThresholds:
    """Those of the prediction and the classes are hand-set on podcasts where a microphone dies."""

    fade_s: float = 0.01  # to either side of a hole
    error_share: float = 0.3  # a prediction's usual error, against its power
    error_bins: int = 15  # over which both are averaged
    prediction_ridge: float = 0.01
    max_lift: float = 2.0  # the factor by which a poor prediction may be raised to the true level
    class_ridge: float = 0.5
    class_exponent: int = 3  # of a class's score
    class_floor: float = 0.01  # the least prior that is left to a class
    class_bins: int = 5  # over which the directions vote for a class
    ripple_bins: int = 15  # within which a spectrum's detail is the room's
    envelope_bands: int = 20
    envelope_weight: float = 2.0


_THRESHOLDS = InpaintingThresholds()


class Inpainter:
    """Keeps the patches, since a prediction is slow and a recording is read many times."""

    def __init__(self, recording: Recording, channels: IndexArray) -> None:
        self._recording, self._channels = recording, channels
        self._holes = [each for each in recording.faults if each.kind in FILLED_IN]
        self._file = SpooledTemporaryFile(_MAX_HELD_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._places: list[tuple[int, int, int, int]] = []  # channel, start, end, byte in the file
        for m, start, patch in self._patches(_Predictor(recording, channels)):
            self._places.append((m, start, start + len(patch), self._file.tell()))
            self._file.write(patch.tobytes())

    def read(self) -> Iterator[RealArray]:
        end = 0
        for block in self._recording.centred():
            start, end, block = end, end + block.shape[1], block.copy()
            for m, first, last, place in self._places:
                low, high = max(first, start), min(last, end)
                if low < high:
                    self._file.seek(place + 8 * (low - first))
                    patch = np.frombuffer(self._file.read(8 * (high - low)))
                    block[m, low - start : high - start] = patch
            yield block

    def _patches(self, predictor: "_Predictor") -> Iterator[tuple[int, int, RealArray]]:
        """Yield a channel, a start, and the samples from there."""
        recording, margin = self._recording, 2 * predictor.framing.length
        length, fade = round(_BLOCK_S * recording.rate), _THRESHOLDS.fade_s * recording.rate
        starts = np.arange(0, recording.n_samples, length)
        starts = starts[touched(self._holes, starts - int(fade), starts + length + int(fade))]
        pieces = recording.pieces(starts - margin, length + 2 * margin)
        for start, piece in zip(starts.tolist(), pieces, strict=True):
            filled = self._fill(predictor, piece[self._channels], start - margin)
            samples, inner = np.arange(start, start + length), slice(margin, -margin)
            for m, own in zip(self._channels.tolist(), filled, strict=True):
                shares = np.zeros(length)
                for hole in self._holes_of(m):
                    if hole.start - fade < samples[-1] and hole.end + fade > start:
                        outside = np.maximum(hole.start - samples, samples - hole.end + 1)
                        shares = np.maximum(shares, 1 - outside.clip(0) / fade)
                if len(changed := np.flatnonzero(shares)):
                    patch = piece[m, inner] + shares * (own - piece[m])[inner]
                    yield m, start + int(changed[0]), patch[changed[0] : changed[-1] + 1]

    def _fill(self, predictor: "_Predictor", piece: RealArray, start: int) -> RealArray:
        framing, channels = predictor.framing, self._channels
        x = framing.forward(piece)
        ends = start + (np.arange(x.shape[2]) + 1) * framing.hop
        starts = ends - framing.length
        holes = np.array([touched(self._holes_of(m), starts, ends) for m in channels])
        absent = np.array([touched(self._holes_of(m, ABSENT), starts, ends) for m in channels])
        for missing in np.unique(holes, axis=1).T:
            if missing.any() and not missing.all():
                frames = np.flatnonzero((missing == holes.T).all(axis=1))
                predicted = predictor.predict(x[..., frames], ~missing)
                error = x[missing][..., frames] - predicted
                # Under a knock, the microphone's own signal is kept where it fits the prediction.
                usual = _smooth(abs(predicted) ** 2, _THRESHOLDS.error_bins).clip(0)
                actual = _smooth(abs(error) ** 2, _THRESHOLDS.error_bins).clip(0)
                wiener = np.minimum(_THRESHOLDS.error_share * usual / (actual + 1e-300), 1)
                wiener *= ~absent[missing][:, None, frames]
                x[np.ix_(missing, np.arange(x.shape[1]), frames)] = predicted + wiener * error
        return framing.inverse(x, piece.shape[1])

    def _holes_of(
        self, channel: int, kinds: tuple[FaultKind, ...] = FILLED_IN
    ) -> list[ChannelFault]:
        return [hole for hole in self._holes if hole.channel == channel and hole.kind in kinds]


class _Predictor:
    """A mixture of linear regressions from any channels to the others."""

    def __init__(self, recording: Recording, channels: IndexArray) -> None:
        self.framing = _STFT.framing(recording.rate)
        limit = _MAX_VALUES // (recording.n_channels * self.framing.n_bins)
        limit = min(max(limit, _MIN_FRAMES), _MAX_FRAMES)
        self._scales = recording.levels[channels, None, None]
        x = recording.spread_spectrogram(self.framing, limit)[channels] / self._scales
        self._speech = speech_bins_or_all(self.framing.frequencies(recording.rate))
        self._examples = x[:, self._speech]
        n_classes = min(2 * len(x) + 2, _MAX_CLASSES, 1 + x.shape[2] // _FRAMES_PER_CLASS)
        self._members = _cluster(_directions(self._examples), n_classes)
        x = (x * mean_power(x) ** -0.25).swapaxes(0, 1)  # or a few loud frames would decide
        self._covariances = np.array([x[..., own] @ adjoint(x[..., own]) for own in self._members])
        self._fitted = lru_cache(2)(self._fit)

    def predict(self, x: ComplexArray, known: MaskArray) -> ComplexArray:
        """Predict the other channels of (channel, bin, frame) from the known ones."""
        classifier, gains, inverses = self._fitted(tuple(known.tolist()))
        x = x[known] / self._scales[known]
        weights = classifier.posteriors(x[:, self._speech])[:, None]
        x, n_known = x.swapaxes(0, 1), len(x)
        if n_known > 1:  # then each bin's direction has a say in its class
            forms = np.array([(x.conj() * (own @ x)).real.sum(axis=1) for own in inverses])
            fits = np.linalg.slogdet(inverses)[1][..., None] - n_known * np.log(forms + 1e-60)
            fits = _smooth(fits, _THRESHOLDS.class_bins)
            weights = (weights + _THRESHOLDS.class_floor) * np.exp(fits - fits.max(axis=0))
            weights /= weights.sum(axis=0)
        by_class = (own @ x * weight[:, None] for own, weight in zip(gains, weights, strict=True))
        return sum(by_class, np.zeros(1, np.complex128)).swapaxes(0, 1) * self._scales[~known]

    def _fit(self, flags: tuple[bool, ...]) -> tuple["_Classifier", ComplexArray, ComplexArray]:
        """Return the classifier, gains (class, bin, missing, known), and inverse covariances."""
        known, covariances = np.array(flags), self._covariances
        classifier = _Classifier(self._examples[known], self._members)
        inner, cross = (covariances[:, :, rows][..., known] for rows in (known, ~known))
        ridge = _THRESHOLDS.prediction_ridge * mean_eigenvalues(inner) + 1e-30
        inner += ridge[..., None, None] * np.eye(known.sum())
        inverses = complex_array(np.linalg.inv(inner))
        gains = cross @ inverses
        powers = np.einsum("kimm->kim", covariances).real[..., ~known] + 1e-30
        # Least squares give only the coherent part, which would sound faint and dull.
        shares = _smooth((gains * cross.conj()).real.sum(axis=3) / powers, 9)
        gains /= np.sqrt(shares.clip(_THRESHOLDS.max_lift**-2, 1))[..., None]
        return classifier, gains, inverses


class _Classifier:
    """Kernel ridge regression from frames (channel, bin, frame) to their classes."""

    def __init__(self, examples: ComplexArray, members: MaskArray) -> None:
        *linear, self._envelopes = _features(examples)
        self._means = [each.mean(axis=0) for each in linear]
        centred = (each - mean for each, mean in zip(linear, self._means, strict=True))
        self._linear = [each / ((each**2).sum(axis=1).mean() + 1e-30) for each in centred]
        self._width = np.median(self._distances(self._envelopes)) / 2 + 1e-30
        self._shares = members.mean(axis=1)
        kernel = self._kernel(examples) + _THRESHOLDS.class_ridge * np.eye(members.shape[1])
        self._weights = np.linalg.solve(kernel, members.T - self._shares)

    def posteriors(self, x: ComplexArray) -> RealArray:
        """Return the probability of each (class, frame)."""
        scores = _smooth((self._kernel(x) @ self._weights + self._shares).T, 3)
        scores = scores.clip(1e-3) ** _THRESHOLDS.class_exponent
        return scores / scores.sum(axis=0)

    def _kernel(self, x: ComplexArray) -> RealArray:
        *linear, envelopes = _features(x)
        kernel = _THRESHOLDS.envelope_weight * np.exp(-self._distances(envelopes) / self._width)
        for own, mean, examples in zip(linear, self._means, self._linear, strict=True):
            kernel += (own - mean) @ examples.T
        return kernel

    def _distances(self, envelopes: RealArray) -> RealArray:
        own, examples = ((each**2).sum(axis=1) for each in (envelopes, self._envelopes))
        return own[:, None] + examples - 2 * envelopes @ self._envelopes.T


def _features(x: ComplexArray) -> list[RealArray]:
    """Return any directions, the room's spectral ripples, and envelopes, each (frame, feature)."""
    power = x.real**2 + x.imag**2 + 1e-8
    ripples = np.log(power) - _smooth(np.log(power), _THRESHOLDS.ripple_bins)
    edges = np.unique(np.geomspace(1, x.shape[1], _THRESHOLDS.envelope_bands).astype(int) - 1)[:-1]
    envelopes = np.log(np.add.reduceat(power, edges, axis=1))
    timbres = [each.reshape(-1, x.shape[2]).T for each in (ripples, envelopes)]
    return [_directions(x), *timbres] if len(x) > 1 else timbres


def _directions(x: ComplexArray) -> RealArray:
    """Return the outer products of some bins at unit length, as (frame, feature)."""
    z = x[:, :: 1 + x[..., 0].size * len(x) // _MAX_FEATURES]
    z, (rows, columns) = z / np.sqrt(mean_power(z)), np.triu_indices(len(x))
    products = z[rows] * z[columns].conj() * np.where(rows == columns, 0.5**0.5, 1)[:, None, None]
    return np.concatenate([products.real, products.imag[rows != columns]]).reshape(-1, x.shape[2]).T


def _cluster(features: RealArray, count: int) -> MaskArray:
    """Return the members (class, frame), by Ward's clustering along the principal axes."""
    from scipy.cluster.hierarchy import fcluster, ward  # slow to import

    if count == 1:
        return np.ones((1, len(features)), np.bool_)
    features = features - features.mean(axis=0)
    sizes, axes = np.linalg.eigh(features @ features.T)
    labels = fcluster(ward(axes[:, -count:] * sizes[-count:].clip(0) ** 0.5), count, "maxclust")
    return labels == np.unique(labels)[:, None]


def _smooth(values: ArrayLike, size: int) -> RealArray:
    """Return the running mean along the second axis."""
    from scipy.ndimage import uniform_filter1d  # slow to import

    return uniform_filter1d(values, size, axis=1)
