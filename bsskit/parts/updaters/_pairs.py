"""What the updaters for pairs of sources share."""

from collections.abc import Callable

from ...core.arrays import ComplexArray
from ...core.precision import Precision
from ._transform import transform_by_bin
from .ip import IP


def transform_by_pair(
    rule: Callable[..., None], demixing: ComplexArray, mixture: ComplexArray, precision: Precision
) -> ComplexArray:
    """As `transform_by_bin`. One source makes no pair, and IP solves it exactly."""
    if len(mixture) == 1:
        return IP().step(demixing, mixture, precision)
    return transform_by_bin(rule, demixing, mixture, precision)
