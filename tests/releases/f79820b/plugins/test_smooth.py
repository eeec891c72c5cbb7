import numpy as np
import pytest
from bsskit_smooth import Smooth
from scipy.ndimage import uniform_filter

import bsskit
from bsskit.testing import check


def test_keeps_its_promises():
    check(Smooth())


def test_is_found_by_name():
    assert bsskit.create("model", "smooth:bins=2") == Smooth(bins=2)


def test_blurs_true_neighbours_only_on_a_long_file_with_pauses():
    rate, seen = 4000, []
    rng = np.random.default_rng(0)
    is_sound = np.repeat(np.arange(30) % 3 > 0, 4 * rate)
    sources = np.repeat(rng.random((2, 600)) ** 4, 800, axis=1) * rng.normal(size=(2, 120 * rate))
    mixed = bsskit.mix(sources * is_sound, rate, "convolutive:rt60=0.05")

    class Watched(Smooth):
        def cost(self, state, estimates):
            seen.append(estimates)
            return super().cost(state, estimates)

    separator = bsskit.Separator(Watched(), start="staged", n_iter=10, max_frames=384)
    result = separator.separate(mixed.mixture, rate)
    assert (np.diff(result.costs) <= 0).all()
    assert bsskit.evaluate(mixed.images[:, 0], result.sources).sdr.min() > 15

    # Put the frames where they belong in time: the cost of those present must not change.
    estimates, grid = seen[-1], seen[-1].grid
    assert len(grid.bins) == grid.whole_shape[0]
    assert 2 <= len(grid.stretches) <= 6
    power = np.zeros((2, *grid.whole_shape))
    power[..., grid.frames] = estimates.power
    variance = uniform_filter(power, (1, 9, 3), mode="constant")[..., grid.frames] + 1e-3
    assert Smooth().cost(None, estimates) == pytest.approx(np.log(variance).sum(), rel=1e-9)
