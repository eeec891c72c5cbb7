"""What some microphones would have heard, going by the others.

That depends on who sounds. So the frames in which all microphones work are sorted into classes by
their directions, and each class has a linear prediction. Which class a frame is of is told from
what is left: from directions, and from timbre, which even one microphone has.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, MaskArray, RealArray, complex_array
from ...core.grid import speech_bins_or_all
from ...dsp.spatial.matrices import adjoint, mean_eigenvalues, mean_power
from ...dsp.stft import STFT, Framing
from ...io.recording import Recording

_STFT = STFT(0.256, 0.75, "hann")  # one gain a bin predicts only the echoes within a window
_MOST_VALUES, _FEWEST_FRAMES, _MOST_FRAMES = 4_000_000, 96, 512  # 64 MB to learn from
_MOST_CLASSES, _FRAMES_EACH, _MOST_FEATURES = 12, 12, 8000

# Set on podcasts in which a microphone dies.
_RIDGE, _KERNEL_RIDGE = 0.01, 0.5  # for the predictions, and for telling the classes
_RIPPLE, _N_BANDS, _ENVELOPE = 15, 20, 2.0  # bins; and the envelope's bands and weight
_SURENESS, _DOUBT = 3, 0.01  # the power of a class's score, and the least that is left to it
_NEAR_BINS, _MOST_LIFT = 5, 2.0  # and the factor by which a poor prediction may be made as loud


class Predictor:
    def __init__(self, recording: Recording, channels: IndexArray) -> None:
        self.framing: Framing = _STFT.framing(recording.rate)
        limit = np.clip(
            _MOST_VALUES // (recording.n_channels * self.framing.n_bins),
            _FEWEST_FRAMES,
            _MOST_FRAMES,
        )
        self._scales = recording.levels[channels, None, None]
        x = recording.spread_spectrogram(self.framing, int(limit))[channels] / self._scales
        self._speech = speech_bins_or_all(self.framing.frequencies(recording.rate))
        self._examples = x[:, self._speech]
        count = min(2 * len(x) + 2, _MOST_CLASSES, 1 + x.shape[2] // _FRAMES_EACH)
        self._members = _classes(_directions(self._examples), count)
        x = (x * mean_power(x) ** -0.25).swapaxes(0, 1)  # or a few loud frames would decide
        self._covariances = np.array([x[..., own] @ adjoint(x[..., own]) for own in self._members])
        self._from = lru_cache(2)(self._learned)

    def predicted(self, x: ComplexArray, are_left: MaskArray) -> ComplexArray:
        """The other channels of (channel, bin, frame)."""
        classifier, regression = self._from(tuple(are_left.tolist()))
        left = x[are_left] / self._scales[are_left]
        priors = classifier.posteriors(left[:, self._speech])
        return regression.predicted(left, priors) * self._scales[~are_left]

    def _learned(self, flags: tuple[bool, ...]) -> tuple["_Classifier", "_Regression"]:
        are_left = np.array(flags)
        classifier = _Classifier(self._examples[are_left], self._members)
        return classifier, _Regression.of(self._covariances, are_left)


@dataclass(frozen=True, eq=False)
class _Regression:
    gains: ComplexArray  # (class, bin, missing channel, channel that is left)
    inverses: ComplexArray  # of the covariances of those that are left

    @classmethod
    def of(cls, covariances: ComplexArray, are_left: MaskArray) -> "_Regression":
        from scipy.ndimage import uniform_filter1d  # slow to import

        inner, cross = (covariances[:, :, rows][..., are_left] for rows in (are_left, ~are_left))
        ridge = (_RIDGE * mean_eigenvalues(inner) + 1e-30)[..., None, None] * np.eye(are_left.sum())
        inverses = complex_array(np.linalg.inv(inner + ridge))
        gains = cross @ inverses
        powers = np.einsum("kimm->kim", covariances).real[..., ~are_left] + 1e-30
        # Least squares give only the coherent part, which would sound faint and dull.
        shares = uniform_filter1d((gains * cross.conj()).real.sum(axis=3) / powers, 9, axis=1)
        return cls(gains / np.sqrt(shares.clip(_MOST_LIFT**-2, 1))[..., None], inverses)

    def predicted(self, left: ComplexArray, priors: RealArray) -> ComplexArray:
        """With two microphones left, each bin's direction has a say in its class."""
        from scipy.ndimage import uniform_filter1d  # slow to import

        x, weights = left.swapaxes(0, 1), priors[:, None]
        if len(left) > 1:
            forms = np.array([(x.conj() * (own @ x)).real.sum(axis=1) for own in self.inverses])
            fits = np.linalg.slogdet(self.inverses)[1][..., None] - len(left) * np.log(
                forms + 1e-60
            )
            fits = uniform_filter1d(fits, _NEAR_BINS, axis=1)
            weights = (weights + _DOUBT) * np.exp(fits - fits.max(axis=0))
            weights /= weights.sum(axis=0)
        each = (own @ x * weight[:, None] for own, weight in zip(self.gains, weights, strict=True))
        return sum(each, np.zeros(1, np.complex128)).swapaxes(0, 1)


class _Classifier:
    """Kernel ridge regression from frames (channel, bin, frame) to their classes."""

    def __init__(self, examples: ComplexArray, members: MaskArray) -> None:
        *linear, self._envelopes = _features(examples)
        self._means = [each.mean(axis=0) for each in linear]
        centred = (each - mean for each, mean in zip(linear, self._means, strict=True))
        self._linear = [each / ((each**2).sum(axis=1).mean() + 1e-30) for each in centred]
        self._width = np.median(self._distances(self._envelopes)) / 2 + 1e-30
        self._shares = members.mean(axis=1)
        kernel = self._kernel(examples) + _KERNEL_RIDGE * np.eye(members.shape[1])
        self._weights = np.linalg.solve(kernel, members.T - self._shares)

    def posteriors(self, x: ComplexArray) -> RealArray:
        """(class, frame)."""
        from scipy.ndimage import uniform_filter1d  # slow to import

        scores = uniform_filter1d((self._kernel(x) @ self._weights + self._shares).T, 3)
        scores = scores.clip(1e-3) ** _SURENESS
        return scores / scores.sum(axis=0)

    def _kernel(self, x: ComplexArray) -> RealArray:
        *linear, envelopes = _features(x)
        kernel = _ENVELOPE * np.exp(-self._distances(envelopes) / self._width)
        for own, mean, theirs in zip(linear, self._means, self._linear, strict=True):
            kernel += (own - mean) @ theirs.T
        return kernel

    def _distances(self, envelopes: RealArray) -> RealArray:
        own, theirs = ((each**2).sum(axis=1) for each in (envelopes, self._envelopes))
        return own[:, None] + theirs - 2 * envelopes @ self._envelopes.T


def _features(x: ComplexArray) -> list[RealArray]:
    """Each is (frame, feature). The room leaves its own ripples on each position's sound."""
    from scipy.ndimage import uniform_filter1d  # slow to import

    power = x.real**2 + x.imag**2 + 1e-8
    ripples = np.log(power) - uniform_filter1d(np.log(power), _RIPPLE, axis=1)
    edges = np.unique(np.geomspace(1, x.shape[1], _N_BANDS).astype(int) - 1)[:-1]
    timbres = ripples, np.log(np.add.reduceat(power, edges, axis=1))
    return [_directions(x)] * (len(x) > 1) + [each.reshape(-1, x.shape[2]).T for each in timbres]


def _directions(x: ComplexArray) -> RealArray:
    """(frame, feature): the outer products of some bins, at unit length."""
    z = x[:, :: 1 + x[..., 0].size * len(x) // _MOST_FEATURES]
    z, (rows, columns) = z / np.sqrt(mean_power(z)), np.triu_indices(len(x))
    products = z[rows] * z[columns].conj() * np.where(rows == columns, 0.5**0.5, 1)[:, None, None]
    return np.concatenate([products.real, products.imag[rows != columns]]).reshape(-1, x.shape[2]).T


def _classes(features: RealArray, count: int) -> MaskArray:
    """(class, frame), by Ward's clustering along the principal axes."""
    from scipy.cluster.hierarchy import fcluster, ward  # slow to import

    if count == 1:
        return np.ones((1, len(features)), np.bool_)
    features = features - features.mean(axis=0)
    sizes, axes = np.linalg.eigh(features @ features.T)
    labels = fcluster(ward(axes[:, -count:] * sizes[-count:].clip(0) ** 0.5), count, "maxclust")
    return labels == np.unique(labels)[:, None]
