"""Compose separators from parts, and compare them on a simulated recording."""

import numpy as np

import bsskit

RATE = 16000

# Two noises that come and go, like speech, in a reverberant room.
rng = np.random.default_rng(0)
envelopes = np.repeat(rng.random((2, 40)) ** 4, RATE // 5, axis=1)
mixed = bsskit.mix(envelopes * rng.standard_normal(envelopes.shape), RATE, "convolutive:rt60=0.1")

separators = {
    "t-PSDTF with VCD": bsskit.Separator(
        bsskit.TPSDTF(n_bases=8, dof=1.0), bsskit.VCD(), n_iter=30
    ),
    "t-PSDTF with guarded IP": bsskit.Separator("t-psdtf", "ip", guard=True, n_iter=30),
    "NMF with ISS, staged": bsskit.Separator("nmf:n_bases=4", "iss", start="staged", n_iter=30),
}
for name, separator in separators.items():
    result = separator.separate(mixed.mixture, RATE)
    scores = bsskit.evaluate(mixed.images[:, 0], result.sources)
    print(
        f"{name}: SDR {scores.sdr.mean():.1f} dB, guard took {result.guard_share:.0%} of the steps"
    )
