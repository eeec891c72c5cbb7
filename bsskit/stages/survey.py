"""Survey: how many sources there are and when each sounds, by the directions of their onsets."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ..audio.recording import Recording
from ..audio.stft import STFT
from ..core.arrays import IndexArray, RealArray
from ..core.errors import InputError
from ..core.grid import Grid, bin_spacing, subgrid
from ..core.parallel import serial_blas
from ..spatial.census import Census, take_census
from ..spatial.onsets import find_onsets
from ..spatial.places import Places
from .inspect import Inspection
from .transform import RecordedSpectra, Spectra, energy_by_frame

_STFT = STFT(0.064, overlap=0.5, window="hann")
_HERTZ, _LOW_HERTZ, _MOST_BINS = (200, 4000), 1500, 128
_MOST_STRETCHES, _STRETCH = 448, 10  # of a long recording, and the frames in each
_MOST_SEEDS = 1200  # frames
_FEWEST_FRAMES, _FEWEST_BINS = 32, 8
_ECHO_SECONDS = 0.1
_MOST_SOURCES = 10  # on fewer microphones


@dataclass(frozen=True, eq=False)
class _Findings:
    census: Census
    times: RealArray  # of its frames
    places: Places


@dataclass(eq=False)
class Survey:
    """It is taken when first asked for."""

    spectra: Spectra
    inspection: Inspection
    _taken: list[_Findings | None] = field(default_factory=list)
    _thinning: int = 1

    @classmethod
    def of(cls, recording: Recording, inspection: Inspection) -> "Survey":
        return cls(RecordedSpectra(recording, _STFT.framing(recording.rate)), inspection)

    @classmethod
    def without_census(cls, spectra: Spectra, inspection: Inspection) -> "Survey":
        return cls(spectra, inspection, [None])

    @property
    def places(self) -> Places | None:
        found = self._found()
        return found.places if found else None

    def has_more_places_than(self, n_sources: int) -> bool:
        """A glance at half of the bins is enough to rule it out."""
        glance = self if self._taken else replace(self, _taken=[], _thinning=2)
        return all(each.places and each.places.outnumber(n_sources) for each in (glance, self))

    def shows_a_move(self, n_sources: int) -> bool:
        """Whether so many sources account for all places only by going from one to the next."""
        places = self.places
        return places is not None and places.fewest_sources <= n_sources < len(places)

    def count(self, *, may_move: bool = False) -> int:
        if len(self.inspection.independent) < 2:
            return 1
        if not (found := self._found()):
            raise InputError(
                "the sources cannot be counted: that needs over a second of sound between "
                f"{_HERTZ[0]} and {_HERTZ[1]} Hz; give their number with n_sources (--sources N)"
            )
        return found.places.n_sources if may_move else found.census.count

    def activities(self, n_sources: int, grid: Grid) -> RealArray | None:
        """(source, frame), for the frames of another STFT; zero where nothing was surveyed."""
        found = self._found()
        if not found or n_sources not in found.census.activities:
            return None
        activities, times = found.census.activities[n_sources], found.times
        reach = (1 / bin_spacing(grid.frequencies) + _STFT.window_seconds) / 2
        ends = np.searchsorted(times, [grid.times - reach - 4 * _ECHO_SECONDS, grid.times + reach])
        spread = np.zeros((n_sources, len(grid.times)))
        for offset in range(int((ends[1] - ends[0]).max())):
            near = np.minimum(ends[0] + offset, len(times) - 1)
            age = grid.times - times[near]
            within = np.cos(np.pi / 2 * np.clip(age / reach, -1, 1)) ** 4
            echo = 0.15 * np.exp(-abs(age) / _ECHO_SECONDS) * (age > 0)
            spread += activities[:, near] * (within + echo) * (ends[0] + offset < ends[1])
        return spread

    def _found(self) -> _Findings | None:
        if not self._taken:
            self._taken.append(self._take())
        return self._taken[0]

    @serial_blas()
    def _take(self) -> _Findings | None:
        bins = np.arange(*np.searchsorted(self.spectra.grid.frequencies, _HERTZ))
        if len(bins) < _FEWEST_BINS or len(self.inspection.independent) < 2:
            return None
        frames = self.spectra.stretches(_MOST_STRETCHES * _STRETCH, _STRETCH)
        excerpt = self.spectra.excerpt(
            frames, bins[:: -(-len(bins) * self._thinning // _MOST_BINS)]
        )
        x = excerpt.spectrogram[self.inspection.independent]
        energies = energy_by_frame(x.reshape(-1, x.shape[2]))
        sounding = energies > 1e-10 * energies.mean()
        if sounding.sum() < _FEWEST_FRAMES:
            return None
        grid = subgrid(excerpt.grid, frames=sounding)
        # After digital silence, as from a noise gate, a sound begins too.
        follows = excerpt.grid.frames - np.roll(excerpt.grid.frames, 2) == 2
        onsets = find_onsets(x.compress(sounding, axis=2), follows[sounding])
        census = take_census(onsets, grid.frequencies < _LOW_HERTZ, _MOST_SEEDS // self._thinning)
        return _Findings(census, grid.times, Places.of(census.activities[census.count], grid.times))


@dataclass(frozen=True, eq=False)
class Tally:
    n_sources: int  # to be separated
    passed: IndexArray  # the channels that are sources as they are
    n_channels: int  # to separate them by

    def require_a_channel_each(self) -> None:
        if self.n_sources > self.n_channels:
            wanted, most = (count + len(self.passed) for count in (self.n_sources, self.n_channels))
            raise InputError(
                f"cannot separate {wanted} sources with {most} independent microphones by filters "
                f"alone: ask for at most {most}, or use the method auto, speech, fastmnmf or cacgmm"
            )


def count_sources(
    wanted: int | Literal["auto"] | None, survey: Survey, *, may_move: bool = False
) -> Tally:
    n_channels, apart = len(survey.inspection.independent), survey.inspection.apart
    if wanted == "auto":
        return Tally(survey.count(may_move=may_move), np.sort(apart), n_channels)
    wanted = wanted or n_channels + len(apart)
    passed = np.sort(apart[: max(wanted - n_channels, 0)])
    most = n_channels if n_channels < 2 else max(n_channels, _MOST_SOURCES)
    if wanted - len(passed) > most:
        raise InputError(
            f"cannot separate {wanted} sources with {n_channels + len(apart)} independent "
            f"microphones: ask for at most {most + len(apart)}, or record with more microphones"
        )
    return Tally(wanted - len(passed), passed, n_channels)


def count_guided(n_names: int, survey: Survey) -> Tally:
    """A guide's talkers may be many, as few of them speak at once."""
    inspection = survey.inspection
    if len(inspection.independent) < min(n_names, 2):
        raise InputError(
            "a guide needs two or more microphones that hear the same room: leave it out"
        )
    return Tally(n_names, np.sort(inspection.apart), len(inspection.independent))
