"""Masks from the complex angular central Gaussian mixture model."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import ComplexArray, RealArray
from ..spatial.classes import Classes, ClassRenderer
from ..spatial.points import Points


@dataclass(frozen=True)
class CACGMM(ClassRenderer):
    """Clusters the points by direction, and gives each source its posterior's share of them."""

    def split(self, classes: Classes, points: Points) -> tuple[RealArray, ComplexArray]:
        return points.sources(classes.posteriors(points)), points.values

    def filters(self, classes: Classes) -> ComplexArray:
        return np.repeat(classes.to_microphones[:, None], classes.n_sources, axis=1)
