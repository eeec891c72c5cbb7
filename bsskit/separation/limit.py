"""Limit the reduction: leave a little of the microphone in each track, as the room's sound."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import IndexArray
from ..core.errors import check_number

_MOST_DB = 200


def check_max_reduction(decibels: float | None) -> float | None:
    return None if decibels is None else check_number("max_reduction", decibels, 0, _MOST_DB)


def limit_reduction(
    blocks: Iterable[NDArray[Any]],
    mixture: Iterator[NDArray[Any]],
    microphones: IndexArray,
    decibels: float,
) -> Iterator[NDArray[Any]]:
    """Turn each source y into y + 10^(−decibels/20) (its microphone − y). Images stay.

    Args:
        blocks: (source, track, ..., time), with the source as track 0.
        mixture: (channel, ..., time), in blocks of any length.
        microphones: At which each source is heard.
        decibels: By how much all else is lowered at most.
    """
    gain, held = 10 ** (-decibels / 20), next(mixture)
    for block in blocks:
        while held.shape[-1] < block.shape[-1]:
            held = np.concatenate([held, next(mixture)], axis=-1)
        now, held = np.split(held, [block.shape[-1]], axis=-1)
        block[:, 0] += gain * (now[microphones] - block[:, 0])
        yield block
