"""What a spatial model is shown."""

from dataclasses import dataclass

from .arrays import ComplexArray, RealArray
from .grid import Grid


@dataclass(frozen=True, eq=False)
class Observation:
    """A mixture that has been whitened in each bin, and what else is known of it.

    The classes are the sources and then, if its variance is given, the background.
    """

    mixture: ComplexArray  # (channel, bin, frame)
    grid: Grid
    background: RealArray | None = None  # (bin, frame): its variance
    activity: RealArray | None = None  # (source, frame): how likely each is to sound, by a guide
