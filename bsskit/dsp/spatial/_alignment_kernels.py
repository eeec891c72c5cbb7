"""Passes over envelopes (bin, source, frame)."""

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import IndexArray
from ...core.kernels.jit import kernel
from ...core.kernels.lanes import sqrt, total
from ...core.kernels.memory import groups_of, load, real_like, store

Envelopes = NDArray[np.float32]  # single precision will do for ranking


@kernel
def accumulate(envelopes: Envelopes, order: IndexArray, running: Envelopes) -> None:
    """running[i + 1] = running[i] + bin i, with its sources in order."""
    for i in range(len(order)):
        for n in range(order.shape[1]):
            for g in range(groups_of(envelopes)):
                own = load(envelopes, i, order[i, n], g)
                store(load(running, i, n, g) + own, running, i + 1, n, g)


@kernel
def guide(
    start: int,
    stop: int,
    envelopes: Envelopes,
    order: IndexArray,
    running: Envelopes,
    spans: IndexArray,
    guides: Envelopes,
    scores: Envelopes,
) -> None:
    """Fill the guides, or scores[bin, place, source] with their products with the envelopes.

    A guide is the other bins in the first span, plus those in the other spans, each at unit length.
    """
    n_sources, groups = order.shape[1], groups_of(envelopes)
    near, far = real_like(running, n_sources, groups), real_like(running, n_sources, groups)
    for i in range(start, stop):
        ends, near_power, far_power = spans[i], 0.0, 0.0
        for n in range(n_sources):
            for g in range(groups):
                a = load(running, ends[0, 1], n, g) - load(running, ends[0, 0], n, g)
                a, b = a - load(envelopes, i, order[i, n], g), 0.0
                for k in range(1, len(ends)):
                    if ends[k, 1] > ends[k, 0]:
                        b += load(running, ends[k, 1], n, g) - load(running, ends[k, 0], n, g)
                near[n, g], far[n, g] = a, b
                near_power, far_power = near_power + a * a, far_power + b * b
        near_gain, far_gain = (
            1 / sqrt(total(near_power) + 1e-20),
            1 / sqrt(total(far_power) + 1e-20),
        )
        for n in range(n_sources):
            for g in range(groups):
                near[n, g] = near_gain * near[n, g] + far_gain * far[n, g]
                if len(guides):
                    store(near[n, g], guides, i, n, g)
            for m in range(scores.shape[2]):
                score = 0.0
                for g in range(groups):
                    score += near[n, g] * load(envelopes, i, m, g)
                scores[i, n, m] = total(score)
