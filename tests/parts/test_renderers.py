"""Renderers, on arrays, spectrograms, files and batches."""

import tracemalloc
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE, read_sources, scene, snr, write
from numpy.testing import assert_allclose

import bsskit

STFT = bsskit.STFT(0.064)
QUICK = {"n_iter": 2, "stft": STFT, "keep_order": True}


@dataclass(frozen=True)
class Echoing(bsskit.Renderer):
    """Looks both ways, varies in time and carries a state: all that block edges could spoil."""

    margin: int = 3

    def init(self, learned):
        return 0

    def step(self, state, estimates):
        assert estimates.grid.frames[0] + 2 * self.margin == max(state, 2 * self.margin)
        return estimates.grid.frames[-1] + 1

    def sources(self, state, estimates):
        return self.whole(estimates.heard, estimates.grid.times)

    def whole(self, y, times):
        padded = np.pad(y, [(0, 0), (0, 0), (self.margin, self.margin)])
        return (padded[..., : y.shape[2]] + padded[..., 2 * self.margin :]) * np.cos(times)


class ByBasis(bsskit.Renderer):
    """Makes a source of each basis of each estimate, from the model's state."""

    def count_sources(self, n_estimates):
        return 2 * n_estimates

    def sources(self, state, estimates):
        T, V = state.state.bases, state.state.activations[..., estimates.grid.frames]
        parts = np.einsum("nik,nkj->nkij", T, V)
        shared = parts / parts.sum(axis=1, keepdims=True) * estimates.values[:, None]
        return shared.reshape(-1, *estimates.shape[1:])


@pytest.mark.parametrize("margin", [0, 3, 300])
def test_blocks_leave_no_seam(margin, monkeypatch):
    monkeypatch.setattr("bsskit.separation.render._VALUES_AT_ONCE", 2**15)
    mixture, renderer = scene(seconds=60, rate=8000).mixture, Echoing(margin)
    result = bsskit.separate(mixture, 8000, "auxiva", renderer=renderer, images=True, **QUICK)
    y = np.einsum("inm,mij->nij", result.demixing, STFT.forward(mixture, 8000))
    expected = renderer.whole(y, 0.032 * np.arange(y.shape[2]))
    assert_allclose(result.sources, STFT.inverse(expected, 8000, mixture.shape[1]), atol=1e-10)
    assert_allclose(result.images[:, 0], result.sources, atol=1e-10)


@pytest.mark.slow
def test_arrays_spectrograms_files_batches_and_saved_filters_agree(command, mix_file, pair):
    separator = bsskit.Separator("laplace", "ip", renderer="wiener:leak=0.1", stft=STFT, n_iter=5)
    expected = separator.separate(pair.mixture, RATE).sources
    spectra = separator.separate_stft(STFT.forward(pair.mixture, RATE)).sources
    assert_allclose(STFT.inverse(spectra, RATE, expected.shape[1]), expected, atol=1e-10)

    options = "--model=laplace", "--updater=ip", "--stft=window_seconds=0.064", "--iterations=5"
    renderer = "--renderer", "wiener:leak=0.1"
    printed = command("separate", mix_file, *options, *renderer, "--save-filters", "f.npz")
    assert "saved filters hold no renderer" in printed.err
    command("separate", mix_file, "--filters", "f.npz", *renderer, "-o", "again")
    Path("corpus").mkdir()
    mix_file.rename("corpus/mix.wav")
    command("batch", "corpus", "-o", "batch", *options, *renderer)
    for folder in "separated", "again", "batch/mix":
        assert_allclose(read_sources(folder), expected, atol=1e-5)
    filters = bsskit.Filters.load("f.npz")
    assert_allclose(filters.apply(pair.mixture, RATE, renderer=renderer[1]), expected, atol=1e-5)
    assert not np.allclose(filters.apply(pair.mixture, RATE), expected, atol=1e-3)


def test_wiener_is_the_posterior_mean():
    y, leak = np.random.default_rng(0).normal(size=(3, 5, 8)).view(complex), 0.05
    estimates = bsskit.Estimates(np.tile(np.eye(3), (5, 1, 1)), y)
    renderer, v = bsskit.Wiener(leak, bandwidth=0), abs(y) ** 2
    variances = np.einsum("nm,nij->nmij", leak + (1 - leak) * np.eye(3), v)  # of source n in y_m
    expected = (variances / variances.sum(axis=0) * y).sum(axis=1)
    assert_allclose(renderer.sources(renderer.step(None, estimates), estimates), expected)


def test_wiener_moves_leaks_back_and_loses_nothing(pair):
    linear, wiener = (
        bsskit.separate(pair.mixture, RATE, "auxiva", renderer=name, images=True, stft=STFT)
        for name in ("linear", "wiener")
    )
    before, after = (bsskit.evaluate(pair.images[:, 0], each.sources) for each in (linear, wiener))
    assert (after.sir > before.sir).all()
    assert after.sdr.mean() > before.sdr.mean()
    assert snr(pair.images[:, 0], wiener.sources) > snr(pair.images[:, 0], linear.sources)
    assert_allclose(wiener.images.sum(axis=0), pair.mixture, atol=1e-10)
    assert_allclose(wiener.images[:, 0], wiener.sources, atol=1e-10)


@pytest.mark.parametrize("gain", [1e-90, 1e20])
def test_wiener_at_any_level_and_in_silence(pair, gain):
    mixture = np.pad(pair.mixture, [(0, 0), (RATE, 0)])
    filters = bsskit.separate(mixture, RATE).filters
    usual, scaled = (filters.apply(x, RATE, renderer="wiener") for x in (mixture, gain * mixture))
    assert_allclose(scaled / gain, usual, atol=1e-10)


def test_a_renderer_may_make_other_sources_from_the_state(mix_file, pair, tmp_path):
    result = bsskit.separate(pair.mixture, RATE, "ilrma", renderer=ByBasis(), n_iter=3)
    assert (len(result.sources), result.demixing.shape[1]) == (4, 2)
    assert_allclose(result.sources.sum(axis=0), pair.mixture[0], atol=1e-10)
    bsskit.separate_file(mix_file, tmp_path, "ilrma", renderer=ByBasis(), n_iter=3)
    assert_allclose(read_sources(tmp_path), result.sources, atol=1e-5)

    with pytest.raises(bsskit.InputError, match="saved filters do not hold"):
        result.filters.apply(pair.mixture, RATE, renderer=ByBasis())
    with pytest.raises(bsskit.InputError, match=r"ByBasis.* gives no images"):
        bsskit.separate(pair.mixture, RATE, "ilrma", renderer=ByBasis(), n_iter=1, images=True)


@pytest.mark.parametrize(
    ("spoil", "message"), [(lambda y: y * np.nan, "NaN"), (lambda y: y[..., 1:], "shape")]
)
def test_a_faulty_renderer_is_named_and_leaves_no_file(spoil, message, mix_file, tmp_path):
    class Faulty(bsskit.Renderer):
        def sources(self, state, estimates):
            return spoil(estimates.values)

    with pytest.raises(bsskit.InputError, match=f"Faulty.*{message}"):
        bsskit.separate_file(mix_file, tmp_path / "out", renderer=Faulty())
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("renderer", ["wiener", Echoing()], ids=["wiener", "with a margin"])
@pytest.mark.slow
def test_memory_does_not_grow_with_the_length(tmp_path, pair, renderer):
    peaks = []
    for repeats in 10, 10, 60:  # the first run also loads code
        path = write(tmp_path / "long.wav", np.tile(pair.mixture, repeats), subtype="PCM_16")
        tracemalloc.start()
        bsskit.separate_file(path, tmp_path, "auxiva", renderer=renderer, n_iter=1, overwrite=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_the_wiener_filter_averages_over_its_bandwidth():
    x = np.zeros((2, 801, 1))  # 10 Hz a bin
    x[0, 400], x[1] = 1, 1e-3
    estimates = bsskit.Estimates(np.tile(np.eye(2), (801, 1, 1)), x)
    shares = bsskit.Wiener(bandwidth=40).step(None, estimates)
    assert np.flatnonzero(shares[0] > 0.5).tolist() == [398, 399, 400, 401, 402]


def test_a_margin_counts_with_the_tracks_that_are_rendered(pair, monkeypatch):
    class Wide(bsskit.Linear):
        margin = 10_000

    filters = bsskit.separate(pair.mixture, RATE).filters
    values = filters.demixing.shape[0] * filters._framing.n_frames(pair.mixture.shape[1])
    monkeypatch.setenv("BSSKIT_MEMORY_GB", str(16 * 6 * values / 1e9))
    with pytest.raises(bsskit.InputError, match="smaller margin"):
        filters.apply(pair.mixture, RATE, renderer=Wide())


class Scribbler(bsskit.Linear):
    def sources(self, state, estimates):
        estimates.mixture[...] *= 0.5
        return estimates.values


def test_a_renderer_that_writes_to_its_block_spoils_no_later_result(pair):
    plain, watched = (
        bsskit.separate(pair.mixture, RATE, renderer=Scribbler(), n_iter=2, callback=callback)
        for callback in (None, lambda iteration: iteration.result())
    )
    assert np.array_equal(plain.sources, watched.sources)
