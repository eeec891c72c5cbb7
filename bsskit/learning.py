"""Learning the filters: what lies between a spectrogram and the loop."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from .audio.recording import Recording
from .core.arrays import ComplexArray, RealArray, complex_array
from .core.errors import InputError, Warn
from .core.estimates import log_determinants
from .core.limits import check_channels, check_memory
from .core.loop import Run, alternate, blaming
from .core.parts import DemixUpdater, Scaling, SourceModel, Start
from .core.usable import Usable, find_usable
from .filters import Filters
from .registry.catalogue import describe
from .subspace import Subspace
from .updaters.vcd import VCD

if TYPE_CHECKING:
    from .separator import Separator


@dataclass(frozen=True, eq=False)
class Fit:
    """Matrices for all bins and channels, with the sources in no particular order."""

    demixing: ComplexArray
    mixing: ComplexArray
    reference: int
    run: Run
    share_of_frames: float = 1.0


def learn(separator: Separator, recording: Recording, warn: Warn) -> tuple[Filters, Fit]:
    recording.check_separable()
    framing = separator.stft.framing(recording.rate)
    if recording.n_samples < framing.length:
        raise InputError(
            f"the recording is too short: {recording.seconds:.3g} s, less than one window of "
            f"{separator.stft.window_seconds:g} s; separation needs a few seconds"
        )
    chosen = recording.choose_frames(framing, separator.max_frames)
    check_job(separator, recording.n_channels, framing.n_bins, len(chosen))
    usable = find_usable(recording.spectrogram(framing, chosen), warn)
    fit = fit_usable(separator, usable, framing.frequencies(recording.rate), warn)
    filters = Filters(fit.demixing, fit.mixing, recording.rate, fit.reference, framing)
    return filters, replace(
        fit, share_of_frames=len(chosen) / framing.n_frames(recording.n_samples)
    )


def check_job(separator: Separator, n_channels: int, n_bins: int, n_frames: int) -> None:
    check_channels(n_channels)
    if separator.reference >= n_channels:
        raise InputError(
            f"the reference microphone is channel {separator.reference + 1} (index "
            f"{separator.reference}), but there are only {n_channels}"
        )
    _count_sources(separator, n_channels, "microphones")
    shared = 16 * n_channels * n_bins * (4 * n_frames + 8 * n_channels)
    check_memory(
        shared + cast(SourceModel, separator.model).memory((n_channels, n_bins, n_frames)),
        "use fewer frames (max_frames), channels or bases, or smaller blocks",
    )


def fit_usable(separator: Separator, usable: Usable, frequencies: RealArray, warn: Warn) -> Fit:
    x, frequencies = usable.mixture, frequencies[usable.bins]
    n_sources = _count_sources(separator, len(x), "independent microphones")
    reference = usable.live_microphone(separator.reference, warn)
    if not separator.descends:
        warn(_missing_guarantee(separator))

    if n_sources == len(x):
        run = _run(separator, x, frequencies)
        demixing, mixing = run.demixing, _mixing(separator, run.demixing, x)
    else:
        subspace = Subspace.of(x, n_sources)
        run = _run(separator, subspace.strongest, frequencies)
        wide = subspace.widen(run.demixing, frequencies)
        demixing, mixing = subspace.to_channels(wide, _mixing(separator, wide, subspace.components))
    return Fit(*usable.heard_at(reference, demixing, mixing), reference, run)


def _run(separator: Separator, x: ComplexArray, frequencies: RealArray) -> Run:
    start, rng = cast(Start, separator.start), np.random.default_rng(separator.seed)
    with blaming(start):
        demixing = _checked(start, start.demixing(x, frequencies, rng), x)
    if not np.isfinite(log_determinants(demixing)).all():
        raise InputError(f"{start!r} must return invertible matrices")
    return alternate(
        x,
        demixing,
        cast(SourceModel, separator.model),
        cast(DemixUpdater, separator.updater),
        rng=rng,
        n_iter=separator.n_iter,
        demix_steps=separator.demix_steps,
        model_steps=start.model_steps,
        fallback=VCD() if separator.guard else None,
        track_cost=separator.track_cost,
        callback=separator.callback,
    )


def _mixing(separator: Separator, demixing: ComplexArray, x: ComplexArray) -> ComplexArray:
    scaling = cast(Scaling, separator.scaling)
    with blaming(scaling):
        return _checked(scaling, scaling.mixing(demixing, x), x)


def _checked(part: object, matrices: ArrayLike, x: ComplexArray) -> ComplexArray:
    array, shape = complex_array(matrices), (x.shape[1], len(x), len(x))
    if array.shape != shape or not np.isfinite(array).all():
        raise InputError(f"{part!r} must return finite matrices of shape {shape}")
    return array


def _count_sources(separator: Separator, n_channels: int, what: str) -> int:
    n_sources = separator.n_sources or n_channels
    if n_sources > n_channels:
        raise InputError(
            f"cannot separate {n_sources} sources with {n_channels} {what}: "
            f"ask for at most {n_channels}, or record with more microphones"
        )
    return n_sources


def _missing_guarantee(separator: Separator) -> str:
    model, updater = cast(SourceModel, separator.model), cast(DemixUpdater, separator.updater)
    model_name, updater_name = (describe(part).partition(":")[0] for part in (model, updater))
    if not model.descends:
        return f"the cost may rise, even with guard=True: {model_name} does not promise descent"
    where = " on coupled bins" if updater.descends else ""
    return (
        f"the cost may rise: with the model {model_name}, the updater {updater_name} does not "
        f"promise descent{where}; guard=True (--guard) makes it descend"
    )
