"""The time of one iteration beside the peers, on more channels, and as the frames grow.

All in one run and in double precision, on 10 s cases with the paper's STFT (2049 bins, 80 frames).
Rivals take turns, and each figure is a median over the rounds. Run nothing beside it.
"""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from arithmetic import share_of_peak
from cases import images_of
from harness import print_table, timed
from pyroomacoustics import bss
from ssspy.bss.cacgmm import CACGMM
from ssspy.bss.ilrma import GaussILRMA
from ssspy.bss.ipsdta import TIPSDTA
from ssspy.bss.mnmf import GaussMNMF

import bsskit
from bsskit.core.arrays import ComplexArray

CASES = {2: "pair-female-130ms-1m-a", 4: "quad-300ms", 8: "array-8mic-470ms"}
ROUNDS = 5

Timer = Callable[[ComplexArray], float]  # gives the seconds of one iteration


def spectrogram(n_channels: int) -> ComplexArray:
    x = bsskit.STFT().forward(images_of(CASES[n_channels]).sum(axis=0), 16000)
    return x / x.std()


def between(stamps: list[float]) -> float:
    return float(np.median(np.diff(stamps)))


def ours(x: ComplexArray, **changes: Any) -> float:
    stamps: list[float] = []
    settings = {
        "n_iter": 40,
        "track_cost": False,
        "callback": lambda _: stamps.append(time.perf_counter()),
    }
    bsskit.Separator(**settings | changes).separate_stft(x)
    return between(stamps)


def ssspy(make: Callable[..., Callable[..., object]], n_iter: int, x: ComplexArray) -> float:
    stamps: list[float] = []
    make(record_loss=False, callbacks=lambda _: stamps.append(time.perf_counter()))(
        x, n_iter=n_iter
    )
    return between(stamps)


def pyroomacoustics(function: Callable[..., object], n_iter: int, x: ComplexArray) -> float:
    """Its callback fires on every tenth iteration only, so subtract a run of one."""
    run = partial(function, np.ascontiguousarray(x.T))
    return (timed(partial(run, n_iter=n_iter + 1)) - timed(partial(run, n_iter=1))) / n_iter


def medians(*timers: Callable[[], float], rounds: int = ROUNDS) -> list[float]:
    return list(np.median([[timer() for timer in timers] for _ in range(rounds)], axis=0))


PEERS: dict[str, Timer] = {
    "ssspy TIPSDTA": partial(ssspy, partial(TIPSDTA, 8, 2049 // 2, 1.0), 1),
    "ssspy TIPSDTA, blocks of 4": partial(ssspy, partial(TIPSDTA, 8, 2049 // 4, 1.0), 1),
    "ssspy GaussILRMA": partial(ssspy, partial(GaussILRMA, 2), 3),
    "ssspy CACGMM": partial(ssspy, partial(CACGMM, 3, permutation_alignment=False), 3),
    "ssspy GaussMNMF": partial(ssspy, partial(GaussMNMF, 8, 3), 1),
    "pyroomacoustics ilrma": partial(
        pyroomacoustics, partial(bss.ilrma, n_components=2, proj_back=False), 6
    ),
    "pyroomacoustics auxiva": partial(pyroomacoustics, partial(bss.auxiva, proj_back=False), 20),
    "pyroomacoustics fastmnmf2": partial(
        pyroomacoustics, partial(bss.fastmnmf2, n_src=3, n_components=8), 6
    ),
}


def against_peers() -> Iterator[list[str]]:
    ilrmas = ["pyroomacoustics ilrma", "ssspy GaussILRMA"]
    for model, updater, n_channels, peers in [
        ("t-psdtf", "vcd", 4, ["ssspy TIPSDTA"]),
        ("t-psdtf:block_size=4", "vcd", 2, ["ssspy TIPSDTA, blocks of 4"]),
        ("t-psdtf:block_size=4", "vcd", 4, ["ssspy TIPSDTA, blocks of 4"]),
        ("nmf", "ip", 4, ilrmas),
        ("nmf", "ip", 8, ilrmas),
    ]:
        x = spectrogram(n_channels)
        timers = partial(ours, model=model, updater=updater), *(PEERS[peer] for peer in peers)
        own, *theirs = medians(*(partial(timer, x) for timer in timers), rounds=3)
        best, name = min(zip(theirs, peers, strict=True))
        times = f"{own * 1e3:.2f} ms", name, f"{best * 1e3:.0f} ms"
        yield [f"`{model}` + `{updater}`", str(n_channels), *times, f"{best / own:.0f}×"]


def scaling() -> Iterator[list[str]]:
    x = spectrogram(2)
    for model, updater in ("t-psdtf", "vcd"), ("nmf", "ip"), ("laplace", "ip"):
        run = partial(ours, model=model, updater=updater)
        plain, tracked = medians(partial(run, x), partial(run, x, track_cost=True), rounds=15)
        once, *longer = medians(
            *(partial(run, np.tile(x, factor), n_iter=15) for factor in (1, 3, 10))
        )
        yield [
            f"`{model}` + `{updater}`",
            f"{tracked / plain - 1:+.0%}",
            *(f"{t / once:.1f}×" for t in longer),
        ]


def main() -> None:
    headings = ["one iteration of", "channels", "time", "peer", "its time", "ratio"]
    print_table(headings, against_peers())
    print_table(["pairing", "with the cost tracked", "3× the frames", "10× the frames"], scaling())
    print(share_of_peak(spectrogram(2)))


if __name__ == "__main__":
    main()
