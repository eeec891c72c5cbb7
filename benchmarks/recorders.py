"""`auto` on the pairs, with the second channel spoiled as a second recorder would spoil it."""

from functools import partial

import numpy as np
from cases import RATE, cases
from harness import benched, print_table
from scipy.signal import resample

import bsskit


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


def spoiled(fault: str, sync: bool, mixture: np.ndarray, rate: int, n_sources: int) -> np.ndarray:
    first, second = mixture
    return bsskit.separate([first, FAULTS[fault](second)[: len(first)]], rate, sync=sync).sources


def main() -> None:
    rows = []
    for fault in FAULTS:
        methods = {f"sync={sync}": partial(spoiled, fault, sync) for sync in (True, False)}
        found = benched(cases("pair-*"), methods).methods
        rows.append([fault, *(f"{row.mean:.1f} ({row.worst:.1f})" for row in found)])
    print_table(["the second channel is", "aligned", "with `--no-sync`"], rows)


if __name__ == "__main__":
    main()
