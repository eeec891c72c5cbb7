"""What a part can learn of the grid, the true scale and the microphones."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from helpers import RATE, bursts, never_rises, scene, snr
from numpy.testing import assert_allclose
from places import stay_in_place
from scipy.signal import resample

import bsskit

STFT = bsskit.STFT(0.064, 0.5, "hann")


@dataclass(frozen=True, kw_only=True)
class Spy(bsskit.NMF):
    whole_grid: bool = False
    seen: list = field(default_factory=list)

    def cost(self, state, estimates):
        self.seen.append(estimates)
        return super().cost(state, estimates)


class WholePSDTF(bsskit.TPSDTF):
    whole_grid = True


def spied(mixture, rate, whole_grid, **settings):
    model = Spy(whole_grid=whole_grid)
    separator = bsskit.Separator(model, "ip", **{"n_iter": 3, "stft": STFT} | settings)
    return separator.separate(mixture, rate), model.seen[-1]


@pytest.fixture(scope="module")
def awkward():
    """Upsampled, with a digital pause and channels of unlike gain."""
    images = resample(scene(seconds=4).images, 4 * 48000, axis=2) * [[1], [30]]
    images[..., 70000:90000] = 0
    hiss = 1e-7 * np.random.default_rng(0).normal(size=images.shape[1:]) * images.any(axis=(0, 1))
    return bsskit.Mix(images.sum(axis=0) + hiss, images)


@pytest.mark.parametrize("whole_grid", [False, True])
@pytest.mark.parametrize("reference", [0, 1])
def test_the_grid_and_the_true_scale(awkward, whole_grid, reference):
    result, estimates = spied(awkward.mixture, 48000, whole_grid, reference=reference)
    x, grid = STFT.forward(awkward.mixture, 48000), estimates.grid
    assert (grid.rate, grid.whole_shape) == (48000, x.shape[1:])
    assert (len(grid.bins) == x.shape[1]) == (len(grid.frames) == x.shape[2]) == whole_grid
    assert len(grid.stretches) == (1 if whole_grid else 2)
    assert_allclose(grid.frequencies, grid.bins * 48000 / 3072)
    assert_allclose(grid.times, grid.frames * 0.032)
    assert np.array_equal(result.grid.bins, grid.bins)
    assert result.state.activations.shape[2] == len(grid.frames)

    present = x[:, grid.bins][..., grid.frames]
    assert_allclose(estimates.heard.sum(axis=0), present[reference], atol=1e-9)
    sources = np.einsum("inm,mij->nij", result.demixing[grid.bins], present)
    assert_allclose(estimates.heard[result.order, :500], sources[:, :500], atol=1e-9)
    assert never_rises(result.costs)


@pytest.mark.parametrize("whole_grid", [False, True])
def test_the_channels_lead_to_the_microphones_and_back(whole_grid):
    x = scene(2, n_channels=4, seconds=3).mixture * [[1], [5], [0.1], [2]]
    x = np.array([x[0], 0 * x[0], *x[1:]])
    with pytest.warns(bsskit.BsskitWarning, match="dead"):
        _, estimates = spied(x, RATE, whole_grid, n_sources=2, reference=3)
    channels, present = estimates.channels, STFT.forward(x, RATE)[..., estimates.grid.frames]
    assert channels.reference == 3
    seen = np.einsum("icm,mij->cij", channels.from_microphones, present)
    assert_allclose(seen, estimates.mixture, atol=1e-8)
    back = np.einsum("imc,cij->mij", channels.to_microphones, seen)
    assert np.linalg.norm(back - present) < 0.3 * np.linalg.norm(present)
    assert np.linalg.norm(estimates.heard.sum(axis=0) - present[3]) < 0.3 * np.linalg.norm(
        present[3]
    )


def test_a_spectrogram_has_a_grid_too(pair):
    x, model = STFT.forward(pair.mixture, RATE), Spy(whole_grid=True)
    separator = bsskit.Separator(model, n_iter=1, stft=STFT, max_frames=70)
    grid = separator.separate_stft(x, rate=RATE).grid
    assert_allclose(grid.times, grid.frames * 0.032)
    assert (grid.frequencies[-1], len(grid.stretches), len(grid.frames)) == (8000, 2, 70)


def test_a_long_recording_comes_as_a_few_stretches_of_sound():
    sources = np.zeros((2, 200 * 8000))
    sources[0, 8000 : 21 * 8000], sources[1, -20 * 8000 :] = bursts(2, 20, 8000)
    mixed = bsskit.mix(sources, 8000, bsskit.Convolutive(rt60=0.05))
    result, estimates = spied(
        mixed.mixture, 8000, True, max_frames=384, start="staged", stft=bsskit.STFT(0.128)
    )
    times = estimates.grid.times
    assert 2 <= len(estimates.grid.stretches) <= 6
    assert 300 < len(times) <= 384
    assert min((times < 21.2).mean(), (times > 179.8).mean()) > 0.3
    assert not ((times > 24) & (times < 177)).any()
    assert snr(mixed.images[:, 0], result.sources) > 15
    assert stay_in_place(mixed.images[:, 0], result.sources, 2 * 8000)


def test_the_other_parts_are_spared_what_cannot_be_learned_from(awkward):
    class Picky(bsskit.IP):
        def step(self, demixing, mixture, precision):
            assert mixture.shape[1] < 1000
            assert mixture.any(axis=(0, 1)).all()
            return super().step(demixing, mixture, precision)

    separator = bsskit.Separator(
        Spy(whole_grid=True), Picky(), start="staged", n_iter=20, stft=STFT
    )
    assert snr(awkward.images[:, 0], separator.separate(awkward.mixture, 48000).sources) > 12


def test_coupled_blocks_descend_across_bins_that_are_left_out(pair):
    x = STFT.forward(pair.mixture, RATE)
    x[1, 10::7] = 1j * x[0, 10::7]
    result = bsskit.Separator(WholePSDTF(2, block_size=3), n_iter=30).separate_stft(x)
    assert never_rises(result.costs)
    assert result.state.spectra.shape[1] == x.shape[1]


def test_a_start_and_an_updater_learn_where_they_are(awkward):
    told = []

    class Looking(bsskit.InformedStart):
        def choose(self, estimates, rng):
            told.append(estimates)
            return estimates.demixing

    class Counting(bsskit.StatefulUpdater):
        descends = True

        def init(self, estimates, rng):
            return 0

        def advance(self, state, estimates, precision):
            told.append((state, estimates.grid.rate))
            return bsskit.IP().step(estimates.demixing, estimates.mixture, precision), state + 1

    settings = {"n_iter": 2, "demix_steps": 2, "stft": STFT}
    separator = bsskit.Separator("nmf", Counting(), start=Looking(), **settings)
    plain = bsskit.Separator("nmf", "ip", **settings).separate(awkward.mixture, 48000)
    for _ in range(2):  # no state is left over from the first run
        told.clear()
        assert np.array_equal(separator.separate(awkward.mixture, 48000).sources, plain.sources)
        assert told[1:] == [(step, 48000) for step in range(4)]
    gains = abs(told[0].channels.to_microphones[0].diagonal())
    assert gains[1] / gains[0] == pytest.approx(30, rel=0.3)


def test_estimates_out_of_context():
    x = np.arange(12).reshape(2, 3, 2) + 1j
    estimates = bsskit.Estimates(np.tile([[1, 1], [1, -1]], (3, 1, 1)), x)
    assert_allclose(estimates.heard.sum(axis=0), x[0])
    assert estimates.grid.frequencies.tolist() == [0, 4000, 8000]
    with pytest.raises(bsskit.InputError, match="grid does not fit"):
        bsskit.Estimates(estimates.demixing[:2], x[:, :2], grid=estimates.grid)


@pytest.mark.parametrize("rate", [RATE, 11025])
@pytest.mark.parametrize("settings", [{}, {"dereverb": "first"}, {"dereverb": "joint"}])
def test_the_grid_has_the_stft_of_the_run(rate, settings):
    mixture, stft = scene(seconds=4).mixture, bsskit.STFT(0.05, 0.75, "hann")
    result, seen = spied(mixture, rate, True, stft=stft, **settings)
    assert seen.grid.stft == result.grid.stft == stft


def test_the_stft_of_a_given_spectrogram_has_its_bins():
    x, stft = STFT.forward(scene(seconds=4).mixture, RATE), bsskit.STFT(0.5, 0.75, "hann")
    assert bsskit.Separator(stft=STFT, n_iter=1).separate_stft(x, rate=RATE).grid.stft == STFT
    implied = bsskit.Separator(stft=stft, n_iter=1).separate_stft(x, rate=RATE).grid.stft
    assert implied == bsskit.STFT(0.064, 0.75, "hann")


@pytest.mark.parametrize("n_bins", [3, 12, 14, 1018])
def test_any_number_of_bins_has_an_stft_that_goes_there_and_back(n_bins):
    grid = bsskit.Estimates(np.ones((n_bins, 1, 1)), np.ones((1, n_bins, 9))).grid
    x = grid.stft.forward(np.random.default_rng(0).normal(size=20 * n_bins + 1), grid.rate)
    assert len(x) == n_bins
    assert_allclose(grid.stft.forward(grid.stft.inverse(x, grid.rate), grid.rate), x, atol=1e-9)
