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


class Targets:
    """References (source, sample), each with the microphone's signal that it is taken from."""

    def __init__(self, references: RealArray, unprocessed: RealArray) -> None:
        self.references, self.n_sources = references, len(references)
        self._size = scipy.fft.next_fast_len(references.shape[1] + _TAPS, real=True)
        self._spectra = scipy.fft.rfft(references, self._size)
        correlations = scipy.fft.irfft(abs(self._spectra) ** 2, self._size)[:, :_TAPS]
        self._factors = [scipy.linalg.lu_factor(scipy.linalg.toeplitz(row)) for row in correlations]
        self._before = self._sdr(unprocessed).diagonal()

    def improvement(self, sources: RealArray) -> float:
        """The mean SDR improvement in dB, as BSS Eval defines it, for the best matching of sources.

        A reference without a source gains nothing. Unlike mir_eval, this solves for each reference
        once, and leaves out SIR and SAR.
        """
        gains = self._sdr(sources) - self._before[:, None]
        return float(gains[linear_sum_assignment(-gains)].sum() / self.n_sources)

    def _sdr(self, estimates: RealArray) -> RealArray:
        spectra, energies = scipy.fft.rfft(estimates, self._size), (estimates**2).sum(axis=1)
        rows = []
        for reference, factor in zip(self._spectra, self._factors, strict=True):
            overlaps = scipy.fft.irfft(spectra * reference.conj(), self._size)[:, :_TAPS].T
            target = (overlaps * scipy.linalg.lu_solve(factor, overlaps)).sum(axis=0)
            rows.append(10 * np.log10(target / (energies - target)))
        return np.array(rows)


class Case(Targets):
    """Source images (source, channel, sample), whose sum is the mixture."""

    def __init__(self, images: RealArray, rate: int) -> None:
        self.images, self.mixture, self.rate = images, images.sum(axis=0), rate
        super().__init__(images[:, 0], self.mixture[[0] * len(images)])


def case_names(pattern: str = "*") -> list[str]:
    return sorted(folder.name for folder in _folder().glob(pattern))


@cache
def load_case(name: str) -> Case:
    files = [soundfile.read(path) for path in sorted((_folder() / name).glob("image_*"))]
    return Case(np.array([samples.T for samples, _ in files]), files[0][1])


def _folder() -> Path:
    return data_folder() / "cases"


def data_folder() -> Path:
    if "BSSKIT_DATA" not in os.environ:
        sys.exit("Set BSSKIT_DATA to the folder that holds cases/.")
    return Path(os.environ["BSSKIT_DATA"])
