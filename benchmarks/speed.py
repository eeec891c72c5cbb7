"""Whole runs beside an earlier release, and single iterations beside the peers.

Rivals take turns, and each figure is a median over the rounds. Run nothing beside it.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import soxr
from cases import Case, Targets, data_folder, load_case
from harness import print_table
from iterations import CASES, PEERS, medians, ours, spectrogram
from release import Version
from scenes import RATE, load

from bsskit.core.arrays import RealArray

RELEASE = "2f05009"
MEETING = "meeting-2"  # four talkers on seven microphones
_FASTMNMF = "fastmnmf:n_bases=8,clustered=false"


def recordings(scenes: Path) -> Iterator[tuple[str, RealArray, int, Targets, int]]:
    pair = load_case(CASES[2])
    yield "a 10 s pair at 16 kHz", pair.mixture, RATE, pair, 9
    images = [soxr.resample(image.T, RATE, 48000).T for image in pair.images]
    pair = Case(np.array(images), 48000)
    yield "the same at 48 kHz", pair.mixture, pair.rate, pair, 9
    mixture, targets, _ = load(scenes / MEETING)
    yield "a 60 s meeting on 7 microphones, `n_sources=4`", mixture, RATE, targets, 3


def whole_runs(scenes: Path, scratch: Path) -> Iterator[list[str]]:
    versions = Version.of(None, scratch / "now"), Version.of(RELEASE, scratch / "then")

    def row(what: str, now: float, then: float, scores: str = "") -> list[str]:
        return [
            what,
            f"{now:.2f} s",
            f"commit {RELEASE}",
            f"{then:.2f} s",
            f"{then / now:.1f}×",
            scores,
        ]

    mixture = load_case(CASES[2]).mixture
    for what, run in (
        ("the first `bsskit separate`", Version.first_run),
        ("a later one", Version.command),
    ):
        yield row(
            what, *medians(*(partial(run, each, mixture, RATE) for each in versions), rounds=3)
        )
    for what, mixture, rate, targets, n_runs in recordings(scenes):
        job = mixture, rate, targets.n_sources, n_runs
        times = medians(*(partial(each.auto, *job) for each in versions))
        scores = " and ".join(f"{each.last_score(targets):.2f}" for each in versions)
        yield row(f"`auto` on {what}", times[0], times[1], f"{scores} dB")


def single_iterations() -> Iterator[list[str]]:
    x = spectrogram(2)
    for model, updater, peer, settings in [
        ("t-psdtf", "vcd", "ssspy TIPSDTA", {}),
        ("nmf", "ip", "pyroomacoustics ilrma", {}),
        ("laplace", "ip", "pyroomacoustics auxiva", {}),
        (_FASTMNMF, "ip", "pyroomacoustics fastmnmf2", {"n_sources": 3}),
    ]:
        dtypes = {"double": "float64", "**single**": "float32"}
        timers = (partial(ours, model, updater, x, dtype=d, **settings) for d in dtypes.values())
        *own, theirs = medians(*timers, partial(PEERS[peer], x))
        for name, seconds in zip(dtypes, own, strict=True):
            what = f"an iteration of `{model.partition(':')[0]}` + `{updater}`, {name}"
            times = f"{seconds * 1e3:.2f} ms", f"{peer}, double", f"{theirs * 1e3:.1f} ms"
            yield [what, *times, f"{theirs / seconds:.1f}×", ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "scenes", type=Path, nargs="?", help=f"has {MEETING}; by default it is made"
    )
    with tempfile.TemporaryDirectory() as scratch:
        if not (scenes := parser.parse_args().scenes):
            maker, scenes = data_folder().parent / "scenes/make.py", Path(scratch, "scenes")
            subprocess.check_output([sys.executable, maker, scenes, "--seed", "0", "meeting"])
        print_table(
            ["what", "time", "against", "its time", "ratio", "SDR improvements"],
            [*whole_runs(scenes, Path(scratch)), *single_iterations()],
        )


if __name__ == "__main__":
    main()
