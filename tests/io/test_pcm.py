"""Decoding uncompressed samples."""

import io

import numpy as np
import pytest
import soundfile

from bsskit.io.pcm import PcmFormat


@pytest.mark.parametrize("n_channels", [1, 2, 5])
@pytest.mark.parametrize("n_bytes", [0, 2, 30, 3001])
def test_24_bits_are_read_as_libsndfile_reads_them(n_channels, n_bytes):
    """A sample that is cut short is left out."""
    data = (b"\0\0\x80\xff\xff\x7f" + np.random.default_rng(0).bytes(n_bytes))[:n_bytes]
    form = {"samplerate": 8000, "channels": n_channels, "subtype": "PCM_24", "format": "RAW"}
    expected = soundfile.read(io.BytesIO(data), always_2d=True, endian="LITTLE", **form)[0].T
    assert np.array_equal(PcmFormat(8000, n_channels, "PCM_24").decode(data), expected)
