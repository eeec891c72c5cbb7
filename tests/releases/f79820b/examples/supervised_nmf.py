"""Learn each instrument's spectra from a solo, then separate a duet with them, at 48 kHz."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import bsskit

Array = NDArray[np.float64]
RATE, STFT, FLOOR = 48000, bsskit.STFT(0.128, 0.75, "hann"), 1e-4


@dataclass(frozen=True, eq=False)
class SupervisedNMF(bsskit.SourceModel):
    """NMF whose bases (source, bin, basis) are given. Its state is the activations."""

    bases: Array

    descends = True

    def init(self, estimates: bsskit.Estimates, rng: np.random.Generator) -> Array:
        """Let all bases together explain the first channel, which tells who plays when."""
        T, state = self._present(estimates), np.ones((*self.bases.shape[::2], estimates.shape[2]))
        for _ in range(30):
            R = self._variance(state, estimates).sum(axis=0)
            state = improved(state, T, R, abs(estimates.mixture[0]) ** 2)
        return state

    def step(self, state: Array, estimates: bsskit.Estimates) -> Array:
        R = self._variance(state, estimates)
        return improved(state, self._present(estimates), R, estimates.power)

    def cost(self, state: Array, estimates: bsskit.Estimates) -> float:
        R = self._variance(state, estimates)
        return float((np.log(R) + estimates.power / R).sum())

    def precision(self, state: Array, estimates: bsskit.Estimates) -> bsskit.Precision:
        return bsskit.Precision.diagonal(1 / self._variance(state, estimates))

    def _present(self, estimates: bsskit.Estimates) -> Array:
        """The empty upper band is not learned from, so the model gets only some of the bins."""
        return self.bases[:, estimates.grid.bins]

    def _variance(self, state: Array, estimates: bsskit.Estimates) -> Array:
        return self._present(estimates) @ state + FLOOR


def improved(V: Array, T: Array, R: Array, power: Array) -> Array:
    return V * np.sqrt(T.swapaxes(1, 2) @ (power / R**2) / (T.swapaxes(1, 2) @ (1 / R)))


def learn_bases(solo: Array) -> Array:
    spectrogram = STFT.forward(solo, RATE)[None]
    estimates = bsskit.Estimates(
        np.ones((spectrogram.shape[1], 1, 1)), spectrogram / spectrogram.std()
    )
    model = bsskit.NMF(n_bases=6, floor=FLOOR)
    state = model.init(estimates, np.random.default_rng(0))
    for _ in range(100):
        state = model.step(state, estimates)
    return state.bases[0] / state.bases[0].mean(axis=0)


def play(pitches: list[float], rng: np.random.Generator) -> Array:
    """Eight seconds of breathy notes, with nothing above 8 kHz."""
    hertz = np.fft.rfftfreq(RATE // 2, 1 / RATE)
    harmonics = np.cos(np.pi * hertz / rng.choice(pitches, (16, 1))) ** 16 + 0.05
    spectra = harmonics * (hertz < 8000) / (1 + hertz / 1000)
    notes = np.fft.irfft(spectra * np.exp(2j * np.pi * rng.random(spectra.shape)))
    return (notes * rng.uniform(0.2, 1, (16, 1)) * np.hanning(RATE // 2)).ravel()


rng = np.random.default_rng(0)
instruments = [[196.0, 247.0, 294.0, 330.0], [415.0, 466.0, 554.0, 622.0]]
bases = np.array([learn_bases(play(pitches, rng)) for pitches in instruments])

duet = np.array([play(instruments[0], rng), 2 * np.roll(play(instruments[1], rng), RATE // 4)])
mixed = bsskit.mix(duet, RATE, "convolutive:rt60=0.05")
separator = bsskit.Separator(SupervisedNMF(bases), "ip2", stft=STFT, n_iter=30, keep_order=True)
result = separator.separate(mixed.mixture, RATE)
errors = result.sources - mixed.images[:, 0]
for n, ratio in enumerate(mixed.images[:, 0].var(axis=1) / errors.var(axis=1)):
    print(f"instrument {n + 1} is source {n + 1}: SNR {10 * np.log10(ratio):.1f} dB")
