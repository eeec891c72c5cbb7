"""BSS Eval's scores. This is the only module that uses mir_eval, whose 0.9 will drop them."""

import warnings
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .audio.recording import as_samples, check_finite
from .core.arrays import IndexArray, RealArray
from .core.errors import InputError
from .core.limits import check_memory

_FILTER_TAPS = 512
_MOST_SOURCES = 8  # mir_eval tries every permutation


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
    check_memory(100 * truths.size, "score an excerpt")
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
