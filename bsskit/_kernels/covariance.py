"""The weighted covariances from which every demixing step is computed."""

import numpy as np

from ..core.arrays import ComplexArray, IndexArray, RealArray, complex_array, identity_demixing
from .blocks import COUNT, SIZE, Partition, bundle_at
from .jit import inlined, kernel
from .lanes import WIDTH, LanesArray, as_complex, conj, imag, real, total
from .memory import complex_lanes, load, n_groups, real_lanes
from .rows import demix


def covariances_by_bin(
    partition: Partition, P: RealArray, pi: RealArray, x: ComplexArray
) -> ComplexArray:
    """Return the Q of the mixture itself, as a plain array (source, bin, channel, channel)."""
    bundles, largest = partition.bundles, partition.largest
    Q = np.empty((len(bundles), largest, 1, len(P), len(x), len(x), 2, WIDTH))
    covariances(bundles, identity_demixing(x.shape[1], len(x)), x, P, pi, Q)
    is_block = np.arange(WIDTH)[:, None] < bundles[:, COUNT, None, None]
    is_bin = is_block & (np.arange(largest) < bundles[:, SIZE, None, None])
    by_bin = np.moveaxis(Q[:, :, 0], -1, 1)[is_bin]
    return complex_array((by_bin[..., 0] + 1j * by_bin[..., 1]).swapaxes(0, 1))


@kernel
def covariances(
    bundles: IndexArray, W: ComplexArray, x: ComplexArray, P: RealArray, pi: RealArray, G: RealArray
) -> None:
    """G[bundle, a, c, n] = (1/J) Σ_j [π P]_ca y_a y_cᴴ, for bins a and c of each block.

    With a = c this is the paper's Q; the rest goes into its γ. G holds complex lanes, one lane a
    block. If it has room for one c only, it receives the Q alone.
    """
    n_sources, n_frames, last = len(P), x.shape[2], P.shape[1] - 1
    groups = n_groups(n_frames)
    y, spare = complex_lanes(G.shape[1], len(x), groups), complex_lanes(len(x))
    scale, own = real_lanes(n_sources, groups), real_lanes(n_sources, groups)
    cross = complex_lanes(n_sources, groups)
    for n in range(n_sources):
        for g in range(groups):
            scale[n, g] = load(pi, n, g) / n_frames
    coupled = G.shape[2] > 1
    for index in range(len(bundles)):
        _, first_bin, first_entry, count, size = bundle_at(bundles, index)
        for b in range(count):
            entry = min(first_entry + b * size * size, last)  # one entry may serve all bins
            for a in range(size):
                demix(W, x, first_bin + b * size + a, spare, y[a])
                for n in range(n_sources):
                    for g in range(groups):
                        own[n, g] = scale[n, g] * load(P, n, entry + a * size + a, g)
                Q = G[index, a, a if coupled else 0]
                _weighted_outer(own, y[a], y[a], True, b, Q, Q)
                if not coupled:
                    continue
                for c in range(a):
                    above, below = entry + c * size + a, entry + a * size + c
                    for n in range(n_sources):
                        for g in range(groups):
                            P_ca = as_complex(load(P, n, above, g), load(P, n, below, g))
                            cross[n, g] = scale[n, g] * P_ca
                    _weighted_outer(cross, y[a], y[c], False, b, G[index, a, c], G[index, c, a])


@inlined
def _weighted_outer(
    weights: LanesArray,
    left: LanesArray,
    right: LanesArray,
    hermitian: bool,
    b: int,
    out: RealArray,
    adjoint: RealArray,
) -> None:
    """Write Σ_j weights[n] left rightᴴ, and its adjoint, to lane b; two sources at a time."""
    for n0 in range(0, len(weights), 2):
        n1 = min(n0 + 1, len(weights) - 1)
        for p in range(len(left)):
            for q in range(p if hermitian else 0, len(left)):
                s0 = s1 = conj(0j)
                for g in range(weights.shape[1]):
                    product = left[p, g] * conj(right[q, g])
                    s0 += weights[n0, g] * product
                    s1 += weights[n1, g] * product
                re0, im0, re1, im1 = (
                    total(real(s0)),
                    total(imag(s0)),
                    total(real(s1)),
                    total(imag(s1)),
                )
                out[n0, p, q, 0, b], out[n0, p, q, 1, b] = re0, im0
                out[n1, p, q, 0, b], out[n1, p, q, 1, b] = re1, im1
                adjoint[n0, q, p, 0, b], adjoint[n0, q, p, 1, b] = re0, -im0
                adjoint[n1, q, p, 0, b], adjoint[n1, q, p, 1, b] = re1, -im1
