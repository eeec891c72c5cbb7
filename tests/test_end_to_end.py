"""Each dependency, once. CI also runs this with the oldest and the newest releases of all."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from formats import encoded
from helpers import read_sources, snr, write
from scipy.signal import resample_poly
from threadpoolctl import threadpool_info

from bsskit.core.parallel import serial_blas


def test_an_m4a_becomes_tracks_and_a_report(command, pair):
    content = encoded([pair.mixture], "mp4", "alac")
    Path("talk.m4a").write_bytes(content.replace(b"Lavf", b"\xff\xfeab"))
    command("separate", "talk.m4a", "-o", "out", "--format", "wav24", "--turns", "--report")
    assert snr(pair.images[:, 0], read_sources("out")) > 15
    assert "Who spoke when" in Path("out/report.html").read_text("utf-8")
    write("truth_1.wav", pair.images[0, 0]), write("truth_2.wav", pair.images[1, 0])
    assert "SDR" in command("evaluate", "out", "-r", "truth_1.wav", "-r", "truth_2.wav").out


@pytest.mark.parametrize("name", ["mp3", "opus"])
def test_lossy_tracks(command, mix_file, pair, name):
    command("separate", mix_file, "--format", name)
    tracks = [soundfile.read(f"separated/source_{n}.{name}")[0] for n in (1, 2)]
    assert snr(pair.images[:, 0], np.array(tracks)) > 10


def test_a_batch_of_recorders_at_unlike_rates(command, pair):
    for take in "a", "b":
        Path("in", take).mkdir(parents=True)
        write(f"in/{take}/1.flac", pair.mixture[0])
        write(f"in/{take}/2.wav", resample_poly(pair.mixture[1], 3, 1), 48000)
    assert "2 separated" in command("batch", "in", "-o", "out", "--takes", "--workers", 2).out
    assert snr(pair.images[:, 0], read_sources("out/b")) > 10


def test_blas_is_found():
    with serial_blas():
        assert {
            each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"
        } == {1}
