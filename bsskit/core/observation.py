"""What a spatial model is shown."""

from dataclasses import dataclass

from .arrays import ComplexArray, RealArray
from .grid import Grid


@dataclass(frozen=True, eq=False)
class Observation:
    """A mixture that has been whitened in each bin, and what else is known of it.

    The classes are the sources and then, if its variance is given, the background.

    Attributes:
        mixture: (channel, bin, frame).
        grid: Which bins and frames those are.
        background: The background's variance (bin, frame), if there is one.
        activity: (source, frame): how likely each is to sound, if there is a guide.
    """

    mixture: ComplexArray
    grid: Grid
    background: RealArray | None = None
    activity: RealArray | None = None
