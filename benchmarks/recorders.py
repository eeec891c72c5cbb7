"""`auto` on the pairs, with the second channel spoiled as a second recorder would spoil it."""

import warnings

import numpy as np
from cases import case_names, load_case
from harness import one_process_a_core, print_table
from scipy.signal import resample

import bsskit

RATE = 16000


def later(signal: np.ndarray, count: int) -> np.ndarray:
    return np.pad(signal, (count, 0))


def drifting(signal: np.ndarray, ppm: int) -> np.ndarray:
    return resample(np.pad(signal, (0, 10**6 - len(signal))), 10**6 + ppm)


FAULTS = {
    "in step": lambda x: x,
    "200 ms late": lambda x: later(x, RATE // 5),
    "100 ppm fast": lambda x: drifting(x, 100),
    "10 ms dropped at 4 s": lambda x: np.delete(np.pad(x, (0, 160)), np.arange(160) + 4 * RATE),
}


def gain(name: str, fault: str, sync: bool) -> float:
    mixed = load_case(name)
    first, second = mixed.mixture
    warnings.simplefilter("ignore", bsskit.BsskitWarning)
    sources = bsskit.separate([first, FAULTS[fault](second)[: len(first)]], RATE, sync=sync).sources
    return float(bsskit.evaluate(mixed.images[:, 0], sources, first).sdr_improvement.mean())


def main() -> None:
    names, rows = [name for name in case_names() if name.startswith("pair")], []
    with one_process_a_core() as pool:
        for fault in FAULTS:
            runs = [
                [pool.submit(gain, name, fault, sync) for name in names] for sync in (True, False)
            ]
            gains = np.array([[run.result() for run in row] for row in runs])
            rows.append([fault, *(f"{row.mean():.1f} ({row.min():.1f})" for row in gains)])
    print_table(["the second channel is", "aligned", "with `--no-sync`"], rows)


if __name__ == "__main__":
    main()
