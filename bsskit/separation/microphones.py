"""At which microphone each source is heard, and whose own a microphone is, going by the filters."""

import numpy as np

from ..core.arrays import IndexArray, MaskArray, RealArray
from ..core.estimates import own_images
from ..core.grid import speech_bins_or_all
from ..core.learned import Learned, as_filters
from .estimators.own_microphones import CLEARLY


def heard_at(learned: Learned, n_outputs: int) -> IndexArray:
    """In the parts' order."""
    mixing = as_filters(learned, np.empty(0, np.int64)).mixing
    if mixing.shape[2] != n_outputs:  # a renderer has made other sources
        return np.array(
            [learned.reference] * (n_outputs - len(learned._passed)) + [*learned._passed]
        )
    return own_images(mixing, learned.reference)


def are_at_their_own(learned: Learned, heard: IndexArray, frequencies: RealArray) -> MaskArray:
    """Whether each source is clearly nearer than all others to the microphone that it is heard at.

    That is told from ratios of ratios, in which the gains of microphones and sources drop out.
    """
    filters = as_filters(learned, np.empty(0, np.int64))
    if filters.mixing.shape[2] != len(heard):
        return np.zeros(len(heard), np.bool_)
    gains = np.median(abs(filters.mixing[speech_bins_or_all(frequencies)]), axis=0)
    levels, uses = 20 * np.log10(gains + 1e-30), abs(filters.demixing).max(axis=0) > 0

    def is_at_its_own(n: int, m: int) -> bool:
        rivals = np.flatnonzero((uses & uses[n]).any(axis=1) & (np.arange(len(heard)) != n))
        others = np.flatnonzero(uses[n] & (np.arange(len(levels)) != m))
        if not len(others):  # the microphone hears nothing that the others do
            return not len(rivals)
        if (heard[rivals] == m).all():  # as on an array
            return False
        nearness = levels[m] - levels[others]
        leads = nearness[:, [n]] - nearness[:, rivals]
        return bool(leads.min() > 0 and leads.mean(axis=0).min() > CLEARLY)

    return np.array([is_at_its_own(n, m) for n, m in enumerate(heard.tolist())])
