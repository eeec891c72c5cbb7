"""Quadratic penalties on the filters."""

from dataclasses import dataclass

import numpy as np
import pytest
from built_in_parts import UPDATERS
from helpers import complex_noise, fitted, never_rises, small_problem
from numpy.testing import assert_allclose

import bsskit


def random_penalty(n_sources, n_bins, centred):
    rng = np.random.default_rng(2)
    roots = 3 * complex_noise(rng, n_sources, n_bins, n_sources, 1)
    centre = complex_noise(rng, n_bins, n_sources, n_sources) if centred else None
    return bsskit.Penalty(roots @ roots.conj().swapaxes(2, 3), centre)


@dataclass(frozen=True, kw_only=True)
class Penalized(bsskit.PSDTF):
    centred: bool = False
    whole_grid: bool = False

    def cost(self, state, estimates):
        penalty = random_penalty(*estimates.shape[:2], self.centred)
        return super().cost(state, estimates) + penalty.cost(estimates.demixing)

    def precision(self, state, estimates):
        penalty = random_penalty(*estimates.shape[:2], self.centred)
        return super().precision(state, estimates).penalized(penalty)


class Unaware(bsskit.DemixUpdater):
    descends = True

    def step(self, demixing, mixture, precision):
        assert precision.penalty is None
        return bsskit.IP().step(demixing, mixture, precision)


def test_its_value_and_its_place_in_the_bound():
    W, x = small_problem(3)
    penalty = random_penalty(3, 7, True)
    rows = W - penalty.centre
    dense = [
        sum(rows[i, n] @ penalty.matrices[n, i] @ rows[i, n].conj() for n in range(3)).real
        for i in range(7)
    ]
    assert penalty.cost(W) == pytest.approx(sum(dense))
    plain = bsskit.Precision.diagonal(np.ones(x.shape))
    penalized = plain.penalized(penalty).scaled(np.ones((3, 21)))
    assert_allclose(penalized.bound(W, x) - plain.bound(W, x), dense)


@pytest.mark.parametrize(
    ("name", "block_size", "centred"),
    [
        *((name, 1, False) for name in UPDATERS),
        ("vcd", 1, True),
        ("vcd", 2, True),
        ("vcd", 3, False),
    ],
)
def test_updaters_descend_to_a_stationary_point_of_the_penalized_bound(name, block_size, centred):
    W, x = small_problem(3, n_bins=19, n_frames=40)
    model, updater = (
        Penalized(block_size=block_size, centred=centred),
        bsskit.create("updater", name),
    )
    precision, bounds = model.precision(*fitted(model, W, x, steps=1)), []
    for _ in range(1500):
        bounds.append(precision.bound(W, x).sum())
        W = updater.step(W, x, precision)
    assert never_rises(bounds)
    nudge = 1e-5 * complex_noise(np.random.default_rng(0), *W.shape)
    slopes = (precision.bound(W + nudge, x) - precision.bound(W - nudge, x)) / 2e-5
    assert abs(slopes).max() < 0.05


@pytest.mark.parametrize(
    ("updater", "centred"), [(Unaware(), False), (bsskit.IP(), True), (bsskit.ISS2(), True)]
)
def test_an_updater_that_would_ignore_it_is_refused_unless_guarded(updater, centred):
    model, x = Penalized(block_size=1, centred=centred), small_problem()[1]
    with pytest.raises(bsskit.InputError, match=f"Penalized.*{type(updater).__name__}.*guard"):
        bsskit.Separator(model, updater).separate_stft(x)
    result = bsskit.Separator(model, updater, guard=True, n_iter=30).separate_stft(x)
    assert never_rises(result.costs)
    assert result.guard_share > 0


def test_a_direct_step_refuses_a_centre_too():
    W, x = small_problem()
    precision = bsskit.Precision.diagonal(np.ones(x.shape)).penalized(random_penalty(2, 7, True))
    with pytest.raises(bsskit.InputError, match="only vcd"):
        bsskit.IP().step(W, x, precision)


def test_on_the_whole_grid():
    x = small_problem(n_bins=9)[1]
    x[:, 4] = 0
    model = Penalized(centred=True, whole_grid=True)
    assert never_rises(bsskit.Separator(model, n_iter=30).separate_stft(x).costs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([np.eye(2)], "source, bin, channel, channel"),
        ([-np.ones((2, 3, 2, 2))], "semidefinite"),
        ([np.triu(np.ones((2, 3, 2, 2)))], "Hermitian"),
        ([np.full((2, 3, 2, 2), np.nan)], "finite"),
        ([np.ones((2, 3, 2, 2)), np.ones((4, 2, 2))], r"\(3, 2, 2\) was used with \(4, 2, 2\)"),
    ],
)
def test_what_is_no_penalty(arguments, message):
    with pytest.raises(bsskit.InputError, match=message):
        bsskit.Penalty(*arguments)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_test_of_a_penalty_does_not_depend_on_its_scale(scale):
    d = np.random.default_rng(0).normal(size=(3, 50, 3, 1))
    singular = scale * d * d.swapaxes(2, 3)
    assert bsskit.Penalty(singular).cost(np.tile(np.eye(3), (50, 1, 1))) > 0
    with pytest.raises(bsskit.InputError, match="semidefinite"):
        bsskit.Penalty(singular - 1e-3 * scale * np.eye(3))
