"""The speed table: `speech` beside the last release, and single iterations beside the peers.

Rivals take turns, and each figure is a median over the rounds. Run nothing beside it.
"""

import argparse
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from cases import RATE, cases, data_folder, read, scenes
from harness import print_table
from iterations import PEERS, medians, ours, spectrogram
from make_scenes import make_scene
from release import Version

import bsskit
from bsskit.core.arrays import ComplexArray
from bsskit.tools.bench.scoring import score

RELEASE = "4e77d32"
SHORT, LONG = "still-0", "long-1"
_FASTMNMF = "fastmnmf:n_bases=8,clustered=false"


def whole_runs(root: Path, scratch: Path, rounds: int) -> Iterator[list[str]]:
    versions = Version.of(None, scratch / "now"), Version.of(RELEASE, scratch / "then")
    for what, name, run, n_rounds in (
        ("the first `speech` on 10 s, with an empty cache", SHORT, Version.first_speech, 3),
        ("`speech` on ten minutes of 8 microphones", LONG, Version.speech, rounds),
    ):
        (scene,), recording = scenes(root, name), root / name / "input_1.flac"
        for version in versions:  # which compiles
            version.speech(recording)
        now, then = medians(*(partial(run, each, recording) for each in versions), rounds=n_rounds)
        case, tracks = scene.on_disk(scratch), [sorted(v.tracks.glob("*.wav")) for v in versions]
        gains = [score(case, each, [0] * len(each))["sdr"] for each in tracks]
        scores = " and ".join(f"{sum(each) / len(each):.1f}" for each in gains)
        times = f"{now:.1f} s", f"commit {RELEASE}", f"{then:.1f} s"
        yield [what, *times, f"{then / now:.1f}×", f"{scores} dB"]


def spatial_iterations() -> Iterator[list[str]]:
    stft, (case, *_) = bsskit.STFT(0.128, 0.75, "hann"), cases(folder="sisec3")
    x = stft.forward(read(case.images[0].parent, "image").reshape(3, 2, -1).sum(axis=0), RATE)
    for what, peer, parts in [
        ("`cacg`", "ssspy CACGMM", {"spatial": "cacg"}),
        (
            "`nmf` + `local-gaussian`",
            "ssspy GaussMNMF",
            {"model": "nmf:n_bases=8", "spatial": "local-gaussian"},
        ),
    ]:
        yield from _rows(what, peer, x / x.std(), n_sources=3, stft=stft, **parts)


def demixing_iterations() -> Iterator[list[str]]:
    x = spectrogram(2)
    for model, updater, peer, settings in [
        ("t-psdtf", "vcd", "ssspy TIPSDTA", {}),
        ("nmf", "ip", "pyroomacoustics ilrma", {}),
        ("laplace", "ip", "pyroomacoustics auxiva", {}),
        (_FASTMNMF, "ip", "pyroomacoustics fastmnmf2", {"n_sources": 3}),
    ]:
        what = f"`{model.partition(':')[0]}` + `{updater}`"
        yield from _rows(what, peer, x, model=model, updater=updater, **settings)


def _rows(what: str, peer: str, x: ComplexArray, **settings: object) -> Iterator[list[str]]:
    run = partial(ours, x, **settings)
    *own, theirs = medians(run, partial(run, dtype="float32"), partial(PEERS[peer], x))
    for precision, seconds in zip(["", ", single precision"], own, strict=True):
        times = f"{seconds * 1e3:.2f} ms", peer, f"{theirs * 1e3:.1f} ms"
        yield [f"an iteration of {what}{precision}", *times, f"{theirs / seconds:.0f}×", ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "scenes", type=Path, nargs="?", help=f"has {SHORT} and {LONG}; by default they are made"
    )
    parser.add_argument("--rounds", type=int, default=1, help=f"on {LONG}; 0 leaves out whole runs")
    given, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        if given.rounds and not given.scenes:
            given.scenes = Path(scratch, "scenes")
            for group, _, k in (name.partition("-") for name in (SHORT, LONG)):
                make_scene(data_folder() / "ingredients/talkers", given.scenes, group, int(k))
        if given.rounds:
            rows += whole_runs(given.scenes.resolve(), Path(scratch), given.rounds)
    print_table(
        ["what", "time", "against", "its time", "ratio", "SDR improvements"],
        [*rows, *spatial_iterations(), *demixing_iterations()],
    )


if __name__ == "__main__":
    main()
