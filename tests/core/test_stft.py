import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bsskit


@settings(max_examples=150)
@given(
    stft=st.builds(
        bsskit.STFT,
        st.floats(1e-4, 0.3),
        st.floats(0.25, 0.95),
        st.sampled_from(["hann", "hamming"]),
    ),
    rate=st.sampled_from([8000, 11025, 16000, 44100, 96000]),
    n_samples=st.integers(1, 20000),
)
def test_reconstruction_is_exact(stft, rate, n_samples):
    signal = np.random.default_rng(0).normal(size=(2, n_samples))
    assert_allclose(stft.inverse(stft.forward(signal, rate), rate, n_samples), signal, atol=1e-12)


def test_the_default_is_the_papers():
    tone = np.cos(2 * np.pi * 1000 * np.arange(160000) / 16000)
    spectrogram = bsskit.STFT().forward(tone, 16000)
    assert spectrogram.shape == (2049, 80)
    assert_allclose(abs(spectrogram[255:258, 40]), np.array([0.23, 0.54, 0.23]) * 2048)


def test_a_spectrogram_of_another_length_is_refused():
    with pytest.raises(bsskit.InputError, match="1000 samples need"):
        bsskit.STFT().inverse(np.zeros((2049, 80)), 16000, 1000)
