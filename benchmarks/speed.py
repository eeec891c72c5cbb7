"""The speed table: whole runs beside the last release, and single iterations beside the peers.

Rivals take turns, and each figure is a median over the rounds. Run nothing beside it.
"""

import argparse
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from cases import RATE, cases, read
from harness import print_table
from iterations import PEERS, medians, ours, spectrogram
from release import Version

import bsskit
from bsskit.core.arrays import ComplexArray

RELEASE = "4e77d32"
# The scene, the method, the number of cores, and whether the cache of kernels is empty
RUNS = [
    ("studio-2", "speech", 1, False),
    ("studio-2", "speech", 2, False),
    ("table-1", "speech", 1, False),
    ("table-1", "speech", 2, False),
    ("studio-2", "auto", 1, False),
    ("studio-2", "auto", 2, False),
    ("studio-2", "speech", 2, True),
    ("still-0", "speech", 2, True),
]
_FASTMNMF = "fastmnmf:n_bases=8,clustered=false"


def whole_runs(root: Path, scratch: Path, rounds: int) -> Iterator[list[str]]:
    versions = Version.of(None, scratch / "now"), Version.of(RELEASE, scratch / "then")
    for name, method in dict.fromkeys(row[:2] for row in RUNS if not row[3]):
        for version in versions:  # which compiles
            version.run(root / name, method, 2)
    for name, method, n_cores, is_first in RUNS:
        run = Version.first_run if is_first else Version.run
        timers = (partial(run, each, root / name, method, n_cores) for each in versions)
        now, then = medians(*timers, rounds=rounds)
        what = f"{'a first ' * is_first}`{method}` on `{name}`, {n_cores} core{'s' * (n_cores > 1)}"
        yield [what, f"{now:.1f} s", f"commit {RELEASE}", f"{then:.1f} s", f"{then / now:.1f}×"]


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
        yield [f"an iteration of {what}{precision}", *times, f"{theirs / seconds:.0f}×"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "scenes", type=Path, nargs="?", help="for whole runs: has studio-2 and so on"
    )
    parser.add_argument("--rounds", type=int, default=3, help="of each whole run")
    given, headings = parser.parse_args(), ["what", "time", "against", "its time", "ratio"]
    if given.scenes:
        with tempfile.TemporaryDirectory() as scratch:
            print_table(headings, whole_runs(given.scenes.resolve(), Path(scratch), given.rounds))
    print_table(headings, [*spatial_iterations(), *demixing_iterations()])


if __name__ == "__main__":
    main()
