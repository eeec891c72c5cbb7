"""Files that leave their pauses out, or change their rate."""

import sys

import numpy as np
import pytest
import soxr
from formats import encoded, stored
from helpers import RATE, babble, snr, taking_turns

from bsskit.core.errors import listening
from bsskit.io.reading import load_signals

SPANS = [(1.5, 4.0), (7.0, 9.5), (12.0, 13.9)]


def read(path, data):
    path.write_bytes(data)
    with listening((warnings := []).append):
        (samples,), rate = load_signals([path])
    return samples, rate, " ".join(warnings)


def opus(kind, page_us, one_in=1):
    """Of the packets in the pauses, only one in so many is kept."""
    voice = taking_turns([(0, *span) for span in SPANS], 14, babble)

    def keep(t):
        return (
            t < 0.02 or round(t * 50) % one_in == 0 or any(a - 0.1 < t < b + 0.2 for a, b in SPANS)
        )

    return encoded([voice], kind, "libopus", muxer={"page_duration": str(page_us)}, keep=keep)


@pytest.mark.parametrize("one_in", [20, 10**6])
@pytest.mark.parametrize("page_us", [20_000, 200_000, 1_000_000])
def test_ogg_opus_without_its_pauses_keeps_its_time(tmp_path, monkeypatch, page_us, one_in):
    whole, sparse = opus("ogg", page_us), opus("ogg", page_us, one_in)
    monkeypatch.setitem(sys.modules, "av", None)
    expected, _, warnings = read(tmp_path / "a", whole)
    assert not warnings
    samples, rate, warnings = read(tmp_path / "a", sparse)
    assert (samples.shape, rate) == ((1, 14 * RATE), RATE)
    assert snr(expected, samples) > 30
    assert "filled with silence" in warnings
    assert snr(np.tile(expected, 2), read(tmp_path / "a", sparse + whole)[0]) > 30


def test_damage_in_ogg_opus_is_not_taken_for_a_pause(command, tmp_path):
    data = bytearray(opus("ogg", 20_000, 20))
    data[len(data) // 2 : len(data) // 2 + 300] = bytes(300)
    (tmp_path / "a.ogg").write_bytes(data)
    assert "damaged" in command("separate", "a.ogg", status=2).err


def tone(hertz, rate):
    return np.sin(2 * np.pi * hertz * np.arange(2 * rate) / rate) * [[0.5], [0.25]]


def mp3(x, rate, has_a_header):
    # A tone leaves the bit reservoir full, which the encoder of PyAV 19.2 fails to flush.
    muxer = {"write_xing": str(int(has_a_header))}
    return encoded([x], "mp3", "libmp3lame", rate, muxer, {"reservoir": "0"})


@pytest.mark.parametrize("rates", [(44100, 48000), (48000, 16000), (32000, 22050, 32000)])
@pytest.mark.parametrize("kind", ["bare", "with headers", "with tags", "vorbis"])
def test_a_file_that_changes_its_rate_is_read_whole(tmp_path, rates, kind):
    def part(x, rate):
        if kind == "vorbis":
            return stored(x, "OGG", "VORBIS", rate)
        data = mp3(x, rate, kind == "with headers")
        return data[data.index(b"\xff") :] if kind == "bare" else data

    data = b"".join(part(tone(500 * n, rate), rate) for n, rate in enumerate(rates, 1))
    samples, rate, warnings = read(tmp_path / "a", data)
    assert rate == max(rates)
    assert samples.shape[1] / rate == pytest.approx(2 * len(rates), abs=0.1 * len(rates))
    assert "changes its rate" in warnings
    assert "damaged" not in warnings
    for n in range(len(rates)):
        second = soxr.resample(samples[0, (2 * n + 1) * rate - rate // 2 :][:rate], rate, 8000)
        assert abs(np.fft.rfft(second)).argmax() == 500 * (n + 1)


def test_an_mp3_that_turns_mono_is_read_whole(tmp_path):
    parts = [mp3(tone(500, RATE)[:n], RATE, False) for n in (2, 1)]
    samples, _, warnings = read(tmp_path / "a", b"".join(x[x.index(b"\xff") :] for x in parts))
    levels = samples[:, RATE // 2 :][:, : 3 * RATE].reshape(2, 3, RATE)[:, ::2].std(axis=2)
    np.testing.assert_allclose(levels * 2**0.5, [[0.5, 0.5], [0.25, 0.5]], rtol=0.1)
    assert "mono in places" in warnings


def test_an_mp2_that_changes_its_rate_is_read_whole(tmp_path):
    data = b"".join(encoded([tone(500, rate)], "mp2", "mp2", rate) for rate in (44100, 24000))
    samples, rate, _ = read(tmp_path / "a", data)
    assert samples.shape[1] / rate == pytest.approx(4, abs=0.1)


@pytest.mark.parametrize("kind", ["ogg", "webm"])
def test_a_caller_whose_file_begins_late_keeps_their_time(tmp_path, kind):
    x = tone(500, 48000)[:1]
    samples, rate, warnings = read(
        tmp_path / "a",
        encoded(
            [x],
            kind,
            "libopus",
            48000,
            pts=lambda n, start: start + 5 * 48000,
            muxer={"page_duration": "20000"} if kind == "ogg" else None,
        ),
    )
    assert np.argmax(abs(samples[0]) > 0.1) / rate == pytest.approx(5, abs=0.008)
    assert "at 0.00 s" in warnings
