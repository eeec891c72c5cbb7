"""Standard input, raw samples, and batches of takes."""

import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from formats import encoded, stored
from helpers import RATE, in_parts, listing, podcast, read_sources, scene, write

import bsskit

X = np.round(scene(seconds=10).mixture * 2**15) / 2**15
RAW = "--rate", RATE, "--channels", 2


@pytest.fixture(scope="module")
def expected():
    return bsskit.separate(X, RATE).sources.astype(np.float32)


@pytest.fixture
def pipe(monkeypatch):
    return lambda data: monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))


@pytest.mark.slow
def test_a_real_pipe(tmp_path):
    words = [sys.executable, "-m", "bsskit", "separate", "-", "--name", "{input}-{n}"]
    subprocess.run(words, input=stored(X, "FLAC"), cwd=tmp_path, check=True, capture_output=True)
    assert listing(tmp_path / "separated") == ["stdin-1.wav", "stdin-2.wav"]


def test_standard_input_is_like_a_file(command, pipe, expected):
    pipe(encoded([X], "mov", "pcm_s16le"))  # whose index comes last
    command("separate", "-", "--turns")
    assert np.array_equal(read_sources("separated"), expected)
    assert Path("separated/turns.rttm").read_text().startswith("SPEAKER stdin 1 ")


@pytest.mark.parametrize(
    ("data", "message"), [(b"", "standard input is empty"), (bytes(9000), "--rate and --channels")]
)
def test_bad_standard_input_is_called_by_its_name(command, pipe, data, message):
    pipe(data)
    assert message in command("separate", "-", status=2).err
    assert not Path("separated").exists()


@pytest.mark.parametrize(
    ("name", "subtype"), [("s16le", "PCM_16"), ("s24le", "PCM_24"), ("f32le", "FLOAT")]
)
def test_raw_samples(command, pipe, expected, name, subtype):
    pipe(stored(X, "RAW", subtype))
    command("separate", "-", *RAW, "--format", name)
    assert np.array_equal(read_sources("separated"), expected)


def test_raw_channels_can_be_chosen_and_the_output_has_its_own_format(command, expected):
    Path("in.raw").write_bytes(stored(np.vstack([0 * X, X]), "RAW", "PCM_32"))
    options = "--channels", 4, "--channels", "3-4", "--format", "s32le", "--format", "wav24"
    command("separate", "in.raw", "--rate", RATE, *options)
    np.testing.assert_allclose(read_sources("separated"), expected, atol=2e-7, rtol=1e-6)


def test_a_header_is_never_taken_for_raw_samples(command, expected):
    Path("in.flac").write_bytes(stored(X, "FLAC"))
    command("separate", "in.flac", *RAW)
    assert np.array_equal(read_sources("separated"), expected)
    assert (
        "is not raw"
        in command("separate", "in.flac", "--rate", 8000, "--channels", 2, status=2).err
    )
    assert "give --rate" in command("separate", "in.flac", "--format", "s16le", status=2).err


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/stdin")
def test_a_file_on_standard_input_is_not_replaced(tmp_path):
    words = [sys.executable, "-m", "bsskit", "separate", "-", "-o", tmp_path, "--overwrite"]
    with write(tmp_path / "source_1.wav", X).open("rb") as file:
        assert b"also an input" in subprocess.run(words, stdin=file, capture_output=True).stderr


def summary(folder):
    return [json.loads(line) for line in Path(folder, "summary.jsonl").read_text().splitlines()]


@pytest.mark.slow
def test_a_batch_of_takes(command):
    for day in "one", "two":
        in_parts([[f"in/{day}/talk/mic{n}.wav"] for n in (9, 10, 11)], podcast()[0], [])
    words = "batch", "in", "--workers", 1, "--method", "speech", "--format", "flac", "--turns"
    assert "--takes" in command(*words, "-o", "failed", status=1).err

    words += "--takes", "--name", "{input}-{name}", "-o", "in/out"
    command(*words)
    first, second = summary("in/out")
    assert (first["input"], second["input"]) == ("one/talk", "two/talk")
    assert [track["file"] for track in first["tracks"]] == [
        f"talk-mic{n}.flac" for n in (9, 10, 11)
    ]
    for day in "one", "two":
        assert Path(f"in/out/{day}/talk/turns.rttm").read_text().split()[1] == f"{day}_talk"

    Path("in/two/talk/mic11.wav").rename("in/two/talk/mic12.wav")
    assert "1 skipped, 1 failed" in command(*words, status=1).out
    assert summary("in/out")[0]["tracks"] == first["tracks"]
    Path("in/out").rename("in/earlier")  # which is no input, though it has no source_1.wav
    assert "2 separated" in command(*words).out
    Path("in/two/talk/mic12.wav").rename("in/two/talk/mic13.wav")
    command(*words, "--overwrite")
    assert not Path("in/out/two/talk/talk-mic12.flac").exists()


@pytest.mark.slow
def test_a_batch_joins_raw_parts_and_names_them(command):
    Path("in").mkdir()
    for name, track in zip(["ann", "bob", "cy"], podcast()[0], strict=True):
        for n, part in enumerate(np.array_split(track, 2), 1):
            Path(f"in/{name}_part{n}.raw").write_bytes(stored(part, "RAW", "FLOAT"))
    raw = {"rate": RATE, "channels": 1, "format": "f32le"}
    (outcome,) = bsskit.separate_folder("in", "out", "speech", takes=True, join=True, raw=raw)
    assert [track["name"] for track in outcome.tracks] == ["ann", "bob", "cy"]
    assert outcome.tracks[1]["inputs"] == ["bob_part1.raw", "bob_part2.raw"]
    assert read_sources("out").shape == podcast()[0].shape


@pytest.mark.slow
def test_receipts_tell_undone_settings_from_defaults(command):
    in_parts([["in/talk.wav"]], [X[:, : 3 * RATE]], [])
    words = "batch", "in", "--workers", 1, "-o"
    command(*words, "speech", "--method", "speech")
    command(*words, "speech", "--method", "speech", "--no-denoise", status=1)
    command(*words, "auto")
    defaults = "--no-denoise", "--format", "wav", "--name", "source_{n}"
    assert "1 skipped" in command(*words, "auto", *defaults).out
