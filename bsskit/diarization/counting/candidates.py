"""Groups of frames whose onsets come from the same directions: more than there are sources."""

from functools import partial, reduce
from operator import iadd

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import IndexArray, MaskArray
from ...core.parallel import for_each
from ...dsp.spatial.onsets import Onsets

Singles = NDArray[np.float32]  # will do for ranking

# Set by trial, with the thresholds of counter.py, as are the numbers below.
_NEIGHBOURS = 10  # the frames most like a seed, which make its group
_APART = 4  # frames: nearer ones are alike whatever they hold
_CHANCE = 10  # onsets: a likeness that rests on fewer is doubted
_PURE = 0.2  # the share of a frame's directions that a group must explain


def find_candidates(onsets: Onsets, count: int, most_seeds: int) -> MaskArray:
    """Return (candidate, frame). At most so many frames are tried as seeds."""
    signatures, present = _signatures(onsets)
    members = _seeds(signatures, present, count, most_seeds)
    flat, n_onsets = signatures.reshape(len(present), -1), present.sum(axis=1)
    for _ in range(3):  # of k-means
        weights = 1 / (members @ present + 1)
        means = (members @ flat).reshape(count, *signatures.shape[1:]) * weights[..., None]
        # A frame's likeness to itself does not count.
        products = means.reshape(count, -1) @ flat.T - members * (weights @ present.T)
        scores = 2 * products - (means**2).sum(axis=2) @ present.T
        is_clear = (scores > _PURE * n_onsets) & (n_onsets >= 3)
        members = ((np.arange(count)[:, None] == scores.argmax(axis=0)) & is_clear).astype("f4")
    return members > 0


def _signatures(onsets: Onsets) -> tuple[Singles, Singles]:
    """Unit vectors (frame, bin, entry), whose products are 0 by chance, and where there is one."""
    size, (n_bins, n_frames) = onsets.size, onsets.shape
    identity = np.eye(size, dtype=np.float32).ravel()
    scales = np.sqrt((2 - identity) / (1 - 1 / size))
    signatures = np.zeros((n_frames, n_bins, size**2), np.float32)
    present = np.zeros((n_frames, n_bins), np.float32)
    signatures[onsets.frames, onsets.bins] = (onsets.directions - identity / size) * scales
    present[onsets.frames, onsets.bins] = 1
    return signatures, present


def _seeds(signatures: Singles, present: Singles, count: int, most_seeds: int) -> Singles:
    """Take each frame with its likes, and again and again the group that is least explained."""
    frames = np.argsort(-present.sum(axis=1), kind="stable")[:most_seeds]
    apart = abs(frames[:, None].astype(np.int32) - frames.astype(np.int32)) >= _APART

    def gram_of(bins: slice) -> Singles:
        flat = signatures[frames, bins].reshape(len(frames), -1)
        return flat @ flat.T

    half = present.shape[1] // 2
    products = apart * np.add(*for_each(gram_of, [slice(half), slice(half, None)]))
    pairs = apart * (present[frames] @ present[frames].T)
    likes = np.argpartition(products / (pairs + _CHANCE), -_NEIGHBOURS, axis=1)[:, -_NEIGHBOURS:]
    shared, chances = for_each(partial(_between_groups, likes), [products, pairs])
    gram = shared / (chances + 2.5 * _CHANCE)

    members, chosen = np.zeros((count, len(present)), np.float32), list[int]()
    for seed in members:
        chosen.append(int(_unexplained(gram, chosen).argmax()))
        seed[frames[likes[chosen[-1]]]] = 1
    return members


def _between_groups(groups: IndexArray, table: Singles) -> Singles:
    """Sum a symmetric table over the members of each two groups."""
    for _ in range(2):
        table = reduce(iadd, (table.take(members, axis=0) for members in groups.T)).T.copy()
    return table


def _unexplained(gram: Singles, chosen: list[int]) -> Singles:
    """What is left of each group beside the nearest sum of chosen ones, by coordinate descent."""
    strengths, weights = gram.diagonal().clip(1e-3), np.zeros((len(gram), len(chosen)))
    for _ in range(10):
        for k, group in enumerate(chosen):
            step = (gram[:, group] - weights @ gram[chosen, group]) / strengths[group]
            weights[:, k] = (weights[:, k] + step).clip(0, 10)
    return strengths - (weights * gram[:, chosen]).sum(axis=1)
