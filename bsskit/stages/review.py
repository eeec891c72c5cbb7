"""Review: what the learned filters give reason to suspect."""

from collections.abc import Sequence
from itertools import combinations, permutations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.arrays import ComplexArray, RealArray
from ..core.errors import Warn
from ..core.estimates import Estimates
from ..core.learned import Learned
from ..core.precision import spatial_covariances
from ._own import own_microphones, powers
from .inspect import Inspection
from .reduce import Reduced
from .transform import Spectra

_FAR = 7.0  # dB louder than at the reference
_FAINT = 3e-3  # of an output's power to the loudest one's
_SPEECH_HERTZ = 100, 4000
_MISFIT = 0.5
_FEWEST_FRAMES, _FRAMES_TO_JUDGE, _BINS_TO_JUDGE = 32, 128, 512


def review_microphones(
    learned: Learned, reduced: Reduced, inspection: Inspection, warn: Warn
) -> None:
    own, leads = own_microphones(learned, reduced, inspection)
    if numbers := sorted({inspection.indices[m] + 1 for m in own[leads > _FAR]}):
        warn(
            f"a source is far louder at microphone {' or '.join(map(str, numbers))} than at "
            f"microphone {inspection.indices[learned.reference] + 1}, where it is taken, so it "
            'may come out faint or not at all: reference="own" (--mic own) takes each at its own'
        )


def review_outputs(
    estimates: Estimates, warn: Warn, *, is_counted: bool, is_thorough: bool
) -> None:
    """Only a thorough separation tells that outputs which are alike cannot be told apart."""
    n_sources, _, n_frames = estimates.shape
    if n_sources < 2 or n_frames < _FEWEST_FRAMES:
        return
    gains = (abs(np.linalg.inv(estimates.demixing)) ** 2).sum(axis=1)
    levels = np.einsum("in,nij->n", gains, estimates.power)
    surplus = (levels < _FAINT * levels.max()) & (not is_counted)
    if is_thorough:
        is_louder = levels > levels[:, None]
        surplus |= (is_louder & (_excess_overlap(estimates) > 0.08 * is_counted)).any(axis=1)
    if count := int(surplus.sum()):
        warn(
            f"{count} of the {n_sources} separated outputs may be surplus: faint, or one source "
            f"split in two; if so, ask for fewer, such as n_sources={n_sources - count} "
            f"(--sources {n_sources - count})"
        )


def review_filters(learned: Learned, spectra: Spectra, indices: Sequence[int], warn: Warn) -> None:
    """Filters that fit leave their outputs uncorrelated, and nothing of the mixture out."""
    frames = spectra.choose(_FRAMES_TO_JUDGE, unbroken=False)
    if len(frames) < _FEWEST_FRAMES:
        return
    covariances = spatial_covariances(spectra.excerpt(frames).spectrogram)
    bins = np.argsort(-np.einsum("imm->i", covariances).real)[:_BINS_TO_JUDGE]

    def misfit(order: Sequence[int]) -> float:
        moved = covariances[np.ix_(bins, np.array(order), np.array(order))]
        return _misfit(learned.demixing[bins], learned.mixing[bins], moved)

    if (as_it_is := misfit(range(len(indices)))) < _MISFIT / 2:
        return
    best = min(_other_orders(len(indices)), key=misfit)
    if misfit(best) < 0.6 * min(as_it_is, _MISFIT):
        order = [indices[m] for m in best]
        warn(
            "the filters do not fit this recording, whose channels seem to be in another order: "
            f"try channels={order} (--channels {','.join(str(index + 1) for index in order)})"
        )
    elif as_it_is > _MISFIT:
        warn(
            "the filters do not seem to fit this recording: check the order and the gains of its "
            "channels (--channels); if something has moved, go on learning with --start FILE"
        )


def _excess_overlap(estimates: Estimates) -> RealArray:
    """By how much more each two outputs sound at the same points than two sources would."""
    hertz = estimates.grid.frequencies
    power = estimates.power[:, slice(*np.searchsorted(hertz, _SPEECH_HERTZ))]
    power = power[:, : power.shape[1] // 8 * 8]
    if not power.size:
        return np.full((len(power), len(power)), -1.0)
    power = power / (power.mean(axis=2, keepdims=True) + 1e-300)
    cells, usual = power.reshape(len(power), -1, 8, power.shape[2]).mean(axis=2), 0.46
    if len(estimates.grid.stretches) == 1:  # an echo comes a little after its source
        cells, usual = sliding_window_view(cells, 5, axis=2).mean(axis=3), 0.575
    is_steady = cells.std(axis=(1, 2)).max() < 0.7  # then all overlaps, whatever the sources
    overlaps = np.array([np.minimum(cells, own).mean(axis=(1, 2)) for own in cells])
    return overlaps * (not is_steady) - usual


def _misfit(W: ComplexArray, A: ComplexArray, covariances: ComplexArray) -> float:
    used = W.any(axis=(0, 1))
    heard = np.einsum("imm->im", covariances).real[:, used].sum(axis=1) + 1e-300
    lost = powers(np.eye(W.shape[2]) - A @ W, covariances)[:, used].sum(axis=1) / heard
    rows = np.linalg.norm(A, axis=1)[..., None] * W
    products = abs(rows @ covariances @ rows.conj().swapaxes(1, 2))
    own = np.einsum("inn->i", products) + 1e-300
    shared = (products.sum(axis=(1, 2)) / own - 1) / max(W.shape[1] - 1, 1)
    return float(np.average(np.maximum(shared, np.minimum(lost, 1)), weights=heard**0.5))


def _other_orders(count: int) -> Sequence[Sequence[int]]:
    """All for a few channels; for more, those that a slip would give."""
    usual = list(range(count))
    if count <= 4:
        return [*permutations(usual)][1:]
    swaps = [[{a: b, b: a}.get(m, m) for m in usual] for a, b in combinations(usual, 2)]
    return [usual[::-1], *(usual[k:] + usual[:k] for k in usual[1:]), *swaps]
