"""Bad input gets a message that names the cause."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from helpers import RATE, scene, write

import bsskit

X = scene(seconds=2).mixture


def spoiled(value):
    mixture = X.copy()
    mixture[1, 8000] = value
    return mixture


@pytest.mark.parametrize("method", ["auto", "t-ipsdta", "ilrma"])
@pytest.mark.parametrize(
    ("mixture", "message"),
    [
        (X[0], "mono"),
        (X[:1], "mono"),
        (X[[0, 0]], "identical.*two or more independent"),
        (X * [[1], [0]], "channel 2 .* dead.*two or more independent"),
        (X * 0, "silent"),
        (X * 0 + 0.1, "silent"),
        (spoiled(np.nan), r"channel 2 .*NaN at sample 8000 \(0.500 s\)"),
        (spoiled(-np.inf), "channel 2 .*infinity at sample 8000"),
        (spoiled(1e200), "channel 2 .*1e.200 at sample 8000"),
        (X.T, "transpose"),
        (X[:, :1000], "too short"),
        (X * (np.arange(32000) < 3), "too short"),
        (X[:, :0], "empty"),
        (X[None], r"shape \(channel, sample\)"),
        (X * 1j, "real samples"),
        ("mix.wav", "real samples"),
        ([[1, 2], [1]], "rows of one length"),
        (np.tile(X, (17, 1)), "34 channels and the limit is 32"),
    ],
)
def test_recordings(mixture, message, method):
    with pytest.raises(bsskit.InputError, match=message):
        bsskit.separate(mixture, RATE, method)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_sources": 3, "method": "ilrma"}, "3 sources with 2 independent microphones"),
        ({"n_sources": 0}, "n_sources"),
        ({"n_iter": -1}, "n_iter"),
        ({"n_iter": 2.5}, "n_iter"),
        ({"demix_steps": 0}, "demix_steps"),
        ({"seed": -1}, "seed"),
        ({"reference": 2}, "reference microphone"),
        ({"guard": "yes"}, "guard"),
        ({"stft": 1024}, "STFT"),
        ({"callback": 1}, "callback"),
        ({"max_frames": 2}, "max_frames"),
        ({"iterations": 3}, "no setting 'iterations'.*n_iter"),
        ({"method": "ica"}, "auto, speech, t-ipsdta"),
        ({"model": "nnf"}, "no model 'nnf'.*nmf"),
        ({"model": bsskit.NMF}, r"write NMF\(\)"),
        ({"model": bsskit.IP()}, "must be a SourceModel"),
        ({"model": "nmf:bases=2"}, "no setting 'bases'.*n_bases"),
        ({"model": "nmf:2"}, "name:setting=value"),
        ({"model": "nmf:n_bases=two"}, "must be an integer"),
        ({"model": "nmf:n_bases=0"}, "from 1 to 1000"),
        ({"model": "t-psdtf:dof=0"}, "dof"),
        ({"model": "t-psdtf:dof=nan"}, "dof"),
        ({"model": "psdtf:block_size=2049"}, "from 1 to 256"),
        ({"model": "psdtf:rule=me"}, "mm, em"),
        ({"model": "ggd-nmf:beta=3"}, "beta"),
        ({"updater": "ip:h=1"}, "it has none"),
    ],
)
def test_settings(settings, message):
    with pytest.raises(bsskit.InputError, match=message):
        bsskit.separate(X, RATE, **settings)


@pytest.mark.parametrize("rate", [0, -1, 16000.5, "16000", None, 10**9])
def test_rates(rate):
    with pytest.raises(bsskit.InputError, match="sample rate"):
        bsskit.separate(X, rate)


@pytest.mark.parametrize(
    ("spectrogram", "message"),
    [
        ([[[1, 2]], [[1]]], "one shape"),
        (np.ones((2, 9)), "channel, bin, frame"),
        (np.ones((80, 2049, 2)), "transposed"),
        (np.full((2, 3, 9), np.nan), r"NaN.*\(0, 0, 0\)"),
        (np.zeros((2, 3, 9)), "silent"),
    ],
)
def test_spectrograms(spectrogram, message):
    with pytest.raises(bsskit.InputError, match=message):
        bsskit.Separator().separate_stft(spectrogram)


def test_too_few_channels_remain():
    with (
        pytest.warns(bsskit.BsskitWarning),
        pytest.raises(bsskit.InputError, match="2 independent"),
    ):
        bsskit.separate(X[[0, 1, 1]], RATE, "auxiva", n_sources=3)


def test_a_job_too_large_is_refused_before_it_allocates(monkeypatch):
    monkeypatch.setenv("BSSKIT_MEMORY_GB", "1")
    separator = bsskit.Separator("psdtf:block_size=256,n_bases=1000")
    tracemalloc.start()
    with pytest.raises(bsskit.InputError, match="GB of memory and the limit is 1 GB"):
        separator.separate(X, RATE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6


def flac_with_a_hole(path):
    whole = write(path, X, format="FLAC").read_bytes()
    path.write_bytes(whole[:9000] + bytes(500) + whole[9500:])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.mkdir(), "is a folder"),
        (lambda path: path.touch(), "is empty"),
        (lambda path: path.write_text("Dear diary,\n" * 100), "not audio"),
        (lambda path: path.write_bytes(b"RIFF\0\0\0\0WAVEfmt "), "damaged"),
        (lambda path: path.write_bytes(b"\0\0\0\x18ftypM4A " + bytes(100)), "damaged|no sound"),
        (flac_with_a_hole, "damaged"),
        (lambda path: write(path, X[:, :0]), "empty"),
        (lambda path: write(path, X[0]), "mono"),
        (lambda path: write(path, spoiled(np.nan)), "NaN at sample 8000"),
    ],
)
def test_files(command, tmp_path, make, message):
    make(tmp_path / "in.wav")
    printed = command("separate", "in.wav", "-o", "out/deep", status=2)
    assert any(word in printed.err for word in message.split("|"))
    assert printed.err.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_files_that_hardly_overlap(command):
    write("a.wav", X[0], 16000), write("b.wav", X[1], 48000)
    assert "hardly ran at the same time" in command("separate", "a.wav", "b.wav", status=2).err


def test_a_channel_that_is_silent_wherever_it_is_learned_from():
    x = np.random.default_rng(0).normal(size=(3, 5, 80))
    x[1, :, ::2] = 0
    with pytest.raises(bsskit.InputError, match="channel 2 is silent in all the frames"):
        bsskit.Separator(max_frames=40).separate_stft(x)


def test_filters_for_a_microphone_that_they_lack(tmp_path):
    replace(bsskit.separate(X, RATE).filters, reference=2).save(tmp_path / "room.npz")
    with pytest.raises(bsskit.InputError, match="reference must be an integer from 0 to 1"):
        bsskit.Filters.load(tmp_path / "room.npz")
