"""Scene analysis: what is known of the sources before they are separated."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ..core.arrays import IndexArray, RealArray
from ..core.errors import InputError
from ..core.grid import Grid, bin_spacing
from ..core.wording import option, speech_option
from ..dsp.spatial.matrices import mean_power
from ..dsp.spatial.noise_floor import is_noisy
from ..dsp.stft import SHORT, STFT
from ..io.recording import Recording
from ..preprocess.screening.channels import Screening
from ..preprocess.spectrogram import RecordedSpectra, Spectra, transform
from .counting.counter import SourceCounter
from .counting.frames import HERTZ, bins_among, count_positions
from .counting.positions import Positions
from .guides import Guide
from .turns import Turn

# An onset's echo: its weight, and the time in which that falls by 1/e
_ECHO, _ECHO_SECONDS = 0.15, 0.1
# Of a long recording, and the frames in each: 140 s, whose chosen bins take 9 MB a channel
_MOST_STRETCHES, _STRETCH = 448, 10
MUCH_OVERLAP = 0.2  # of the time with a turn
_MOST_SOURCES = 10  # on fewer microphones: source counting begins with at least so many classes


@dataclass(frozen=True, eq=False)
class _Findings:
    counter: SourceCounter
    times: RealArray  # of its frames
    positions: Positions
    is_noisy: bool


@dataclass(eq=False)
class Scene:
    """The mixture, with who speaks when. Its positions are counted once, when first asked for."""

    spectra: Spectra
    screening: Screening
    guide: Guide | None = None  # which then stands in for it
    recording: Recording | None = None  # unless the mixture came as a spectrogram
    heard: Guide | None = None  # who speaks when, whether that guides or only counts
    # The channels with no bleed that several people share, and their turns in each
    shared: dict[int, list[Turn]] = field(default_factory=dict)
    _taken: list[_Findings | None] = field(default_factory=list)
    _thinning: int = 1

    @classmethod
    def of(cls, recording: Recording, screening: Screening) -> "Scene":
        spectra = RecordedSpectra(recording, SHORT.framing(recording.rate))
        return cls(spectra, screening, recording=recording)

    @classmethod
    def without_counting(
        cls, spectra: Spectra, screening: Screening, guide: Guide | None = None
    ) -> "Scene":
        return cls(spectra, screening, guide, _taken=[None])

    def spectra_in(self, stft: STFT) -> Spectra:
        return transform(self.recording, stft) if self.recording else self.spectra

    @property
    def of_the_room(self) -> Spectra:
        """Without the channels that do not hear it, such as a remote guest's."""
        recording, rows = self.recording, self.screening.independent
        if not (recording and len(self.screening.apart)):
            return self.spectra
        room = Recording.scan(lambda: (x[rows] for x in recording.centred()), recording.rate)
        return transform(room, SHORT)

    @property
    def passed_on(self) -> IndexArray:
        """The channels that are not separated, and again for each further talker in one."""
        again = [m for m, turns in self.shared.items() for _ in range(max(turns).source)]
        return np.array([*self.screening.apart, *again], np.int64)

    @property
    def seconds(self) -> float:
        return self.recording.seconds if self.recording else float(self.spectra.grid.times[-1])

    @property
    def positions(self) -> Positions | None:
        found = self._found()
        return found.positions if found else None

    @property
    def is_noisy(self) -> bool:
        return bool((found := self._found()) and found.is_noisy)

    @property
    def are_all_at_once_in_quiet(self) -> bool:
        found = None if self.guide else self._found()
        overlaps = bool(self.heard and self.heard.overlap > MUCH_OVERLAP)
        return bool(found and (overlaps or found.positions.are_all_at_once) and not found.is_noisy)

    def has_more_positions_than(self, n_sources: int) -> bool:
        """A glance at half of the bins is enough to rule it out."""
        glance = self if self._taken else replace(self, _taken=[], _thinning=2)
        return all(
            each.positions and each.positions.outnumber(n_sources) for each in (glance, self)
        )

    def shows_a_move(self, n_sources: int) -> bool:
        """Whether so many sources account for all positions only by going from one to the next."""
        positions = self.positions
        return positions is not None and positions.fewest_sources <= n_sources < len(positions)

    def count(self, *, may_move: bool = False) -> int:
        if len(self.screening.independent) < 2:
            return 1
        if not (found := self._found()):
            raise InputError(
                "the sources cannot be counted: that needs over a second of sound between "
                f"{HERTZ[0]} and {HERTZ[1]} Hz; give their number with "
                + option("n_sources", "--sources N")
            )
        return found.positions.n_sources if may_move else found.counter.count

    def activities(self, n_sources: int, grid: Grid) -> RealArray | None:
        """(source, frame), for the frames of another STFT; zero where nothing was analysed."""
        if self.guide:
            return self.guide.speaking(grid) + 1e-12  # it has heard the pauses too
        found = self._found()
        if not found or n_sources not in found.counter.activities:
            return None
        activities, times = found.counter.activities[n_sources], found.times
        reach = (1 / bin_spacing(grid.frequencies) + SHORT.window_seconds) / 2
        ends = np.searchsorted(times, [grid.times - reach - 4 * _ECHO_SECONDS, grid.times + reach])
        spread = np.zeros((n_sources, len(grid.times)))
        for offset in range(int((ends[1] - ends[0]).max())):
            near = np.minimum(ends[0] + offset, len(times) - 1)
            age = grid.times - times[near]
            within = np.cos(np.pi / 2 * np.clip(age / reach, -1, 1)) ** 4
            echo = _ECHO * np.exp(-abs(age) / _ECHO_SECONDS) * (age > 0)
            spread += activities[:, near] * (within + echo) * (ends[0] + offset < ends[1])
        return spread

    def _found(self) -> _Findings | None:
        if not self._taken:
            self._taken.append(self._take())
        return self._taken[0]

    def _take(self) -> _Findings | None:
        bins = bins_among(self.spectra.grid.frequencies, self._thinning)
        if bins is None or len(self.screening.independent) < 2:
            return None
        frames = self.spectra.stretches(_MOST_STRETCHES * _STRETCH, _STRETCH)
        excerpt = self.spectra.excerpt(frames, bins)
        x = excerpt.spectrogram[self.screening.independent]
        if not (found := count_positions(x, excerpt.grid, self._thinning)):
            return None
        counter, times = found
        return _Findings(
            counter,
            times,
            Positions.of(counter.activities[counter.count], times),
            is_noisy(mean_power(x), excerpt.grid.frequencies),
        )


@dataclass(frozen=True, eq=False)
class SourceCount:
    n_sources: int  # to be separated
    passed: IndexArray  # the channels that are sources as they are
    n_channels: int  # to separate them by

    def require_a_channel_each(self) -> None:
        if self.n_sources > self.n_channels:
            wanted, most = (count + len(self.passed) for count in (self.n_sources, self.n_channels))
            raise InputError(
                f"cannot separate {wanted} sources with {most} independent microphones by filters "
                f"alone: ask for at most {most}, or use the method auto or speech, or a spatial "
                f"model ({option('spatial=', '--spatial')})"
            )


def count_sources(
    wanted: int | Literal["auto"] | None, scene: Scene, *, may_move: bool = False
) -> SourceCount:
    n_channels, apart = len(scene.screening.independent), scene.passed_on
    if scene.guide:
        return _count_guided(scene.guide.count_for(wanted), scene)
    if scene.heard and wanted in (None, "auto"):
        return SourceCount(len(scene.heard.names), np.sort(apart), n_channels)
    if wanted == "auto":
        return SourceCount(scene.count(may_move=may_move), np.sort(apart), n_channels)
    wanted = wanted or n_channels + len(apart)
    passed = np.sort(apart[: max(wanted - n_channels, 0)])
    most = n_channels if n_channels < 2 else max(n_channels, _MOST_SOURCES)
    if wanted - len(passed) > most:
        raise InputError(
            f"cannot separate {wanted} sources with {n_channels + len(scene.screening.apart)} "
            f"independent microphones: ask for at most {most + len(apart)}, or record with more "
            f"microphones; {speech_option()} can split people who take turns in a channel by voice"
        )
    return SourceCount(wanted - len(passed), passed, n_channels)


def _count_guided(n_names: int, scene: Scene) -> SourceCount:
    """A guide's talkers may be many, as few of them speak at once."""
    screening = scene.screening
    if len(screening.independent) < min(n_names, 2):
        raise InputError(
            "a guide needs two or more microphones that hear the same room: leave it out"
        )
    return SourceCount(n_names, np.sort(scene.passed_on), len(screening.independent))
