"""The method wpe beside nara_wpe's NumPy versions, with that package's usual settings."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from cases import RATE, images_of
from harness import print_table, timed
from nara_wpe import utils, wpe

import bsskit
from bsskit.core.arrays import ComplexArray, RealArray

VERSIONS, N_TURNS = (wpe.wpe_v6, wpe.wpe_v7, wpe.wpe_v8), 5
Version = Callable[..., ComplexArray]


def on_samples(version: Version, mixture: RealArray) -> RealArray:
    y = version(utils.stft(mixture, 512, 128).transpose(2, 0, 1), 10, 3, 3)
    return utils.istft(y.transpose(1, 2, 0), 512, 128)


def after_a_rest(run: Callable[[], object]) -> float:
    time.sleep(0.3)  # the other side's threads spin for a while
    return timed(run)


def race(ours: Callable[[], object], theirs: list[Callable[[], object]]) -> list[str]:
    times = np.median(
        [[after_a_rest(run) for run in (ours, *theirs)] for _ in range(N_TURNS)], axis=0
    )
    return [f"{times[0]:.2f} s", f"{times[1:].min():.2f} s", f"{times[1:].min() / times[0]:.1f}×"]


def main() -> None:
    array = images_of("array-8mic-470ms").sum(axis=0)
    rows = []
    for mixture in array[:2], array:
        separator = bsskit.separate(mixture, RATE, "wpe").separator
        x = separator.stft.forward(mixture, RATE)
        by_bin = np.ascontiguousarray(x.swapaxes(0, 1))
        expected = wpe.wpe_v8(by_bin, 10, 3, 3).swapaxes(0, 1)
        error = np.linalg.norm(separator.separate_stft(x).sources - expected)
        difference = f"{20 * np.log10(error / np.linalg.norm(expected)):.0f} dB"
        spectra = race(
            partial(separator.separate_stft, x), [partial(f, by_bin, 10, 3, 3) for f in VERSIONS]
        )
        samples = race(
            partial(bsskit.separate, mixture, RATE, "wpe"),
            [partial(on_samples, f, mixture) for f in VERSIONS],
        )
        count = str(len(mixture))
        rows += [[count, "a spectrogram", *spectra, difference], [count, "samples", *samples, ""]]
    print_table(["channels", "from and to", "`wpe`", "nara_wpe", "ratio", "difference"], rows)


if __name__ == "__main__":
    main()
