"""Opening what the caller gave: files, standard input, raw samples, the parts of a take."""

import os
import select
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .audio.pcm import Form
from .audio.reading import AudioFile, open_tracks
from .audio.recording import Recording
from .audio.staging import PathLike
from .core.errors import InputError, Warn
from .stages.join import joined, review_parts
from .stages.read import Choice, read_files

_STANDARD_INPUT = Path("stdin")
_BYTES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Inputs:
    paths: list[Path]
    raw: Form | None = None
    join: bool = False

    @classmethod
    def of(
        cls, given: PathLike | Sequence[PathLike], raw: Mapping[str, Any] | None, join: bool
    ) -> "Inputs":
        """The text "-" stands for standard input."""
        paths = [_STANDARD_INPUT if each == "-" else Path(each) for each in listed(given)]
        if not paths:
            raise InputError("no audio file was given")
        if sum(path is _STANDARD_INPUT for path in paths) > 1:
            raise InputError("standard input can be read only once: give - once")
        return cls(paths, None if raw is None else Form.of_raw(raw), join)

    @property
    def files(self) -> list[Path]:
        """Standard input may come from a file too."""
        return [Path("/dev/stdin") if path is _STANDARD_INPUT else path for path in self.paths]

    def open(self, scratch: Callable[[], Path], warn: Warn, *, every: bool) -> list[AudioFile]:
        """Return what is to be read side by side. ``every`` is as for `open_tracks`."""
        paths = [_spooled(scratch) if path is _STANDARD_INPUT else path for path in self.paths]
        files = [open_tracks(path, warn, every=every, raw=self.raw) for path in paths]
        return joined(files, warn) if self.join else [track for each in files for track in each]

    def read(self, files: list[AudioFile], channels: Choice, warn: Warn) -> list[Recording]:
        recorders = read_files(files, channels)
        if not self.join:
            paths = [file.path for file in files for _ in range(file.n_channels)]
            review_parts({paths[each.indices[0]]: each for each in recorders}, warn)
        return recorders


def listed(given: PathLike | Sequence[PathLike]) -> list[PathLike]:
    return [given] if isinstance(given, str | os.PathLike) else list(given)


if TYPE_CHECKING:
    _Path = Path
else:
    _Path = type(Path())  # before Python 3.12, only a system's own kind can be subclassed


class _Spooled(_Path):
    """A copy of standard input, which goes by that name."""

    name = stem = _STANDARD_INPUT.name

    def __format__(self, spec: str) -> str:
        return "standard input"


def _spooled(scratch: Callable[[], Path]) -> Path:
    """A recording is read several times, and a pipe can be read only once."""
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("- reads standard input: pipe a recording into it, or name its file")
    with (path := scratch()).open("wb") as file:
        while (data := sys.stdin.buffer.read(_BYTES_AT_ONCE)) != b"":
            if data is None:  # the pipe was set not to wait
                select.select([sys.stdin], [], [])
            else:
                file.write(data)
    return _Spooled(path)
