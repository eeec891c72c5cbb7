"""Where a sound comes from, in a form that can be compared across a whole recording."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median_low

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, RealArray, real_array
from ...core.stft import SHORT_HOP_S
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
from ...dsp.spatial.signatures import Singles, to_signatures, unit_length
from ..counting.counter import Positions

_MAX_MICROPHONES = 8  # with which an hour's positions take 20 MB
_TRUSTED_ONSETS = 2.0  # in a bin, which then counts half


@dataclass(frozen=True)
class OwnMicrophoneThresholds:
    """These say when a position has a microphone of its own."""

    lead_db: float = 6.0  # at that microphone over any other, gains aside
    turned_away_lead_db: float = 2.0  # will do where another position has the full lead
    in_phase_cosine: float = 0.7  # the mean over the bins, between microphones in one spot


_OWN = OwnMicrophoneThresholds()


@dataclass(frozen=True, eq=False)
class Position:
    """The spatial statistics of one class in one window."""

    onsets: Singles  # their packed covariance (bin, entry)
    quiet: Singles  # that of the window's quiet frames
    activity: Singles  # the class's onsets in each frame
    window: int  # by its first frame


def positions_in(
    x: ComplexArray, onsets: RealArray, activities: RealArray, window: int
) -> list[Position]:
    """Measure each class's position in x, from its share (class, bin, frame) of the onsets."""
    x = x[np.linspace(0, len(x) - 1, min(len(x), _MAX_MICROPHONES)).round().astype(int)]
    power, quiet = mean_power(x), pack(quiet_scatter(x)).astype(np.float32)
    return [
        Position(pack(scatter(x, own / power)).astype(np.float32), quiet, activity, window)
        for own, activity in zip(onsets, activities.astype(np.float32), strict=True)
    ]


def count_overlapping(positions: Iterable[Position]) -> int:
    """Count the positions that overlap for much of the time, in at least half of the windows."""
    windows = defaultdict(list)
    for position in dict.fromkeys(positions):
        windows[position.window].append(position.activity)
    found = (
        Positions.of(np.array(own), real_array(SHORT_HOP_S * np.arange(len(own[0]))))
        for own in windows.values()
    )
    return median_low(each.fewest_sources if each.mostly_overlap else 1 for each in found)


def position_similarity(positions: Sequence[Position]) -> tuple[IndexArray, Singles]:
    """Number the distinct positions, and return the cosine similarities between those.

    They are near 1 for one spot, about 0.5 within a seat, and 0 by chance.
    """
    distinct, numbers = _numbered(positions)
    signatures = signatures_of(distinct)
    return numbers, signatures @ signatures.T


def signatures_of(positions: Sequence[Position]) -> Singles:
    """Return unit signatures, whitened by the quiet frames lest echoes and noise make all alike."""
    whitener = whitening(_quiet_covariances(positions), _MAX_MICROPHONES)[0]
    signatures = np.empty((len(positions), positions[0].onsets.size), np.float32)
    for signature, position in zip(signatures, positions, strict=True):
        covariances = unpack(real_array(position.onsets))
        counts = mean_eigenvalues(covariances)[:, None]
        by_bin = to_signatures(pack(normalised(whitener @ covariances @ adjoint(whitener))))
        signature[:] = unit_length((by_bin * counts / (counts + _TRUSTED_ONSETS)).ravel())
    return signatures


def own_microphones(positions: Sequence[Position]) -> IndexArray:
    """Return for each position the microphone that it is clearly nearest to, or −1."""
    distinct, numbers = _numbered(positions)
    onsets = normalised(unpack(real_array([position.onsets for position in distinct])))
    quiet = _quiet_covariances(distinct)
    levels, floor = (10 * np.log10(np.einsum("...mm->...m", B).real) for B in (onsets, quiet))
    levels = np.median(levels - floor, axis=1)
    levels -= levels.mean(axis=1, keepdims=True)
    # A microphone's gain is taken to lie halfway between what its own and the others' talkers give.
    evened = levels - (levels.max(axis=0) + levels.min(axis=0)) / 2
    *_, second, first = np.argsort(evened, axis=1).T
    rows = np.arange(len(levels))
    leads = evened[rows, first] - evened[rows, second]
    is_close = (leads > _OWN.lead_db) & (levels[rows, first] > 0)
    is_own = is_close | ((leads > _OWN.turned_away_lead_db) & np.isin(first, first[is_close]))
    # Crossed cardioids hear everyone in phase. A wireless link's delay can do that for one only.
    cosines = abs(np.cos(np.angle(onsets[rows, :, first, second])).mean(axis=1))
    is_spaced = [
        own.any() and np.median(cosines[own]) < _OWN.in_phase_cosine
        for own in is_own & (first == np.arange(levels.shape[1])[:, None])
    ]
    is_own &= np.take(is_spaced, first) | np.take(is_spaced, second)
    return np.where(is_own, first, -1)[numbers]


def _numbered(positions: Sequence[Position]) -> tuple[list[Position], IndexArray]:
    numbers = {position: n for n, position in enumerate(dict.fromkeys(positions))}
    return list(numbers), np.array([numbers[position] for position in positions])


def _quiet_covariances(positions: Sequence[Position]) -> ComplexArray:
    return normalised(unpack(real_array(sum(position.quiet for position in positions))))
