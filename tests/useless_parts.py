"""Parts that never raise the cost or give NaN, and yet spoil the result."""

from dataclasses import dataclass, replace

import numpy as np
import textbook_parts as textbook

import bsskit


class StepDoesNothing(textbook.NMF):
    def step(self, state, estimates):
        return state


class StaysFlat(StepDoesNothing):
    def init(self, estimates, rng):
        return tuple(np.ones_like(factor) for factor in super().init(estimates, rng))


class BuiltInWithNoStep(bsskit.TPSDTF):
    def step(self, state, estimates):
        return state


class ForgetsTheActivations(textbook.NMF):
    def new_activations(self, T, V, power):
        return V


class ForgetsTheBases(textbook.NMF):
    def new_bases(self, T, V, power):
        return T


class FitsOnlyTwoSources(textbook.NMF):
    def step(self, state, estimates):
        stepped = super().step(state, estimates)
        return [np.concatenate([new[:2], old[2:]]) for new, old in zip(stepped, state, strict=True)]


class KeepsItsFirstFit(textbook.Gauss):
    def init(self, estimates, rng):
        return textbook.Gauss().init(estimates, rng)

    def step(self, state, estimates):
        return state


class SameWeightsAlways(bsskit.SourceModel):
    descends = True

    def cost(self, state, estimates):
        return estimates.energy.sum()

    def precision(self, state, estimates):
        return bsskit.Precision.diagonal(np.ones(estimates.shape))


class WrongForLargeDof(textbook.StudentIVA):
    def precision(self, state, estimates):
        return textbook.StudentIVA(min(self.dof, 100)).precision(state, estimates)


@dataclass(frozen=True)
class BuiltInWrongForLargeDof(bsskit.TPSDTF):
    def precision(self, state, estimates):
        right = super().precision(state, estimates)
        return right.scaled(np.full(estimates.shape[::2], 0.9)) if self.dof > 100 else right


class PenaltyMissingFromTheCost(textbook.NearTheIdentity):
    def cost(self, penalty, estimates):
        return bsskit.Laplace().cost(None, estimates)


class PenaltyMissingFromThePrecision(textbook.NearTheIdentity):
    def precision(self, penalty, estimates):
        return super().precision(penalty, estimates).penalized(None)


class SkipsTheThirdSource(textbook.IP):
    def sources(self, count):
        return [n for n in range(count) if n != 2]


class SkipsTheLastBlock(bsskit.VCD):
    def step(self, demixing, mixture, precision):
        W, last = super().step(demixing, mixture, precision), precision.edges[-2]
        return np.concatenate([W[:last], demixing[last:]])


class SkipsALargerLastBlock(bsskit.VCD):
    def step(self, demixing, mixture, precision):
        W, (*others, last) = super().step(demixing, mixture, precision), np.diff(precision.edges)
        if others and last > max(others):
            return np.concatenate([W[:-last], demixing[-last:]])
        return W


class SkipsTheRemainder(textbook.IP):
    """Promises nothing on coupled bins, and takes all blocks to be as large as the first."""

    def step(self, demixing, mixture, precision):
        W, sizes = super().step(demixing, mixture, precision), np.diff(precision.edges)
        end = sizes[0] * len(sizes)
        return np.concatenate([W[:end], demixing[end:]])


class SkipsCoupledBins(bsskit.VCD):
    def step(self, demixing, mixture, precision):
        sizes = np.diff(precision.edges)
        alone = np.repeat(sizes == 1, sizes)[:, None, None]
        return np.where(alone, super().step(demixing, mixture, precision), demixing)


class OnlyRescales(textbook.IP):
    def step(self, demixing, mixture, precision):
        power = bsskit.Estimates(demixing, mixture).power
        return demixing / np.sqrt((precision.weights * power).mean(axis=2)).T[:, :, None]


class IgnoresThePenalty(textbook.NaturalGradient):
    def respects(self, penalty):
        return True


class GivesUpEarly(textbook.OneRowAtRandom):
    def advance(self, state, estimates, precision):
        if state["count"] >= 3:
            return estimates.demixing, state
        return super().advance(state, estimates, precision)


class ReversedMicrophones(bsskit.Scaling):
    def mixing(self, demixing, mixture):
        return np.linalg.inv(demixing)[:, ::-1]


class HalfTheGain(bsskit.Scaling):
    def mixing(self, demixing, mixture):
        return np.linalg.inv(demixing) / 2


class ScrambledStart(bsskit.Staged):
    def demixing(self, mixture, frequencies, rng):
        W = super().demixing(mixture, frequencies, rng)
        W[::2] = W[::2, ::-1]
        return W


class NearlySingularStart(bsskit.Start):
    def demixing(self, mixture, frequencies, rng):
        return np.ones((len(frequencies), 1, 1)) + 1e-9 * np.eye(len(mixture))


class FalselySeparates(textbook.Whitening):
    separates = True


class GivesTheMixture(bsskit.Renderer):
    def sources(self, learned, estimates):
        shares = np.full((estimates.shape[0], 1, 1), 1 / estimates.shape[0])
        return shares * estimates.mixture[learned.reference]


class AlwaysTheFirstMicrophone(textbook.Masks):
    def sources(self, learned, estimates):
        return super().sources(replace(learned, reference=0), estimates)


class DropsTheLastSource(bsskit.Renderer):
    def sources(self, learned, estimates):
        return np.concatenate([estimates.values[:-1], 0 * estimates.values[-1:]])


class ReversedImages(bsskit.Linear):
    def images(self, state, estimates):
        return super().images(state, estimates)[:, ::-1]


class ForgetsItsMargin(textbook.Masks):
    margin = 0


class AbsoluteFloor(bsskit.Renderer):
    def sources(self, learned, estimates):
        shares = estimates.power / (estimates.power.sum(axis=0) + 1e-6)
        return shares * estimates.mixture[learned.reference]


class AbsoluteFloorInTheImages(bsskit.Linear):
    def images(self, state, estimates):
        gate = estimates.power / (estimates.power + 1e-10)
        return gate[:, None] * super().images(state, estimates)


class DeafToOneSource(bsskit.Instantaneous):
    def mix(self, sources, rate, rng):
        return super().mix(np.concatenate([sources[:-1], 0 * sources[-1:]]), rate, rng)


class NeverSwaps(bsskit.Swapper):
    def orders(self, estimates, number, rng):
        return []


class RepeatsASource(bsskit.BandSwap):
    def orders(self, estimates, number, rng):
        return (order.clip(1) for order in super().orders(estimates, number, rng))


class IgnoresTheActivity(bsskit.LocalGaussian):
    def init(self, observation, covariances):
        return super().init(replace(observation, activity=None), covariances)


class CallsEverythingSpeech(bsskit.Talkers):
    def turns(self, mixture, rate, n_sources, rng):
        turns = sorted(super().turns(mixture, rate, n_sources, rng), key=lambda turn: turn[1])
        edges = [0, *(start for _, start, _ in turns[1:]), mixture.shape[1] / rate]
        return [(turn[0], *edges[n : n + 2]) for n, turn in enumerate(turns)]
