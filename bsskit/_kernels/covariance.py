"""The weighted covariances from which every demixing step is computed."""

import numpy as np

from .arrays import ComplexArray, IndexArray, RealArray
from .blocks import SIZE, Partition, bundle_at, places_of_bins, set_element, unpack
from .jit import inlined, kernel
from .lanes import WIDTH, LanesArray, abs2, as_complex, conj, imag, real, total
from .linalg import set_identity
from .memory import complex_lanes, load, n_groups, real_lanes, view_complex, view_real
from .rows import correlate, demix


def covariances_by_bin(
    partition: Partition, P: RealArray, pi: RealArray, x: ComplexArray
) -> ComplexArray:
    """Return the Q of the mixture itself, as a plain array (source, bin, channel, channel)."""
    bundles = partition.bundles
    identity = np.tile(np.eye(len(x), dtype=np.complex128), (x.shape[1], 1, 1))
    Q, _ = covariances(bundles, identity, x, P, pi, False)
    by_bin = np.moveaxis(Q[:, :, 0], -1, 1)[places_of_bins(bundles)]
    return np.ascontiguousarray((by_bin[..., 0] + 1j * by_bin[..., 1]).swapaxes(0, 1))


@kernel
def covariances(
    bundles: IndexArray,
    W: ComplexArray,
    x: ComplexArray,
    P: RealArray,
    pi: RealArray,
    coupled: bool,
) -> tuple[RealArray, RealArray]:
    """G[bundle, a, c, n] = (1/J) Σ_j [π P]_ca y_a y_cᴴ, for bins a and c of each block.

    With a = c this is the paper's Q; the rest goes into its γ. Unless ``coupled``, there is one c
    only, which has the Q. Returns G, and an identity matrix for each [bundle, a], as complex lanes
    with one lane a block.
    """
    n_sources, n_channels, last = len(P), len(x), P.shape[1] - 1
    groups, largest = n_groups(x.shape[2]), bundles[:, SIZE].max()
    matrix = n_channels, n_channels, 2, WIDTH
    G = np.zeros((len(bundles), largest, largest if coupled else 1, n_sources, *matrix))
    T = np.zeros((len(bundles), largest, *matrix))
    matrices, transforms = view_complex(G), view_complex(T)
    y, spare = complex_lanes(largest, n_channels, groups), complex_lanes(n_channels)
    scale, weights = real_lanes(n_sources, groups), real_lanes(n_sources, groups)
    outer, cross = real_lanes(n_channels**2, groups), complex_lanes(n_sources, groups)
    Q = np.zeros((largest, n_sources, n_channels**2, 1, WIDTH))  # packed
    packed = view_real(Q)
    for n in range(n_sources):
        for g in range(groups):
            scale[n, g] = load(pi, n, g) / x.shape[2]
    for index in range(len(bundles)):
        _, first_bin, first_entry, count, size = bundle_at(bundles, index)
        for b in range(count):
            entry = min(first_entry + b * size * size, last)  # one entry may serve all bins
            for a in range(size):
                demix(W, x, first_bin + b * size + a, spare, y[a])
                for n in range(n_sources):
                    for g in range(groups):
                        weights[n, g] = scale[n, g] * load(P, n, entry + a * size + a, g)
                pack_outer(y[a], outer)
                correlate(weights, outer, Q[a, :, :, 0, b])
                if not coupled:
                    continue
                for c in range(a):
                    above, below = entry + c * size + a, entry + a * size + c
                    for n in range(n_sources):
                        for g in range(groups):
                            P_ca = as_complex(load(P, n, above, g), load(P, n, below, g))
                            cross[n, g] = scale[n, g] * P_ca
                    _cross_sums(cross, y[a], y[c], G[index, a, c], b)
        for a in range(size):
            set_identity(transforms[index, a])
            for n in range(n_sources):
                unpack(packed[a, n], n_channels, 0, matrices[index, a, a if coupled else 0, n])
                if coupled:
                    for c in range(a):
                        _adjoint(matrices[index, a, c, n], matrices[index, c, a, n])
    return G, T


@inlined
def pack_outer(y: LanesArray, out: LanesArray) -> None:
    """out = y yᴴ, packed."""
    size = len(y)
    if size == 2:
        for g in range(y.shape[1]):
            first, second = y[0, g], y[1, g]
            out[0, g], out[3, g] = abs2(first), abs2(second)
            set_element(out, 2, 0, 1, g, first * conj(second))
        return
    for p in range(size):
        for q in range(p, size):
            for g in range(y.shape[1]):
                set_element(out, size, p, q, g, y[p, g] * conj(y[q, g]))


@inlined
def _cross_sums(
    weights: LanesArray, left: LanesArray, right: LanesArray, out: RealArray, b: int
) -> None:
    """Write Σ_j weights[n] left rightᴴ to lane b of out[n], for two sources at a time."""
    for n0 in range(0, len(weights), 2):
        n1 = min(n0 + 1, len(weights) - 1)
        for p in range(len(left)):
            for q in range(len(left)):
                s0 = s1 = conj(0j)
                for g in range(weights.shape[1]):
                    product = left[p, g] * conj(right[q, g])
                    s0 += weights[n0, g] * product
                    s1 += weights[n1, g] * product
                out[n0, p, q, 0, b], out[n0, p, q, 1, b] = total(real(s0)), total(imag(s0))
                out[n1, p, q, 0, b], out[n1, p, q, 1, b] = total(real(s1)), total(imag(s1))


@inlined
def _adjoint(matrix: LanesArray, out: LanesArray) -> None:
    for p in range(len(matrix)):
        for q in range(len(matrix)):
            out[q, p] = conj(matrix[p, q])
