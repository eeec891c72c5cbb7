"""The paper's equations in slow, dense NumPy: the yardstick for the compiled code.

Indices are the paper's: bin i, frame j, source n, basis k. Arrays are x[m, i, j], y[n, i, j],
W[i, n, m], U[n, k] (I × I), v[n, k, j] and R[n, j] (I × I).
"""

from itertools import pairwise

import numpy as np
from numpy.linalg import inv
from scipy.linalg import block_diag


def H(matrix):
    return matrix.conj().swapaxes(-1, -2)


def power(matrix, exponent):
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values[..., None, :] ** exponent) @ H(vectors)


def demix(W, x):
    return np.einsum("inm,mij->nij", W, x)


def covariance(U, v, floor):
    """R_jn = Σ_k v_kjn U_kn + εI."""
    return np.einsum("nkj,nkab->njab", v, U) + floor * np.eye(U.shape[-1])


def quadratic(y, P):
    return np.einsum("naj,njab,nbj->nj", y.conj(), P, y).real


def pi(y, R, nu):
    """π_jn = (ν + 2I) / (ν + 2 yᴴ R⁻¹ y)."""
    q = quadratic(y, inv(R))
    return np.ones_like(q) if np.isinf(nu) else (nu + 2 * y.shape[1]) / (nu + 2 * q)


def cost(W, x, U, v, nu, floor):
    """L = Σ_jn [log det R + (ν + 2I)/2 · log(1 + 2 yᴴ R⁻¹ y / ν)] − J Σ_i log |det W_i|²."""
    _, n_bins, n_frames = x.shape
    R = covariance(U, v, floor)
    q = quadratic(demix(W, x), inv(R))
    fit = q if np.isinf(nu) else (nu + 2 * n_bins) / 2 * np.log1p(2 * q / nu)
    return np.linalg.slogdet(R)[1].sum() + fit.sum() - n_frames * 2 * np.linalg.slogdet(W)[1].sum()


def precision(y, U, v, nu, floor):
    R = covariance(U, v, floor)
    return pi(y, R, nu)[..., None, None] * inv(R)


def gradient_terms(y, U, v, nu, floor, edges):
    """R⁻¹ (π y yᴴ) R⁻¹ within the blocks, and R⁻¹."""
    R = covariance(U, v, floor)
    outer = np.einsum("nj,naj,nbj->njab", pi(y, R, nu), y, y.conj())
    within = block_diag(*(np.ones((size, size)) for size in np.diff(edges)))
    return within * (inv(R) @ outer @ inv(R)), inv(R)


def step_bases(y, U, v, nu, floor, edges, rule):
    S, T = (np.einsum("nkj,njab->nkab", v, M) for M in gradient_terms(y, U, v, nu, floor, edges))
    if rule == "em":
        return U + U @ (S - T) @ U / y.shape[2]
    root = power(S, 0.5)
    return U @ root @ power(root @ U @ T @ U @ root, -0.5) @ root @ U


def step_activations(y, U, v, nu, floor, edges, rule):
    terms = gradient_terms(y, U, v, nu, floor, edges)
    gain, loss = (np.einsum("njab,nkba->nkj", M, U).real for M in terms)
    if rule == "em":
        return v + v**2 * (gain - loss) / y.shape[1]
    return v * np.sqrt(gain / loss)


def G(x, P, n, i, other):
    """(1/J) Σ_j [π R⁻¹]_i′i x_ij x_i′jᴴ. With i′ = i it is Q_in."""
    return (P[n, :, other, i] * x[:, i]) @ H(x[:, other]) / x.shape[2]


def ip(W, x, P):
    W = W.copy()
    for i, n in np.ndindex(W.shape[:2]):
        Q = G(x, P, n, i, i)
        w = inv(W[i] @ Q)[:, n]
        W[i, n] = w.conj() / np.sqrt((w.conj() @ Q @ w).real)
    return W


def vcd(W, x, P):
    W = W.copy()
    for i, n in np.ndindex(W.shape[:2]):
        Q = G(x, P, n, i, i)
        others = [other for other in range(len(W)) if other != i]
        gamma = sum((G(x, P, n, i, k) @ W[k, n].conj() for k in others), np.zeros(len(x)))
        zeta, zeta_hat = inv(W[i] @ Q)[:, n], inv(Q) @ gamma
        eta, eta_hat = (zeta.conj() @ Q @ zeta).real, zeta.conj() @ Q @ zeta_hat
        if eta_hat == 0:
            w = zeta / np.sqrt(eta) - zeta_hat
        else:
            w = (
                eta_hat / (2 * eta) * (1 - np.sqrt(1 + 4 * eta / abs(eta_hat) ** 2)) * zeta
                - zeta_hat
            )
        W[i, n] = w.conj()
    return W


def fixed_point(W, x, P, edges, h):
    W = W.copy()
    for low, high in pairwise(edges):
        bins = range(low, high)
        for n in range(len(x)):
            stacked = inv(np.block([[G(x, P, n, i, k) for k in bins] for i in bins]))
            a = block_diag(*(inv(W[i])[:, [n]] for i in bins))
            B = H(a) @ stacked @ a
            lam = np.ones(len(bins))
            for _ in range(h):
                lam = 1 / (B @ lam).conj()
            if len(bins) == 1:
                lam = 1 / np.sqrt(B[0].real)
            W[low:high, n] = (stacked @ a @ lam).reshape(len(bins), -1).conj()
    return W


def bound(W, x, P):
    return quadratic(demix(W, x), P).sum() - x.shape[2] * 2 * np.linalg.slogdet(W)[1].sum()


def stacked_past(x, delay, n_taps):
    """x̄[i, j]: the frames from j − delay back, of all channels."""
    padded = np.pad(x, [(0, 0), (0, 0), (delay + n_taps, 0)])
    lagged = [padded[..., n_taps - t :][..., : x.shape[2]] for t in range(n_taps)]
    return np.concatenate(lagged).transpose(1, 2, 0)


def dereverberated(x, taps, delay):
    """x − G x̄."""
    G = taps.reshape(*taps.shape[:2], -1)
    return x - np.einsum("imp,ijp->mij", G, stacked_past(x, delay, taps.shape[2]))


def best_taps(W, x, P, delay, n_taps):
    """Solve A h = r for each source's row of H = W G, in all bins at once."""
    past, u = stacked_past(x, delay, n_taps), demix(W, x)
    A = np.einsum("ijp,njik,kjq->nipkq", past.conj(), P, past)
    r = np.einsum("ijp,njik,nkj->nip", past.conj(), P, u)
    h = np.linalg.solve(A.reshape(len(x), r[0].size, -1), r.reshape(len(x), -1, 1))
    return (inv(W) @ h.reshape(r.shape).swapaxes(0, 1)).reshape(*W.shape[:2], n_taps, -1)


# From the compiled code's layouts to the dense ones


def dense_precision(packed):
    n_sources, n_bins, n_frames = packed.shape
    P = np.zeros((n_sources, n_frames, n_bins, n_bins), complex)
    for (low, high), block in zip(pairwise(packed.edges), packed.blocks(), strict=True):
        P[..., low:high, low:high] = block
    return P


def dense_bases(partition, packed):
    U = np.zeros((len(packed), packed.shape[2], partition.n_bins, partition.n_bins), complex)
    for low, size, first in zip(partition.edges, partition.sizes, partition.offsets, strict=False):
        for a, c in zip(*np.triu_indices(size), strict=True):
            real, imaginary = packed[:, first + a * size + c], packed[:, first + c * size + a]
            U[..., low + a, low + c] = real + 1j * imaginary * (a != c)
            U[..., low + c, low + a] = U[..., low + a, low + c].conj()
    return U


def dense_state(state):
    """U and v of a PSDTF state, or of an NMF state: the case of diagonal U."""
    if hasattr(state, "partition"):
        return dense_bases(state.partition, state.packed_bases), state.activations
    T = state.bases
    return np.einsum("nik,ij->nkij", T, np.eye(T.shape[1])), state.activations
