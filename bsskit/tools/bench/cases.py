"""The bench's cases: recordings whose sources are known, on disk or mixed from dry talkers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import soxr

from ...core.arrays import RealArray
from ...core.errors import InputError, check_integer, check_number
from ...core.limits import check_memory
from ...core.parts import Mix, Mixer
from ...core.registry.catalogue import as_part, describe
from ...io.manifest import OutputStaging
from ...io.pcm import PcmFormat
from ...io.reading import common_rate, open_audio
from ...io.recording import Recording
from ...io.staging import numbered
from ...io.writing import wav_writer
from ...preprocess.recorders import read_file
from ..bss_eval import Correlations, channel_reader, check_references
from ..mixing import mix, padded, write_mix
from .log import stamp_of_code, stamp_of_files

_TALKER_RMS = 0.05

Talker = tuple[Path, ...]


class Case(ABC):
    name: str

    @abstractmethod
    def stamp(self) -> object:
        """Return what tells this case from any other, and from itself after a change."""

    @abstractmethod
    def on_disk(self, scratch: Path) -> "RecordedCase":
        """Write any missing files. Raise an InputError if nothing could be scored on the case."""


@dataclass(frozen=True)
class RecordedCase(Case):
    name: str
    images: tuple[Path, ...]  # each source, at every microphone or at one
    mixture: Path | None = None  # by default, their sum
    microphones: tuple[int, ...] = ()  # of mono images, if they are not all at the first

    def stamp(self) -> object:
        return stamp_of_files(self._files()), self.microphones

    def _files(self) -> list[Path]:
        return [*self.images, self.mixture] if self.mixture else list(self.images)

    def on_disk(self, scratch: Path) -> "RecordedCase":
        if len({path.with_suffix("") for path in self.images}) < len(self.images):
            raise InputError("it has an image in two formats: keep one of each")
        paths = self._files()
        n_samples = self.correlate([(path, 0) for path in paths]).n_samples
        files = [open_audio(path) for path in paths]
        form = PcmFormat(files[-1].rate, files[-1].n_channels, "FLOAT")
        counts = {file.n_channels for file in files[: len(self.images)]}
        if counts != {form.n_channels} and not (self.mixture and counts == {1}):
            raise InputError("its files differ in their number of channels")
        if self.mixture:
            return self
        read = channel_reader([(path, m) for path in paths for m in range(form.n_channels)])
        with wav_writer(mixture := scratch / "mixture.wav", form, n_samples) as write:
            for block in read():
                write(block.reshape(len(paths), form.n_channels, -1).sum(axis=0))
        return RecordedCase(self.name, self.images, mixture)

    def correlate(self, channels: list[tuple[Path, int]]) -> Correlations:
        correlations = Correlations.of(channel_reader(channels)(), len(self.images))
        check_references(correlations)
        return correlations


def write_case(name: str, mixed: Mix, rate: int, scratch: Path) -> RecordedCase:
    with OutputStaging(scratch, overwrite=True) as staging:
        write_mix(staging, mixed, rate)
    images = tuple(numbered(scratch, "image", len(mixed.images)))
    return RecordedCase(name, images, scratch / "mixture.wav").on_disk(scratch)


@dataclass(frozen=True)
class Mixing:
    """The settings by which cases are mixed from dry talkers."""

    mixer: Mixer | str = "convolutive"
    n_talkers: int = 2
    seconds: float = 10.0
    snr: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        vars(self)["mixer"] = as_part(Mixer, self.mixer)
        check_integer("n_talkers", self.n_talkers, 1)
        check_number("seconds", self.seconds, 0.5, 3600)
        check_integer("seed", self.seed, 0)
        if self.snr is not None:
            check_number("snr", self.snr, -60, 200)

    @cached_property
    def stamp(self) -> object:
        assert isinstance(self.mixer, Mixer)
        return describe(self.mixer), stamp_of_code(self.mixer), float(self.seconds), self.snr

    def mix(self, sources: list[RealArray], rate: int, seed: int) -> Mix:
        """Mix dry sources (1, sample), which may differ in length."""
        dry = padded(sources)[:, 0]
        check_memory(8 * len(dry) * dry.nbytes, "make the cases shorter")
        return mix(dry, rate, self.mixer, seed=seed, snr=self.snr)

    def cases(self, talkers: dict[str, Talker], count: int) -> list["MixedCase"]:
        """Draw cases, using all talkers in rotation. A larger count only adds cases."""
        if len(talkers) < self.n_talkers:
            raise InputError(
                f"a case needs {self.n_talkers} talkers, but there are only {len(talkers)}: "
                f"{', '.join(talkers)}; give each a file or a folder of their own"
            )
        rng, waiting, cases = np.random.default_rng(self.seed), list[str](), []
        for number in range(1, count + 1):
            if len(waiting) < self.n_talkers:
                waiting = rng.permutation(list(talkers)).tolist()
            names, waiting = waiting[: self.n_talkers], waiting[self.n_talkers :]
            name, own = f"{number}: {' + '.join(names)}", tuple(talkers[each] for each in names)
            cases.append(MixedCase(name, own, self, int(rng.integers(2**32))))
        return cases


@dataclass(frozen=True)
class MixedCase(Case):
    name: str
    talkers: tuple[Talker, ...]
    mixing: Mixing
    seed: int

    def stamp(self) -> object:
        return list(map(stamp_of_files, self.talkers)), self.mixing.stamp, self.seed

    def on_disk(self, scratch: Path) -> RecordedCase:
        mixing, rng = self.mixing, np.random.default_rng(self.seed)
        passages = [_passage(talker, mixing.seconds, rng) for talker in self.talkers]
        rate = min(own for passage in passages for _, own in passage)
        sources = []
        for talker, passage in zip(self.talkers, passages, strict=True):
            samples = np.concatenate([soxr.resample(*piece, rate) for piece in passage])
            if not samples.any():
                raise InputError(f"{talker[0]} is silent")
            sources.append(samples[None] * _TALKER_RMS / np.sqrt(np.mean(samples**2)))
        return write_case(self.name, mixing.mix(sources, rate, self.seed), rate, scratch)


@dataclass(frozen=True)
class RemixedCase(Case):
    """The sources of a corpus's mono mixture, mixed from their beginning at their own levels."""

    name: str
    sources: tuple[Path, ...]
    mixing: Mixing
    number: int  # in the corpus

    def stamp(self) -> object:
        return stamp_of_files(self.sources), self.mixing.stamp, self.mixing.seed, self.number

    def on_disk(self, scratch: Path) -> RecordedCase:
        recordings = list(map(_dry, self.sources))
        rate = common_rate(list(map(open_audio, self.sources)))
        length = round(self.mixing.seconds * rate)
        sources = [each.excerpt(0, min(length, each.n_samples)) for each in recordings]
        seed = int(np.random.default_rng([self.mixing.seed, self.number]).integers(2**32))
        return write_case(self.name, self.mixing.mix(sources, rate, seed), rate, scratch)


def _dry(path: Path) -> Recording:
    file = open_audio(path)
    if file.n_channels != 1:
        raise InputError(f"{path} has {file.n_channels} channels: a dry talker must be mono")
    try:
        return read_file(file)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _passage(
    talker: Talker, seconds: float, rng: np.random.Generator
) -> list[tuple[RealArray, int]]:
    """Return (samples, rate) from a random file onwards; of a long file, a part with sound."""
    first, pieces = rng.integers(len(talker)), []
    for path in talker[first:] + talker[:first]:
        recording = _dry(path)
        length = max(round(seconds * recording.rate), 1)
        starts = np.arange(0, max(recording.n_samples - length, 0) + 1, recording.rate // 10 + 1)
        energies = recording.activity_between(starts, starts + length)
        start = int(rng.choice(starts[energies >= energies.mean() / 2]))
        pieces.append((recording.excerpt(start, start + length)[0], recording.rate))
        if recording.n_samples >= length:
            break
        seconds -= recording.seconds
    return pieces
