"""Where a sound comes from, in a form that can be compared across a whole recording."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median_low

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import ComplexArray, IndexArray, RealArray, real_array
from ...dsp.spatial.matrices import (
    adjoint,
    mean_eigenvalues,
    mean_power,
    normalised,
    pack,
    quiet_scatter,
    scatter,
    unpack,
    whitening,
)
from ...dsp.stft import HOP
from ..counting.positions import Positions

Singles = NDArray[np.float32]

_MOST_MICROPHONES = 8  # with which an hour's positions take 20 MB
_TRUSTED_ONSETS = 2.0  # in a bin, which then counts half


@dataclass(frozen=True, eq=False)
class Position:
    """Of a class in a window."""

    onsets: Singles  # their packed covariance (bin, entry)
    quiet: Singles  # that of the window's quiet frames
    activity: Singles  # its onsets in each frame
    window: int  # by its first frame


def positions_in(
    x: ComplexArray, onsets: RealArray, activities: RealArray, window: int
) -> list[Position]:
    """From each class's share (class, bin, frame) of the onsets."""
    x = x[np.linspace(0, len(x) - 1, min(len(x), _MOST_MICROPHONES)).round().astype(int)]
    power = mean_power(x)
    scatters = quiet_scatter(x), *(scatter(x, weights / power) for weights in onsets)
    quiet, *own = (pack(each).astype(np.float32) for each in scatters)
    return [
        Position(each, quiet, activity, window)
        for each, activity in zip(own, activities.astype(np.float32), strict=True)
    ]


def usually_at_once(positions: Iterable[Position]) -> int:
    """How many of them sound together for much of the time, in at least half of the windows."""
    windows = defaultdict(list)
    for position in dict.fromkeys(positions):
        windows[position.window].append(position.activity)
    found = (
        Positions.of(np.array(own), real_array(HOP * np.arange(len(own[0]))))
        for own in windows.values()
    )
    return median_low(each.fewest_sources if each.are_all_at_once else 1 for each in found)


def likeness(positions: Sequence[Position]) -> tuple[IndexArray, Singles]:
    """Number the distinct ones, and give the cosines between those.

    They are near 1 for one spot, about 0.5 within a seat, and 0 by chance.
    """
    numbers = {position: n for n, position in enumerate(dict.fromkeys(positions))}
    directions = directions_of(list(numbers))
    return np.array([numbers[position] for position in positions]), directions @ directions.T


def directions_of(positions: Sequence[Position]) -> Singles:
    """Echoes and noise would make all alike, so the quiet frames are whitened first."""
    quiet = normalised(unpack(real_array(sum(position.quiet for position in positions))))
    forth, identity = whitening(quiet, _MOST_MICROPHONES)[0], np.eye(quiet.shape[1])
    directions = np.empty((len(positions), positions[0].onsets.size), np.float32)
    for direction, position in zip(directions, positions, strict=True):
        covariances = unpack(real_array(position.onsets))
        counts = mean_eigenvalues(covariances)[:, None, None]
        leanings = normalised(forth @ covariances @ adjoint(forth)) - identity
        direction[:] = pack(leanings * counts / (counts + _TRUSTED_ONSETS), 2**0.5).ravel()
        direction /= np.linalg.norm(direction) + 1e-30
    return directions
