"""The gain tracker's kernels against plain NumPy."""

from itertools import product

import numpy as np
import pytest

from bsskit.preprocess.repair import _gain_kernels as kernels


def test_cells_are_counted_with_their_ends_clipped():
    rng = np.random.default_rng(0)
    rows, chosen = rng.integers(4, size=(3, 200), dtype=np.uint8), rng.random(200) < 0.5
    differences, steps = rng.integers(-5, 15, (3, 200), np.int16), rng.integers(-3, 4, 200)
    counts, expected = np.zeros((2, 3, 4, 10), np.int32)
    kernels.count_cells(rows, differences, steps, chosen, counts)
    np.add.at(expected, (np.arange(3)[:, None], rows, (differences - steps).clip(0, 9)), chosen)
    assert (counts == expected).all()


@pytest.mark.parametrize("length", [21, 48, 70])
def test_windows_are_summed_over_the_bins(length):
    """Beyond a row's end, there are zeros."""
    rng, scores = np.random.default_rng(0), np.ones((30, length), np.float32)
    tables = rng.random((3, 4, length + 9), np.float32)
    rows, firsts = (rng.integers(count, size=(3, 30), dtype=np.uint8) for count in (4, 16))
    kernels.add_windows(tables, rows, firsts, scores)
    padded, bins = np.pad(tables, [(0, 0), (0, 0), (0, length)]), np.arange(3)[:, None, None]
    windows = padded[bins, rows[..., None], firsts[..., None] + np.arange(length)]
    assert scores == pytest.approx(windows.sum(axis=0))


@pytest.mark.parametrize("n_frames", [1, 5, 6])
@pytest.mark.parametrize("seed", range(5))
def test_viterbi_finds_the_best_of_all_paths(n_frames, seed):
    rng, path = np.random.default_rng(seed), np.empty(n_frames, np.int64)
    scores = rng.random((n_frames, 5), np.float32)
    kernels.viterbi(scores, 0.15, 0.35, np.empty(scores.shape), path)
    paths = np.array(list(product(range(5), repeat=n_frames)))
    costs = np.minimum(0.15 * abs(np.diff(paths)), 0.35).sum(axis=1)
    totals = scores[range(n_frames), paths].sum(axis=1) - costs
    assert path.tolist() == paths[totals.argmax()].tolist()
