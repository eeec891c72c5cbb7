"""BSS Eval's scores. This is the only module that uses mir_eval, whose 0.9 will drop them."""

import warnings
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .audio.recording import as_samples, check_finite
from .core.arrays import IndexArray, RealArray
from .core.errors import InputError, warn_caller
from .core.limits import check_memory

_FILTER_TAPS = 512
_MOST_SOURCES = 8  # mir_eval tries every permutation
_IN_LINE = 15  # dB of SDR, which no estimate that is out of line reaches
_SAMPLES_FOR_A_LAG = 2**21

NO_SIR = "with one reference there is no SIR: no other source is known that could interfere"


@dataclass(frozen=True, eq=False)
class Scores:
    """In dB, one for each reference. An improvement is over the mixture, and None without one."""

    order: IndexArray  # the estimate that matches each reference
    sdr: RealArray
    sir: RealArray
    sar: RealArray
    sdr_improvement: RealArray | None = None
    sir_improvement: RealArray | None = None
    sar_improvement: RealArray | None = None

    def as_dict(self) -> dict[str, Any]:
        """Return lists that JSON can hold: None stands for an infinite score."""
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        return {
            name: [value if np.isfinite(value) else None for value in column.tolist()]
            for name, column in columns.items()
            if column is not None
        }


def evaluate(
    references: ArrayLike, estimates: ArrayLike, mixture: ArrayLike | None = None
) -> Scores:
    """Score estimates against references, both (source, sample), in the order that matches best.

    ``mixture`` is the reference microphone's signal, or (channel, sample) with that one first.
    """
    truths, guesses = _signals(references, "reference"), _signals(estimates, "estimate")
    _check_truths(truths, *guesses.shape)
    sdr, sir, sar, order = _bss_eval(truths, guesses, permute=True)
    for n in np.flatnonzero(sdr < _IN_LINE).tolist():
        _review_timing(n, truths[n], guesses)
    if mixture is None:
        return Scores(order, sdr, sir, sar)
    heard = _signals(as_samples(mixture, "the mixture", "channel")[:1], "mixture channel")
    _check_length(truths, heard.shape[1], "the mixture has")
    before = _bss_eval(truths, np.repeat(heard, len(truths), axis=0), permute=False)
    # Where both scores are infinite, nothing changed.
    gains = [
        np.subtract(new, old, out=np.zeros(len(new)), where=new != old)
        for new, old in zip((sdr, sir, sar), before, strict=False)
    ]
    return Scores(order, sdr, sir, sar, *gains)


def _review_timing(n: int, truth: RealArray, estimates: RealArray) -> None:
    """BSS Eval forgives a delay within its filter. Any other makes a good estimate look useless."""
    length = min(len(truth), _SAMPLES_FOR_A_LAG)
    start = min(max(int(abs(truth).argmax()) - length // 2, 0), len(truth) - length)
    own, *others = (x[start : start + length] for x in (truth, *estimates))
    size = scipy.fft.next_fast_len(2 * length, real=True)
    spectrum = scipy.fft.rfft(own / np.linalg.norm(own), size).conj()
    likeness = np.max(
        [
            abs(scipy.fft.irfft(spectrum * scipy.fft.rfft(x, size), size))
            / (np.linalg.norm(x) + 1e-300)
            for x in others
        ],
        axis=0,
    )
    lag = (int(likeness.argmax()) + length) % size - length
    if likeness.max() > max(1.1 * likeness[:_FILTER_TAPS].max(), 0.35):
        warn_caller(
            f"the estimate of reference {n + 1} is out of line with it, {abs(lag)} samples "
            f"{'late' if lag > 0 else 'early'}, which spoils its scores: shift it by that lag"
        )


def _check_truths(truths: RealArray, n_sources: int, n_samples: int) -> None:
    """Refuse references against which so many estimates of this length cannot be scored."""
    if len(truths) != n_sources:
        raise InputError(
            f"there are {len(truths)} references for {n_sources} estimates: give one for each"
        )
    _check_length(truths, n_samples, "the estimates have")
    if n_sources > _MOST_SOURCES:
        raise InputError(f"at most {_MOST_SOURCES} sources can be scored at once, not {n_sources}")
    if n_samples <= _FILTER_TAPS * n_sources:
        raise InputError(
            f"the signals are too short to score: give over {_FILTER_TAPS * n_sources} samples"
        )
    # mir_eval holds several complex transforms of each signal, padded to a power of two.
    padded = 2 ** (n_samples + _FILTER_TAPS - 2).bit_length()
    signals = (32 * n_sources + 96) * padded + (64 * n_sources + 64) * n_samples
    check_memory(signals + 24 * (_FILTER_TAPS * n_sources) ** 2, "score an excerpt")
    unit = truths / np.linalg.norm(truths, axis=1, keepdims=True)
    if np.linalg.eigvalsh(unit @ unit.T)[0] < 1e-12:
        raise InputError(
            "one reference repeats another, or a mix of the others: give each source once"
        )


def _signals(values: ArrayLike, name: str) -> RealArray:
    signals = as_samples(values, f"the array of {name}s", "source").astype(np.float64)
    check_finite(signals, 0, None, name)
    if not (sounding := signals.any(axis=1)).all():
        number = sounding.argmin() + 1
        raise InputError(f"{name} {number} is silent, so no score is defined: leave it out")
    return signals


def _check_length(truths: RealArray, n_samples: int, others: str) -> None:
    if truths.shape[1] != n_samples:
        raise InputError(
            f"the lengths differ: the references have {truths.shape[1]} samples and "
            f"{others} {n_samples}; cut them to one length"
        )


def _bss_eval(truths: RealArray, estimates: RealArray, *, permute: bool) -> Any:
    from mir_eval.separation import bss_eval_sources  # slow to import

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "mir_eval.separation", FutureWarning)
        return bss_eval_sources(truths, estimates, compute_permutation=permute)
