"""Outputs appear whole or not at all, and replace others only on request."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, listing, read_sources, scene, write

import bsskit

BSSKIT = [sys.executable, "-m", "bsskit"]
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and resource limits")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_files_equal_the_arrays_and_nothing_clips(tmp_path, pair):
    loud = (pair.mixture * 100).astype(np.float32)
    written = bsskit.separate_file(write(tmp_path / "a.wav", loud), tmp_path, images=True)
    expected = bsskit.separate(loud, RATE, images=True)
    assert abs(expected.sources).max() > 10
    assert np.array_equal(read_sources(tmp_path), expected.sources.astype(np.float32))
    assert np.array_equal(
        soundfile.read(tmp_path / "source_image_2.wav")[0].T, expected.images[1].astype(np.float32)
    )
    assert np.array_equal(written.filters.demixing, expected.demixing)


def test_earlier_outputs_are_replaced_only_on_request(command, mix_file):
    command("separate", write("trio.wav", scene(3).mixture), "-o", "out")
    Path("out/source_notes.wav").touch()
    before = contents("out")
    assert "--overwrite" in command("separate", mix_file, "-o", "out", status=2).err
    assert contents("out") == before
    command("separate", mix_file, "-o", "out", "--overwrite")
    assert listing("out") == ["source_1.wav", "source_2.wav", "source_notes.wav"]
    assert contents("out")["source_1.wav"] != before["source_1.wav"]


def test_an_input_is_never_replaced(command, mix_file):
    path = mix_file.rename("source_1.wav")
    assert "also an input" in command("separate", path, "-o", ".", "--overwrite", status=2).err


@pytest.mark.parametrize("folder", ["mix.wav", "mix.wav/out", "x" * 300])
def test_an_unwritable_folder_is_found_before_the_work(mix_file, folder):
    with pytest.raises(bsskit.InputError, match="cannot write to the folder"):
        bsskit.separate_file(mix_file, mix_file.parent / folder, callback=pytest.fail)


@posix_only
@pytest.mark.parametrize("limit", [10, 100_000])
@pytest.mark.slow
def test_a_full_disk_leaves_the_earlier_outputs(command, mix_file, limit):
    import resource

    # On more threads the second run would need another kernel, and say that it compiles it.
    command("separate", mix_file, "-o", "out", "--threads", "1")
    before = contents("out")
    run = subprocess.run(
        [*BSSKIT, "separate", mix_file, "-o", "out", "--overwrite", "--threads", "1"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert "disk is full" in run.stderr
    assert contents("out") == before


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
@pytest.mark.slow
def test_an_interruption_while_writing_leaves_nothing(tmp_path, pair, name):
    number = signal.Signals[name]
    path, out = (
        write(tmp_path / "long.wav", np.tile(pair.mixture, 100), subtype="PCM_16"),
        tmp_path / "out",
    )
    words = [*BSSKIT, "separate", path, "-o", out, "--method", "auxiva", "--iterations", "1"]
    default_handler = {"preexec_fn": lambda: signal.signal(number, signal.SIG_DFL)}
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True, **default_handler) as process:
        while len(list(out.glob(".*.part"))) < 2 and process.poll() is None:
            time.sleep(0.002)
        process.send_signal(number)
        assert (process.stderr.read().splitlines()[-1], process.wait()) == ("interrupted", 130)
    assert not out.exists()


@posix_only
def test_a_run_under_nohup_outlives_its_terminal(command, mix_file, monkeypatch):
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGHUP))
    command("separate", mix_file)
    assert len(read_sources("separated")) == 2


def test_a_failure_to_move_one_output_brings_all_earlier_ones_back(command, mix_file, monkeypatch):
    command("separate", mix_file, "-o", "out")
    before, replace, refusals = contents("out"), Path.replace, [PermissionError(13, "in use")]

    def refuse_once(source, target):
        if Path(target).name == "source_2.wav" and refusals:
            raise refusals.pop()
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refuse_once)
    assert (
        "in use"
        in command("separate", mix_file, "-o", "out", "--overwrite", "--mic", 2, status=2).err
    )
    assert contents("out") == before


def test_outputs_of_an_earlier_run_go_or_are_named(command, mix_file):
    command("separate", mix_file, "--images", "--report")
    assert "report.html is not from this run" in command("separate", mix_file, "--overwrite").err
    assert listing("separated") == ["report.html", "source_1.wav", "source_2.wav"]


def test_other_errors_are_not_blamed_on_the_disk(mix_file):
    with pytest.raises(FileNotFoundError):
        bsskit.separate_file(mix_file, mix_file.parent, callback=lambda _: os.stat("absent"))


def test_a_target_that_appears_during_the_run_is_kept(tmp_path, mix_file):
    target = tmp_path / "out/source_2.wav"

    def appear(iteration):
        target.parent.mkdir(exist_ok=True)
        target.write_text("someone's")

    with pytest.raises(bsskit.InputError, match=r"source_2\.wav exists"):
        bsskit.separate_file(mix_file, target.parent, callback=appear)
    assert [path.read_text() for path in target.parent.iterdir()] == ["someone's"]
