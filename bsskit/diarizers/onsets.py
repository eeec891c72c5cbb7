"""Who sounds when, by the directions of the time-frequency bins where a sound begins."""

from dataclasses import dataclass

import numpy as np

from ..audio.stft import STFT
from ..core.arrays import ComplexArray, IndexArray, RealArray
from ..core.errors import InputError
from ..core.grid import Grid, subgrid, whole_grid
from ..core.parallel import serial_blas
from ..core.parts import Diarizer, Samples
from ..spatial.census import Census, take_census
from ..spatial.onsets import find_onsets

SHORT = STFT(0.064, overlap=0.5, window="hann")
# Of a long recording, and the frames in each: 140 s, whose chosen bins take 9 MB a channel
MOST_STRETCHES, STRETCH = 448, 10
_HERTZ, _MOST_BINS = (200, 4000), 128  # the band of speech, at every other bin of `SHORT`
_LOW_HERTZ = 1500  # a wavelength of 23 cm, beside which a head's sway is small
_MOST_SEEDS = 1200  # frames: a table of their pairs takes 6 MB
_FEWEST_FRAMES, _FEWEST_BINS = 32, 8  # a second of `SHORT`, and 125 Hz

# For turns
_WORD, _PAUSE = 0.15, 0.5  # seconds: the reach of an onset, and the shortest gap between turns
_HEARD, _AMONG_OTHERS = 0.1, 0.25  # of a talker's usual activity, and of the liveliest talker's

UNCOUNTABLE = (
    "the sources cannot be counted: that needs over a second of sound between "
    f"{_HERTZ[0]} and {_HERTZ[1]} Hz; give their number with n_sources (--sources N)"
)


@dataclass(frozen=True)
class Onsets(Diarizer):
    """Tells talkers apart by position. Of a long recording, it hears 140 s in short stretches."""

    def turns(
        self, mixture: Samples, rate: int, n_sources: int | None, rng: np.random.Generator
    ) -> list[tuple[str, float, float]]:
        (n_channels, n_samples), framing = mixture.shape, SHORT.framing(rate)
        grid = whole_grid(rate, framing.frequencies(rate), framing.times(n_samples, rate))
        bins, n_whole = bins_among(grid.frequencies), n_samples // framing.hop - 1
        if bins is None or n_channels < 2 or n_whole < _FEWEST_FRAMES:
            raise InputError("the diarizer onsets needs a second of sound on two microphones")
        count = min(n_whole // STRETCH, MOST_STRETCHES)
        firsts = np.arange(count) * (STRETCH if count < MOST_STRETCHES else n_whole / count)
        frames = 1 + firsts.astype(np.int64)[:, None] + np.arange(STRETCH)
        pieces = (
            mixture[:, (row[0] - 1) * framing.hop : (row[-1] + 1) * framing.hop] for row in frames
        )
        x = np.dstack(
            [framing.analyze(framing.cut(np.asarray(piece)))[:, bins] for piece in pieces]
        )
        if not (found := census_of(x, subgrid(grid, bins, frames.ravel()))):
            raise InputError(UNCOUNTABLE)
        census, times = found
        if (n_sources or 1) not in census.activities:
            raise InputError(f"the diarizer onsets tells at most {max(census.activities)} apart")
        skipped = n_whole / count / STRETCH - 1 if count == MOST_STRETCHES else 0
        reach = _WORD + skipped * STRETCH * framing.hop / rate / 2
        return _as_turns(
            census.activities[n_sources or census.count], times, reach, n_samples / rate
        )


def bins_among(frequencies: RealArray, thinning: int = 1) -> IndexArray | None:
    bins = np.arange(*np.searchsorted(frequencies, _HERTZ))
    return bins[:: -(-len(bins) * thinning // _MOST_BINS)] if len(bins) >= _FEWEST_BINS else None


@serial_blas()
def census_of(x: ComplexArray, grid: Grid, thinning: int = 1) -> tuple[Census, RealArray] | None:
    """Also return the times of its frames. There is none of too little sound."""
    energies = np.einsum("mij,mij->j", x, x.conj()).real
    sounding = energies > 1e-10 * energies.mean()
    if sounding.sum() < _FEWEST_FRAMES:
        return None
    # After digital silence, as from a noise gate, a sound begins too.
    follows = grid.frames - np.roll(grid.frames, 2) == 2
    found = find_onsets(x.compress(sounding, axis=2), follows[sounding])
    census = take_census(found, grid.frequencies < _LOW_HERTZ, _MOST_SEEDS // thinning)
    return census, grid.times[sounding]


def _as_turns(
    activities: RealArray, times: RealArray, reach: float, seconds: float
) -> list[tuple[str, float, float]]:
    low, high = np.searchsorted(times, [times - _WORD, times + _WORD])
    sums = np.pad(activities.cumsum(axis=1), [(0, 0), (1, 0)])
    near, turns = sums[:, high] - sums[:, low], []
    for n, own in enumerate(near):
        usual = (own**2).sum() / (own.sum() + 1e-30)
        is_heard = (own > _HEARD * usual) & (own > _AMONG_OTHERS * near.max(axis=0))
        is_heard[own.argmax()] = True
        heard = times[is_heard]
        for run in np.split(
            heard, 1 + np.flatnonzero(np.diff(heard) > _PAUSE + 2 * (reach - _WORD))
        ):
            start, end = max(run[0] - reach + _WORD / 2, 0), min(run[-1] + reach, seconds)
            turns.append((f"source_{n + 1}", float(start), float(end)))
    return turns
