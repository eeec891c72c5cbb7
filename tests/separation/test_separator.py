"""What a Separator and the methods return."""

import dataclasses
import pickle
from dataclasses import replace

import numpy as np
import pytest
from built_in_parts import MODELS, UPDATERS
from faulty_parts import StandsStill
from helpers import RATE, never_rises, scene, small_problem, snr
from numpy.testing import assert_allclose

import bsskit


def test_the_result(pair):
    result = bsskit.separate(pair.mixture, RATE, images=True)
    assert snr(pair.images[:, 0], result.sources) > 15
    assert snr(pair.images[:, 1], result.images[:, 1]) > 15
    assert_allclose(result.images.sum(axis=0), pair.mixture, atol=1e-10)
    assert_allclose(result.images[:, 0], result.sources, atol=1e-10)
    assert len(result.costs) == result.separator.n_iter + 1
    assert never_rises(result.costs)

    stft = result.separator.stft
    separated = np.einsum("inm,mij->nij", result.demixing, stft.forward(pair.mixture, RATE))
    assert_allclose(
        stft.inverse(separated, RATE, pair.mixture.shape[1]), result.sources, atol=1e-10
    )


def test_the_result_of_a_spectrogram():
    _, x = small_problem(3)
    result = bsskit.Separator(n_iter=3, reference=2).separate_stft(x, images=True)
    assert_allclose(np.einsum("inm,mij->nij", result.demixing, x), result.sources)
    assert_allclose(result.images.sum(axis=0), x)
    assert_allclose(result.sources.sum(axis=0), x[2])
    assert (np.diff(np.linalg.norm(result.sources, axis=(1, 2))) <= 0).all()


@pytest.mark.parametrize("gains", [(1, 3), (3, 1)])
def test_the_loudest_comes_first(pair, gains):
    images = pair.images * np.reshape(gains, (2, 1, 1))
    sources = bsskit.separate(images.sum(axis=0), RATE).sources
    assert snr(images[[np.argmax(gains)], 0], sources[:1]) > 15


@pytest.mark.parametrize("scaling", ["projection-back", "minimal-distortion"])
def test_sources_are_as_the_reference_microphone_hears_them(pair, scaling):
    sources = bsskit.separate(pair.mixture, RATE, reference=1, scaling=scaling).sources
    assert snr(pair.images[:, 1], sources) > 12 > 5 > snr(pair.images[:, 0], sources)


def test_names_and_parts_make_the_same_separator():
    by_name = bsskit.Separator(model="t-psdtf:n_bases=8,dof=1", updater="vcd")
    assert by_name == bsskit.Separator(
        model=bsskit.TPSDTF(n_bases=8, dof=1.0), updater=bsskit.VCD()
    )
    assert pickle.loads(pickle.dumps(by_name)) == by_name
    with pytest.raises(dataclasses.FrozenInstanceError):
        by_name.model.dof = 2


def test_the_seed_decides_and_the_input_stays():
    _, x = small_problem()
    untouched = x.copy()
    first, again, other = (
        bsskit.Separator(n_iter=3, seed=seed).separate_stft(x) for seed in (1, 1, 2)
    )
    assert np.array_equal(first.sources, again.sources)
    assert not np.allclose(first.sources, other.sources)
    assert np.array_equal(x, untouched)


def test_callback_demix_steps_and_untracked_cost():
    calls, seen = [], []

    class Counted(bsskit.VCD):
        def step(self, *arrays):
            calls.append(len(seen))
            return super().step(*arrays)

    _, x = small_problem()
    separator = bsskit.Separator("nmf", Counted(), n_iter=2, demix_steps=3, callback=seen.append)
    tracked = separator.separate_stft(x)
    assert calls == [0, 0, 0, 1, 1, 1]
    assert [(step.number, step.cost) for step in seen] == [
        (1, tracked.costs[1]),
        (2, tracked.costs[2]),
    ]
    untracked = dataclasses.replace(separator, track_cost=False).separate_stft(x)
    assert untracked.costs.size == 0
    assert np.array_equal(untracked.sources, tracked.sources)


def test_t_ipsdta_has_the_papers_settings(pair):
    used = bsskit.separate(pair.mixture[:, :RATE], RATE, "t-ipsdta").separator
    assert used.model == bsskit.TPSDTF(n_bases=8, dof=1.0, block_size=2, rule="mm")
    assert (used.updater, used.start) == (bsskit.VCD(), bsskit.Identity())
    assert (used.n_iter, used.demix_steps, used.guard) == (100, 10, False)
    assert used.stft == bsskit.STFT(0.256, 0.5, "hamming")


def test_the_conventional_ipsdta_is_unguarded(pair):
    with pytest.warns(bsskit.BsskitWarning, match="guard=True"):
        used = bsskit.separate(pair.mixture, RATE, "ipsdta", n_iter=1).separator
    assert (used.model, used.updater) == (bsskit.PSDTF(rule="em"), bsskit.FixedPoint())


@pytest.mark.parametrize("n_channels", [2, 5, 8])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.filterwarnings("ignore:the cost may rise")
@pytest.mark.slow
def test_every_model_runs_with_every_updater(model, n_channels):
    _, x = small_problem(n_channels, 9, 40)
    for updater in UPDATERS:
        for n_sources in {1, 2, n_channels}:
            separator = bsskit.Separator(model, updater, n_iter=3, n_sources=n_sources)
            result = separator.separate_stft(x)  # with no guard to stand in for the updater
            assert result.demixing.shape == (9, n_sources, n_channels)
            assert np.isfinite(result.sources).all()
            assert never_rises(result.costs) or not separator.descends
            idle = replace(separator, updater=StandsStill()).separate_stft(x)
            assert not np.allclose(result.demixing, idle.demixing) or n_sources == 1
            assert result.costs[-1] < idle.costs[-1] or not separator.descends
            guarded = replace(separator, guard=True).separate_stft(x)
            assert never_rises(guarded.costs)
            assert guarded.guard_share == 0 or not separator.descends


@pytest.mark.parametrize("model", MODELS)
def test_any_model_can_use_the_staged_start(pair, model):
    separator = bsskit.Separator(model, start="staged", n_iter=5, stft=bsskit.STFT(0.128, 0.75))
    assert snr(pair.images[:, 0], separator.separate(pair.mixture, RATE).sources) > 12


def test_more_microphones_average_out_their_noise():
    mixed = scene(2, n_channels=6)
    noisy = mixed.mixture + 0.15 * mixed.mixture.std() * np.random.default_rng(0).normal(
        size=(6, 96000)
    )
    with_all, with_two = (
        bsskit.separate(x, RATE, n_sources=2).sources for x in (noisy, noisy[[0, 5]])
    )
    assert snr(mixed.images[:, 0], with_all) > snr(mixed.images[:, 0], with_two) + 1


@pytest.mark.parametrize("n_sources", [3, 5])
def test_auto_with_more_sources(n_sources):
    mixed = scene(n_sources, seconds=10)
    assert snr(mixed.images[:, 0], bsskit.separate(mixed.mixture, RATE).sources) > 6


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda W: W * np.nan, "NaN or infinity; guard=True"),
        (lambda W: W[:, :1], "returned shape"),
        (lambda W: W * 0, "singular"),
        (lambda W: np.linalg.inv(W * 0), "failed on this recording: Singular"),
    ],
)
@pytest.mark.parametrize("track_cost", [True, False])
def test_a_faulty_updater_is_named(step, message, track_cost):
    class Faulty(bsskit.VCD):
        def step(self, demixing, mixture, precision):
            return step(demixing)

    with pytest.raises(bsskit.InputError, match=f"Faulty.*{message}"):
        bsskit.Separator("nmf", Faulty(), n_iter=2, track_cost=track_cost).separate_stft(
            small_problem()[1]
        )


@pytest.mark.parametrize("weight", [-1, 0, np.nan, np.inf])
def test_a_faulty_precision_is_named(weight):
    class Faulty(bsskit.Laplace):
        def precision(self, state, estimates):
            return bsskit.Precision.diagonal(np.full(estimates.shape, weight))

    with pytest.raises(bsskit.InputError, match=r"Faulty.*not positive and finite"):
        bsskit.Separator(Faulty()).separate_stft(small_problem()[1])
