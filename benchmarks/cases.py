"""The recordings in $BSSKIT_DATA, and a quick way to score many separations of each."""

import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
import scipy.fft
import scipy.linalg
import soundfile
from scipy.optimize import linear_sum_assignment

from bsskit.core.arrays import RealArray

_TAPS = 512  # of the distortion that BSS Eval allows


class Case:
    """Source images (source, channel, sample), whose sum is the mixture."""

    def __init__(self, images: RealArray, rate: int) -> None:
        self.mixture, self.references, self.rate = images.sum(axis=0), images[:, 0], rate
        self.images, self.n_sources = images, len(images)
        self._size = scipy.fft.next_fast_len(images.shape[2] + _TAPS, real=True)
        self._spectra = scipy.fft.rfft(self.references, self._size)
        correlations = scipy.fft.irfft(abs(self._spectra) ** 2, self._size)[:, :_TAPS]
        self._factors = [scipy.linalg.lu_factor(scipy.linalg.toeplitz(row)) for row in correlations]

    def improvement(self, sources: RealArray) -> float:
        """The mean SDR improvement in dB, as BSS Eval defines it, for the best matching of sources.

        Unlike mir_eval, this solves for each reference once, and leaves out SIR and SAR.
        """
        table = self._sdr(sources)
        return float(
            table[linear_sum_assignment(-table)].mean() - self._sdr(self.mixture[:1]).mean()
        )

    def _sdr(self, estimates: RealArray) -> RealArray:
        spectra, energies = scipy.fft.rfft(estimates, self._size), (estimates**2).sum(axis=1)
        rows = []
        for reference, factor in zip(self._spectra, self._factors, strict=True):
            overlaps = scipy.fft.irfft(spectra * reference.conj(), self._size)[:, :_TAPS].T
            target = (overlaps * scipy.linalg.lu_solve(factor, overlaps)).sum(axis=0)
            rows.append(10 * np.log10(target / (energies - target)))
        return np.array(rows)


def case_names(pattern: str = "*") -> list[str]:
    return sorted(folder.name for folder in _folder().glob(pattern))


@cache
def load_case(name: str) -> Case:
    files = [soundfile.read(path) for path in sorted((_folder() / name).glob("image_*"))]
    return Case(np.array([samples.T for samples, _ in files]), files[0][1])


def _folder() -> Path:
    if "BSSKIT_DATA" not in os.environ:
        sys.exit("Set BSSKIT_DATA to the folder that holds cases/.")
    return Path(os.environ["BSSKIT_DATA"]) / "cases"
