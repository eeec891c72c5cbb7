"""Plot the SDR by iteration, and the PSDTF bases that were learned. Needs the report extra."""

import matplotlib.pyplot as plt
import numpy as np

import bsskit

RATE = 16000

# A low and a high noise that come and go.
rng = np.random.default_rng(0)
white = np.repeat(rng.random((2, 30)) ** 4, RATE // 5, axis=1) * rng.standard_normal((2, 6 * RATE))
mixed = bsskit.mix(
    white + np.array([[0.8], [-0.8]]) * np.roll(white, 1, axis=1), RATE, "convolutive:rt60=0.05"
)

sdr: dict[int, float] = {}


def watch(iteration: bsskit.Iteration) -> None:
    """Score every other iteration, and stop once that has ceased to rise."""
    if iteration.number % 2 == 0:
        scores = bsskit.evaluate(mixed.images[:, 0], iteration.result().sources)
        sdr[iteration.number] = scores.sdr.mean()
        if sdr[iteration.number] < sdr.get(iteration.number - 2, -np.inf) + 0.1:
            raise StopIteration


separator = bsskit.Separator("t-psdtf:n_bases=2", stft=bsskit.STFT(0.128), callback=watch)
result = separator.separate(mixed.mixture, RATE)
assert result.grid is not None
assert result.order is not None

figure, (curve, *panels) = plt.subplots(1, 3, figsize=(12, 3), layout="constrained")
curve.plot(list(sdr), list(sdr.values()))
curve.set(xlabel="iteration", ylabel="SDR in dB")
for n, panel in enumerate(panels):  # the state has the sources in the parts' own order
    panel.semilogy(result.grid.frequencies, result.state.spectra[result.order[n]], linewidth=0.5)
    panel.set(xlabel="Hz", title=f"source {n + 1}: the diagonals of its bases")
figure.savefig("watch.png")
print(f"stopped after {max(sdr)} iterations at {sdr[max(sdr)]:.1f} dB; see watch.png")
