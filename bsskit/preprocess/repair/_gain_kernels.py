"""The inner loops of the gain tracker, which many recordings without any fault also run."""

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import IndexArray, MaskArray, RealArray
from ...core.kernels.jit import kernel


@kernel
def count_cells(
    phases: NDArray[np.uint8],
    differences: NDArray[np.int16],
    steps: IndexArray,
    chosen: MaskArray,
    counts: IndexArray,
) -> None:
    """Add the chosen (bin, frame) to counts[bin, phase, difference less the frame's step]."""
    top = counts.shape[2] - 1
    for i in range(len(phases)):
        for j in range(len(steps)):
            counts[i, phases[i, j], min(max(differences[i, j] - steps[j], 0), top)] += chosen[i, j]


@kernel
def add_windows(tables: RealArray, firsts: IndexArray, scores: RealArray) -> None:
    """Add to scores[frame] the run of each bin's table that begins at firsts[bin, frame]."""
    for i in range(len(tables)):
        for j in range(len(scores)):
            window, own = tables[i, firsts[i, j] :], scores[j]
            for k in range(len(own)):
                own[k] += window[k]


@kernel
def viterbi(
    scores: RealArray,
    costs: RealArray,
    best: RealArray,
    origins: NDArray[np.int8],
    path: IndexArray,
) -> None:
    """Find the path through scores (frame, state) with the highest sum, less costs[to, from].

    ``best`` holds two rows of zeros on entry, and ``origins`` has the shape of the scores.
    """
    n_frames, n_states = scores.shape
    for j in range(n_frames):
        before, after = best[j % 2], best[1 - j % 2]
        for state in range(n_states):
            highest, origin = before[0] - costs[state, 0], 0
            for other in range(1, n_states):
                total = before[other] - costs[state, other]
                if total > highest:
                    highest, origin = total, other
            after[state], origins[j, state] = highest + scores[j, state], origin
    last, state = best[n_frames % 2], 0
    for other in range(n_states):
        if last[other] > last[state]:
            state = other
    for j in range(n_frames - 1, -1, -1):
        path[j], state = state, origins[j, state]
