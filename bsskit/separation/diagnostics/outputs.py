"""Review: what the learned filters give reason to suspect."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import MaskArray, inverses
from ...core.errors import Advice, warn
from ...core.estimates import Estimates
from ...core.grid import speech_bins
from ...core.learned import Learned
from ...core.wording import channel_names, option, sources_option, speech_option
from ...diarization.scene import Scene
from ...preprocess.dereverb.wpe import diagnose_taps
from ...preprocess.reduction.problem import Reduced
from ...preprocess.screening.channels import Screening
from ..blocks.block_length import drift_of
from ..estimators.fit import Fit
from ..estimators.own_microphones import own_microphones, power_at_microphones, powers

# The thresholds here are not derived. tests/preprocess/test_screening.py has cases for them.
_FAR = 9.0  # dB louder than at the reference: in a free field, nearly three times nearer
_FAINT = 25.0  # dB below the loudest output
# What two sources stay below: the share of their power that overlaps, and its correlation
_OVERLAP_AT_ONCE, _OVERLAP_NEARBY, _TOGETHER = 0.46, 0.575, 0.33
_IF_COUNTED = 0.08  # more overlap is let pass if the number of sources was set
_BINS_A_CELL = 8  # whose power is pooled before outputs are compared
_MOSTLY = 0.7  # the background's share of the power that draws a warning
_FEWEST_FRAMES = 32  # to judge outputs by


def diagnose(fitted: Fit, scene: Scene) -> None:
    assert fitted.evidence
    config, learned = fitted.config, fitted.learned
    reduced, solution = fitted.evidence.reduced, fitted.evidence.solution
    if config.dereverb == "joint":
        diagnose_taps(float(np.mean(abs(reduced.usable.mixture) ** 2)))
    if config.denoise:
        _diagnose_background(learned, reduced)
    # A spectrogram, or a few steps from the identity, is an experiment rather than a result.
    if not scene.spectra.framing or (solution and not config.demixer.settles(solution)):
        return
    is_thorough = config.demixer.start.separates
    is_moving = bool(config.block_seconds or scene.guide)
    if is_thorough and not is_moving and learned.demixing.shape[1] == reduced.estimates.shape[0]:
        is_moving = _diagnose_movement(learned, reduced, scene)
    if not config.own:
        _diagnose_microphones(learned, reduced, scene.screening)
    is_counted = config.n_sources is not None
    is_vouched_for = not config.filters_separate or (learned._spatial_fit and is_counted)
    if solution and not is_vouched_for:
        _diagnose_outputs(
            reduced.estimates.with_demixing(solution.demixing),
            is_counted=is_counted,
            is_thorough=is_thorough and not is_moving,
        )


def _diagnose_microphones(learned: Learned, reduced: Reduced, screening: Screening) -> None:
    own, leads = own_microphones(
        power_at_microphones(learned, reduced), learned.reference, screening
    )
    names = [channel_names([index], "microphone") for index in screening.indices]
    if nearer := [names[m] for m in np.unique(own[leads > _FAR])]:
        advice = Advice(
            f"a source is far louder at {' or '.join(nearer)} than at "
            f"{names[learned.reference]}, where it is taken, so it "
            "may come out faint or not at all",
            reference=option('reference="own"', "--mic own") + " takes each at its own",
            speech=f"so does {speech_option()}",
        )
        warn(advice)


def _diagnose_movement(learned: Learned, reduced: Reduced, scene: Scene) -> bool:
    """A drift is quick to find, and the scene tells whether it is more than taking turns."""
    drift, n_sources = drift_of(learned, reduced), learned.demixing.shape[1]
    if is_plain := bool(drift and drift.is_there and scene.has_more_positions_than(n_sources)):
        advice = Advice(
            "one set of filters does not fit the whole recording",
            moving=f"if a source or the microphones move, use {option('moving=True', '--moving')}",
            speech=f"if more sources take turns, use {speech_option()}",
        )
        warn(advice)
    return is_plain


def _diagnose_outputs(estimates: Estimates, *, is_counted: bool, is_thorough: bool) -> None:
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
        alike = _are_alike(estimates, margin=_IF_COUNTED * is_counted)
        surplus |= (alike & (levels > levels[:, None])).any(axis=1)
    if count := int(surplus.sum()):
        advice = Advice(
            f"{count} of the {n_sources} separated outputs may be surplus, being faint or one "
            "source split in two",
            fewer=f"if so, ask for fewer, such as {sources_option(n_sources - count)}",
            speech=f"or let {speech_option()} count the talkers",
        )
        warn(advice)


def _diagnose_background(learned: Learned, reduced: Reduced) -> None:
    spatial_fit, m = learned._spatial_fit, learned.reference
    classes, variances = spatial_fit.classes, spatial_fit.variances[-1].mean(axis=1)
    row = classes.to_microphones[:, [m]]
    background = powers(row, classes.covariances[:, -1])[:, 0] @ variances
    heard = np.tensordot(reduced.usable.restoration[m], reduced.usable.mixture, 1)
    if background > _MOSTLY * (abs(heard) ** 2).mean(axis=1).sum():
        warn(
            "most of the recording's power was left out as background; if a steady sound is one "
            f"of the sources, use {option('denoise=False', '--no-denoise')}"
        )


def _are_alike(estimates: Estimates, margin: float) -> MaskArray:
    """For two outputs, whether they overlap in time and frequency, and rise and fall together."""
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
