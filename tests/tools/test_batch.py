import json
import os
import socket
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import distributed
import pytest
from helpers import bursts, scene, write

import bsskit


@pytest.fixture
def corpus(tmp_path):
    for seed, name in enumerate(["a.wav", "a.flac", "day 2/b.WAV", "day 2/c.dat"]):
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        write(tmp_path / "in" / name, scene(seconds=2, seed=seed).mixture, format="WAV")
    (tmp_path / "in/broken.wav").write_text("not audio")
    (tmp_path / "in/notes.txt").write_text("not audio, and not said to be")
    return tmp_path / "in"


def statuses(folder):
    lines = map(json.loads, (Path(folder) / "summary.jsonl").read_text().splitlines())
    return {line["input"]: line["status"] for line in lines}


def assert_equal_to_single_runs(corpus, out, outcomes, **settings):
    for outcome in outcomes:
        single = bsskit.separate_file(
            corpus / outcome.input, out.parent / "single", overwrite=True, **settings
        )
        assert [(out / name).read_bytes() for name in outcome.outputs] == [
            path.read_bytes() for path in single.sources
        ]


@pytest.mark.slow
def test_a_bad_file_does_not_stop_the_rest(corpus, tmp_path):
    outcomes = bsskit.separate_folder(corpus, tmp_path / "out", "ilrma", seed=3, n_iter=5)
    broken = outcomes.pop(2)
    assert (broken.input, broken.status) == ("broken.wav", "failed")
    assert "not audio" in broken.error
    folders = [outcome.outputs[0].removesuffix("/source_1.wav") for outcome in outcomes]
    assert folders == ["a.flac", "a.wav", "day 2/b", "day 2/c"]
    assert_equal_to_single_runs(
        corpus, tmp_path / "out", outcomes, method="ilrma", seed=3, n_iter=5
    )


@pytest.mark.slow
def test_a_rerun_resumes(command, corpus):
    out = corpus / "out"  # inside the input, where it must not be taken for recordings
    assert "4 separated, 0 skipped, 1 failed" in command("batch", corpus, "-o", out, status=1).out
    done = (out / "a.wav/source_1.wav").stat().st_mtime_ns
    write(corpus / "broken.wav", scene(seconds=2).mixture)
    (out / "day 2/b/source_2.wav").unlink()
    command("batch", corpus, "-o", out)
    assert [name for name, status in statuses(out).items() if status != "skipped"] == [
        "broken.wav",
        "day 2/b.WAV",
    ]
    assert (out / "a.wav/source_1.wav").stat().st_mtime_ns == done

    other = ["batch", corpus, "-o", out, "--iterations", 1, "--workers", 1]
    assert "--overwrite" in command(*other, status=1).err
    assert "5 separated" in command(*other, "--overwrite").out


@pytest.mark.slow
def test_a_dying_process_fails_only_its_own_file(corpus, tmp_path):
    write(corpus / "broken.wav", scene(3, seconds=2).mixture)

    class Fatal(bsskit.Identity):  # local, as one in a notebook would be
        def demixing(self, mixture, frequencies, rng):
            if len(mixture) == 3:
                os._exit(1)
            return super().demixing(mixture, frequencies, rng)

    outcomes = bsskit.separate_folder(corpus, tmp_path / "out", start=Fatal())
    assert [outcome.input for outcome in outcomes if outcome.status != "separated"] == [
        "broken.wav"
    ]
    assert not list(tmp_path.rglob("*.part"))


def test_refusals(command, corpus, tmp_path):
    (tmp_path / "empty").mkdir()
    assert "no audio file" in command("batch", "empty", "-o", "out", status=2).err
    assert "not a folder" in command("batch", corpus / "a.wav", "-o", "out", status=2).err
    assert "choose another" in command("batch", corpus, "-o", corpus, status=2).err
    assert "no model" in command("batch", corpus, "-o", "out", "--model", "x", status=2).err


def test_an_absent_scheduler(command, corpus, monkeypatch):
    monkeypatch.setattr("bsskit.tools.runners._CONNECT_SECONDS", 0.2)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        printed = command("batch", corpus, "-o", "out", "--scheduler", address, status=2)
    assert "no Dask scheduler answers" in printed.err


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, each a process of its own, on loopback."""
    shared = [
        "--scheduler-file",
        tmp_path / "scheduler.json",
        "--host",
        "127.0.0.1",
        "--no-dashboard",
    ]
    shared += ["--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path]
    with ExitStack() as stack:
        processes = []
        for words in ["scheduler", "--port", "0"], worker, worker:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *words, *shared], stderr=subprocess.DEVNULL
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            processes.append(process)
        with distributed.Client(
            scheduler_file=str(tmp_path / "scheduler.json"), timeout=120
        ) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address, processes[1:]


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.slow
def test_dask_survives_a_worker_killed_midway(corpus, tmp_path, cluster):
    address, workers = cluster
    (corpus / "broken.wav").unlink()
    marker = str(tmp_path / "killed")

    def kill_one_worker(iteration):
        if iteration.number == 5:
            with suppress(FileExistsError):
                os.mkdir(marker)
                os.kill(os.getpid(), 9)

    outcomes = bsskit.separate_folder(
        corpus, tmp_path / "out", scheduler=address, callback=kill_one_worker
    )
    assert sorted(str(worker.poll()) for worker in workers) == ["-9", "None"]
    assert list(statuses(tmp_path / "out").values()) == ["separated"] * 4
    assert not list((tmp_path / "out").rglob("*.part"))
    assert_equal_to_single_runs(corpus, tmp_path / "out", outcomes)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.slow
def test_dask_does_not_separate_finished_files_again(corpus, tmp_path, cluster):
    (corpus / "broken.wav").unlink()
    log = tmp_path / "started"

    def die_on_the_last_file(iteration):
        if iteration.number == 1:
            with log.open("a") as file:
                file.write(f"{os.getpid()}\n")
            if len(log.read_text().split()) == 4:
                time.sleep(1)  # for the client to collect what has finished
                os.kill(os.getpid(), 9)

    bsskit.separate_folder(
        corpus, tmp_path / "out", scheduler=cluster[0], callback=die_on_the_last_file
    )
    assert list(statuses(tmp_path / "out").values()) == ["separated"] * 4
    assert len(log.read_text().split()) == 5


@pytest.mark.slow
def test_the_bench_runs_on_dask(tmp_path, cluster):
    (tmp_path / "talkers").mkdir()
    for n, voice in enumerate(bursts()):
        write(tmp_path / "talkers" / f"{n}.wav", voice)
    here, there = (
        bsskit.bench(tmp_path / "talkers", "auto", n_cases=2, **runner).gains("auto")
        for runner in ({"workers": 1}, {"scheduler": cluster[0]})
    )
    assert here.tolist() == there.tolist()
    assert here.min() > 5


@pytest.mark.slow
def test_runs_on_the_threads_of_a_dask_worker_keep_their_own_warnings(tmp_path):
    for n, voice in enumerate(bursts(seconds=2)):
        write(tmp_path / f"{n}.wav", voice)

    def warning(text, mixture, rate, n_sources):
        time.sleep(0.1 * len(text))
        warnings.warn(text, stacklevel=1)
        return mixture

    methods = {text: partial(warning, text) for text in ("a", "bb", "ccc")}
    settings = {"n_workers": 1, "threads_per_worker": 3, "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **settings) as threaded:
        found = bsskit.bench(tmp_path, methods, n_cases=2, scheduler=threaded.scheduler_address)
    assert [run.warnings for run in found.runs] == [[text] for text in methods] * 2


@pytest.mark.slow
def test_workers_share_the_memory(corpus, tmp_path):
    from bsskit.core.limits import memory_limit

    def tell(iteration):
        raise bsskit.InputError(str(memory_limit()))

    outcomes = bsskit.separate_folder(corpus, tmp_path / "out", workers=2, callback=tell)
    assert str(memory_limit() / 2) in [outcome.error for outcome in outcomes]


def test_outputs_never_land_among_the_inputs(corpus):
    write(corpus / "in.wav", scene(seconds=2).mixture)
    with pytest.raises(bsskit.InputError, match="among the inputs"):
        bsskit.separate_folder(corpus, corpus.parent, overwrite=True)


def test_an_interrupted_batch_leaves_its_summary_and_no_drafts(corpus, tmp_path):
    def interrupt(outcome, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        bsskit.separate_folder(corpus, tmp_path / "out", progress=interrupt)
    found = list(statuses(tmp_path / "out").values())
    assert (len(found), found.count("separated")) == (5, 1)
    assert not list(tmp_path.rglob("*.part"))
