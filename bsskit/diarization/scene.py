"""Scene analysis: what is known of the sources before they are separated."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ..core.arrays import IndexArray, RealArray
from ..core.errors import InputError, option, speech_option
from ..core.grid import Grid, bin_spacing
from ..core.stft import SHORT_STFT, STFT
from ..dsp.spatial.matrices import mean_power
from ..dsp.spatial.noise_floor import is_noisy
from ..io.recording import Recording
from ..preprocess.screening.channels import Screening
from ..preprocess.spectrogram import Spectrogram, StreamedSpectrogram, transform
from .counting.counter import COUNTER, PositionCount, Positions, count_positions, counting_bins
from .guides import Guide
from .turns import Turn

_MOST_STRETCHES = 448  # of a long recording: 140 s, whose chosen bins take 9 MB a channel
_STRETCH_FRAMES = 10
_MAX_SOURCES = 10  # on fewer microphones: source counting begins with at least so many classes
_ECHO_WEIGHT = 0.15  # of an onset's activity, in the frames after it
_ECHO_DECAY_S = 0.1  # in which that weight falls by 1/e


@dataclass(frozen=True)
class OverlapThresholds:
    """These are shares of overlap beyond which a run does better without the turns."""

    of_turns: float = 0.5
    of_turns_if_short: float = 0.2
    short_s: float = 90.0  # the length of a short recording
    of_positions_in_noise: float = 0.75  # with music, a meeting reaches 0.55


_OVERLAP = OverlapThresholds()


class _Analysis(NamedTuple):
    counted: PositionCount
    is_noisy: bool


@dataclass(eq=False)
class Scene:
    """The mixture, with who speaks when. Its positions are counted once, when first asked for."""

    spectrogram: Spectrogram
    screening: Screening
    guide: Guide | None = None  # which then takes the place of the count
    recording: Recording | None = None  # unless the mixture came as a spectrogram
    diarization: Guide | None = None  # whether it guides or only counts the talkers
    # The channels with no bleed that several talkers share, and their turns in each
    shared: dict[int, list[Turn]] = field(default_factory=dict)
    _cache: list[_Analysis | None] = field(default_factory=list)  # which copies share

    @classmethod
    def of(cls, recording: Recording, screening: Screening) -> "Scene":
        spectrogram = StreamedSpectrogram(recording, SHORT_STFT)
        return cls(spectrogram, screening, recording=recording)

    @classmethod
    def without_counting(
        cls, spectrogram: Spectrogram, screening: Screening, guide: Guide | None = None
    ) -> "Scene":
        return cls(spectrogram, screening, guide, _cache=[None])

    def spectrogram_in(self, stft: STFT) -> Spectrogram:
        return transform(self.recording, stft) if self.recording else self.spectrogram

    @property
    def seconds(self) -> float:
        return self.recording.seconds if self.recording else float(self.spectrogram.grid.times[-1])

    @property
    def positions(self) -> Positions | None:
        return self._analysis.counted.positions if self._analysis else None

    @property
    def overlap_in_quiet(self) -> bool:
        """Whether unguided sources mostly overlap, with little noise."""
        if self.guide or not self._analysis or self._analysis.is_noisy:
            return False
        turns = self.diarization
        turns_overlap = bool(turns and turns.overlap > _OVERLAP.of_turns_if_short)
        return turns_overlap or self._analysis.counted.positions.mostly_overlap

    def talkers_overlap(self, diarization: Guide) -> bool:
        """Whether the talkers overlap too much for their turns to tell them apart."""
        if self.seconds >= _OVERLAP.short_s:
            return diarization.overlap > _OVERLAP.of_turns
        if diarization.overlap > _OVERLAP.of_turns_if_short:
            return True
        # Turns miss whoever is drowned. Positions do not, but one of them may be music.
        if not self._analysis:
            return False
        positions, most = self._analysis.counted.positions, len(diarization.names)
        # In loud noise, the turns miss most of the overlap, and the noise may be one more position.
        if self._analysis.is_noisy and positions.overlap > _OVERLAP.of_positions_in_noise:
            most += 1
        return positions.mostly_overlap and len(positions) <= most

    def has_more_positions_than(self, n_sources: int) -> bool:
        if not self._cache:  # a quick count in half of the bins is enough to rule it out
            quick = self._analyze(thinning=2)
            if not (quick and quick.counted.positions.outnumber(n_sources)):
                return False
        return bool(self.positions and self.positions.outnumber(n_sources))

    def shows_a_move(self, n_sources: int) -> bool:
        """Whether so many sources account for all positions only by going from one to the next."""
        positions = self.positions
        return positions is not None and positions.fewest_sources <= n_sources < len(positions)

    def count(self, *, may_move: bool = False) -> int:
        if len(self.screening.independent) < 2:
            return 1
        if not self.positions:
            raise InputError(
                "the sources cannot be counted: that needs over a second of sound between "
                f"{COUNTER.low_hz} and {COUNTER.high_hz} Hz; give their number with "
                + option("n_sources", "--sources N")
            )
        return self.positions.n_sources if may_move else len(self.positions)

    def activities(self, n_sources: int, grid: Grid) -> RealArray | None:
        """Return the activities (source, frame) in another STFT, or 0 where none were measured."""
        if self.guide:
            return self.guide.speaking(grid) + 1e-12  # a guide covers the pauses too
        if not self._analysis or n_sources not in self._analysis.counted.activities:
            return None
        counted = self._analysis.counted
        activities, times = counted.activities[n_sources], counted.times
        reach = (1 / bin_spacing(grid.frequencies) + SHORT_STFT.window_seconds) / 2
        ends = np.searchsorted(times, [grid.times - reach - 4 * _ECHO_DECAY_S, grid.times + reach])
        spread = np.zeros((n_sources, len(grid.times)))
        for offset in range(int((ends[1] - ends[0]).max())):
            near = np.minimum(ends[0] + offset, len(times) - 1)
            age = grid.times - times[near]
            within = np.cos(np.pi / 2 * np.clip(age / reach, -1, 1)) ** 4
            echo = _ECHO_WEIGHT * np.exp(-abs(age) / _ECHO_DECAY_S) * (age > 0)
            spread += activities[:, near] * (within + echo) * (ends[0] + offset < ends[1])
        return spread

    @property
    def _analysis(self) -> _Analysis | None:
        if not self._cache:
            self._cache.append(self._analyze())
        return self._cache[0]

    def _analyze(self, thinning: int = 1) -> _Analysis | None:
        bins = counting_bins(self.spectrogram.grid.frequencies, thinning)
        if bins is None or len(self.screening.independent) < 2:
            return None
        frames = self.spectrogram.stretches(_MOST_STRETCHES * _STRETCH_FRAMES, _STRETCH_FRAMES)
        excerpt = self.spectrogram.excerpt(frames, bins)
        x, grid = excerpt.spectrogram[self.screening.independent], excerpt.grid
        counted = count_positions(x, grid, thinning)
        return _Analysis(counted, is_noisy(mean_power(x), grid.frequencies)) if counted else None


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
    """Resolve the number of sources, from the caller, the guide, the diarization or a count."""
    # The channels that are not separated come through, and again for each further talker in one.
    again = [m for m, turns in scene.shared.items() for _ in range(max(turns).source)]
    apart = np.array([*scene.screening.apart, *again], np.int64)
    n_channels = len(scene.screening.independent)
    if scene.guide:  # whose talkers may be many, as few of them speak at once
        if n_channels < min(scene.guide.count_for(wanted), 2):
            raise InputError(
                "a guide needs two or more microphones that hear the same room: leave it out"
            )
        return SourceCount(len(scene.guide.names), np.sort(apart), n_channels)
    if scene.diarization and wanted in (None, "auto"):
        return SourceCount(len(scene.diarization.names), np.sort(apart), n_channels)
    if wanted == "auto":
        return SourceCount(scene.count(may_move=may_move), np.sort(apart), n_channels)
    wanted = wanted or n_channels + len(apart)
    passed = np.sort(apart[: max(wanted - n_channels, 0)])
    most = n_channels if n_channels < 2 else max(n_channels, _MAX_SOURCES)
    if wanted - len(passed) > most:
        raise InputError(
            f"cannot separate {wanted} sources with {n_channels + len(scene.screening.apart)} "
            f"independent microphones: ask for at most {most + len(apart)}, or record with more "
            f"microphones; {speech_option()} can split people who take turns in a channel by voice"
        )
    return SourceCount(wanted - len(passed), passed, n_channels)
