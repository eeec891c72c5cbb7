"""Every format separates as well as what is left of the recording in it."""

import os
import struct
import sys

import av
import numpy as np
import pytest
import soundfile
from helpers import RATE, read_sources, snr, write
from numpy.testing import assert_allclose
from scipy.signal import resample_poly

import bsskit
from bsskit.io.reading import load_signals


def decoded(path):
    (samples,), rate = load_signals([path])
    return samples, rate


@pytest.fixture(scope="module")
def twice(pair):
    """A mixture longer than one block, its sources, and the filters that it gives."""
    mixture, truth = np.tile(pair.mixture, 2) * 2, np.tile(pair.images[:, 0], 2) * 2
    return mixture, truth, bsskit.separate(mixture, RATE).filters


@pytest.mark.parametrize(
    ("kind", "subtype"),
    [
        *(
            ("WAV", subtype)
            for subtype in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")
        ),
        *((kind, "PCM_24") for kind in ("WAVEX", "RF64", "FLAC", "AIFF", "CAF", "NIST")),
        ("OGG", "VORBIS"),
        ("OGG", "OPUS"),
        ("MP3", "MPEG_LAYER_III"),
    ],
)
def test_formats_under_a_wrong_name(tmp_path, twice, kind, subtype):
    mixture, truth, ideal = twice
    options = {"compression_level": 0} if kind in ("OGG", "MP3") else {}
    right = write(
        tmp_path / f"mix.{kind.lower()}", mixture, format=kind, subtype=subtype, **options
    )
    whole = soundfile.read(right)[0].T
    path = right.rename(tmp_path / "会議 №1 -x.RAW")
    assert_allclose(decoded(path)[0], whole, atol=1e-6)
    bsskit.separate_file(path, tmp_path / "out")
    # The yardstick: filters from the clean recording, applied to what the format kept of it.
    assert snr(truth, read_sources(tmp_path / "out")) > snr(truth, ideal.apply(whole, RATE)) - 1


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_name_that_is_not_utf8(command, mix_file):
    name = mix_file.rename(os.fsdecode(b"caf\xe9.wav"))
    command("separate", name, "-o", os.fsdecode(b"r\xe9sultat"), "--report")
    assert os.path.exists(b"r\xe9sultat/source_2.wav")


@pytest.mark.parametrize("length", [0, 0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
@pytest.mark.parametrize("kind", ["WAV", "WAVEX"])
def test_a_wav_without_a_valid_length(tmp_path, pair, length, subtype, kind):
    path = write(tmp_path / "piped.wav", pair.mixture, subtype=subtype, format=kind)
    expected, content = soundfile.read(path)[0].T, bytearray(path.read_bytes())
    for offset in 4, content.index(b"data") + 4:
        struct.pack_into("<I", content, offset, length)
    path.write_bytes(content + b"\1")  # stopped in the middle of a sample
    assert np.array_equal(decoded(path)[0], expected)


def test_a_flac_without_a_length(tmp_path, pair):
    path = write(tmp_path / "piped.flac", pair.mixture)
    expected, content = soundfile.read(path)[0].T, bytearray(path.read_bytes())
    content[22:26] = bytes(4)
    path.write_bytes(content)
    assert np.array_equal(decoded(path)[0], expected)


@pytest.mark.parametrize(
    "ending", ["wav", "rf64", "w64", "aiff", "au", "caf", "nist", "flac", "ogg", "mp3", "mkv"]
)
def test_a_truncated_file_is_read_with_a_warning(command, tmp_path, pair, ending):
    path = tmp_path / f"cut.{ending}"
    encode(path, pair.mixture, RATE, "flac") if ending == "mkv" else write(path, pair.mixture)
    assert "cut short" not in command("separate", path, "-o", "whole", "--iterations", 0).err
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    assert command("separate", path, "--iterations", 0).err.count("cut short") == 1


@pytest.mark.parametrize("ending", ["flac", "ogg"])
def test_a_hole_in_a_file_is_not_passed_over(command, tmp_path, pair, ending):
    path = write(tmp_path / f"hole.{ending}", pair.mixture)
    content = bytearray(path.read_bytes())
    content[len(content) // 2 : len(content) // 2 + 2000] = bytes(2000)
    path.write_bytes(content)
    assert "damaged" in command("separate", path, status=2).err


def encode(path, mixture, rate, codec, video=False):
    with av.open(path, "w") as container:
        pictures = container.add_stream("mpeg4", rate=1, width=16, height=16) if video else None
        sound = (
            None
            if mixture is None
            else container.add_stream(codec, rate=rate, layout="stereo", bit_rate=320_000)
        )
        if pictures:
            container.mux(pictures.encode(av.VideoFrame(16, 16, "yuv420p")) + pictures.encode())
        if sound:
            frame = av.AudioFrame.from_ndarray(mixture.astype(np.float32), "fltp", "stereo")
            frame.sample_rate, frame.pts = rate, 0
            container.mux(sound.encode(frame) + sound.encode())
    return path


@pytest.mark.parametrize(
    ("name", "codec", "video"),
    [
        ("a.m4a", "aac", False),
        ("a.m4a", "alac", False),
        ("a.mp4", "aac", True),
        ("a.mkv", "flac", True),
    ],
)
def test_containers(tmp_path, pair, name, codec, video):
    mixture, truth = (resample_poly(x, 3, 1, axis=1) for x in (pair.mixture, pair.images[:, 0]))
    path = encode(tmp_path / name, mixture, 48000, codec, video).rename(tmp_path / "http:x.wav")
    bsskit.separate_file(path, tmp_path / "out")
    assert snr(truth, read_sources(tmp_path / "out")[:, : truth.shape[1]]) > 12


def test_a_silent_film(command, tmp_path):
    path = encode(tmp_path / "film.mp4", None, RATE, None, video=True)
    assert "no sound track" in command("separate", path, status=2).err


def test_the_missing_extra_is_named(command, tmp_path, pair, monkeypatch):
    path = encode(tmp_path / "a.m4a", pair.mixture, RATE, "aac")
    monkeypatch.setitem(sys.modules, "av", None)
    assert "bsskit[av]" in command("separate", path, status=2).err


def test_one_file_a_microphone(command, pair):
    write("mic1.wav", pair.mixture[0])
    write("mic2.flac", np.append(pair.mixture[1], np.zeros(500)), subtype="PCM_24")
    assert "cut to the shortest" in command("separate", "mic1.wav", "mic2.flac", "-o", "out").err
    assert snr(pair.images[:, 0], read_sources("out")) > 15
