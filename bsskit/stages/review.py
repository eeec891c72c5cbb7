"""Review: what the learned filters give reason to suspect."""

from collections.abc import Sequence
from itertools import combinations, permutations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core.arrays import ComplexArray, MaskArray, inverses
from ..core.errors import Warn
from ..core.estimates import Estimates
from ..core.grid import speech_bins
from ..core.learned import Learned
from ..core.precision import spatial_covariances
from ._own import own_microphones, power_at_microphones, powers
from ._pace import drift_of
from .inspect import Inspection
from .read import as_option
from .reduce import Reduced
from .survey import Survey
from .transform import Spectra

_FAR = 9.0  # dB louder than at the reference
_FAINT = 25.0  # dB below the loudest output
# What two sources stay below: the share of their power that overlaps, and its correlation
_OVERLAP_AT_ONCE, _OVERLAP_NEARBY, _TOGETHER = 0.46, 0.575, 0.33
_BINS_A_CELL = 8
_MISFIT, _MOSTLY = 0.5, 0.7
_FEWEST_FRAMES, _FRAMES_TO_JUDGE, _BINS_TO_JUDGE = 32, 128, 512


def review_microphones(
    learned: Learned, reduced: Reduced, inspection: Inspection, warn: Warn
) -> None:
    own, leads = own_microphones(
        power_at_microphones(learned, reduced), learned.reference, inspection
    )
    if numbers := sorted({inspection.indices[m] + 1 for m in own[leads > _FAR]}):
        warn(
            f"a source is far louder at microphone {' or '.join(map(str, numbers))} than at "
            f"microphone {inspection.indices[learned.reference] + 1}, where it is taken, so it "
            'may come out faint or not at all: reference="own" (--mic own) takes each at its own, '
            "as does the method speech (--method speech)"
        )


def review_movement(learned: Learned, reduced: Reduced, survey: Survey, warn: Warn) -> bool:
    """A drift is quick to find, and the survey tells whether it is more than taking turns."""
    drift, n_sources = drift_of(learned, reduced), learned.demixing.shape[1]
    if is_plain := bool(drift and drift.is_there and survey.has_more_places_than(n_sources)):
        warn(
            "one set of filters does not fit the whole recording: if a source or the microphones "
            "move, use moving=True (--moving); if more sources take turns, --method speech"
        )
    return is_plain


def review_outputs(
    estimates: Estimates, warn: Warn, *, is_counted: bool, is_thorough: bool
) -> None:
    """Only a thorough separation tells that outputs which are alike cannot be told apart."""
    n_sources, _, n_frames = estimates.shape
    if n_sources < 2 or n_frames < _FEWEST_FRAMES:
        return
    gains = np.einsum("imn->ni", abs(inverses(estimates.demixing)) ** 2)
    power = gains * np.einsum("nij->ni", estimates.power) + 1e-300
    weights = power.sum(axis=0) ** 0.5
    weights = weights.clip(0, np.quantile(weights, 0.9))  # or hum would decide
    levels = np.average(10 * np.log10(power), axis=1, weights=weights)
    surplus = (levels < levels.max() - _FAINT) & (not is_counted)
    if is_thorough:
        alike = _are_alike(estimates, margin=0.08 * is_counted)
        surplus |= (alike & (levels > levels[:, None])).any(axis=1)
    if count := int(surplus.sum()):
        warn(
            f"{count} of the {n_sources} separated outputs may be surplus: faint, or one source "
            f"split in two; if so, ask for fewer, such as n_sources={n_sources - count} "
            f"(--sources {n_sources - count}), or let --method speech count the talkers"
        )


def review_background(learned: Learned, reduced: Reduced, warn: Warn) -> None:
    classes, m = learned._classes, learned.reference
    row = classes.to_microphones[:, [m]]
    background = powers(row, classes.covariances[:, -1])[:, 0] @ classes.powers[-1]
    heard = np.tensordot(reduced.usable.restoration[m], reduced.usable.mixture, 1)
    if background > _MOSTLY * (abs(heard) ** 2).mean(axis=1).sum():
        warn(
            "most of the recording's power was left out as background; if a steady sound is one "
            "of the sources, use --method auto without --denoise"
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
        warn(
            "the filters do not fit this recording, whose channels seem to be in another order: "
            f"try {as_option([indices[m] for m in best])}"
        )
    elif as_it_is > _MISFIT:
        warn(
            "the filters do not seem to fit this recording: check the order and the gains of its "
            "channels (--channels); if something has moved, go on learning with --start FILE"
        )


def _are_alike(estimates: Estimates, margin: float) -> MaskArray:
    """For each two outputs, whether they sound at the same points, and rise and fall together."""
    power = estimates.power[:, speech_bins(estimates.grid.frequencies)]
    n_sources, n_cells = len(power), power.shape[1] // _BINS_A_CELL
    if not n_cells:
        return np.zeros((n_sources, n_sources), np.bool_)
    power = power[:, : n_cells * _BINS_A_CELL].reshape(n_sources, n_cells, _BINS_A_CELL, -1)
    gains = power.shape[3] / _BINS_A_CELL / (np.einsum("ncbj->ncb", power) + 1e-200)
    cells, usual = np.einsum("ncb,ncbj->ncj", gains, power), _OVERLAP_AT_ONCE
    if len(estimates.grid.stretches) == 1:  # an echo comes a little after its source
        hop = np.diff(estimates.grid.times).min() * np.diff(estimates.grid.frequencies).min()
        span = min(round(1.2 / hop), _FEWEST_FRAMES // 2)  # a little over one window
        cells = np.einsum("ncjk->ncj", sliding_window_view(cells, span, axis=2)) / span
        usual = _OVERLAP_NEARBY
    overlaps = np.array([np.minimum(cells, own).mean(axis=(1, 2)) for own in cells])
    courses = np.log(cells + 0.03)
    courses = (courses - courses.mean(axis=2, keepdims=True)).reshape(n_sources, -1)
    courses /= np.linalg.norm(courses, axis=1, keepdims=True) + 1e-300
    return (overlaps > usual + margin) & (np.einsum("nt,mt->nm", courses, courses) > _TOGETHER)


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
