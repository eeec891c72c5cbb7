"""The shortcuts of a recording give what the long way does."""

from dataclasses import fields

import numpy as np
import pytest

import bsskit
from bsskit.io.recording import Recording


def scanned(x, block=5000):
    return Recording.scan(lambda: np.split(x, range(block, x.shape[1], block), axis=1), 8000)


@pytest.mark.parametrize("block", [5000, 3000])
def test_stacked_recordings_are_as_if_scanned_together(block):
    x = np.random.default_rng(0).standard_normal((3, 21000)) * [[1], [0], [9]] + [[0], [0], [4]]
    whole = scanned(x)
    joined = Recording.stacked([scanned(x[:1]), scanned(x[1:], block)], whole.read)
    for name in (field.name for field in fields(Recording)):
        own, expected = getattr(joined, name), getattr(whole, name)
        assert own == (pytest.approx(expected) if isinstance(own, np.ndarray) else expected), name


@pytest.mark.parametrize("chosen", [[], [0], [3, 4, 5, 90, 165], range(166), range(1, 160, 7)])
def test_chosen_frames_are_those_of_the_whole_spectrogram(chosen):
    x, stft = np.random.default_rng(0).standard_normal((2, 21000)), bsskit.STFT(0.032)
    chosen = np.array(chosen, np.int64)
    some = scanned(x).spectrogram(stft.framing(8000), chosen, slice(5, 50))
    np.testing.assert_allclose(some, stft.forward(x, 8000)[:, 5:50, chosen], atol=1e-12)
