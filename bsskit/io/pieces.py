"""Ranges of a file's bytes, which libsndfile decodes as if each were a file."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import soundfile

from ..core.errors import warn

_OVERSTATED = 64  # times its size: more than an MP3's bit rate can vary
_SLACK = 4096  # bytes


@dataclass(frozen=True)
class Piece:
    """By default, the whole file."""

    start: int = 0
    end: int | None = None
    uncounted: bool = False  # an MP3 whose decoder would stop at the length that it guesses

    @contextmanager
    def open(self, path: Path, *, to_the_end: bool = False) -> Iterator["_Stream"]:
        # Never by name, so that neither the extension nor the name's encoding matters.
        if self == Piece():
            with _Stream(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))) as sound:
                yield sound
            return
        with path.open("rb") as file:
            view = _View(file, self)
            with _Stream(view) as sound:
                yield sound
            if view.failure:
                raise view.failure
            if to_the_end and self.uncounted and (unread := view.size - view.tell()) > _SLACK:
                warn(f"{path} may be damaged: {unread} bytes of it could not be read")


class _Stream(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Otherwise soundfile seeks after every read, which makes the MP3 decoder click."""
        return False

    def is_at_the_end(self) -> bool:
        """Whether the decoder has taken all the bytes."""
        if isinstance(self.name, _View):
            return self.name.tell() >= self.name.size
        return os.lseek(self.name, 0, os.SEEK_CUR) >= os.fstat(self.name).st_size


class _View:
    """libsndfile calls this back, and would take an exception for the end of the file."""

    def __init__(self, file: BinaryIO, piece: Piece) -> None:
        self._file, self._start, self._position = file, piece.start, 0
        self.size = (file.seek(0, io.SEEK_END) if piece.end is None else piece.end) - piece.start
        self._stated_size = self.size * (_OVERSTATED if piece.uncounted else 1)
        self.failure: BaseException | None = None

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max((0, self._position, self._stated_size)[whence] + offset, 0)
        return self._position

    def read(self, count: int) -> bytes:
        if self._position > self.size:  # the decoder looks for a tag at the stated end
            return bytes(count)
        try:
            self._file.seek(self._start + self._position)
            data = self._file.read(min(count, self.size - self._position))
        except (OSError, KeyboardInterrupt) as error:
            self.failure, data = error, b""
        self._position += len(data)
        return data
