"""Whether each source stays in its output, which neither a sum nor a best match can tell."""

from itertools import permutations

import numpy as np


def orders(references, estimates, length):
    """The orders of the estimates that fit best in some piece of about so many samples.

    There is just one if no source ever changes its output. Silent pieces have no say.
    """
    errors, sources = (references[:, None] - estimates[None]) ** 2, np.arange(len(references))
    found, silence = set(), 1e-3 * abs(references).max()
    for piece in np.array_split(np.arange(references.shape[1]), references.shape[1] // length):
        if abs(references[:, piece]).max() > silence:
            table = errors[..., piece].sum(axis=2)
            candidates = permutations(range(len(estimates)), len(references))
            found.add(min((table[sources, order].sum(), order) for order in candidates)[1])
    return found


def stay_in_place(references, estimates, length):
    return len(orders(references, estimates, length)) == 1
