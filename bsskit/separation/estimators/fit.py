"""What has been learned of some spectra."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import IndexArray, RealArray
from ...core.errors import InputError
from ...core.grid import Grid
from ...core.learned import Learned
from ...dsp.taps import Taps
from ...preprocess.reduction.problem import Reduced
from ...preprocess.spectrogram import Spectra
from .config import Config
from .demixing import Solution


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a review goes by. It is large, and rendering does not need it."""

    reduced: Reduced
    solution: Solution | None  # if demixing filters were learned


@dataclass(frozen=True, eq=False)
class Fit:
    config: Config
    spectra: Spectra  # less what the taps predict
    taps: Taps | None
    learned: Learned
    grid: Grid  # that was learned from
    share_of_frames: float  # that were chosen for that
    costs: tuple[float, ...]
    state: object = None  # the model's
    guard_share: float = 0.0
    evidence: Evidence | None = None

    def as_a_fallback(self, config: Config) -> "Fit":
        """For blocks that learn by this config, and render by this fit only if they cannot."""
        assert config.spatial
        spatial_fit = self.learned._spatial_fit.for_other_frames(config.spatial.n_iter)
        return replace(self, config=config, learned=replace(self.learned, _spatial_fit=spatial_fit))

    def order(self, energies: RealArray) -> IndexArray:
        """That of the guide, the microphones or the model, if any; else loudest first."""
        learned = self.learned
        guide = learned._spatial_fit and learned._spatial_fit.guide
        if not learned._fitted or (guide and not guide.is_anonymous):
            return np.arange(len(energies))
        model, count = learned.model, len(energies) - len(learned._passed)
        microphones = learned._microphones
        is_spread = microphones is not None and (microphones != learned.reference).any()
        at_own = self.config.own and not self.config.only_if_far and microphones is not None
        if at_own and (learned._spatial_fit or learned._passed) and len({*microphones}) == count:
            return np.argsort([*microphones, *learned._passed], kind="stable")
        is_another_run = learned._spatial_fit and self.config.demixing_leads
        if is_another_run or (order := model.source_order(learned.state)) is None:
            loudest_first = np.argsort(-energies[:count], kind="stable")
            if self.config.only_if_far and is_spread and len(microphones) == count:
                loudest_first = np.lexsort([-energies[:count], microphones])  # at each microphone
            order = range(count) if self.config.keep_order else loudest_first
        elif not np.array_equal(np.sort(order), range(count)):
            raise InputError(f"{model!r} must give an order of {count} sources, not {order}")
        return np.array([*order, *range(count, len(energies))], np.int64)


# It is told an iteration's number, the costs so far, and how to finish there.
Watcher = Callable[[int, tuple[float, ...], Callable[[], Fit]], None]
