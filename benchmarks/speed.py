"""The time of one iteration beside the peers, and what else bears on speed.

All in one run and in double precision, on 10 s cases with the paper's STFT (2049 bins, 80 frames).
Rivals take turns, and each figure is a median over the rounds. Run nothing beside it.
"""

import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from arithmetic import share_of_peak
from cases import load_case
from harness import measure_python, print_table, timed
from pyroomacoustics import bss
from ssspy.bss.ilrma import GaussILRMA
from ssspy.bss.ipsdta import TIPSDTA

import bsskit
from bsskit.core.arrays import ComplexArray

CASES = {2: "pair-female-130ms-1m-a", 4: "quad-300ms", 8: "array-8mic-470ms"}
ROUNDS = 5

Timer = Callable[[ComplexArray], float]  # gives the seconds of one iteration


def spectrogram(n_channels: int) -> ComplexArray:
    x = bsskit.STFT().forward(load_case(CASES[n_channels]).mixture, 16000)
    return x / x.std()


def between(stamps: list[float]) -> float:
    return float(np.median(np.diff(stamps)))


def ours(
    model: str, updater: str, x: ComplexArray, *, track_cost: bool = False, n_iter: int = 40
) -> float:
    stamps: list[float] = []
    settings = {
        "n_iter": n_iter,
        "track_cost": track_cost,
        "callback": lambda _: stamps.append(time.perf_counter()),
    }
    bsskit.Separator(model, updater, **settings).separate_stft(x)
    return between(stamps)


def ssspy(make: Callable[..., Callable[..., object]], n_iter: int, x: ComplexArray) -> float:
    stamps: list[float] = []
    make(record_loss=False, callbacks=lambda _: stamps.append(time.perf_counter()))(
        x, n_iter=n_iter
    )
    return between(stamps)


def pyroomacoustics(function: Callable[..., object], n_iter: int, x: ComplexArray) -> float:
    """Its callback fires on every tenth iteration only, so subtract a run of one."""
    run = partial(function, np.ascontiguousarray(x.T), proj_back=False)
    return (timed(partial(run, n_iter=n_iter + 1)) - timed(partial(run, n_iter=1))) / n_iter


def medians(*timers: Callable[[], float], rounds: int = ROUNDS) -> list[float]:
    return list(np.median([[timer() for timer in timers] for _ in range(rounds)], axis=0))


def against_peers() -> Iterator[list[str]]:
    def tipsdta(block_size: int) -> dict[str, Timer]:
        return {"ssspy TIPSDTA": partial(ssspy, partial(TIPSDTA, 8, 2049 // block_size, 1.0), 1)}

    ilrma: dict[str, Timer] = {
        "pyroomacoustics ilrma": partial(pyroomacoustics, partial(bss.ilrma, n_components=2), 6)
    }
    both = ilrma | {"ssspy GaussILRMA": partial(ssspy, partial(GaussILRMA, 2), 3)}
    contests = [
        ("t-psdtf", "vcd", 2, tipsdta(2), 400),
        ("t-psdtf", "vcd", 4, tipsdta(2), 100),
        ("t-psdtf:block_size=4", "vcd", 2, tipsdta(4), 100),
        ("t-psdtf:block_size=4", "vcd", 4, tipsdta(4), 100),
        ("nmf", "ip", 2, ilrma, 10),
        (
            "laplace",
            "ip",
            2,
            {"pyroomacoustics auxiva": partial(pyroomacoustics, bss.auxiva, 20)},
            10,
        ),
        ("nmf", "ip", 4, both, 6),
        ("nmf", "ip", 8, both, 6),
    ]
    for model, updater, n_channels, peers, target in contests:
        x = spectrogram(n_channels)
        timers = [partial(timer, x) for timer in (partial(ours, model, updater), *peers.values())]
        own, *theirs = medians(*timers, rounds=3 if "psdtf" in model else ROUNDS)
        best, name = min(zip(theirs, peers, strict=True))
        times = f"{own * 1e3:.2f} ms", name, f"{best * 1e3:.1f} ms"
        yield [
            f"`{model}` + `{updater}`",
            str(n_channels),
            *times,
            f"{best / own:.1f}×",
            f"{target}×",
        ]


def scaling() -> Iterator[list[str]]:
    x = spectrogram(2)
    for model, updater in ("t-psdtf", "vcd"), ("nmf", "ip"), ("laplace", "ip"):
        run = partial(ours, model, updater)
        plain, tracked = medians(partial(run, x), partial(run, x, track_cost=True), rounds=15)
        once, *longer = medians(
            *(partial(run, np.tile(x, factor), n_iter=15) for factor in (1, 3, 10))
        )
        yield [
            f"`{model}` + `{updater}`",
            f"{tracked / plain - 1:+.0%}",
            *(f"{t / once:.1f}×" for t in longer),
        ]


def whole_runs(folder: Path) -> Iterator[list[str]]:
    mixture, path = load_case(CASES[2]).mixture, folder / "mix.wav"
    soundfile.write(path, mixture.T, 16000, "FLOAT")
    command = "-m", "bsskit", "separate", path, "-o", folder, "--overwrite"
    cache = {"NUMBA_CACHE_DIR": str(folder / "cache")}
    first, _ = measure_python(*command, **cache)
    whole, imports, auto = medians(
        lambda: measure_python(*command, **cache)[0],
        lambda: measure_python("-c", "import numba, scipy.fft, soundfile")[0],
        lambda: timed(bsskit.separate, mixture, 16000),
    )
    yield ["`auto` on a 10 s pair, in a running process", f"{auto:.2f} s"]
    yield ["`bsskit separate` on it", f"{whole:.2f} s"]
    yield [
        "the same, less the separation, ÷ `import numba, scipy.fft, soundfile`",
        f"{(whole - auto) / imports:.1f}×",
    ]
    yield ["compiling, on the first run of `auto`", f"{first - whole:.0f} s"]
    _, compiling = measure_python(*command, "--method", "t-ipsdta", **cache)
    seconds, memory = measure_python(*command, "--method", "t-ipsdta", **cache)
    yield ["`bsskit separate --method t-ipsdta`", f"{seconds:.1f} s"]
    yield ["its peak memory (while compiling)", f"{memory:.0f} MB ({compiling:.0f} MB)"]


def main() -> None:
    print(f"{bsskit.get_threads()} threads\n")
    print_table(
        ["one iteration of", "channels", "bsskit", "peer", "its time", "ratio", "target"],
        against_peers(),
    )
    print_table(["pairing", "with the cost tracked", "3× the frames", "10× the frames"], scaling())
    with tempfile.TemporaryDirectory() as folder:
        print_table(["whole runs", ""], whole_runs(Path(folder)))
    print(share_of_peak(spectrogram(2)))


if __name__ == "__main__":
    main()
