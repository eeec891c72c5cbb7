"""BSS Eval (Vincent, Gribonval and Févotte, 2006), from correlations alone.

Its scores compare the energies of an estimate's projections on delayed copies of the references.
Those follow from correlations at a few lags, which add up block by block, in constant memory.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.lib.stride_tricks import sliding_window_view

from ...core.arrays import RealArray
from ...core.limits import check_memory

TAPS = 512  # of the distortion that is forgiven
_SEGMENT = 16 * TAPS  # samples, of which the first TAPS only lead up to the others
_RESOLVED = 1e-13  # a smaller difference of two energies is rounding, so no score is over 130 dB


@dataclass(frozen=True, eq=False)
class Correlations:
    """Of some signals, the first of which are the references."""

    by_lag: RealArray  # (reference, signal, lag): Σ reference[t − lag] signal[t]
    energies: RealArray
    n_samples: int

    @classmethod
    def of(cls, blocks: Iterable[RealArray], n_references: int) -> "Correlations":
        """From one or more blocks (signal, sample)."""
        past, hop = np.zeros((n_references, TAPS)), _SEGMENT - TAPS
        cross, energies, n_samples = np.zeros(1, np.complex128), np.zeros(1), 0
        for block in blocks:
            to_whole_hops = [(0, 0), (0, -block.shape[1] % hop)]
            led = np.hstack([past, block[:n_references]])
            segments = sliding_window_view(np.pad(led, to_whole_hops), _SEGMENT, axis=1)[:, ::hop]
            hops = np.pad(block, to_whole_hops).reshape(len(block), -1, hop)
            early, late = (scipy.fft.rfft(each, _SEGMENT) for each in (segments, hops))
            cross = cross + np.einsum("rsf,nsf->rnf", early, late.conj())
            energies = energies + np.einsum("nt,nt->n", block, block)
            past, n_samples = led[:, -TAPS:], n_samples + block.shape[1]
        return cls(scipy.fft.irfft(cross)[..., TAPS:0:-1], energies, n_samples)

    def sdr(self) -> RealArray:
        """(reference, other signal), in dB."""
        return _ratio(self._targets(), self._of_the_others)

    def ratios(self) -> RealArray:
        """SDR, SIR and SAR, each (reference, other signal)."""
        targets, whole = self._targets(), self._of_the_others
        sources = np.broadcast_to(self._projected(range(len(targets))), targets.shape)
        sir = _ratio(targets, sources) if len(targets) > 1 else np.full_like(targets, np.inf)
        return np.array([_ratio(targets, whole), sir, _ratio(sources, whole)])

    @property
    def _of_the_others(self) -> RealArray:
        return self.energies[len(self.by_lag) :]

    def _targets(self) -> RealArray:
        return np.array([self._projected([n]) for n in range(len(self.by_lag))])

    def _projected(self, references: Iterable[int]) -> RealArray:
        """The energy of each other signal that filters on these references explain."""
        chosen, by_lag = list(references), self.by_lag
        check_memory(24 * (TAPS * len(chosen)) ** 2, "score fewer sources at once")
        gram = np.block(
            [[scipy.linalg.toeplitz(by_lag[a, b], by_lag[b, a]) for b in chosen] for a in chosen]
        )
        overlaps = np.hstack(list(by_lag[chosen, len(by_lag) :])).T
        # The band that a reference lacks would be left to rounding errors.
        gram[np.diag_indices_from(gram)] *= 1 + _RESOLVED
        return (overlaps * np.linalg.solve(gram, overlaps)).sum(axis=0)


def _ratio(part: RealArray, whole: RealArray) -> RealArray:
    """Of a part to the rest, in dB."""
    least = _RESOLVED * whole + 1e-300
    return 10 * np.log10(np.maximum(part, least) / np.maximum(whole - part, least))
