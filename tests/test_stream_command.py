"""`bsskit stream`, in real pipes."""

import io
import itertools
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from helpers import scene, snr

import bsskit
from bsskit.audio.pipes import FORMATS, Form, Inlet

COMMAND, RATE = [sys.executable, "-m", "bsskit", "stream"], 8000
RAW = "--rate", str(RATE), "--channels", "2"


def wav(samples, subtype="PCM_16", **options):
    soundfile.write(file := io.BytesIO(), samples.T, RATE, subtype, **{"format": "WAV"} | options)
    return file.getvalue()


def piped(data, *options):
    done = subprocess.run([*COMMAND, *options], input=data, capture_output=True, timeout=300)
    return done.returncode, done.stdout, done.stderr.decode()


def taken(data, size=5):
    """What comes of bytes that arrive a few at a time."""
    source, warnings = io.BytesIO(data), []
    inlet = Inlet(lambda _: source.read(size), None, warnings.append)
    return np.hstack(list(inlet.blocks())), " ".join(warnings)


def test_a_wav_goes_through_and_is_separated():
    mix = scene(2, 3, seconds=10, rate=RATE)
    status, out, _ = piped(wav(mix.mixture, "FLOAT"), "--sources", "2")
    sources, rate = soundfile.read(io.BytesIO(out))
    assert (status, rate, sources.shape) == (0, RATE, (10 * RATE, 2))
    assert snr(mix.images[:, 0, -4 * RATE :], sources.T[:, -4 * RATE :]) > 10


def test_raw_samples_come_out_while_more_are_awaited_and_the_player_may_leave():
    samples = (scene(seconds=1, rate=RATE).mixture * 2**14).round()
    expected, data = bsskit.Stream(RATE, 2).process(samples), samples.T.astype("<i2").tobytes()
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*COMMAND, *RAW], bufsize=0, **pipes) as process:
        process.stdin.write(data)
        out = b""
        while len(out) < 2 * expected.size and (more := process.stdout.read(2**16)):
            out += more
        assert abs(np.frombuffer(out, "<i2").reshape(-1, 2).T - expected).max() <= 1.01
        process.stdout.close()
        process.stdin.write(data[:4000])
        assert process.wait(60) == 0
        assert b"rror" not in process.stderr.read()


def test_nan_is_taken_for_silence_with_a_warning():
    samples = scene(seconds=1, rate=RATE).mixture.T.astype("<f4")
    samples[100] = np.nan
    status, out, warnings = piped(samples.tobytes(), *RAW, "--format", "f32le")
    assert (status, len(out), warnings.count("NaN")) == (0, samples.nbytes, 1)
    assert np.isfinite(np.frombuffer(out, "<f4")).all()


def test_raw_samples_without_their_form_are_refused():
    status, out, message = piped(bytes(1000))
    assert (status, out) == (2, b"")
    assert "--rate and --channels" in message


@pytest.mark.parametrize(("tick", "is_late"), [(0.01, False), (2.0, True)])
def test_it_says_if_it_falls_behind(command, monkeypatch, tick, is_late):
    source, module = io.BytesIO(wav(scene(seconds=2, rate=RATE).mixture)), "bsskit.cli.stream"
    pipes = SimpleNamespace(
        isatty=lambda _: False, read=lambda _, n: source.read(n), write=lambda _, data: len(data)
    )
    clock = SimpleNamespace(perf_counter=itertools.count(0, tick).__next__)
    monkeypatch.setattr(sys.modules[module], "os", pipes)
    monkeypatch.setattr(sys.modules[module], "time", clock)
    assert command("stream").err.count("falls behind") == is_late


@pytest.mark.parametrize("container", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "FLOAT", "DOUBLE"])
def test_every_plain_wav_is_read_whole(container, subtype):
    data = wav(np.random.default_rng(0).uniform(-1, 1, (3, 33)), subtype, format=container)
    samples, warnings = taken(data + b"LIST\x04\0\0\0INFO")
    assert np.array_equal(samples.T, soundfile.read(io.BytesIO(data))[0])
    assert not warnings


@pytest.mark.parametrize(
    ("spoil", "length", "warning"),
    [
        (lambda data: data[:40] + b"\xff" * 4 + data[44:], 100, ""),
        (lambda data: data[:40] + b"\x28\0\0\0" + data[44:], 100, "goes on beyond"),
        (lambda data: data[:-41], 89, "cut short"),
        (lambda data: data + data, 100, "was not read"),
    ],
)
def test_a_stated_length_loses_nothing_in_silence(spoil, length, warning):
    samples, warnings = taken(spoil(wav(np.full((2, 100), 0.25))))
    assert samples.shape == (2, length)
    assert warning in warnings
    assert bool(warning) == bool(warnings)


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"", "empty"), (b"RIFF\0\0\0\0WAVEfmt ", "cut short"), (b"fLaC" + bytes(50), "decode it")],
)
def test_other_input_is_refused(data, message):
    with pytest.raises(bsskit.InputError, match=message):
        taken(data)


@pytest.mark.parametrize("subtype", [subtype for subtype, _ in FORMATS.values()])
def test_the_output_is_a_wav_whose_integers_clip(subtype):
    form, samples = Form(RATE, 2, subtype, is_wav=True), np.array([[0.5, 1.5], [-0.25, -1.5]])
    back = soundfile.read(io.BytesIO(form.header() + form.encode(samples)))[0].T
    assert np.allclose(back, samples.clip(-1, 1) if form.clips(samples) else samples, atol=1e-4)
