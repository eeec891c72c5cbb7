"""The tap step against the dense reference, and the cost with taps in the loop."""

import numpy as np
import pytest
import reference
import textbook_parts
from built_in_parts import MODELS, NINE_PAIRINGS, UPDATERS
from helpers import complex_noise, fitted, never_rises, small_problem
from hypothesis import assume, given
from hypothesis import strategies as st

import bsskit
from bsskit.core.stepper import Stepper
from bsskit.core.taps import DelayedObservations, TapStepper
from bsskit.dsp.taps import Taps
from bsskit.testing import CheckFailure, check_pairing, examples


def stepper_of(x, delay, n_taps):
    return TapStepper(DelayedObservations(x, np.arange(x.shape[2]), delay, n_taps), x)


@pytest.mark.parametrize(("block_size", "n_steps"), [(1, 1), (2, 60), (3, 60)])
@pytest.mark.parametrize(("n_channels", "delay", "n_taps"), [(1, 1, 1), (2, 3, 7), (3, 2, 2)])
def test_steps_reach_the_least_squares_solution(block_size, n_steps, n_channels, delay, n_taps):
    W, x = small_problem(n_channels, 19, 211)
    model = bsskit.TPSDTF(block_size=block_size)
    state, estimates = fitted(model, W, x)
    precision, taps = model.precision(state, estimates), stepper_of(x, delay, n_taps)
    for _ in range(n_steps):
        estimates = taps.step(estimates, precision)
    best = reference.best_taps(W, x, reference.dense_precision(precision), delay, n_taps)
    assert np.allclose(taps.taps, best, atol=1e-7)
    assert np.allclose(estimates.mixture, reference.dereverberated(x, taps.taps, delay))


def test_frames_that_are_not_learned_from_still_serve_as_the_past():
    rng = np.random.default_rng(0)
    x, places = complex_noise(rng, 2, 3, 300), np.flatnonzero(rng.random(300) < 0.5)
    weights = np.zeros((1, 3, 300))
    weights[..., places] = rng.random((3, len(places)))
    some, every = DelayedObservations(x, places, 2, 5), DelayedObservations(x, np.arange(300), 2, 5)
    taps = some.regress(x[..., places], weights[..., places])
    assert np.allclose(taps, every.regress(x, weights))
    assert np.allclose(some.subtract(x[..., places], taps), every.subtract(x, taps)[..., places])


@given(cuts=st.lists(st.integers(1, 249), unique=True))
def test_blocks_of_any_length_leave_no_seam(cuts):
    rng = np.random.default_rng(0)
    x, matrices = complex_noise(rng, 2, 9, 250), complex_noise(rng, 9, 2, 6, 2)
    blocks = Taps(matrices, 3, None).applied(np.split(x, sorted(cuts), axis=2))
    assert np.allclose(np.concatenate(list(blocks), 2), reference.dereverberated(x, matrices, 3))


@pytest.mark.parametrize(("model", "updater"), NINE_PAIRINGS)
@given(example=examples(), delay=st.integers(1, 3), n_taps=st.integers(1, 3), data=st.data())
def test_the_dense_cost_never_rises(model, updater, example, delay, n_taps, data):
    guard = not bsskit.Separator(model, updater).descends
    model, updater = data.draw(MODELS[model]), data.draw(UPDATERS[updater])
    x = example.mixture()
    # A run refuses taps that could predict everything, as only rounding errors would be left.
    n_taps = min(n_taps, (example.n_frames - delay) // (2 * example.n_channels))
    assume(n_taps > 0)
    estimates, taps = bsskit.Estimates(example.demixing(), x), stepper_of(x, delay, n_taps)
    state = model.init(estimates, example.rng())
    stepper = Stepper(updater, bsskit.VCD() if guard else None, estimates, example.rng())

    def cost():
        dry, dof = reference.dereverberated(x, taps.taps, delay), getattr(model, "dof", np.inf)
        return reference.cost(
            estimates.demixing, dry, *reference.dense_state(state), dof, model.floor
        )

    costs = [cost()]
    for _ in range(3):
        state = model.step(state, estimates)
        costs.append(cost())
        for step in stepper.step, taps.step:
            estimates = step(estimates, model.precision(state, estimates))
            costs.append(cost())
    assert (np.diff(costs) <= 1e-8 * (np.abs(costs[:-1]) + x.size)).all()


def echoing(n_channels=2):
    _, x = small_problem(n_channels, 12, 150)
    for j in range(4, x.shape[2]):
        x[..., j] += 0.6 * x[::-1, :, j - 4]
    return x


REACH = {"dereverb": True, "delay_seconds": 0.002, "taps_seconds": 0.002}


@pytest.mark.parametrize("updater", ["ip", "ip2", "iss", "iss2", "ipa", "vcd", "fixed-point"])
@pytest.mark.parametrize("model", ["laplace", "subband", "t-nmf", "t-psdtf", "fastmnmf"])
def test_taps_lower_the_cost_of_every_pairing(model, updater):
    settings = {"n_iter": 8, "guard": model == "t-psdtf"}
    plain, dry = (
        bsskit.Separator(model, updater, **settings, **more).separate_stft(echoing())
        for more in ({}, REACH)
    )
    assert never_rises(dry.costs)
    assert dry.costs[-1] < plain.costs[-1]


class SeesAll(bsskit.NMF):
    whole_grid = True


@pytest.mark.parametrize("n_sources", [1, 2, 3])
@pytest.mark.parametrize("model", [bsskit.NMF(), SeesAll()])
def test_spare_microphones_silence_and_the_whole_grid(model, n_sources):
    x = echoing(3)
    x[:, 5] = x[..., 40:45] = 0
    separator = bsskit.Separator(model, "ip", n_iter=5, n_sources=n_sources, **REACH)
    result = separator.separate_stft(x)
    assert never_rises(result.costs)
    assert np.isfinite(result.sources).all()


class Hoarder(bsskit.StatefulUpdater):
    """Keeps the mixture from its first step, which is right until taps change it."""

    descends = True

    def init(self, estimates, rng):
        return estimates.mixture

    def advance(self, state, estimates, precision):
        return bsskit.IP().step(estimates.demixing, state, precision), state


def test_an_updater_that_keeps_the_mixture_still_descends():
    result = bsskit.Separator("nmf", Hoarder(), n_iter=10, **REACH).separate_stft(echoing())
    assert never_rises(result.costs)
    assert result.guard_share > 0
    check_pairing(bsskit.NMF(), Hoarder(), examples=5)


class LooksBehind(textbook_parts.Gauss):
    """Its cost depends on the mixture other than through the estimates."""

    def cost(self, state, estimates):
        return super().cost(state, estimates) + 1e6 * abs((abs(estimates.mixture) ** 2).mean() - 1)


def test_the_kit_finds_a_model_that_taps_would_break():
    with pytest.raises(CheckFailure, match="a tap step"):
        check_pairing(LooksBehind(), bsskit.IP(), examples=10)
