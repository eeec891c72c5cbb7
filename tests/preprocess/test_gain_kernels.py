"""The gain tracker's kernels against plain NumPy."""

from itertools import product

import numpy as np
import pytest

from bsskit.preprocess.repair import _gain_kernels as kernels


def test_cells_are_counted_with_their_ends_clipped():
    rng = np.random.default_rng(0)
    phases, chosen = rng.integers(4, size=(3, 200), dtype=np.uint8), rng.random((3, 200)) < 0.5
    differences, steps = rng.integers(-5, 15, (3, 200), np.int16), rng.integers(-3, 4, 200)
    counts, expected = np.zeros((2, 3, 4, 10), np.int64)
    kernels.count_cells(phases, differences, steps, chosen, counts)
    np.add.at(expected, (np.arange(3)[:, None], phases, (differences - steps).clip(0, 9)), chosen)
    assert (counts == expected).all()


def test_windows_are_summed_over_the_bins():
    rng, scores = np.random.default_rng(0), np.zeros((30, 5), np.float32)
    tables, firsts = rng.random((3, 20), np.float32), rng.integers(16, size=(3, 30))
    kernels.add_windows(tables, firsts, scores)
    windows = tables[np.arange(3)[:, None, None], firsts[..., None] + np.arange(5)]
    assert scores == pytest.approx(windows.sum(axis=0))


@pytest.mark.parametrize("n_frames", [1, 5, 6])
def test_viterbi_finds_the_best_of_all_paths(n_frames):
    rng, path = np.random.default_rng(n_frames), np.empty(n_frames, np.int64)
    scores, costs = rng.random((n_frames, 4), np.float32), rng.random((4, 4)) * (1 - np.eye(4))
    kernels.viterbi(scores, costs, np.zeros((2, 4)), np.empty(scores.shape, np.int8), path)
    paths = np.array(list(product(range(4), repeat=n_frames)))
    totals = scores[range(n_frames), paths].sum(axis=1) - costs[paths[:, 1:], paths[:, :-1]].sum(1)
    assert path.tolist() == paths[totals.argmax()].tolist()
