"""Each source's own microphone: the one at which it is clearly loudest."""

from dataclasses import replace

import numpy as np

from ...core.arrays import ComplexArray, IndexArray, RealArray
from ...core.learned import Learned
from ...preprocess.reduction.problem import Reduced
from ...preprocess.screening.channels import Screening

CLEARLY = 4.0  # dB: in a free field, 1.6 times nearer
_FAR = 5.0  # dB. Arrays and recorders on a table reach 3.5, and lavaliers begin at 6.
_LEAST_SHARE = 1e-4  # of a microphone's power, so that a deep null in one bin does not decide


def own_microphones(
    power: RealArray, reference: int, screening: Screening
) -> tuple[IndexArray, RealArray]:
    """Return where each source is loudest, and by how many dB more than at the reference."""
    candidates = np.append(reference, screening.independent)
    power = power.transpose(1, 2, 0).take(candidates, axis=0)  # bins last, for speed
    shares = power / (power.sum(axis=1, keepdims=True) + 1e-300)
    # A microphone's gain raises all sources alike, so it drops out here.
    levels = 10 * np.log10(shares.clip(_LEAST_SHARE))
    levels -= levels.mean(axis=1, keepdims=True)
    spectra = power.sum(axis=1)
    weights = (spectra / spectra.sum(axis=1, keepdims=True)).mean(axis=0) ** 0.5
    levels, shares = (np.average(values, 2, weights) for values in (levels, shares))
    leads = np.where(shares > shares[0], levels - levels[0], 0)
    return candidates[leads.argmax(axis=0)], leads.max(axis=0)


def clearly_own(
    power: RealArray, reference: int, screening: Screening, *, only_if_far: bool
) -> IndexArray:
    """With `only_if_far`, all stay at the reference unless a source would be faint there."""
    own, leads = own_microphones(power, reference, screening)
    return np.where((leads > CLEARLY) & (leads.max() > _FAR or not only_if_far), own, reference)


def power_at_microphones(learned: Learned, reduced: Reduced) -> RealArray:
    """(bin, microphone, source)."""
    bins = np.flatnonzero(reduced.usable.bins)
    outputs = powers(learned.demixing[bins], reduced.usable.covariances[bins])
    return abs(learned.mixing[bins]) ** 2 * outputs[:, None]


def at_own_microphones(
    learned: Learned, reduced: Reduced, screening: Screening, *, only_if_far: bool
) -> Learned:
    power = power_at_microphones(learned, reduced)
    own = clearly_own(power, learned.reference, screening, only_if_far=only_if_far)
    stays = only_if_far and (own == learned.reference).all()
    return learned if stays else at_microphones(learned, own)


def at_microphones(learned: Learned, own: IndexArray) -> Learned:
    """From sources that are all heard at the reference."""
    if np.array_equal(own, learned._microphones):
        return learned
    demixing, mixing, sources = learned.demixing.copy(), learned.mixing.copy(), np.arange(len(own))
    gains = mixing[:, own, sources]
    gains[gains == 0] = 1
    demixing *= gains[:, :, None]
    mixing /= gains[:, None]
    # What was not learned from is shared among the sources of each microphone.
    there = np.eye(demixing.shape[2])[own]
    unlearned = ~np.delete(learned.demixing, learned.reference, axis=2).any(axis=(1, 2))
    demixing[unlearned], mixing[unlearned] = there / there.sum(axis=0)[own, None], there.T
    return replace(learned, demixing=demixing, mixing=mixing, _microphones=own)


def powers(rows: ComplexArray, covariances: ComplexArray) -> RealArray:
    """(bin, row): of what filters make of a mixture with these covariances."""
    return np.einsum("inm,inm->in", rows @ covariances, rows.conj()).real.clip(0)
