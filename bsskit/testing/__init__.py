"""Property tests for parts. It needs the ``testing`` extra.

from bsskit.testing import check

def test_my_model():
    check(MyModel())
"""

from .example import Example
from .failures import CheckFailure
from .runner import check, check_pairing
from .strategies import (
    block_partitions,
    degrees_of_freedom,
    demixing_matrices,
    examples,
    mixtures,
    precisions,
)

__all__ = [
    "CheckFailure",
    "Example",
    "block_partitions",
    "check",
    "check_pairing",
    "degrees_of_freedom",
    "demixing_matrices",
    "examples",
    "mixtures",
    "precisions",
]
