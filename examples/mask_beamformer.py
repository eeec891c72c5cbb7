"""A renderer of one's own: masks, covariances of the mixture under them, and an MVDR beamformer."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import bsskit

Array = NDArray[np.complex128]
State = tuple[Array | float, Array | None]  # the covariances so far, and the block's sources


@dataclass(frozen=True)
class MaskMVDR(bsskit.Renderer):
    """MVDR in Souden's form, from mask-weighted covariances that slowly forget."""

    forgetting: float = 0.99  # for each frame

    spatial = "cacg"  # gives the variances, unless the caller chooses another

    def init(self, learned: bsskit.Learned) -> State:
        return 0.0, None

    def step(self, state: State, estimates: bsskit.Estimates) -> State:
        """The covariances go on from the block before, so that no seam is heard."""
        covariances, n_sources = state[0], estimates.shape[0]
        masks = estimates.variances / estimates.variances.sum(axis=0)  # (class, bin, frame)
        prior = estimates.covariances.swapaxes(0, 1)  # for whoever has not been heard of late
        sources = np.empty(estimates.shape, np.complex128)
        for j, x in enumerate(estimates.mixture.T):
            heard = np.einsum("ni,ia,ib->niab", masks[..., j], x, x.conj())
            covariances = self.forgetting * covariances + heard
            filters = mvdr(covariances + prior, n_sources)
            own = filters[np.arange(n_sources), ..., estimates.microphones]
            sources[..., j] = (own.conj() * x).sum(axis=-1)
        return covariances, sources

    def sources(self, state: State, estimates: bsskit.Estimates) -> Array:
        assert state[1] is not None
        return state[1]


def mvdr(classes: Array, n_sources: int) -> Array:
    """N⁻¹ S / tr(N⁻¹ S), where N is all but the target S. Column m is for microphone m."""
    targets, total = classes[:n_sources], classes.sum(axis=0)
    loading = 1e-6 * trace(total) * np.eye(total.shape[-1])
    ratio = np.linalg.inv(total - targets + loading) @ targets
    return ratio / trace(ratio)


def trace(matrices: Array) -> NDArray[np.float64]:
    return np.einsum("...mm", matrices).real[..., None, None]


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    sources = np.repeat(rng.random((2, 25)) ** 4, 1600, axis=1) * rng.standard_normal((2, 40000))
    mixed = bsskit.mix(sources, 8000, "convolutive:rt60=0.1,n_channels=4", snr=20)
    result = bsskit.separate(mixed.mixture, 8000, "cacgmm", n_sources=2, renderer=MaskMVDR())
    scores = bsskit.evaluate(mixed.images[:, 0], result.sources)
    print(f"the worse source has an SDR of {scores.sdr.min():.1f} dB")
