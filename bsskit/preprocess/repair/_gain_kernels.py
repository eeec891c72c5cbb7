"""The inner loops of the gain tracker, which many recordings without any fault also run."""

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import IndexArray, MaskArray, RealArray
from ...core.kernels.jit import kernel
from ...core.kernels.memory import groups_of, load, store


@kernel
def count_cells(
    rows: NDArray[np.uint8],
    differences: NDArray[np.int16],
    steps: IndexArray,
    chosen: MaskArray,
    counts: NDArray[np.int32],
) -> None:
    """Count each bin's chosen frames in counts[bin, row, difference less the frame's step]."""
    top = counts.shape[2] - 1
    for i in range(len(rows)):
        for j in range(len(steps)):
            counts[i, rows[i, j], min(max(differences[i, j] - steps[j], 0), top)] += chosen[j]


@kernel
def add_windows(
    tables: RealArray, rows: NDArray[np.uint8], firsts: NDArray[np.uint8], scores: RealArray
) -> None:
    """Set scores[frame] to the sum of the runs of tables[bin, row] from the given first places."""
    last = groups_of(scores) - 1
    for j in range(len(scores)):
        for g0 in range(0, last + 1, 3):  # three sums stay in registers
            g1, g2 = min(g0 + 1, last), min(g0 + 2, last)
            s0 = s1 = s2 = 0.0
            for i in range(len(tables)):
                run = tables[i, rows[i, j], firsts[i, j] :]
                s0, s1, s2 = s0 + load(run, g0), s1 + load(run, g1), s2 + load(run, g2)
            store(s0, scores, j, g0)
            store(s1, scores, j, g1)
            store(s2, scores, j, g2)


@kernel
def viterbi(
    scores: RealArray, step_cost: float, leap_cost: float, best: RealArray, path: IndexArray
) -> None:
    """Find the path through scores (frame, state) with the highest sum, less the costs of moves.

    A move costs ``step_cost`` for each state that it passes, but at most ``leap_cost``. ``best``
    has the shape of the scores, and gets the highest sum that ends in each place.
    """
    n_frames, n_states = scores.shape
    for state in range(n_states):
        best[0, state] = scores[0, state]
    for j in range(1, n_frames):
        before, after = best[j - 1], best[j]
        top = before[0]
        for state in range(n_states):
            top = max(top, before[state])
        reached = top - leap_cost
        for state in range(n_states):  # from below, and then from above
            reached = after[state] = max(reached - step_cost, before[state], top - leap_cost)
        for state in range(n_states - 1, -1, -1):
            reached = max(reached - step_cost, after[state])
            after[state] = reached + scores[j, state]
    for j in range(n_frames - 1, -1, -1):
        highest = 0.0
        for state in range(n_states):
            move = abs(state - path[j + 1]) if j + 1 < n_frames else 0
            total = best[j, state] - min(step_cost * move, leap_cost)
            if total > highest or not state:
                highest, path[j] = total, state
