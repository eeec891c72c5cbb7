"""Restore: from the reduced problem's solution to filters for every bin and microphone."""

import numpy as np

from ...core.arrays import ComplexArray
from ...core.blame import attributing_errors, checked_array
from ...core.learned import Learned
from ...core.parts import Scaling
from ...preprocess.reduction.problem import Reduced
from ...preprocess.reduction.usable import Usable
from .demixing import Solution


def restore(solution: Solution, reduced: Reduced, scaling: Scaling) -> Learned:
    """All sources are heard at the reference microphone."""
    demixing, subspace = solution.demixing, reduced.subspace
    if subspace:
        wide = subspace.widen(demixing, reduced.estimates.grid.frequencies)
        demixing, mixing = subspace.to_channels(wide, _mixing(scaling, wide, subspace.components))
    else:
        mixing = _mixing(scaling, demixing, reduced.usable.mixture)
    microphone = reduced.estimates.channels.reference
    filters = _heard_at(microphone, demixing, mixing, reduced.usable)
    return Learned(*filters, microphone, solution.fitted)


def _mixing(scaling: Scaling, demixing: ComplexArray, mixture: ComplexArray) -> ComplexArray:
    with attributing_errors(scaling):
        return checked_array(scaling, scaling.mixing(demixing, mixture), demixing.shape)


def _heard_at(
    microphone: int, demixing: ComplexArray, mixing: ComplexArray, usable: Usable
) -> tuple[ComplexArray, ComplexArray]:
    """Restate both for all bins and channels, with the sources as one microphone hears them."""
    mixing = usable.restoration @ mixing
    # A gain of exactly zero would erase the source from the other microphones' images too.
    faintest = 1e-30 * abs(mixing).max(axis=1) + 1e-300
    gains = np.where(abs(mixing[:, microphone]) > faintest, mixing[:, microphone], faintest)

    # The sources share equally what lies in the bins that were left out.
    n_bins, n_sources = len(usable.bins), demixing.shape[1]
    all_demixing = np.zeros((n_bins, n_sources, len(usable.restoration)), np.complex128)
    all_demixing[:, :, microphone] = 1 / n_sources
    all_mixing = n_sources * all_demixing.swapaxes(1, 2).copy()
    all_demixing[usable.bins] = gains[:, :, None] * demixing @ usable.reduction
    all_mixing[usable.bins] = mixing / gains[:, None, :]
    return all_demixing, all_mixing
