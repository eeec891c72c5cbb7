"""BSS Eval's scores of one separation, in memory that does not grow with its length."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ...core.arrays import IndexArray, RealArray
from ...core.errors import InputError, warn
from ...io.recording import BLOCK_SAMPLES, as_samples, check_finite
from .projections import TAPS, Correlations
from .signals import Signals

_IN_LINE = 15  # dB of SDR, which no estimate that is out of line reaches
_SAMPLES_FOR_A_LAG = 2**20

NO_SIR = "with one reference there is no SIR: no other source is known that could interfere"


@dataclass(frozen=True, eq=False)
class Scores:
    """BSS Eval's scores in dB, one for each reference.

    Attributes:
        order: The index of the estimate that matches each reference.
        sdr: The ratio of the signal to all distortion.
        sir: That to the interference of other sources.
        sar: That to artefacts.
        sdr_improvement: Over the mixture, or None without one.
        sir_improvement: Likewise.
        sar_improvement: Likewise.
    """

    order: IndexArray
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
    """Score separated sources by BSS Eval.

    Args:
        references: The true sources (source, sample).
        estimates: As many separated ones (source, sample), in any order.
        mixture: The reference microphone's signal, or (channel, sample) with that one first. It
            adds the improvements.

    Returns:
        The scores, for the order that matches best.
    """
    truths, guesses = _checked(references, "reference"), _checked(estimates, "estimate")
    check_counts(len(truths), len(guesses))
    given = {"the estimates have": guesses}
    if mixture is not None:
        heard = as_samples(mixture, "the mixture", "channel")[:1]
        given["the mixture has"] = _checked(heard, "mixture channel")
    for others, signals in given.items():
        if signals.shape[1] != truths.shape[1]:
            raise InputError(
                f"the lengths differ: the references have {truths.shape[1]} samples and "
                f"{others} {signals.shape[1]}; cut them to one length"
            )
    return scores_of(Signals.of_arrays([truths, *given.values()]), len(truths))


def scores_of(signals: Signals, count: int) -> Scores:
    """The signals are so many references, as many estimates, and perhaps the mixture."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    correlations = Correlations.of(signals.read(), count)
    check_references(correlations)
    _check_sounding(correlations.energies[count : 2 * count], "estimate")
    _check_sounding(correlations.energies[2 * count :], "mixture channel")
    ratios = correlations.ratios()
    order = linear_sum_assignment(np.nan_to_num(ratios[1, :, :count]), maximize=True)[1]
    scores = ratios[:, np.arange(count), order]
    for n in np.flatnonzero(scores[0] < _IN_LINE).tolist():
        excerpt = signals.around_the_peak(n, _SAMPLES_FOR_A_LAG)
        _review_timing(n, excerpt[n], excerpt[count : 2 * count])
    if ratios.shape[2] == count:
        return Scores(order, *scores)
    before = ratios[..., -1]
    # Where both scores are infinite, nothing changed.
    gains = np.subtract(scores, before, out=np.zeros_like(scores), where=scores != before)
    return Scores(order, *scores, *gains)


def check_counts(n_references: int, n_estimates: int) -> None:
    if n_references != n_estimates:
        raise InputError(
            f"there are {n_references} references for {n_estimates} estimates: give one for each"
        )


def check_references(correlations: Correlations) -> None:
    """Refuse those against which nothing can be scored."""
    count = len(correlations.by_lag)
    _check_sounding(energies := correlations.energies[:count], "reference")
    if correlations.n_samples <= TAPS * count:
        raise InputError(f"the signals are too short to score: give over {TAPS * count} samples")
    cosines = correlations.by_lag[:, :count, 0] / np.outer(energies**0.5, energies**0.5)
    if np.linalg.eigvalsh(cosines)[0] < 1e-12:
        raise InputError(
            "one reference repeats another, or a mix of the others: give each source once"
        )


def _check_sounding(energies: RealArray, name: str) -> None:
    if not energies.all():
        number = energies.argmin() + 1
        raise InputError(f"{name} {number} is silent, so no score is defined: leave it out")


def _checked(values: ArrayLike, name: str) -> RealArray:
    signals = as_samples(values, f"the array of {name}s", "source")
    for start in range(0, signals.shape[1], BLOCK_SAMPLES):
        check_finite(
            signals[:, start : start + BLOCK_SAMPLES].astype(np.float64), start, None, name
        )
    return signals


def _review_timing(n: int, own: RealArray, others: RealArray) -> None:
    """BSS Eval forgives a delay within its filter. Any other makes a good estimate look useless."""
    length = len(own)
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
    if likeness.max() > max(1.1 * likeness[:TAPS].max(), 0.35):
        warn(
            f"the estimate of reference {n + 1} is out of line with it, {abs(lag)} samples "
            f"{'late' if lag > 0 else 'early'}, which spoils its scores: shift it by that lag"
        )
