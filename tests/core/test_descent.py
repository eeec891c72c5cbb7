"""The cost never rises where that is promised, and does where it is not."""

import os

import numpy as np
import pytest
import reference
from built_in_parts import MODELS, NINE_PAIRINGS, UPDATERS
from helpers import never_rises, small_problem
from hypothesis import given
from hypothesis import strategies as st

import bsskit
from bsskit.core.stepper import Stepper
from bsskit.testing import Example, check_pairing, examples

PROMISED = [
    (model, updater) for model, updater in NINE_PAIRINGS if model == "nmf" or updater == "vcd"
]


def dense_costs(model, updater, guard, example):
    """Yield the reference's cost after every step of the bases, activations and demixing."""
    W, x = example.demixing(), example.mixture()
    estimates = bsskit.Estimates(W, x)
    state = model.init(estimates, example.rng())
    stepper = Stepper(updater, bsskit.VCD() if guard else None, estimates, example.rng())

    def cost(U, v):
        return reference.cost(W, x, U, v, getattr(model, "dof", np.inf), model.floor)

    yield cost(*reference.dense_state(state))
    for _ in range(3):
        v = reference.dense_state(state)[1]
        if isinstance(model, bsskit.PSDTF):
            yield cost(
                reference.dense_bases(state.partition, model._step_bases(state, estimates)), v
            )
        state = model.step(state, estimates)
        yield cost(*reference.dense_state(state))
        for _ in range(2):
            precision = model.precision(state, estimates)
            estimates = stepper.step(estimates, precision)
            W = estimates.demixing
            yield cost(*reference.dense_state(state))


@pytest.mark.parametrize(
    ("model", "updater", "guard"),
    [(*pairing, False) for pairing in PROMISED] + [(*pairing, True) for pairing in NINE_PAIRINGS],
)
@given(example=examples(), data=st.data())
def test_the_dense_cost_never_rises(model, updater, guard, example, data):
    parts = data.draw(MODELS[model]), data.draw(UPDATERS[updater])
    costs = np.array(list(dense_costs(*parts, guard, example)))
    assert (np.diff(costs) <= 1e-8 * (abs(costs[:-1]) + example.mixture().size)).all()


@pytest.mark.parametrize(("model", "updater"), NINE_PAIRINGS)
def test_the_nine_pairings_under_the_kit(model, updater):
    """BSSKIT_EXAMPLES=10000 makes this the thorough run."""
    guard, count = (model, updater) not in PROMISED, int(os.environ.get("BSSKIT_EXAMPLES", 40))
    check_pairing(
        MODELS[model], UPDATERS[updater], guard=guard, examples=count, seed=1, strict=True
    )


@pytest.mark.parametrize(("model", "updater"), NINE_PAIRINGS)
def test_the_guarantee_follows_from_the_promises(model, updater):
    assert bsskit.Separator(model, updater).descends == ((model, updater) in PROMISED)
    assert bsskit.Separator(model, updater, guard=True).descends


def test_blocks_of_one_bin_need_no_guard():
    assert bsskit.Separator("t-psdtf:block_size=1", "ip").descends


@pytest.mark.parametrize(
    ("updater", "x"),
    [
        ("ip", small_problem(2, 2, 8, seed=3)[1]),
        ("fixed-point:n_steps=2", Example(n_bins=2, n_frames=8, seed=35).mixture()),
    ],
)
def test_counterexamples_rise_unless_guarded(updater, x):
    with pytest.warns(
        bsskit.BsskitWarning, match=r"psdtf.*(ip|fixed-point).*coupled bins.*guard=True"
    ):
        unguarded = bsskit.Separator("psdtf", updater, n_iter=20).separate_stft(x)
    assert np.diff(unguarded.costs).max() > 1
    assert unguarded.guard_share == 0

    guarded = bsskit.Separator("psdtf", updater, n_iter=20, guard=True).separate_stft(x)
    assert never_rises(guarded.costs)
    assert 0 < guarded.guard_share < 1


class Wild(bsskit.DemixUpdater):
    def __init__(self, factor):
        self.factor = factor

    def step(self, demixing, mixture, precision):
        return demixing * self.factor


@pytest.mark.parametrize("factor", [1e3, 0.0, np.nan])
def test_the_guard_replaces_all_steps_of_a_useless_updater(factor):
    _, x = small_problem()
    guarded = bsskit.Separator("t-psdtf", Wild(factor), n_iter=5, guard=True).separate_stft(x)
    assert guarded.guard_share == 1
    assert np.array_equal(guarded.costs, bsskit.Separator(n_iter=5).separate_stft(x).costs)


def test_the_guard_leaves_a_sound_updater_alone():
    _, x = small_problem()
    assert (
        bsskit.Separator("laplace", "ip", n_iter=300, guard=True).separate_stft(x).guard_share == 0
    )


@pytest.mark.parametrize("model", ["gauss", "nmf", "t-psdtf"])
def test_a_long_run_on_sources_that_fall_exactly_silent(model):
    """The cost is unbounded here, and the filters would grow until they overflow."""
    _, sources = small_problem(2, 4, 40)
    sources[0, :, :20] = sources[1, :, 30:] = 0
    mixture = np.einsum("mn,nij->mij", [[1, 0.6], [0.4, 1]], sources)
    result = bsskit.Separator(model, "vcd", n_iter=1000).separate_stft(mixture)
    assert never_rises(result.costs)
    assert min(abs(estimate - sources[0]).max() for estimate in result.sources) < 1e-4
