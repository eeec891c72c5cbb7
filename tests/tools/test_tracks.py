"""Tracks for the next tool: their formats and names, the rest, the turns, and what is told."""

import base64
import io
import json
import os
import sys
import wave
from pathlib import Path

import numpy as np
import pytest
import soundfile
from formats import broadcast_wav
from helpers import (
    RATE,
    TURNS,
    babble,
    bursts,
    listing,
    podcast,
    read_sources,
    scene,
    snr,
    told,
    write,
)
from matplotlib.image import imread
from test_report import Page

import bsskit
from bsskit.io.naming import Template, distinct


def microphones(names, tracks=None):
    tracks = podcast()[0] if tracks is None else tracks
    return [write(f"{name}.wav", track) for name, track in zip(names, tracks, strict=False)]


@pytest.mark.parametrize(
    ("name", "ending", "subtype", "decibels"),
    [
        ("wav16", "wav", "PCM_16", 55),
        ("wav24", "wav", "PCM_24", 100),
        ("flac", "flac", "PCM_24", 100),
        ("mp3", "mp3", "MPEG_LAYER_III", 10),
        ("opus", "opus", "OPUS", 10),
    ],
)
def test_formats(command, mix_file, name, ending, subtype, decibels):
    command("separate", mix_file, "-o", "floats")
    assert "warning" not in command("separate", mix_file, "-o", "out", "--format", name).err
    assert listing("out") == [f"source_1.{ending}", f"source_2.{ending}"]
    for n, expected in enumerate(read_sources("floats"), 1):
        path = f"out/source_{n}.{ending}"
        assert soundfile.info(path).subtype == subtype
        assert snr(expected[None], soundfile.read(path)[0][None]) > decibels


@pytest.mark.parametrize("width", [2, 3])
def test_pythons_own_module_opens_integer_wavs(tmp_path, pair, width):
    path = write(tmp_path / "odd.wav", pair.mixture[:, :-1])
    result = bsskit.separate_file(path, tmp_path / "out", format=f"wav{8 * width}", images=True)
    for path in result.written:
        with wave.open(str(path)) as file:
            assert (file.getsampwidth(), file.getnframes()) == (width, pair.mixture.shape[1] - 1)
        assert path.stat().st_size % 2 == 0


@pytest.mark.parametrize("name", ["wav16", "wav24", "flac", "mp3", "opus"])
def test_tracks_that_would_clip_are_lowered_alike(tmp_path, pair, name):
    path = write(tmp_path / "loud.wav", 100 * pair.mixture)
    floats = bsskit.separate_file(path, tmp_path / "floats", images=True).written
    result, warnings = told(bsskit.separate_file, path, tmp_path / "out", format=name, images=True)
    gain = 10 ** (-float(warnings.split("lowered by ")[1].split()[0]) / 20)
    pairs = [
        [soundfile.read(p)[0] for p in two] for two in zip(floats, result.written, strict=True)
    ]
    assert 0.88 < gain * max(abs(loud).max() for loud, _ in pairs) < 1.001
    for loud, lowered in pairs:
        assert snr(gain * loud.reshape(1, -1), lowered.reshape(1, -1)) > (
            10 if name in ("mp3", "opus") else 50
        )


def test_dither_keeps_what_is_below_one_step_and_repeats(tmp_path, pair):
    faint = np.pad(pair.mixture / abs(pair.mixture).max() * 0.4 / 2**15, [(0, 0), (0, 5 * RATE)])
    path = write(tmp_path / "faint.wav", faint)
    for folder, name in ("floats", "wav"), ("once", "wav16"), ("again", "wav16"):
        bsskit.separate_file(path, tmp_path / folder, format=name)
    exact, once, again = (read_sources(tmp_path / name) for name in ("floats", "once", "again"))
    assert np.array_equal(once, again)
    assert np.vdot(once, exact) / np.vdot(exact, exact) == pytest.approx(1, abs=0.15)
    errors = (once - exact)[:, : pair.mixture.shape[1]] * 2**15
    assert errors.std() == pytest.approx(0.5, abs=0.01)  # as triangular dither has it
    assert abs(np.corrcoef(errors)[0, 1]) < 0.02
    assert not once[:, -RATE:].any()


@pytest.mark.parametrize(("rate", "name", "kept"), [(44100, "opus", 48000), (96000, "mp3", 48000)])
def test_a_rate_that_a_format_lacks(tmp_path, rate, name, kept):
    path = write(tmp_path / "in.wav", scene(seconds=2, rate=rate).mixture, rate)
    result, warnings = told(bsskit.separate_file, path, tmp_path / "out", format=name)
    info = soundfile.info(result.sources[0])
    assert (info.samplerate, info.frames, "resampled" in warnings) == (kept, 2 * kept, True)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"format": "aiff"}, "format must be one of"),
        ({"format": "mp3", "images": True}, "at most 2 channels"),
        ({"name": "../{n}"}, "plain file name"),
        ({"name": ".{n}"}, "plain file name"),
        ({"name": "{name.__class__}"}, "may hold only"),
        ({"name": "{n"}, "may hold only"),
        ({"name": ""}, "must be a template"),
        ({"name": "{input}"}, "tell the tracks apart"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_work(tmp_path, keywords, message):
    path = write(tmp_path / "in.wav", scene(3, seconds=2).mixture)
    with pytest.raises(bsskit.InputError, match=message):
        bsskit.separate_file(path, tmp_path / "out", callback=pytest.fail, **keywords)
    assert listing(tmp_path) == ["in.wav"]


@pytest.mark.skipif(os.name != "posix", reason="needs resource limits")
@pytest.mark.parametrize("name", ["flac", "mp3", "opus"])
def test_an_encoder_that_runs_out_of_room_is_noticed(tmp_path, mix_file, name):
    import resource

    from bsskit.io.reading import open_audio
    from bsskit.io.writing import FORMATS

    source, path = open_audio(mix_file), tmp_path / "draft"
    FORMATS[name].convert(source, 0, 1, 0, path)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in 1000, path.stat().st_size - 10:
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
        try:
            with pytest.raises(OSError, match="too large"):
                FORMATS[name].convert(source, 0, 1, 0, path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)


@pytest.mark.parametrize(
    "name", ["../x", "a/b", "a\\b", "..", ".x", "CON", "-rf", "a\nb", "é" * 300]
)
def test_a_name_stays_a_name(tmp_path, name):
    stem = Template.of("{name}", ".wav").stem(0, name, "")
    (tmp_path / f"{stem}.wav").touch()
    assert listing(tmp_path) == [f"{stem}.wav"]
    assert stem[0] not in ".-"
    assert stem != "CON"
    assert not set(stem) & set("\\\n")


def test_names_are_distinct_on_any_file_system_and_in_rttm():
    names = ["Ann", "ann", "ann_2", "é", "e\u0301", "a b", "a_b"]
    assert distinct(names) == ["Ann", "ann_3", "ann_2", "é", "e\u0301_2", "a b", "a_b_2"]


@pytest.mark.slow
def test_talkers_are_named_after_their_files(command):
    names = ["किताब(1)", "the host", "rest"]
    options = "--method", "speech", "--name", "{name}", "--turns", "--labels", "--rest", "--report"
    printed = command("separate", *microphones(names), "-o", "out", *options)
    for name, talker in zip(["किताब(1)", "the host", "rest_2"], podcast()[1], strict=True):
        assert snr(talker[None], soundfile.read(f"out/{name}.wav")[0][None]) > 18
    assert sorted(printed.out.splitlines()) == [str(Path("out", name)) for name in listing("out")]

    rttm = [line.split(" ") for line in Path("out/turns.rttm").read_text("utf-8").splitlines()]
    assert {line[1] for line in rttm} == {"किताब(1)"}
    assert [line[7] for line in rttm] == [names[n].replace(" ", "_") for n, _, _ in TURNS]
    labels = [line.split("\t") for line in Path("out/labels.txt").read_text("utf-8").splitlines()]
    assert [line[2] for line in labels] == [names[n] for n, _, _ in TURNS]
    np.testing.assert_allclose(
        np.array(labels)[:, :2].astype(float), np.array(TURNS)[:, 1:], atol=0.3
    )

    *words, seconds, _ = printed.err.splitlines()[-2].split()
    assert " ".join(words) == "the host.wav the host 2 the host.wav"
    assert float(seconds) == pytest.approx(3, abs=0.4)
    assert f"the host 2 the host.wav {seconds} s" in Page("out/report.html").text


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
@pytest.mark.slow
def test_a_further_talker_without_a_microphone_takes_nobodys_name(command, order):
    tracks, talkers = podcast(2)
    names = np.array(["ann", "bob"])[order].tolist()
    result = bsskit.separate_file(microphones(names, tracks[order]), "out", "speech", n_sources=3)
    sources = read_sources("out")
    for name, talker in zip(["ann", "bob"], talkers, strict=False):
        n = result.names.index(name)
        assert np.corrcoef(talker, sources[n])[0, 1] > 0.9
        assert result.microphones[n] == names.index(name)
    assert sum(name.startswith("source_") for name in result.names) == 1


def test_the_files_of_an_array_name_nobody(command):
    pair = scene(sound=babble)
    for method in "auto", "speech":
        result = bsskit.separate_file(microphones("ab", pair.mixture), method, method)
        assert (result.names, result.microphones) == (["source_1", "source_2"], [0, 0])


@pytest.mark.parametrize("after_the_samples", [False, True])
def test_a_poly_wav_names_its_tracks(command, after_the_samples):
    tracks = "".join(
        f"<TRACK><CHANNEL_INDEX>{n + 2}</CHANNEL_INDEX><INTERLEAVE_INDEX>{n}</INTERLEAVE_INDEX>"
        f"<NAME>{name}</NAME></TRACK>"
        for n, name in [(3, "Zoë &amp; co"), (1, "Boom"), (2, " ")]
    )
    xml = (
        f'<?xml version="1.0"?><BWFXML><NOTE>{"Q&A" * 300}</NOTE><TRACK_LIST>{tracks}</TRACK_LIST>'
    )
    ixml = {b"iXML": f"{xml}</BWFXML>\0".encode()}
    broadcast_wav("poly.wav", podcast()[0], **{"after" if after_the_samples else "before": ixml})
    result = bsskit.separate_file("poly.wav", "out", reference="own", name="{name}")
    names = dict(zip(result.microphones, result.names, strict=True))
    assert (names[0], names[1][:7], names[2]) == ("Boom", "source_", "Zoë & co")
    assert snr(podcast()[1][2:], soundfile.read("out/Zoë & co.wav")[0][None]) > 15
    chosen = bsskit.separate_file("poly.wav", "two", reference="own", channels=[2, 0, 1])
    assert [chosen.names[chosen.microphones.index(m)] for m in (0, 2)] == ["Boom", "Zoë & co"]


def test_callers_on_tracks_of_their_own_are_named_too(command):
    paths = microphones(["here", "there"], bursts())
    assert told(bsskit.separate_file, paths, "out", "speech")[0].names == ["here", "there"]


@pytest.mark.slow
def test_arrays_and_files_tell_the_same(tmp_path):
    mixture = podcast()[0].astype(np.float32)
    path, settings = (
        write(tmp_path / "in.wav", mixture),
        {"method": "speech", "channels": [2, 0, 1]},
    )
    results = (
        bsskit.separate(mixture, RATE, **settings),
        bsskit.separate_file(path, tmp_path, **settings),
    )
    for result in results:
        assert (result.names, result.microphones) == (
            ["source_1", "source_2", "source_3"],
            [2, 0, 1],
        )
        assert [turn.source for turn in result.turns] == [1, 2, 0, 1]
    assert results[0].turns == results[1].turns


def test_overwriting_follows_the_template(command, mix_file):
    trio, named = write("mix.flac", scene(3).mixture), ("-o", "out", "--name", "{input}-{n:02}")
    command("separate", trio, *named, "--images", "--rest")
    for name in "mix-notes.wav", "source_1.wav":
        Path("out", name).touch()
    assert "mix-01.wav exists" in command("separate", mix_file, *named, status=2).err
    assert (
        "rest.wav is not from this run" in command("separate", mix_file, *named, "--overwrite").err
    )
    assert listing("out") == [
        "mix-01.wav",
        "mix-02.wav",
        "mix-notes.wav",
        "rest.wav",
        "source_1.wav",
    ]
    assert "mix-01.wav is not from" in command("separate", mix_file, *named, "--format", "flac").err


@pytest.mark.parametrize(("name", "own"), [("{name}", "a.wav"), ("{input}-{n}", "a-19.wav")])
def test_overwriting_removes_no_file_that_only_fits_the_template(command, pair, name, own):
    paths = [write(f"{stem}.flac", track) for stem, track in zip("ab", pair.mixture, strict=True)]
    Path(own).write_text("mine"), Path("labels.txt").touch()
    warnings = command("separate", *paths, "-o", ".", "--name", name, "--overwrite").err
    assert Path(own).read_text() == "mine"
    assert f"{own} is not from this run" in warnings
    assert "labels.txt is not from this run" in warnings


def test_a_name_never_replaces_an_input(command):
    words = *microphones("abc"), "-o", ".", "--name", "{name}", "--overwrite"
    assert "also an input" in command("separate", *words, status=2).err


@pytest.mark.parametrize("settings", [{"denoise": True}, {"dereverb": True}, {"moving": 3.0}])
def test_the_tracks_and_the_rest_add_up_to_the_microphone(tmp_path, settings):
    mixed = bsskit.mix(bursts(), RATE, "convolutive:rt60=0.1,n_channels=3", snr=10)
    path = write(tmp_path / "in.wav", mixed.mixture)
    told(bsskit.separate_file, path, tmp_path, n_sources=2, reference=1, rest=True, **settings)
    rest = soundfile.read(tmp_path / "rest.wav")[0]
    np.testing.assert_allclose(read_sources(tmp_path).sum(0) + rest, mixed.mixture[1], atol=1e-6)
    assert np.corrcoef(rest, mixed.noise[1])[0, 1] > (0.6 if "denoise" in settings else 0.1)


@pytest.mark.slow
def test_the_rest_holds_no_talker_who_is_taken_elsewhere(tmp_path):
    tracks = podcast()[0]
    bsskit.separate_file(write(tmp_path / "in.wav", tracks), tmp_path / "out", "speech", rest=True)
    assert listing(tmp_path / "out") == ["rest.wav", "source_1.wav", "source_2.wav", "source_3.wav"]
    assert soundfile.read(tmp_path / "out/rest.wav")[0].std() < 0.05 * tracks[0].std()


@pytest.mark.slow
def test_saved_filters_take_the_same_options(command):
    paths, options = microphones("abc"), ("--name", "{name}", "--format", "flac", "--labels")
    command("separate", *paths, "--mic", "own", "--save-filters", "room.npz")
    command("separate", *paths, "--filters", "room.npz", "-o", "out", *options)
    assert listing("out") == ["a.flac", "b.flac", "c.flac", "labels.txt"]


def test_the_timeline_lines_up_with_the_spectrograms(command, mix_file):
    command("separate", mix_file, "--turns", "--report")
    edges = []
    for url in Page("separated/report.html").sources("img")[:2]:
        picture = imread(
            io.BytesIO(base64.b64decode(url.partition(",")[2])), url[11:14].replace("e", "g")
        )
        is_dark = picture[..., :3].min(axis=2) < 0.6 * picture.max()
        axis = np.flatnonzero(is_dark[np.flatnonzero(is_dark.mean(axis=1) > 0.8)[-1]])
        edges.append([axis[axis > 70].min() / len(is_dark.T), axis.max() / len(is_dark.T)])
    np.testing.assert_allclose(*edges, atol=0.002)


@pytest.mark.slow
def test_advice_names_nothing_that_is_in_use(command):
    path = write("long.wav", np.tile(podcast()[0], 3))
    options = "--overwrite", "--max-frames", 100
    assert "--moving" in command("separate", path, *options).err
    assert "--moving" not in command("separate", path, *options, "--method", "speech").err
    for method, is_advised in ("auto", True), ("speech", False):
        advice = command("separate", path, *options, "--method", method, "--mic", 1).err
        assert ("--mic own" in advice, "--method speech" in advice) == (True, is_advised)


def test_speech_can_keep_the_noise(command):
    mixed = bsskit.mix(bursts(), RATE, "convolutive:rt60=0.05", snr=15)
    command("separate", write("in.wav", mixed.mixture), "--method", "speech", "--no-denoise")
    assert snr(mixed.mixture[:1], read_sources("separated").sum(axis=0, keepdims=True)) > 60


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.slow
def test_a_name_cannot_add_a_line(command):
    paths = microphones(["a\nSPEAKER\tb", "b", "c"])
    paths[1] = Path(paths[1]).rename(os.fsdecode(b"caf\xe9.wav"))
    result = bsskit.separate_file(paths, "out", "speech", name="{name}", turns=True, labels=True)
    for name, n_fields in ("turns.rttm", 10), ("labels.txt", 3):
        lines = Path("out", name).read_text("utf-8").splitlines()
        assert [len(line.split(" \t"[n_fields == 3])) for line in lines] == [n_fields] * 4
    assert json.dumps(result.tracks)
