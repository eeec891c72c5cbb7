"""People who have a microphone each. Two at two microphones are never one, however alike."""

from collections.abc import Sequence

import numpy as np

from ...core.arrays import IndexArray, real_array
from ...dsp.spatial.matrices import normalised, unpack
from .evidence import Evidence
from .positions import Position
from .speakers import DOUBTFUL, LEAST_WEIGHT

_LEAD_DB = 6.0  # at a position's own microphone over any other, gains aside
_IN_PHASE = 0.7  # the mean cosine of the phase between microphones that stand in one spot
_LEAST_S = 0.2  # of speech at a microphone, for it to have a talker


def own_microphones(positions: Sequence[Position]) -> IndexArray:
    """For each position, the microphone that it is clearly nearest to, or −1."""
    numbers = {position: n for n, position in enumerate(dict.fromkeys(positions))}
    onsets = normalised(unpack(real_array([position.onsets for position in numbers])))
    quiet = normalised(unpack(real_array(sum(position.quiet for position in numbers))))
    levels, floor = (10 * np.log10(np.einsum("...mm->...m", B).real) for B in (onsets, quiet))
    levels = np.median(levels - floor, axis=1)
    levels -= levels.mean(axis=1, keepdims=True)
    # A microphone's gain is taken to lie halfway between what its own and the others' talkers give.
    evened = levels - (levels.max(axis=0) + levels.min(axis=0)) / 2
    *_, second, first = np.argsort(evened, axis=1).T
    rows = np.arange(len(levels))
    leads = evened[rows, first] - evened[rows, second]
    is_close = (leads > _LEAD_DB) & (levels[rows, first] > 0)
    # A head that is turned away leads by less.
    is_own = is_close | ((leads > _LEAD_DB / 3) & np.isin(first, first[is_close]))
    # Crossed cardioids hear everyone in phase. A wireless link's delay can do that for one only.
    cosines = abs(np.cos(np.angle(onsets[rows, :, first, second])).mean(axis=1))
    is_spaced = [
        own.any() and np.median(cosines[own]) < _IN_PHASE
        for own in is_own & (first == np.arange(levels.shape[1])[:, None])
    ]
    is_own &= np.take(is_spaced, first) | np.take(is_spaced, second)
    return np.where(is_own, first, -1)[[numbers[position] for position in positions]]


def by_microphones(
    evidence: Evidence, labels: IndexArray, microphones: IndexArray
) -> tuple[IndexArray, list[int]]:
    """Leave each person at one microphone, and at each one person, unless voices clearly differ.

    Args:
        evidence: Of the segments.
        labels: Each segment's person.
        microphones: Each segment's own microphone, or −1.

    Returns:
        The new labels, and the label of whoever speaks most at each such microphone.
    """
    table = np.zeros((labels.max() + 1, microphones.max() + 2))  # the last column is for −1
    np.add.at(table, (labels, microphones), evidence.seconds * evidence.speech)
    homes, owners = table.argmax(axis=1), []
    is_away = (homes[labels] != microphones) & (homes[labels] < table.shape[1] - 1)
    for m in np.flatnonzero(table[:, :-1].sum(axis=0) >= _LEAST_S).tolist():
        at_home, are_guests = table[:, m] * (homes == m), is_away & (microphones == m)
        if at_home.any() or are_guests.any():
            owners.append(int(at_home.argmax()) if at_home.any() else len(table) + m)
            labels = np.where(are_guests, owners[-1], labels)
        for label in np.flatnonzero(at_home).tolist():
            own, owner = (np.flatnonzero(labels == each) for each in (label, owners[-1]))
            is_heard_well = evidence.weights[own] @ evidence.speech[own] >= LEAST_WEIGHT
            if not is_heard_well or evidence.voice_odds(own, owner) > -DOUBTFUL:
                labels[own] = owners[-1]
    kept, labels = np.unique(labels, return_inverse=True)
    return labels, np.searchsorted(kept, owners).tolist()
