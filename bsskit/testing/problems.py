"""What a part is handed for an example, and easy mixtures whose truth is known."""

import pickle
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..core.arrays import ComplexArray, RealArray
from ..core.errors import InputError, listening
from ..core.estimates import Estimates
from ..core.grid import Grid, assumed_grid, subgrid
from ..core.learned import Learned
from ..core.parts import SourceModel, SpatialModel
from ..core.precision import Precision
from ..core.stft import STFT
from ..diarization.scene import Scene
from ..parts.updaters.vcd import VCD
from ..preprocess.reduce import Reduced, reduce
from ..preprocess.screening.channels import Screening, screen_channels
from ..preprocess.spectrogram import Excerpt, GivenSpectrogram
from ..separation.estimators.fit import learn as run_the_loop
from ..separation.estimators.problem import prepare
from ..separation.estimators.whole_grid import OnWholeGrid
from ..separation.separator import Separator
from .assertions import Unsuitable
from .example import Example, complex_noise

_MOST_CACHED_VALUES = 2**14  # of a mixture


def estimates_of(example: Example, *, whole_grid: bool = False) -> Estimates:
    if not example.delivered:
        return Estimates(example.demixing(), example.mixture(), grid=_grid(example))
    reduced = _deliver(example, whole_grid)
    return _started(reduced.whole or reduced.estimates, example)


def precision_for(estimates: Estimates, example: Example, *, coupled: bool) -> Precision:
    _, n_bins, n_frames = estimates.shape
    return replace(example, n_bins=n_bins, n_frames=n_frames).precision(coupled=coupled)


def as_in_the_loop(model: SourceModel, example: Example) -> tuple[SourceModel, Estimates]:
    if not (example.delivered and model.whole_grid):
        return model, estimates_of(example)
    reduced = _deliver(example, whole_grid=True)
    assert reduced.whole
    shown = OnWholeGrid(model, reduced.whole, reduced.usable.bins, reduced.usable.frames)
    return shown, _started(reduced.estimates, example)


def spectrogram_of(mixture: ComplexArray, example: Example) -> GivenSpectrogram:
    return GivenSpectrogram(mixture, example.rate, STFT())


def learn(mixture: ComplexArray, example: Example, model: object, **settings: Any) -> Learned:
    """Run a Separator up to its renderer, with a source model or a spatial model."""
    if isinstance(model, SpatialModel):
        settings |= {"spatial": model, "n_iter": 3}
    else:
        settings = {"model": model, "updater": VCD()} | settings
    separator = Separator(track_cost=False, seed=example.seed, **settings)
    spectrogram = spectrogram_of(mixture, example)
    scene = Scene(spectrogram, _screened(mixture))
    with listening(lambda _: None):
        return run_the_loop(prepare(separator._config, spectrogram, scene)).learned


@dataclass(frozen=True, eq=False)
class EasyMixture:
    """Sources of one spectrum that take turns, each nearest to its own microphone."""

    variances: RealArray  # (source, bin, frame)
    sources: ComplexArray
    mixing: ComplexArray  # (bin, microphone, source)

    @classmethod
    def of(cls, example: Example, contrast: float, frames_a_turn: int = 15) -> "EasyMixture":
        """Make one in which a source has ``contrast`` times more power in its turns."""
        rng, N = example.rng(8), example.n_channels
        turns = rng.permutation(np.arange(example.n_frames // frames_a_turn + 1) % N)
        speaker = np.repeat(turns, frames_a_turn)[: example.n_frames]
        envelopes = np.where(speaker == np.arange(N)[:, None], contrast, 1.0)
        place = np.linspace(0, 1, example.n_bins)[:, None]
        variances = envelopes[:, None] * 0.25**place
        variances /= variances.mean()
        phases = rng.uniform(0, 2 * np.pi, (N, N)) + place[..., None] * rng.uniform(-1, 1, (N, N))
        mixing = np.where(np.eye(N), 1, 0.7 / (N - 1) * np.exp(1j * phases))
        return cls(variances, np.sqrt(variances) * complex_noise(rng, *variances.shape), mixing)

    @property
    def images(self) -> ComplexArray:
        """(source, microphone, bin, frame)."""
        return self.mixing.T[..., None] * self.sources[:, None]

    @property
    def mixture(self) -> ComplexArray:
        return np.ascontiguousarray(self.images.sum(axis=0))

    def estimates(self, example: Example) -> Estimates:
        return Estimates(example.demixing(), self.mixture, grid=_grid(example))


def _grid(example: Example) -> Grid:
    frames = np.arange(example.n_frames)
    frames[example.n_frames // 2 :] += example.gap
    whole = assumed_grid(example.n_bins, example.n_frames + example.gap, example.rate)
    return subgrid(whole, frames=frames)


def _screened(mixture: ComplexArray) -> Screening:
    def leave_out(reason: str) -> None:
        raise Unsuitable(reason)

    try:
        with listening(leave_out):
            return screen_channels(mixture)
    except InputError as error:
        raise Unsuitable(str(error)) from error


def _deliver(example: Example, whole_grid: bool) -> Reduced:
    if example.n_channels * example.n_bins * example.n_frames > _MOST_CACHED_VALUES:
        return _reduced(example, whole_grid)
    return pickle.loads(_pickled_reduced(example, whole_grid))


@lru_cache(maxsize=512)
def _pickled_reduced(example: Example, whole_grid: bool) -> bytes:
    """Cache as bytes, which no part can change: the stages take longer than most checks."""
    return pickle.dumps(_reduced(example, whole_grid))


def _reduced(example: Example, whole_grid: bool) -> Reduced:
    x, microphone = example.mixture(), example.seed % example.n_channels
    try:
        excerpt = Excerpt(x, _grid(example))
        return reduce(excerpt, _screened(x), len(x), microphone, whole_grid=whole_grid)
    except InputError as error:
        raise Unsuitable(str(error)) from error


def _started(estimates: Estimates, example: Example) -> Estimates:
    return estimates.with_demixing(replace(example, n_bins=estimates.shape[1]).demixing())
