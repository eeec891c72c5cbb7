"""Samples in pipes, as WAV or raw, where little can be looked up ahead and nothing put right."""

import math
import os
import select
from collections.abc import Callable, Iterator

from ..core.arrays import RealArray
from ..core.errors import InputError, warn
from .chunks import UNMISTAKABLE, ends_at
from .pcm import RAW_FORMATS, Form
from .signatures import has_a_format
from .wav import OPEN_ENDED, OPENINGS, Header, header_for

_AT_ONCE, _FARTHEST = 2**14, 2**26  # bytes
_SEAM = 20  # bytes of a block with which a tag's signature may begin


def read_some(pipe: int, count: int) -> bytes:
    """Return nothing only at the end, even if the pipe was set not to wait."""
    while True:
        try:
            return os.read(pipe, count)
        except BlockingIOError:
            select.select([pipe], [], [])


def write_all(pipe: int, data: bytes) -> None:
    while data:
        try:
            data = data[os.write(pipe, data) :]
        except BlockingIOError:
            select.select([], [pipe], [])


class Inlet:
    """``read(n)`` must return as soon as there are any bytes, and none only at the end."""

    def __init__(self, read: Callable[[int], bytes], raw: Form | None) -> None:
        self._data = _Lookahead(read)
        self._header = Header.at(self._data, 0)
        self.is_wav, self.form = bool(self._header), self._form_of(self._header, raw)

    def blocks(self) -> Iterator[RealArray]:
        """Yield (channel, sample) as they come."""
        data, header = self._data, self._header
        if not header:
            yield from self._samples(None)
        while header:
            data.take(header.start)
            if not header.is_open_ended:
                yield from self._samples(header.length)
            if header.is_open_ended or header.past_its_metadata(data, 0) is None:
                if not header.is_open_ended:
                    warn("the input goes on beyond the length that it states: all is read")
                yield from self._samples(None)
            data.take(header.past_its_metadata(data, 0) or 0)
            header = self._following()

    def _samples(self, left: int | None) -> Iterator[RealArray]:
        """So many bytes of them, or all up to the end or to a tag."""
        data, stride, before = self._data, self.form.stride, b""
        while (left is None or left >= stride) and not ends_at(data, stride - 1):
            size = min(data.n_held, left or data.n_held) // stride * stride
            if left is None and self.is_wav and (tag := self._tag_within(size, before)) is not None:
                size, left = tag, tag
            block = data.take(size)
            before, left = (before + block)[-_SEAM:], left and left - size
            self.form = self.form.in_view_of(block)
            yield self.form.decode(block)
        if (left is None and data.n_held) or (left or 0) >= stride:
            warn("the input is cut short")
        data.take(stride if left is None else min(left, stride))

    def _tag_within(self, size: int, before: bytes) -> int | None:
        """Where metadata begins. If that was in the last block, it is put back."""
        match = UNMISTAKABLE.search(before + self._data[0 : self._data.n_held])
        if not match or (start := match.start() - len(before)) > size:
            return None
        self._data.put_back(before[match.start() :])
        return max(start, 0)

    def _following(self) -> Header | None:
        """The next of several WAVs in a row."""
        header = Header.at(self._data, 0)
        if header and header.form:
            if (header.form.rate, header.form.n_channels) != (self.form.rate, self.form.n_channels):
                raise InputError("the input changes its rate or channels midway")
            self.form = header.form
            return header
        if not ends_at(self._data, 0):
            warn("more follows the end of the input's WAV, and was not read")
        return None

    def _form_of(self, header: Header | None, raw: Form | None) -> Form:
        if header and header.form:
            return header.form
        if ends_at(self._data, 0):
            raise InputError("the input is empty")
        if not header and self._data[0:4] in OPENINGS and self._data[8:12] in b"WAVE":
            raise InputError("the input's WAV header is damaged or cut short")
        if has_a_format(self._data):
            raise InputError(
                "the input is neither a WAV of plain samples nor raw: decode it with ffmpeg -f wav"
            )
        if not raw:
            raise InputError(
                "the input has no WAV header: for raw samples, give --rate and --channels"
            )
        return raw


class Outlet:
    """Gives samples in the form in which an inlet takes them, or as floats if that is coarse."""

    def __init__(self, write: Callable[[bytes], object], like: Inlet, n_channels: int) -> None:
        subtype = like.form.subtype if like.form.subtype in RAW_FORMATS.values() else "FLOAT"
        self._write, self._form = write, Form(like.form.rate, n_channels, subtype)
        self._n_stated = OPEN_ENDED if like.is_wav else math.inf
        if like.is_wav:
            write(header_for(self._form, None))

    def send(self, samples: RealArray) -> None:
        if self._form.clips(samples):
            warn("the output clips: lower the input's level, or give floats")
        data = self._form.encode(samples)
        self._n_stated -= len(data)
        if self._n_stated < 0:
            warn(
                "the output has passed 2 GiB, where some readers of WAV stop: give ffmpeg "
                "-ignore_length 1, or use raw samples"
            )
        self._write(data)


class _Lookahead:
    """What a pipe has yet to give, read only as far as it is asked for."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read, self._held = read, bytearray()

    @property
    def n_held(self) -> int:
        return len(self._held)

    def __getitem__(self, span: slice) -> bytes:
        while self.n_held < span.stop <= _FARTHEST and self._read_more():
            pass
        return bytes(self._held[span])

    def __len__(self) -> int:
        return len(self[0:_FARTHEST])

    def find(self, what: bytes, start: int) -> int:
        while (place := self._held.find(what, start)) < 0:
            start = max(start, self.n_held - len(what))
            if self.n_held >= _FARTHEST or not self._read_more():
                break
        return place

    def take(self, count: int) -> bytes:
        taken = self[0:count]
        del self._held[:count]
        return taken

    def put_back(self, data: bytes) -> None:
        self._held[:0] = data

    def _read_more(self) -> bool:
        self._held += (more := self._read(_AT_ONCE))
        return bool(more)
