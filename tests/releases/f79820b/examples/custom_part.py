"""Write a source model, and use it by name with a built-in updater."""

from dataclasses import dataclass

import numpy as np

import bsskit


@dataclass(frozen=True)
class SphericalPower(bsskit.SourceModel):
    """IVA whose cost is a frame's energy to the power `shape`."""

    shape: float = 0.4

    descends = True  # for a shape up to 1, the cost is concave in the energy

    def cost(self, state: None, estimates: bsskit.Estimates) -> float:
        return float(((estimates.energy + 1e-6) ** self.shape).sum())

    def precision(self, state: None, estimates: bsskit.Estimates) -> bsskit.Precision:
        slope = self.shape * (estimates.energy + 1e-6) ** (self.shape - 1)
        return bsskit.Precision.per_frame(slope, n_bins=estimates.shape[1])


if __name__ == "__main__":
    bsskit.register(SphericalPower, "spherical-power")

    rng = np.random.default_rng(0)
    sources = np.repeat(rng.random((2, 40)) ** 4, 3200, axis=1) * rng.standard_normal((2, 128000))
    mixed = bsskit.mix(sources, 16000, "instantaneous")
    result = bsskit.Separator("spherical-power:shape=0.3", "ip2").separate(mixed.mixture, 16000)
    print(f"SDR {bsskit.evaluate(mixed.images[:, 0], result.sources).sdr.mean():.1f} dB")
