"""Hypothesis strategies that lean towards hard cases."""

from functools import cache

import numpy as np
from hypothesis import strategies as st

from ..core.arrays import ComplexArray, IndexArray
from ..core.precision import Precision
from ..dsp.frame_choice import SHORTEST_STRETCH
from .example import Example, random_demixing, random_precision

_SEEDS = st.integers(0, 2**16)
_SPARE_BINS = st.integers(0, 4) | st.integers(0, 12)


@cache  # a new strategy is slower to validate than to draw from
def _often_zero(low: int, high: int) -> st.SearchStrategy[int]:
    """Keep many examples free of each hardship, so that one does not mask the others."""
    return st.just(0) | st.integers(low, high)


def examples() -> st.SearchStrategy[Example]:
    """2 to 6 channels, down to one bin or frame, with extreme gains, silence and collinearity."""
    return st.builds(
        Example,
        n_channels=st.integers(2, 6),
        n_bins=st.integers(1, 5) | st.integers(1, 20),
        n_frames=st.integers(7, 26) | st.integers(1, 26),
        seed=_SEEDS,
        gain=_often_zero(-6, 6),
        spread=_often_zero(0, 12),
        collinear=_often_zero(0, 16),
        silent_frames=_often_zero(0, 6),
        silent_bins=_often_zero(0, 2),
        from_identity=st.sampled_from([True, False]),
    )


@st.composite
def delivered_examples(draw: st.DrawFn, fewest_bins: int) -> Example:
    """Like short recordings. The stages level them, and leave their silence out."""
    n_channels, gap = draw(st.integers(2, 6)), draw(_often_zero(1, 100))
    silent_frames, silent_bins = draw(_often_zero(0, 6)), draw(_often_zero(0, 2))
    fewest_frames = 2 * SHORTEST_STRETCH if gap else 6 * n_channels + 4
    return Example(
        n_channels=n_channels,
        n_bins=fewest_bins + silent_bins + draw(_SPARE_BINS),
        n_frames=fewest_frames + silent_frames + draw(st.integers(0, 15)),
        seed=draw(_SEEDS),
        gain=draw(_often_zero(-6, 6)),
        spread=draw(_often_zero(0, 3)),
        collinear=draw(_often_zero(0, 1)),
        silent_frames=silent_frames,
        silent_bins=silent_bins,
        from_identity=draw(st.sampled_from([True, False])),
        gap=gap,
        delivered=True,
    )


def mixtures() -> st.SearchStrategy[ComplexArray]:
    """The spectrograms (channel, bin, frame) of `examples`."""
    return examples().map(Example.mixture)


def demixing_matrices(n_bins: int, n_channels: int) -> st.SearchStrategy[ComplexArray]:
    """Invertible matrices (bin, source, channel)."""
    return _SEEDS.map(lambda seed: random_demixing(np.random.default_rng(seed), n_bins, n_channels))


def block_partitions(n_bins: int) -> st.SearchStrategy[IndexArray]:
    """The edges of ragged blocks, from 0 to ``n_bins``."""
    joins = st.lists(st.booleans(), min_size=n_bins - 1, max_size=n_bins - 1)
    return joins.map(lambda joined: np.flatnonzero(np.logical_not([False, *joined, False])))


@st.composite
def precisions(draw: st.DrawFn, shape: tuple[int, int, int], *, coupled: bool = True) -> Precision:
    """Precisions for estimates of this shape: (source, bin, frame)."""
    n_sources, n_bins, n_frames = shape
    edges = draw(block_partitions(n_bins)) if coupled else np.arange(n_bins + 1)
    rng = np.random.default_rng(draw(_SEEDS))
    return random_precision(rng, n_sources, edges, n_frames, draw(_often_zero(0, 12)))


def degrees_of_freedom() -> st.SearchStrategy[float]:
    """ν from 0.1 to a million, evenly in its logarithm."""
    return st.floats(-1, 6).map(lambda exponent: 10.0**exponent)
