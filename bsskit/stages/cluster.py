"""Cluster: a covariance for each source and for the background, for renderers that need them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import IndexArray, RealArray
from ..core.estimates import Estimates
from ..core.grid import subgrid
from ..core.learned import Learned
from ..core.precision import spatial_covariances
from ..spatial.background import Background, is_noisy
from ..spatial.classes import Classes, ClassModel, ClassRenderer
from ..spatial.clustering import best_refined, from_guess, from_nothing
from ..spatial.matrices import adjoint, mean_power, normalised, unpack, whitening
from ..spatial.points import Points
from ._own import clearly_own
from ._usable import Usable
from .inspect import Inspection
from .reduce import Reduced
from .survey import Survey
from .transform import Spectra

MOST_COMPONENTS = 6
_FRAMES_AT_ONCE = 128


@dataclass(frozen=True)
class Clusterer:
    renderer: ClassRenderer
    n_sources: int
    denoise: bool
    survey: Survey
    seed: int | None

    def choose(self, spectra: Spectra, limit: int | None) -> IndexArray:
        """Give each source its share of the frames, however little it says."""
        frames = spectra.choose(None, unbroken=False)
        if limit is None or len(frames) <= limit:
            return frames
        activities = self.survey.activities(self.n_sources, subgrid(spectra.grid, frames=frames))
        if activities is None or not activities.any():
            return spectra.choose(limit, unbroken=False)
        weights = np.vstack([activities**0.5, activities.any(axis=0)])
        chances = (weights / (weights.sum(axis=1, keepdims=True) + 1e-30)).sum(axis=0)
        for _ in range(10):  # no frame can be taken twice
            chances = np.minimum(chances * limit / chances.sum(), 1)
        return frames[np.diff(np.floor(np.cumsum(chances)), prepend=0) > 0]

    def classes(
        self, learned: Learned, reduced: Reduced, spectra: Spectra, *, separated: bool
    ) -> Classes:
        """With ``separated``, the loop has had a go at the sources."""
        given = None
        if isinstance(learned.model, ClassModel):
            given = learned.model.classes(learned.state, learned.estimates)
            if not self.denoise:
                return given
        usable, rng = reduced.usable, np.random.default_rng(self.seed)
        forth, back = whitening(
            spatial_covariances(usable.mixture), max(MOST_COMPONENTS, self.n_sources + 2)
        )
        points = Points.of(Estimates(forth, usable.mixture).values, reduced.estimates.grid)
        from_microphones, background = forth @ usable.reduction, None
        if self.denoise:
            blocks = spectra.blocks(_FRAMES_AT_ONCE)
            heard = (Estimates(from_microphones, x[:, usable.bins]).power.mean(0) for x in blocks)
            background = Background.of(points, (power + 1e-30 for power in heard), spectra.grid)
            points = background.added_to(points)

        def beginnings() -> Iterator[RealArray]:
            if given:
                x = Estimates(given.from_microphones @ usable.restoration, usable.mixture).values
                yield from_guess(points, given.posteriors(Points.of(x, points.grid)))
                return
            activities = self.survey.activities(self.n_sources, points.grid)
            if activities is not None:
                yield from_guess(points, (activities[:, None] + 1e-3) ** 2)
            # In loud noise, one output of the filters often holds little else.
            is_lost = self.n_sources > learned.demixing.shape[1] or (
                self.denoise and is_noisy(mean_power(usable.mixture), points.grid.frequencies)
            )
            if not is_lost:
                yield from_guess(points, _powers(learned, usable))
            if is_lost or (activities is None and not separated):
                yield from_nothing(points, self.n_sources, rng)

        shares, B = best_refined(points, beginnings())
        powers = (shares * points.power).mean(axis=2)
        if background:
            powers[-1] = background.variance(points).mean(axis=1)
        classes = Classes(
            np.flatnonzero(usable.bins),
            from_microphones,
            usable.restoration @ back,
            normalised(unpack(B)),
            powers,
            background,
        )
        return self.renderer.refine(classes, points, shares, rng)


def with_classes(
    learned: Learned, classes: Classes, inspection: Inspection, *, own: bool
) -> Learned:
    """Replace the filters by the best fixed ones for these classes."""
    back, n_sources = classes.to_microphones[:, None], classes.n_sources
    covariances = classes.covariances * (classes.powers.T[..., None, None] + 1e-30)
    seen = back @ covariances[:, :n_sources]
    heard = seen @ adjoint(back)  # (bin, source, microphone, microphone)
    microphones, sources = np.full(n_sources, learned.reference), np.arange(n_sources)
    powers = np.einsum("inmm->imn", heard).real
    if own:
        microphones = clearly_own(powers, learned.reference, inspection)

    # What was not learned from is shared among the sources of each microphone.
    there = np.eye(learned.demixing.shape[2], dtype=np.complex128)[microphones]
    n_bins = len(learned.demixing)
    demixing = np.tile(there / there.sum(axis=0)[microphones, None], (n_bins, 1, 1))
    mixing = np.tile(there.T, (n_bins, 1, 1))
    whitened = np.linalg.solve(covariances.sum(axis=1), classes.from_microphones)
    demixing[classes.bins] = seen[:, sources, microphones] @ whitened
    columns = heard.swapaxes(2, 3)[:, sources, microphones].swapaxes(1, 2)
    mixing[classes.bins] = columns / (powers[:, microphones, sources][:, None] + 1e-300)
    return replace(
        learned, demixing=demixing, mixing=mixing, _classes=classes, _microphones=microphones
    )


def _powers(learned: Learned, usable: Usable) -> RealArray:
    """Of the filters' outputs, over all microphones."""
    gains = np.linalg.norm(usable.reduction @ learned.mixing[usable.bins], axis=1)
    rows = gains[..., None] * learned.demixing[usable.bins] @ usable.restoration
    return Estimates(rows, usable.mixture).power
