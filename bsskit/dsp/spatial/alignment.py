"""Permutation alignment: putting each bin's estimates in the same order of sources.

The cue is that of Sawada, Araki and Makino (2007): a source's share of a bin's power rises and
falls over time much as it does in neighbouring bins and at the bin's harmonics.
"""

from collections import Counter
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import IndexArray, RealArray
from ...core.parallel import for_each, in_parallel, pieces
from . import _alignment_kernels as kernels
from ._alignment_kernels import Envelopes

# In Hz, to either side of a bin. Set by trial on the test data's cases, as are the harmonics.
_NEIGHBOURHOODS = 2000.0, 250.0
_AROUND_HARMONIC = 30.0
_HARMONICS = 2, 3, 4

_SURE = 2000.0  # Hz: in a stream, the bins below lead those above
_ROUNDS = 5  # at most, for each neighbourhood
_SETTLED = 0.002  # the share of bins that may still be changing


def align(shares: RealArray, frequencies: RealArray, *, afresh: bool = True) -> IndexArray:
    """From shares (source, bin, frame), return each bin's order of sources.

    Unless ``afresh``, most bins are taken to be in order already.
    """
    envelopes = _standardised(shares)
    order = np.tile(np.arange(len(shares)), (len(envelopes), 1))
    if afresh:
        order = _merge_bands(envelopes)
    scores = np.empty((*order.shape, len(shares)), np.float32)
    for reach in _NEIGHBOURHOODS:
        spans = _spans(frequencies, reach)
        for _ in range(_ROUNDS):
            _guide(envelopes, order, spans, envelopes[:0], scores)
            order, previous = best_orders(scores), order
            if (order != previous).any(axis=1).mean() < _SETTLED:
                break
    return order


class RunningAlignment:
    """A quick round at a time, on some of the bins, with guides for whole cells of them."""

    def __init__(self, frequencies: RealArray, n_sources: int, n_frames: int) -> None:
        """The bins are evenly spaced from zero."""
        self._size = size = int(np.clip(_AROUND_HARMONIC // frequencies[1], 1, len(frequencies)))
        self._centres = frequencies[size // 2 :: size][: len(frequencies) // size]
        self._cells = np.zeros((len(self._centres), n_sources, n_frames), np.float32)
        self._n_rounds = Counter[int]()  # by the first bin

    def cells_in(self, band: slice) -> slice:
        """Return the bins of the whole cells that begin in a band."""
        first, last = (min(-(-i // self._size), len(self._cells)) for i in (band.start, band.stop))
        return slice(first * self._size, last * self._size)

    def round(self, bins: slice, shares: RealArray) -> tuple[IndexArray, IndexArray]:
        """From their shares (source, bin, frame), return the bins in doubt and their orders."""
        n_sources, _, n_frames = shares.shape
        cells = slice(bins.start // self._size, bins.stop // self._size)
        envelopes = _standardised(shares).reshape(-1, self._size, n_sources, n_frames)
        self._cells[cells] = envelopes.sum(axis=1)
        self._n_rounds[bins.start] += 1
        reach = _NEIGHBOURHOODS[self._n_rounds[bins.start] % 3 == 0]
        # High bins follow the low ones, which are surer, and have no say in them.
        n_sure = int(np.searchsorted(self._centres, _SURE))
        low = int(np.searchsorted(self._centres, self._centres[cells.start] - reach))
        near = slice(low, max(cells.stop, n_sure))
        guides = _guides(self._cells[near], _spans(self._centres[near], reach))
        guides = guides[cells.start - low : cells.stop - low]
        if cells.stop > n_sure:
            guides += _unit(self._cells[:n_sure].sum(axis=0, keepdims=True))
        scores = envelopes.reshape(len(guides), -1, n_frames) @ guides.swapaxes(1, 2)
        scores = scores.reshape(-1, n_sources, n_sources).swapaxes(1, 2)
        doubtful = np.flatnonzero((scores.argmax(axis=2) != np.arange(n_sources)).any(axis=1))
        order = best_orders(scores[doubtful]).reshape(-1, n_sources).astype(np.int64)
        return bins.start + doubtful, order


def best_orders(scores: NDArray[np.floating]) -> IndexArray:
    """From scores (item, place, candidate), return the best candidate for each place."""
    n_sources = scores.shape[1]
    if n_sources <= 4:  # 24 orders, which can be tried for all items at once
        orders = np.array(list(permutations(range(n_sources))))
        by_order = scores.transpose(1, 2, 0).copy()[np.arange(n_sources), orders].sum(axis=1)
        return orders.take(by_order.argmax(axis=0), axis=0)
    from scipy.optimize import linear_sum_assignment  # slow to import

    return np.array([linear_sum_assignment(table, maximize=True)[1] for table in scores])


def _standardised(shares: RealArray) -> Envelopes:
    """With zero mean and unit norm over time."""
    by_bin = shares.swapaxes(0, 1)
    envelopes = np.empty(by_bin.shape, np.float32)

    def standardise(bins: slice) -> None:
        some = envelopes[bins]
        some[:] = by_bin[bins]
        some -= np.einsum("inj->in", some)[:, :, None] / some.shape[2]
        some /= np.sqrt(np.einsum("inj,inj->in", some, some) + 1e-20)[:, :, None]

    for_each(standardise, pieces(len(by_bin), by_bin[0].size))
    return envelopes


def _merge_bands(envelopes: Envelopes) -> IndexArray:
    """Match neighbouring bins, then neighbouring pairs of bins, and so on up to the whole band."""
    bands, usual, levels = envelopes, np.arange(envelopes.shape[1]), []
    while len(bands) > 1:
        end = len(bands) // 2 * 2
        moves = np.tile(usual, (len(bands), 1))
        moves[1:end:2] = best_orders(bands[0:end:2] @ bands[1:end:2].swapaxes(1, 2))
        merged = bands[::2].copy()
        merged[: end // 2] += bands[np.arange(1, end, 2)[:, None], moves[1:end:2]]
        bands = merged
        levels.append(moves)
    order = usual[None]
    for moves in reversed(levels):
        order = reordered(moves, order.repeat(2, axis=0)[: len(moves)])
    return order


def _spans(frequencies: RealArray, reach: float) -> IndexArray:
    """(bin, span, 2): from which bin up to which lie its neighbours, and then each harmonic."""
    centres = np.outer(frequencies, (1, *_HARMONICS))
    radii = np.array([reach, *[_AROUND_HARMONIC] * len(_HARMONICS)])
    low = np.searchsorted(frequencies, (centres - radii).T).T
    high = np.searchsorted(frequencies, (centres + radii).T, side="right").T
    # The next bins count however far off they are, or a lone bin would follow rounding errors.
    own = np.arange(len(frequencies))
    low[:, 0] = np.minimum(low[:, 0], own - 1).clip(0)
    high[:, 0] = np.maximum(high[:, 0], own + 2).clip(0, len(own))
    spans = np.stack([low, np.where(centres <= frequencies[-1], high, low)], axis=2)
    return np.ascontiguousarray(spans, np.int64)


def _guides(envelopes: Envelopes, spans: IndexArray) -> Envelopes:
    """What each bin should look like, going by its neighbours and its harmonics in equal parts."""
    n_bins, n_sources, _ = envelopes.shape
    guides, order = np.empty_like(envelopes), np.tile(np.arange(n_sources), (n_bins, 1))
    _guide(envelopes, order, spans, guides, np.empty((n_bins, n_sources, 0), np.float32))
    return guides


def _guide(envelopes: Envelopes, order: IndexArray, spans: IndexArray, *out: Envelopes) -> None:
    running = np.empty((len(envelopes) + 1, *envelopes.shape[1:]), np.float32)
    running[0], order = 0, np.ascontiguousarray(order, np.int64)
    kernels.accumulate(envelopes, order, running)
    in_parallel(kernels.guide, len(order), envelopes, order, running, spans, *out)


def _unit(envelopes: Envelopes) -> Envelopes:
    envelopes /= np.sqrt(np.einsum("inj,inj->i", envelopes, envelopes) + 1e-20)[:, None, None]
    return envelopes


def reordered(array: NDArray[Any], order: IndexArray) -> NDArray[Any]:
    """Put the second axis of each item in its order."""
    places = order + array.shape[1] * np.arange(len(array))[:, None]
    return array.reshape(-1, *array.shape[2:]).take(places, axis=0)
