"""Cases that are mixed from dry recordings of talkers, by a seed."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import soxr

from ...core.arrays import RealArray
from ...core.errors import InputError, check_integer, check_number
from ...core.limits import check_memory
from ...core.parts import Mixer
from ...core.registry.catalogue import as_part, describe
from ...io.reading import open_audio
from ...preprocess.recorders import read_file
from ..mixing import mix, padded
from .cases import Case, Recorded, stamps_of, written
from .code import stamp_of_code

_LIBRISPEECH = re.compile(r"([0-9]+)-[0-9]+-[0-9]{4}")  # reader, chapter and utterance
_LEVEL = 0.05  # of each dry talker

Talker = tuple[Path, ...]


@dataclass(frozen=True)
class Mixing:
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

    def cases(self, talkers: dict[str, Talker], count: int) -> list["Mixed"]:
        """More cases begin with the same ones. The talkers come up in turn."""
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
            cases.append(Mixed(name, own, self, int(rng.integers(2**32))))
        return cases


@dataclass(frozen=True)
class Mixed(Case):
    name: str
    talkers: tuple[Talker, ...]
    mixing: Mixing
    seed: int

    def stamp(self) -> object:
        return list(map(stamps_of, self.talkers)), self.mixing.stamp, self.seed

    def on_disk(self, scratch: Path) -> Recorded:
        mixing, rng = self.mixing, np.random.default_rng(self.seed)
        passages = [_passage(talker, mixing.seconds, rng) for talker in self.talkers]
        rate = min(own for passage in passages for _, own in passage)
        sources = []
        for talker, passage in zip(self.talkers, passages, strict=True):
            samples = np.concatenate([soxr.resample(*piece, rate) for piece in passage])
            if not samples.any():
                raise InputError(f"{talker[0]} is silent")
            sources.append(samples[None] * _LEVEL / np.sqrt(np.mean(samples**2)))
        dry = padded(sources)[:, 0]
        check_memory(8 * len(dry) * dry.nbytes, "make the cases shorter")
        mixed = mix(dry, rate, mixing.mixer, seed=self.seed, snr=mixing.snr)
        return written(self.name, mixed, rate, scratch)


def find_talkers(root: Path, files: list[Path]) -> dict[str, Talker]:
    """Each file or folder where the tree first branches. LibriSpeech's names tell by themselves."""
    depth = 0
    while len({file.parts[depth] for file in files}) == 1 and all(
        file.parts[depth + 1 :] for file in files
    ):
        depth += 1
    talkers: dict[str, list[Path]] = {}
    for file in files:
        reader = _LIBRISPEECH.fullmatch(file.stem)
        name = reader[1] if reader else file.parts[depth].removesuffix(file.suffix)
        talkers.setdefault(name, []).append(root / file)
    return {name: tuple(own) for name, own in talkers.items()}


def _passage(
    talker: Talker, seconds: float, rng: np.random.Generator
) -> list[tuple[RealArray, int]]:
    """Pieces with their rates, from a drawn file on. Of a long one, a passage that has sound."""
    first, pieces = rng.integers(len(talker)), []
    for path in talker[first:] + talker[:first]:
        file = open_audio(path)
        if file.n_channels != 1:
            raise InputError(f"{path} has {file.n_channels} channels: a dry talker must be mono")
        try:
            recording = read_file(file)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        length = max(round(seconds * file.rate), 1)
        starts = np.arange(0, max(recording.n_samples - length, 0) + 1, file.rate // 10 + 1)
        energies = recording.activity_between(starts, starts + length)
        start = int(rng.choice(starts[energies >= energies.mean() / 2]))
        pieces.append((recording.excerpt(start, start + length)[0], file.rate))
        if recording.n_samples >= length:
            break
        seconds -= recording.seconds
    return pieces
