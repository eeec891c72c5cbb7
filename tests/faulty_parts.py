"""A sound model and updater in plain NumPy, and copies with one deliberate fault each."""

from dataclasses import dataclass, field

import numpy as np
import textbook_parts as textbook

import bsskit

FLOOR = 1e-6


@dataclass(frozen=True)
class Envelope(bsskit.SourceModel):
    """Student's t bins with one variance for each source and frame."""

    descends = True
    exponent = 0.5

    def init(self, estimates, rng):
        return rng.random(estimates.energy.shape)[:, None] + 0.1

    def pi(self, variance, estimates):
        return 3 / (2 + estimates.power / (variance + FLOOR))

    def step(self, variance, estimates):
        target = (self.pi(variance, estimates) * estimates.power).mean(axis=1, keepdims=True)
        return variance * (target / (variance + FLOOR)) ** self.exponent

    def cost(self, variance, estimates):
        R = variance + FLOOR
        return (np.log(R) + 3 * np.log1p(estimates.power / (2 * R))).sum()

    def precision(self, variance, estimates):
        return bsskit.Precision.diagonal(self.pi(variance, estimates) / (variance + FLOOR))


class WrongExponent(Envelope):
    exponent = 3.0


class ClampAfterTheStep(Envelope):
    def step(self, variance, estimates):
        return np.clip(super().step(variance, estimates), 0, 0.5)


class StalePi(Envelope):
    def init(self, estimates, rng):
        variance = super().init(estimates, rng)
        return variance, self.pi(variance, estimates)

    def step(self, state, estimates):
        variance = super().step(state[0], estimates)
        return variance, self.pi(variance, estimates)

    def cost(self, state, estimates):
        return super().cost(state[0], estimates)

    def precision(self, state, estimates):
        return bsskit.Precision.diagonal(state[1] / (state[0] + FLOOR))


class MismatchedCost(Envelope):
    def cost(self, variance, estimates):
        return 1.05 * super().cost(variance, estimates)


class TangentBelowTheCost(bsskit.SourceModel):
    descends = True

    def cost(self, state, estimates):
        return ((estimates.power + 1) ** 1.2).sum()

    def precision(self, state, estimates):
        return bsskit.Precision.diagonal(1.2 * (estimates.power + 1) ** 0.2)


class MutatesTheEstimates(Envelope):
    def cost(self, variance, estimates):
        np.add(estimates.power, FLOOR, out=estimates.power)
        return super().cost(variance, estimates)


class MutatesTheState(Envelope):
    def step(self, variance, estimates):
        variance[...] = super().step(variance, estimates)
        return variance


class IgnoresTheSeed(Envelope):
    def init(self, estimates, rng):
        return super().init(estimates, np.random.default_rng())


@dataclass(frozen=True)
class DoesNotPickle(Envelope):
    weigh: object = field(default_factory=lambda: lambda power: power)


class NoFloor(bsskit.SourceModel):
    def cost(self, state, estimates):
        return 2 * np.sqrt(estimates.energy).sum()

    def precision(self, state, estimates):
        with np.errstate(divide="ignore"):
            return bsskit.Precision.per_frame(estimates.energy**-0.5, estimates.shape[1])


class Indefinite(Envelope):
    coupled = True

    def precision(self, variance, estimates):
        n_sources, n_bins, n_frames = estimates.shape
        return bsskit.Precision.from_blocks(
            [np.tile(2 - np.eye(n_bins), (n_sources, n_frames, 1, 1))]
        )


class HidesItsCoupling(bsskit.PSDTF):
    coupled = False


@dataclass(frozen=True)
class PlainIP(bsskit.DemixUpdater):
    descends = True

    def row(self, w):
        return w.conj()

    def step(self, demixing, mixture, precision):
        W = demixing.copy()
        for n, Q in enumerate(precision.covariances(mixture)):
            values = np.linalg.eigvalsh(Q)
            sound = values[:, 0] > 1e-8 * values[:, -1]
            a = np.linalg.inv(W[sound])[:, :, n]
            w = np.linalg.solve(Q[sound], a[..., None])[..., 0]
            W[sound, n] = self.row(w / np.sqrt(np.sum(a.conj() * w, axis=1, keepdims=True).real))
        return W


class DroppedConjugate(PlainIP):
    def row(self, w):
        return w


class OverstatedPromise(PlainIP):
    descends_coupled = True


class MutatesTheDemixing(PlainIP):
    def step(self, demixing, mixture, precision):
        demixing[...] = super().step(demixing, mixture, precision)
        return demixing


class FailsOnSilence(PlainIP):
    def step(self, demixing, mixture, precision):
        np.linalg.inv(precision.covariances(mixture))
        return super().step(demixing, mixture, precision)


class StandsStill(PlainIP):
    def step(self, demixing, mixture, precision):
        return demixing.copy()


class MutatesItsState(textbook.OneRowAtRandom):
    def advance(self, state, estimates, precision):
        state["count"] += 1
        return super().advance(state, estimates, precision)


class WholeGridWithNoFloor(NoFloor):
    whole_grid = True


class MasksWithNoFloor(bsskit.Renderer):
    def sources(self, learned, estimates):
        shares = estimates.power / estimates.power.sum(axis=0)
        return shares * estimates.mixture[learned.reference]


class SolvesAStackOfVectors(textbook.IP):
    def step(self, demixing, mixture, precision):
        Q = precision.covariances(mixture)
        return np.stack([np.linalg.solve(demixing @ Q[n], demixing[:, n]) for n in range(len(Q))])


class NoisyMixer(bsskit.Instantaneous):
    def mix(self, sources, rate, rng):
        clean = super().mix(sources, rate, rng)
        return bsskit.Mix(clean.mixture + 1e-3 * rng.normal(size=clean.mixture.shape), clean.images)


class SingularStart(bsskit.Start):
    def demixing(self, mixture, frequencies, rng):
        return np.ones((len(frequencies), len(mixture), len(mixture)), complex)


class ConjugatedScaling(bsskit.Scaling):
    def mixing(self, demixing, mixture):
        return np.linalg.inv(demixing).conj()


class WarnsTwice(bsskit.ProjectionBack):
    def mixing(self, demixing, mixture):
        np.sqrt(-abs(mixture))
        np.mean([])
        return super().mixing(demixing, mixture)
