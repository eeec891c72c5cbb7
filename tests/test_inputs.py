"""Standard input, raw samples, and takes in several files."""

import io
import json
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from formats import encoded, stored
from helpers import RATE, bursts, podcast, read_sources, scene, write

import bsskit
from bsskit.inputs import Inputs

X = np.round(scene(seconds=10).mixture * 2**15) / 2**15
RAW = "--rate", RATE, "--channels", 2


@pytest.fixture(scope="module")
def expected():
    return bsskit.separate(X, RATE).sources.astype(np.float32)


@pytest.fixture
def pipe(monkeypatch):
    return lambda data: monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))


def in_parts(names, tracks, cuts=(0.45,)):
    """Write each track's parts under a row of names."""
    for row, track in zip(names, tracks, strict=True):
        places = [round(cut * np.shape(track)[-1]) for cut in cuts]
        for name, part in zip(row, np.split(track, places, axis=-1), strict=True):
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            write(name, part)


def joined(names, warn=pytest.fail):
    files = Inputs.of(names, None, join=True).open(pytest.fail, warn, every=False)
    return np.vstack([np.hstack([*file.read()]) for file in files])


@pytest.mark.slow
def test_a_real_pipe(tmp_path):
    words = [sys.executable, "-m", "bsskit", "separate", "-", "--name", "{input}-{n}"]
    subprocess.run(words, input=stored(X, "FLAC"), cwd=tmp_path, check=True, capture_output=True)
    assert sorted(path.name for path in tmp_path.rglob("*.*")) == ["stdin-1.wav", "stdin-2.wav"]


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


@pytest.mark.slow
def test_a_split_take_is_noticed_and_joined(command, expected):
    in_parts([["GOPR0007.wav", "GP010007.wav"]], [X])
    for options in [], ["--no-sync", "--overwrite"]:
        assert "--join" in command("separate", "GOPR0007.wav", "GP010007.wav", *options).err
    printed = command("separate", "GOPR0007.wav", "GP010007.wav", "--join", "--overwrite")
    assert "warning" not in printed.err
    assert np.array_equal(read_sources("separated"), expected)


@pytest.mark.parametrize(
    ("names", "tracks", "cuts"),
    [
        ([["REC1.wav", "REC2.wav"]], X[:1], [0.5]),
        ([["host.wav", "host_part2.wav"]], X[:1], [0.5]),
        ([["a1.wav", "a2.wav"], ["b1.wav", "b2.wav"]], X, [0.5]),
        ([["a.wav", "b.wav"]], [X], [0.9]),
    ],
    ids=["mono", "a second part", "two microphones", "a short end"],
)
def test_other_parts_are_noticed(command, names, tracks, cuts):
    in_parts(names, tracks, cuts)
    assert "--join" in command("separate", *np.ravel(names), "--iterations", 0).err


def test_parts_are_noticed_by_their_time_references(command):
    for name, start in ("a.wav", 500), ("b.wav", 500 + X.shape[1]):
        bext = b"bext" + struct.pack("<I338xQ256x", 602, start)
        Path(name).write_bytes(b"RIFF\0\0\0\0WAVE" + bext + stored(X, "WAV")[12:])
    assert "--join" in command("separate", "a.wav", "b.wav").err


@pytest.mark.parametrize(
    "tracks",
    [scene(2, 4).mixture, np.split(scene(2, 4).mixture, 2), [*scene().mixture, *bursts(seed=1)]],
    ids=["mono", "stereo", "callers"],
)
def test_microphones_are_not_taken_for_parts(command, tracks):
    paths = [write(f"ep01_track0{n}.wav", track) for n, track in enumerate(tracks)]
    assert "--join" not in command("separate", *paths, "--iterations", 0).err


@pytest.mark.parametrize(
    "names",
    [
        [["host-01", "host-02"], ["guest-01", "guest-02"]],
        [["ZOOM0001_Tr1", "ZOOM0002_Tr1"], ["ZOOM0001_Tr2", "ZOOM0002_Tr2"]],
        [["Z_Tr1", "Z_Tr1-0001"], ["Z_Tr2", "Z_Tr2-0001"]],
        [["1-1", "1-2"], ["2-1", "2-2"]],
        [["1-1", "2-1"], ["1-2", "2-2"]],
        [["early/ann", "late/ann"], ["early/bob", "late/bob"]],
        [["ann 1430 7", "ann 1500 8"], ["bob 1431 2", "bob 1502 3"]],
    ],
    ids=lambda names: names[0][1],
)
@pytest.mark.parametrize("order", ["C", "F"])
def test_several_microphones_in_several_parts(command, names, order):
    names = np.char.add(names, ".wav")
    in_parts(names, X, [0.5])
    assert np.array_equal(joined(names.ravel(order).tolist()), X)


def test_microphones_may_be_split_at_unlike_times_and_hear_nothing_of_each_other(command):
    tracks = bursts(seconds=10).astype(np.float32)
    in_parts([["a-1.wav", "a-2.wav", "a-3.wav"]], tracks[:1], [0.3, 0.7])
    in_parts([["b-1.wav", "b-2.wav"]], tracks[1:], [0.5])
    assert np.array_equal(joined(sorted(Path().glob("*.wav"))), tracks)


def test_the_parts_of_one_recorder_stay_one_whatever_their_names(command):
    names = ["a-1.wav", "a-2.wav", "b-1.wav", "b-2.wav"]
    in_parts([names], [X], [0.25, 0.5, 0.75])
    assert np.array_equal(joined(names), X)


def test_parts_keep_their_order_unless_it_is_a_shells(command):
    in_parts([["take-9.wav", "take-10.wav", "take-11.wav"]], [X], [0.3, 0.6])
    warnings = []
    assert np.array_equal(joined(sorted(Path().glob("*.wav")), warnings.append), X)
    assert "joined by their numbers" in warnings[0]
    in_parts([["take-1.wav", "take-10.wav"]], [X])
    assert np.array_equal(joined(["take-10.wav", "take-1.wav"], warnings.append), X)  # by locale
    in_parts([["talk.WAV", "talk part 2.wav"]], [X])
    assert np.array_equal(joined(["talk part 2.wav", "talk.WAV"], warnings.append), X)
    in_parts([["Talk.wav", "questions.wav"]], [X])
    assert np.array_equal(joined(["Talk.wav", "questions.wav"]), X)
    in_parts([["take-9.wav", "take-10.wav", "take-11.wav"]], [X], [0.3, 0.6])
    assert np.array_equal(joined(["take-11.wav", "take-10.wav"])[:, 0], X[:, 6 * RATE])


def test_files_of_the_same_time_are_not_joined_in_silence(command):
    assert np.array_equal(joined([write("a.wav", X[0]), write("b.wav", X[1])]), X)
    paths = [write(f"{n}.wav", x) for n, x in enumerate(np.split(scene(2, 4).mixture, 2))]
    assert "hold the same sound" in command("separate", *paths, "--join", "--iterations", 0).err


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/stdin")
def test_a_file_on_standard_input_is_not_replaced(tmp_path):
    words = [sys.executable, "-m", "bsskit", "separate", "-", "-o", tmp_path, "--overwrite"]
    with write(tmp_path / "source_1.wav", X).open("rb") as file:
        assert b"also an input" in subprocess.run(words, stdin=file, capture_output=True).stderr


def test_unlike_parts_are_refused(command):
    paths = write("a.wav", X), write("b.wav", X, 8000)
    assert "cannot follow" in command("separate", *paths, "--join", status=2).err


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
