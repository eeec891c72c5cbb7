"""BSS Eval (Vincent et al. 2006), in memory that does not grow with the signals' length.

Its scores compare the energies of an estimate's projections on delayed copies of the references.
Those follow from correlations at a few lags, which add up block by block.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from ..core.arrays import IndexArray, RealArray
from ..core.errors import InputError, warn
from ..core.limits import check_memory
from ..core.stft import check_rate
from ..io.reading import common_rate, open_audio, stack_streams
from ..io.recording import BLOCK_SAMPLES, as_samples, check_finite
from .metrics import USUAL_METRICS, check_room_for_stoi, checked_metrics, stoi

NO_SIR = "with one reference there is no SIR: no other source is known that could interfere"
_TAPS = 512  # of the distortion filter, which is not counted as an error
_FFT_SAMPLES = 16 * _TAPS  # the first _TAPS of them overlap the previous segment
_RESOLUTION = 1e-13  # a smaller difference of two energies is rounding, so no score is over 130 dB

Reader = Callable[[], Iterator[RealArray]]  # yields blocks (signal, sample) from the beginning


@dataclass(frozen=True)
class LagThresholds:
    """When an estimate is reported as shifted against its reference."""

    aligned_sdr_db: float = 15  # no shifted estimate reaches this
    excerpt_samples: int = 2**20  # in which the lag is measured
    min_correlation: float = 0.35  # normalized, at the best lag
    min_ratio: float = 1.1  # of that correlation to the best within the distortion filter


_LAG = LagThresholds()


@dataclass(frozen=True, eq=False)
class Scores:
    """The scores that `evaluate` returns. Each is an array (reference,).

    Attributes:
        order: The index of the estimate that matches each reference.
        sdr: The signal-to-distortion ratio in dB.
        sir: The signal-to-interference ratio in dB.
        sar: The signal-to-artefacts ratio in dB.
        sdr_improvement: The SDR minus that of the mixture, or None without a mixture.
        sir_improvement: The same for the SIR.
        sar_improvement: The same for the SAR.
        si_sdr: The scale-invariant SDR in dB, or None if it was not asked for.
        stoi: The short-time objective intelligibility, from 0 to 1, or None likewise.
        si_sdr_improvement: The SI-SDR minus that of the mixture.
        stoi_improvement: The same for STOI.
    """

    order: IndexArray
    sdr: RealArray
    sir: RealArray
    sar: RealArray
    sdr_improvement: RealArray | None = None
    sir_improvement: RealArray | None = None
    sar_improvement: RealArray | None = None
    si_sdr: RealArray | None = None
    stoi: RealArray | None = None
    si_sdr_improvement: RealArray | None = None
    stoi_improvement: RealArray | None = None

    def as_dict(self) -> dict[str, Any]:
        """Return the scores as lists that JSON can hold, with None for an infinite score."""
        return {
            name: [value if np.isfinite(value) else None for value in column.tolist()]
            for name, column in vars(self).items()
            if column is not None
        }


def evaluate(
    references: ArrayLike,
    estimates: ArrayLike,
    mixture: ArrayLike | None = None,
    *,
    metrics: str | Iterable[str] = USUAL_METRICS,
    rate: int | None = None,
) -> Scores:
    """Score separated sources by BSS Eval (Vincent et al. 2006).

    Args:
        references: The true sources (source, sample).
        estimates: As many separated sources (source, sample), in any order.
        mixture: The reference microphone's signal (sample,), or (channel, sample) with that
            microphone first. With it, the scores include the improvements.
        metrics: Name ``"si-sdr"`` (Le Roux et al. 2019) or ``"stoi"`` (Taal et al. 2011) to get it
            beside the SDR, SIR and SAR.
        rate: The sample rate in Hz, which STOI needs.

    Returns:
        The scores, for the order of the estimates that matches best.
    """
    names = checked_metrics(metrics)
    if "stoi" in names and rate is None:
        raise InputError("STOI needs the sample rate: give rate")
    truths, separated = _checked(references, "reference"), _checked(estimates, "estimate")
    check_counts(len(truths), len(separated))
    given = {"the estimates have": separated}
    if mixture is not None:
        microphone = as_samples(mixture, "the mixture", "channel")[:1]
        given["the mixture has"] = _checked(microphone, "mixture channel")
    for others, signals in given.items():
        if signals.shape[1] != truths.shape[1]:
            raise InputError(
                f"the lengths differ: the references have {truths.shape[1]} samples and "
                f"{others} {signals.shape[1]}; cut them to one length"
            )

    def read() -> Iterator[RealArray]:
        for start in range(0, truths.shape[1], BLOCK_SAMPLES):
            blocks = [each[:, start : start + BLOCK_SAMPLES] for each in (truths, *given.values())]
            yield np.concatenate(blocks, dtype=np.float64)

    return score_signals(read, len(truths), names, 0 if rate is None else check_rate(rate))


@dataclass(frozen=True, eq=False)
class Correlations:
    """The correlations of some signals with the first few of them, which are the references."""

    by_lag: RealArray  # (reference, signal, lag): Σ reference[t − lag] signal[t]
    energies: RealArray
    n_samples: int

    @classmethod
    def of(cls, blocks: Iterable[RealArray], n_references: int) -> "Correlations":
        """Accumulate the correlations over one or more blocks (signal, sample)."""
        past, hop = np.zeros((n_references, _TAPS)), _FFT_SAMPLES - _TAPS
        cross, energies, n_samples = np.zeros(1, np.complex128), np.zeros(1), 0
        for block in blocks:
            to_whole_hops = [(0, 0), (0, -block.shape[1] % hop)]
            extended = np.hstack([past, block[:n_references]])
            padded = np.pad(extended, to_whole_hops)
            segments = sliding_window_view(padded, _FFT_SAMPLES, axis=1)[:, ::hop]
            hops = np.pad(block, to_whole_hops).reshape(len(block), -1, hop)
            early, late = (scipy.fft.rfft(each, _FFT_SAMPLES) for each in (segments, hops))
            cross = cross + np.einsum("rsf,nsf->rnf", early, late.conj())
            energies = energies + np.einsum("nt,nt->n", block, block)
            past, n_samples = extended[:, -_TAPS:], n_samples + block.shape[1]
        return cls(scipy.fft.irfft(cross)[..., _TAPS:0:-1], energies, n_samples)

    def sdr(self) -> RealArray:
        """Return the SDR in dB, as (reference, other signal)."""
        return _ratio_db(self._targets(), self.energies[len(self.by_lag) :])

    def si_sdr(self) -> RealArray:
        """Return the same for a distortion filter that is only a gain (Le Roux et al. 2019)."""
        count = len(self.by_lag)
        targets = (self.by_lag[:, count:, 0] / self.energies[:count, None] ** 0.5) ** 2
        return _ratio_db(targets, self.energies[count:])

    def ratios(self) -> RealArray:
        """Return the SDR, SIR and SAR in dB, each as (reference, other signal)."""
        targets, whole = self._targets(), self.energies[len(self.by_lag) :]
        sources = np.broadcast_to(self._projected(range(len(targets))), targets.shape)
        sir = _ratio_db(targets, sources) if len(targets) > 1 else np.full_like(targets, np.inf)
        return np.array([_ratio_db(targets, whole), sir, _ratio_db(sources, whole)])

    def _targets(self) -> RealArray:
        return np.array([self._projected([n]) for n in range(len(self.by_lag))])

    def _projected(self, references: Iterable[int]) -> RealArray:
        """Return the energy of each other signal that filters on these references explain."""
        chosen, by_lag = list(references), self.by_lag
        check_memory(24 * (_TAPS * len(chosen)) ** 2, "score fewer sources at once")
        gram = np.block(
            [[scipy.linalg.toeplitz(by_lag[a, b], by_lag[b, a]) for b in chosen] for a in chosen]
        )
        overlaps = np.hstack(list(by_lag[chosen, len(by_lag) :])).T
        # The band that a reference lacks would be left to rounding errors.
        gram[np.diag_indices_from(gram)] *= 1 + _RESOLUTION
        return (overlaps * np.linalg.solve(gram, overlaps)).sum(axis=0)


def _ratio_db(part: RealArray, whole: RealArray) -> RealArray:
    """Return the ratio of a part to the rest of the whole."""
    least = _RESOLUTION * whole + 1e-300
    return 10 * np.log10(np.maximum(part, least) / np.maximum(whole - part, least))


def improvement(after: RealArray, before: RealArray) -> RealArray:
    """Subtract scores. Where both are infinite, nothing changed."""
    return np.subtract(after, before, out=np.zeros_like(after), where=after != before)


def score_signals(read: Reader, count: int, metrics: Collection[str], rate: int) -> Scores:
    """Score signals that are `count` references, as many estimates, and perhaps the mixture."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    correlations = Correlations.of(read(), count)
    check_references(correlations)
    _check_sounding(correlations.energies[count : 2 * count], "estimate")
    _check_sounding(correlations.energies[2 * count :], "mixture channel")
    ratios = correlations.ratios()
    order = linear_sum_assignment(np.nan_to_num(ratios[1, :, :count]), maximize=True)[1]
    for n in np.flatnonzero(ratios[0, np.arange(count), order] < _LAG.aligned_sdr_db).tolist():
        excerpt = _around_the_peak(read, n, _LAG.excerpt_samples)
        _warn_if_shifted(n, excerpt[n], excerpt[count : 2 * count])

    # For each reference: its estimate, and then any mixture
    columns = np.array([order, *[np.full(count, count)] * (ratios.shape[2] - count)])
    tables = dict(zip(USUAL_METRICS, ratios, strict=True))
    tables |= {"si_sdr": correlations.si_sdr()} if "si-sdr" in metrics else {}
    pairs = {name: table[np.arange(count), columns] for name, table in tables.items()}
    if "stoi" in metrics:
        check_room_for_stoi(len(correlations.energies), correlations.n_samples)
        x = np.hstack(list(read()))
        pairs["stoi"] = np.array(
            [[stoi(x[n], x[count + k], rate) for n, k in enumerate(row)] for row in columns]
        )
    scores = {name: pair[0] for name, pair in pairs.items()}
    gains = {
        f"{name}_improvement": improvement(*pair) for name, pair in pairs.items() if len(pair) > 1
    }
    return Scores(order, **scores, **gains)


def check_counts(n_references: int, n_estimates: int) -> None:
    if n_references != n_estimates:
        raise InputError(
            f"there are {n_references} references for {n_estimates} estimates: give one for each"
        )


def check_references(correlations: Correlations) -> None:
    """Refuse references against which nothing can be scored."""
    count = len(correlations.by_lag)
    energies = correlations.energies[:count]
    _check_sounding(energies, "reference")
    if correlations.n_samples <= _TAPS * count:
        raise InputError(f"the signals are too short to score: give over {_TAPS * count} samples")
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
        block = signals[:, start : start + BLOCK_SAMPLES].astype(np.float64)
        check_finite(block, start, None, name)
    return signals


def _warn_if_shifted(n: int, reference: RealArray, estimates: RealArray) -> None:
    """Warn of a lag beyond the distortion filter, which makes a good estimate look useless."""
    length = len(reference)
    size = scipy.fft.next_fast_len(2 * length, real=True)
    spectrum = scipy.fft.rfft(reference / np.linalg.norm(reference), size).conj()
    correlation = np.zeros(size)
    for estimate in estimates:
        cross = scipy.fft.irfft(spectrum * scipy.fft.rfft(estimate, size), size)
        correlation = np.maximum(correlation, abs(cross) / (np.linalg.norm(estimate) + 1e-300))
    lag = (int(correlation.argmax()) + length) % size - length
    if correlation.max() > max(_LAG.min_ratio * correlation[:_TAPS].max(), _LAG.min_correlation):
        warn(
            f"the estimate of reference {n + 1} is out of line with it, {abs(lag)} samples "
            f"{'late' if lag > 0 else 'early'}, which spoils its scores: shift it by that lag"
        )


def channel_reader(channels: Sequence[tuple[Path, int]]) -> Reader:
    """Read a channel of each file, or its only one. The files must have one rate and length."""
    files = {path: open_audio(path) for path, _ in channels}
    rate, first = common_rate(list(files.values())), channels[0][0]
    stacked = [(path, channel) for path in files for channel in range(files[path].n_channels)]
    rows = []
    for path, channel in channels:
        if 1 < (count := files[path].n_channels) <= channel:
            raise InputError(f"{path} has {count} channels, so no microphone {channel + 1}")
        rows.append(stacked.index((path, min(channel, count - 1))))

    def checked(path: Path, lengths: dict[Path, int]) -> Iterator[RealArray]:
        for block in files[path].read():
            check_finite(block, lengths[path], rate, f"in {path}, channel")
            lengths[path] += block.shape[1]
            yield block

    def read() -> Iterator[RealArray]:
        lengths = dict.fromkeys(files, 0)
        streams = [checked(path, lengths) for path in files]
        yield from (block[rows] for block in stack_streams(streams))
        for path, stream in zip(files, streams, strict=True):
            for _ in stream:  # read the rest, to learn the length
                pass
            if not lengths[path]:
                raise InputError(f"{path} is empty: it has no samples")
            if lengths[path] != lengths[first]:
                raise InputError(
                    f"the lengths differ: {first} has {lengths[first]} samples and "
                    f"{path} has {lengths[path]}; cut them to one length"
                )

    return read


def _around_the_peak(read: Reader, n: int, length: int) -> RealArray:
    """Return `length` samples of all signals, where signal n is loudest."""
    highest, peak, position = 0.0, 0, 0
    for block in read():
        if (level := abs(block[n]).max()) > highest:
            highest, peak = level, position + int(abs(block[n]).argmax())
        position += block.shape[1]
    start, parts, position = max(min(peak - length // 2, position - length), 0), [], 0
    for block in read():
        parts.append(block[:, max(start - position, 0) : start + length - position].copy())
        position += block.shape[1]
        if position >= start + length:
            break
    return np.hstack(parts)
