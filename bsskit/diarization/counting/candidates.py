"""Groups of frames whose onsets come from the same directions: more than there are sources."""

from dataclasses import dataclass
from functools import partial, reduce
from operator import iadd

import numpy as np

from ...core.arrays import IndexArray, MaskArray
from ...core.parallel import for_each
from ...dsp.spatial.signatures import Onsets, Singles, to_signatures


@dataclass(frozen=True)
class CandidateThresholds:
    """These were set by trial with the source counter's, as were the numbers in the code."""

    group_frames: int = 10  # the frames most like a seed, which make its group
    min_distance_frames: int = 4  # nearer ones are alike whatever they hold
    trusted_onsets: int = 10  # a similarity that rests on fewer is doubted
    min_explained_share: float = 0.2  # of a frame's directions, for it to join a group


_GROUP = CandidateThresholds()


def find_candidates(onsets: Onsets, count: int, most_seeds: int) -> MaskArray:
    """Return each candidate's frames (candidate, frame), by k-means from at most so many seeds."""
    signatures, present = _signatures(onsets)
    members = _seeds(signatures, present, count, most_seeds)
    flat, n_onsets = signatures.reshape(len(present), -1), present.sum(axis=1)
    for _ in range(3):  # of k-means
        weights = 1 / (members @ present + 1)
        means = (members @ flat).reshape(count, *signatures.shape[1:]) * weights[..., None]
        # A frame's similarity to itself does not count.
        products = means.reshape(count, -1) @ flat.T - members * (weights @ present.T)
        scores = 2 * products - (means**2).sum(axis=2) @ present.T
        is_clear = (scores > _GROUP.min_explained_share * n_onsets) & (n_onsets >= 3)
        members = ((np.arange(count)[:, None] == scores.argmax(axis=0)) & is_clear).astype("f4")
    return members > 0


def _signatures(onsets: Onsets) -> tuple[Singles, Singles]:
    """Return the signatures (frame, bin, entry) at unit length, and where there is one."""
    size, (n_bins, n_frames) = onsets.n_components, onsets.shape
    signatures = np.zeros((n_frames, n_bins, size**2), np.float32)
    present = np.zeros((n_frames, n_bins), np.float32)
    scaled = onsets.directions / np.sqrt(1 - 1 / size)
    signatures[onsets.frames, onsets.bins] = to_signatures(scaled)
    present[onsets.frames, onsets.bins] = 1
    return signatures, present


def _seeds(signatures: Singles, present: Singles, count: int, most_seeds: int) -> Singles:
    """Group each frame with its nearest neighbours, and then pick the least explained group."""
    frames = np.argsort(-present.sum(axis=1), kind="stable")[:most_seeds]
    apart = (
        abs(frames[:, None].astype(np.int32) - frames.astype(np.int32))
        >= _GROUP.min_distance_frames
    )

    def gram_of(bins: slice) -> Singles:
        flat = signatures[frames, bins].reshape(len(frames), -1)
        return flat @ flat.T

    half = present.shape[1] // 2
    products = apart * np.add(*for_each(gram_of, [slice(half), slice(half, None)]))
    pairs = apart * (present[frames] @ present[frames].T)
    size, trusted = _GROUP.group_frames, _GROUP.trusted_onsets
    groups = np.argpartition(products / (pairs + trusted), -size, axis=1)[:, -size:]
    group_products, group_pairs = for_each(partial(_between_groups, groups), [products, pairs])
    gram = group_products / (group_pairs + 2.5 * trusted)

    members, chosen = np.zeros((count, len(present)), np.float32), list[int]()
    for seed in members:
        chosen.append(int(_unexplained(gram, chosen).argmax()))
        seed[frames[groups[chosen[-1]]]] = 1
    return members


def _between_groups(groups: IndexArray, table: Singles) -> Singles:
    """Sum a symmetric table over the members of each two groups."""
    for _ in range(2):
        table = reduce(iadd, (table.take(members, axis=0) for members in groups.T)).T.copy()
    return table


def _unexplained(gram: Singles, chosen: list[int]) -> Singles:
    """Return each group's residual after the best sum of chosen ones, by coordinate descent."""
    strengths, weights = gram.diagonal().clip(1e-3), np.zeros((len(chosen), len(gram)))
    products = gram[:, chosen].T
    targets, between = (each / strengths[chosen, None] for each in (products, products[:, chosen]))
    for _ in range(10):
        for own, target, row in zip(weights, targets, between, strict=True):
            own += target - row @ weights
            np.minimum(np.maximum(own, 0, out=own), 10, out=own)
    return strengths - (weights * products).sum(axis=0)
