"""Correct parts, written the plain way: with no care for inputs that a Separator never delivers."""

from dataclasses import dataclass, field

import numpy as np
from scipy.signal import lfilter

import bsskit

FLOOR = 1e-6


@dataclass(frozen=True)
class IP(bsskit.DemixUpdater):
    loading: float = 0.0

    descends = True

    def sources(self, count):
        return range(count)

    def covariances(self, mixture, precision):
        U = np.einsum("nij,aij,bij->niab", precision.weights, mixture, mixture.conj())
        return U / mixture.shape[2] + self.loading * np.eye(len(mixture))

    def step(self, demixing, mixture, precision):
        W, U = demixing.copy(), self.covariances(mixture, precision)
        for n in self.sources(len(mixture)):
            for i in range(len(W)):
                w = np.linalg.solve(W[i] @ U[n, i], np.eye(len(mixture))[n])
                W[i, n] = w.conj() / np.sqrt((w.conj() @ U[n, i] @ w).real)
        return W


class PenalizedIP(IP):
    def respects(self, penalty):
        return penalty.centre is None

    def covariances(self, mixture, precision):
        A = precision.penalty.matrices if precision.penalty else 0
        return super().covariances(mixture, precision) + A / mixture.shape[2]


class ISS(bsskit.DemixUpdater):
    descends = True

    def step(self, demixing, mixture, precision):
        if precision.coupled:
            raise bsskit.InputError("ISS is for uncoupled bins")
        W, weights = demixing.copy(), precision.weights
        for k in range(len(mixture)):
            y = np.einsum("inm,mij->nij", W, mixture)
            energy = (weights * abs(y[k]) ** 2).mean(axis=2)
            v = (weights * y * y[k].conj()).mean(axis=2) / energy
            v[k] = 1 - energy[k] ** -0.5
            W = W - v.T[:, :, None] * W[:, None, k]
        return W


@dataclass(frozen=True)
class NaturalGradient(bsskit.DemixUpdater):
    """With a fixed step, so it promises nothing."""

    step_size: float = 0.05

    def step(self, demixing, mixture, precision):
        y = np.einsum("inm,mij->nij", demixing, mixture)
        correlation = np.einsum("nij,mij->inm", precision.apply(y), y.conj()) / y.shape[2]
        return demixing - self.step_size * (correlation - np.eye(len(y))) @ demixing


class OneRowAtRandom(bsskit.StatefulUpdater):
    descends = True

    def init(self, estimates, rng):
        return {"rng": rng, "count": 0}

    def advance(self, state, estimates, precision):
        W, n = estimates.demixing.copy(), state["rng"].integers(estimates.shape[0])
        Q, a = precision.covariances(estimates.mixture)[n], np.linalg.inv(W)[:, :, n]
        w = np.linalg.solve(Q, a[..., None])[..., 0]
        W[:, n] = w.conj() / np.sqrt((a.conj() * w).sum(axis=1, keepdims=True).real)
        return W, state | {"count": state["count"] + 1}


@dataclass(frozen=True)
class NMF(bsskit.SourceModel):
    n_bases: int = bsskit.setting(2, 1, 8)

    descends = True
    exponent = 0.5

    def init(self, estimates, rng):
        n_sources, n_bins, n_frames = estimates.shape
        bases = rng.random((n_sources, n_bins, self.n_bases))
        return bases, rng.random((n_sources, self.n_bases, n_frames))

    def new_bases(self, T, V, power):
        R, Vt = T @ V + FLOOR, V.swapaxes(1, 2)
        return T * ((power / R**2) @ Vt / ((1 / R) @ Vt)) ** self.exponent

    def new_activations(self, T, V, power):
        R, Tt = T @ V + FLOOR, T.swapaxes(1, 2)
        return V * (Tt @ (power / R**2) / (Tt @ (1 / R))) ** self.exponent

    def step(self, state, estimates):
        T = self.new_bases(*state, estimates.power)
        return T, self.new_activations(T, state[1], estimates.power)

    def cost(self, state, estimates):
        R = state[0] @ state[1] + FLOOR
        return (np.log(R) + estimates.power / R).sum()

    def precision(self, state, estimates):
        return bsskit.Precision.diagonal(1 / (state[0] @ state[1] + FLOOR))


@dataclass(frozen=True, eq=False)
class SupervisedNMF(NMF):
    """Tied to two sources and 65 bins by its bases, though it never says so."""

    n_bases: int = 3
    bases: np.ndarray = field(default_factory=lambda: np.random.default_rng(0).random((2, 65, 3)))

    whole_grid = True

    def init(self, estimates, rng):
        return self.bases, rng.random((*self.bases.shape[::2], estimates.shape[2]))

    def new_bases(self, T, V, power):
        return T


class Laplace(bsskit.SourceModel):
    """With no floor: no frame that is learned from is silent."""

    descends = True

    def cost(self, state, estimates):
        return 2 * np.sqrt(estimates.energy).sum()

    def precision(self, state, estimates):
        return bsskit.Precision.per_frame(estimates.energy**-0.5, estimates.shape[1])


class Gauss(bsskit.SourceModel):
    """Its first state is already the best."""

    descends = True

    def init(self, estimates, rng):
        return self.step(None, estimates)

    def step(self, state, estimates):
        return estimates.power.mean(axis=1) + FLOOR

    def cost(self, r, estimates):
        return (np.log(r[:, None]) + (estimates.power + FLOOR) / r[:, None]).sum()

    def precision(self, r, estimates):
        return bsskit.Precision.per_frame(1 / r, estimates.shape[1])


@dataclass(frozen=True)
class StudentIVA(bsskit.SourceModel):
    dof: float = bsskit.setting(4.0, 0.5, 1e4)

    descends = True

    def cost(self, state, estimates):
        shape = estimates.shape[1] + self.dof / 2
        return shape * np.log1p(2 * estimates.energy / self.dof).sum()

    def precision(self, state, estimates):
        weights = (2 * estimates.shape[1] + self.dof) / (self.dof + 2 * estimates.energy)
        return bsskit.Precision.per_frame(weights, estimates.shape[1])


class NearTheIdentity(bsskit.Laplace):
    """A penalty with a centre, which most updaters do not respect."""

    def init(self, estimates, rng):
        N, n_bins, _ = estimates.shape
        identity = np.tile(np.eye(N), (n_bins, 1, 1))
        return bsskit.Penalty(np.tile(identity, (N, 1, 1, 1)), centre=identity)

    def cost(self, penalty, estimates):
        return super().cost(None, estimates) + penalty.cost(estimates.demixing)

    def precision(self, penalty, estimates):
        return super().precision(None, estimates).penalized(penalty)


class PairsOfFrames(bsskit.SourceModel):
    """Each two consecutive frames share a variance."""

    descends = True
    whole_grid = True
    floor = 1e-3

    def variance(self, estimates):
        return (estimates.energy[:, 1:] + estimates.energy[:, :-1]) / 2 + self.floor

    def cost(self, state, estimates):
        return estimates.shape[1] * np.log(self.variance(estimates)).sum()

    def precision(self, state, estimates):
        halves = np.pad(estimates.shape[1] / 2 / self.variance(estimates), [(0, 0), (1, 1)])
        return bsskit.Precision.per_frame(halves[:, 1:] + halves[:, :-1], estimates.shape[1])


class Whitening(bsskit.Start):
    def demixing(self, mixture, frequencies, rng):
        covariances = np.einsum("aij,bij->iab", mixture, mixture.conj()) / mixture.shape[2]
        values, vectors = np.linalg.eigh(covariances)
        return vectors.conj().swapaxes(1, 2) / np.sqrt(values)[:, :, None]


class RandomStart(bsskit.InformedStart):
    def choose(self, estimates, rng):
        shape = estimates.demixing.shape
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)


class LeastSquares(bsskit.Scaling):
    def mixing(self, demixing, mixture):
        y = np.einsum("inm,mij->inj", demixing, mixture)
        overlaps = mixture.swapaxes(0, 1) @ y.conj().swapaxes(1, 2)
        return overlaps / (abs(y) ** 2).sum(axis=2)[:, None]


class Masks(bsskit.Renderer):
    margin = 1

    def power(self, estimates):
        padded = np.pad(estimates.power, [(0, 0), (0, 0), (1, 1)])
        return estimates.power + padded[..., 2:] + padded[..., :-2]

    def sources(self, learned, estimates):
        power = self.power(estimates)
        return power / (power.sum(axis=0) + 1e-300) * estimates.mixture[learned.reference]


class RecursiveMasks(bsskit.Renderer):
    def init(self, learned):
        return learned.reference, np.zeros((*learned.demixing.shape[1::-1], 1))

    def step(self, state, estimates):
        reference, before = state
        return reference, lfilter([0.2], [1, -0.8], estimates.power, zi=0.8 * before[..., -1:])[0]

    def sources(self, state, estimates):
        reference, power = state
        return power / (power.sum(axis=0) + 1e-300) * estimates.mixture[reference]


class ByBasis(bsskit.Renderer):
    """Splits each estimate by the spectra of a PSDTF model's first basis and its others."""

    def count_sources(self, n_estimates):
        return 2 * n_estimates

    def init(self, learned):
        shares = np.full(learned.demixing.shape[1::-1], 0.5)
        spectra = learned.state.spectra
        shares[:, learned.estimates.grid.bins] = spectra[..., 0] / spectra.sum(axis=2)
        return shares[..., None]

    def sources(self, shares, estimates):
        return np.concatenate([shares * estimates.values, (1 - shares) * estimates.values])


ALL = [
    IP(),
    IP(loading=1e-9),
    PenalizedIP(),
    ISS(),
    NaturalGradient(),
    OneRowAtRandom(),
    NMF(),
    SupervisedNMF(),
    Laplace(),
    Gauss(),
    StudentIVA(),
    NearTheIdentity(),
    PairsOfFrames(),
    Whitening(),
    RandomStart(),
    LeastSquares(),
    Masks(),
    RecursiveMasks(),
    ByBasis(),
]
