"""Samples in pipes, as WAV or raw, where nothing can be looked up ahead or put right later."""

import io
import re
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import soundfile

from ..core.arrays import RealArray
from ..core.errors import InputError, Warn
from .wav import FLOAT, UNKNOWN, wav_opening

# By ffmpeg's names: soundfile's, and the bytes in a sample
FORMATS = {
    "s16le": ("PCM_16", 2),
    "s24le": ("PCM_24", 3),
    "s32le": ("PCM_32", 4),
    "f32le": ("FLOAT", 4),
}
_WIDTHS = dict(FORMATS.values()) | {"PCM_U8": 1, "ALAW": 1, "ULAW": 1, "DOUBLE": 8}
_WAV, _OTHERS = (b"RIFF", b"RF64", b"BW64"), (b"fLaC", b"OggS", b"FORM", b"RIFX", b"caff")
_CHUNK = re.compile(rb"\0?(RIFF|[A-Za-z][A-Za-z0-9 _]{3}...\0)", re.S)  # its name and length
_AT_ONCE, _LONGEST_HEADER, _MOST_TAGS = 2**14, 2**22, 2**16  # bytes


@dataclass(frozen=True)
class Form:
    rate: int
    n_channels: int
    subtype: str
    is_wav: bool = False

    @property
    def stride(self) -> int:
        return self.n_channels * _WIDTHS[self.subtype]

    def for_output(self, n_channels: int) -> "Form":
        subtype = self.subtype if self.subtype in dict(FORMATS.values()) else "FLOAT"
        return Form(self.rate, n_channels, subtype, self.is_wav)

    def header(self) -> bytes:
        """It states no length, as is usual in a pipe."""
        encoding, bits = FLOAT if self.subtype == "FLOAT" else 1, 8 * _WIDTHS[self.subtype]
        form = encoding, self.n_channels, self.rate, self.rate * self.stride, self.stride, bits
        fields = b"RIFF", UNKNOWN, b"WAVEfmt ", 16, *form, b"data", UNKNOWN
        return struct.pack("<4sI8sIHHIIHH4sI", *fields) if self.is_wav else b""

    def decode(self, data: bytes) -> RealArray:
        settings = {"samplerate": self.rate, "channels": self.n_channels, "always_2d": True}
        return soundfile.read(io.BytesIO(data), **settings, **self._raw)[0].T

    def encode(self, samples: RealArray) -> bytes:
        """Integers clip."""
        soundfile.write(file := io.BytesIO(), samples.T, self.rate, **self._raw)
        return file.getvalue()

    def clips(self, samples: RealArray) -> bool:
        return self.subtype != "FLOAT" and bool((np.abs(samples) > 1).any())

    @property
    def _raw(self) -> dict[str, str]:
        return {"format": "RAW", "subtype": self.subtype, "endian": "LITTLE"}


class Inlet:
    """``read(n)`` must return as soon as there are any bytes, and none only at the end."""

    def __init__(self, read: Callable[[int], bytes], raw: Form | None, warn: Warn) -> None:
        self._read, self._warn, self._held = read, warn, b""
        self._left: int | None = None
        self._fill(4)
        if self._held[:4] in _WAV:
            self.form = self._wav_form()
        elif self._held[:4] in _OTHERS:
            raise InputError("the input is neither WAV nor raw: decode it with ffmpeg -f wav")
        elif raw:
            self.form = raw
        else:
            raise InputError(
                "the input has no WAV header: for raw samples, give --rate and --channels"
                if self._held
                else "the input is empty"
            )

    def blocks(self) -> Iterator[RealArray]:
        """Yield (channel, sample) as they come."""
        stride = self.form.stride
        while not self._is_past_the_samples() and self._fill(stride):
            size = min(len(self._held), self._left or _AT_ONCE) // stride * stride
            data, self._held = self._held[:size], self._held[size:]
            self._left = self._left and self._left - size
            yield self.form.decode(data)
        if self._left == 0:
            if self._held[:4] in _WAV or self._fill(_MOST_TAGS):
                self._warn("more follows the end of the input's WAV, and was not read")
        elif self._left or self._held:
            self._warn("the input is cut short")

    def _is_past_the_samples(self) -> bool:
        """Tags may follow them, but so may more samples, if the header is stale."""
        if self._left is None or self._left >= self.form.stride:
            return False
        self._left = 0
        if self._fill(9) and not _CHUNK.match(self._held):
            self._warn("the input goes on beyond the length that its header states: all is read")
            self._left = None
        return self._left == 0

    def _wav_form(self) -> Form:
        while not (opening := wav_opening(self._held)):
            if len(self._held) > _LONGEST_HEADER or not self._fill(len(self._held) + 1):
                raise InputError("the input's WAV header is damaged or cut short")
        form, start, self._left = opening
        if not form:
            raise InputError("the input's WAV does not hold plain samples: decode it with ffmpeg")
        self._held = self._held[start:]
        return Form(form["samplerate"], form["channels"], form["subtype"], is_wav=True)

    def _fill(self, size: int) -> bool:
        while len(self._held) < size and (more := self._read(_AT_ONCE)):
            self._held += more
        return len(self._held) >= size
