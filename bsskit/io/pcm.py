"""Bare little-endian samples, as WAVs, raw files and pipes hold them."""

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from ..core.arrays import RealArray
from ..core.errors import InputError, check_choice, check_integer
from ..core.limits import MAX_RATE

# soundfile's names, by ffmpeg's
RAW_FORMATS = {"s16le": "PCM_16", "s24le": "PCM_24", "s32le": "PCM_32", "f32le": "FLOAT"}
WIDTHS = {"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
WIDTHS |= dict.fromkeys(["PCM_U8", "ALAW", "ULAW"], 1)
# NumPy converts these several times as fast as libsndfile does, and to the same values
_AS_STORED = {"PCM_16": ("<i2", 2.0**-15), "PCM_32": ("<i4", 2.0**-31), "FLOAT": ("<f4", 1.0)}
_BYTES_AT_ONCE = 2**24

Span = tuple[int, int]  # of bytes


@dataclass(frozen=True)
class Form:
    rate: int
    n_channels: int
    subtype: str
    is_low: bool = False  # 24 bits lie in the lower three of four bytes, as arecord leaves them

    @classmethod
    def of_raw(cls, raw: Mapping[str, Any]) -> "Form":
        """From what the caller says of samples that have no header."""
        if not isinstance(raw, Mapping) or raw.keys() - {"format"} != {"rate", "channels"}:
            raise InputError(f"raw must give the rate, the channels and any format, not {raw!r}")
        check_choice("the format of raw samples", name := raw.get("format", "s16le"), RAW_FORMATS)
        return cls(
            check_integer("the rate of raw samples", raw["rate"], 1, MAX_RATE),
            check_integer("the number of raw channels", raw["channels"], 1, 1024),
            RAW_FORMATS[name],
        )

    def as_text(self) -> str:
        return f"{self.n_channels} channels of {self.subtype} at {self.rate} Hz"

    @property
    def width(self) -> int:
        return WIDTHS[self.subtype]

    @property
    def stride(self) -> int:
        return self.n_channels * self.width

    def in_view_of(self, data: bytes) -> "Form":
        """Others put 24 bits in the upper bytes, under the very same header."""
        if not self.is_low:
            return self
        octets = np.frombuffer(data, np.uint8, len(data) // 4 * 4)
        is_high = not octets[::4].any() and not np.isin(octets[3::4], (0, 255)).all()
        return replace(self, is_low=not is_high)

    def decode(self, data: bytes) -> RealArray:
        """Return the whole samples among these bytes, as (channel, sample)."""
        count = len(data) // self.stride * self.n_channels
        if self.subtype in _AS_STORED:
            stored, unit = _AS_STORED[self.subtype]
            values = np.frombuffer(data, stored, count)
        else:
            values, unit = soundfile.read(io.BytesIO(data), count, **self._as_mono)[0], 1.0
        values = (values << 8 if self.is_low else values).reshape(-1, self.n_channels)
        return np.multiply(values.T, unit, dtype=np.float64, order="C")

    def encode(self, samples: RealArray) -> bytes:
        """From (channel, sample). Integers are rounded, and clip."""
        if self.subtype == "FLOAT":
            return np.ascontiguousarray(samples.T, "<f4").tobytes()
        octets = self.integers(samples).view(np.uint8).reshape(-1, 4)
        return octets[:, : self.width].tobytes()

    def integers(self, samples: RealArray) -> np.ndarray[Any, np.dtype[np.int32]]:
        """(sample, channel)."""
        top = 2.0 ** (8 * self.width - 1)
        return np.rint(samples.T * top).clip(-top, top - 1).astype("<i4", order="C")

    def clips(self, samples: RealArray) -> bool:
        return self.subtype != "FLOAT" and bool((np.abs(samples) > 1).any())

    @property
    def _as_mono(self) -> dict[str, Any]:
        layout = {"samplerate": self.rate, "channels": 1}
        return layout | {"format": "RAW", "subtype": self.subtype, "endian": "LITTLE"}


def read_blocks(path: Path, spans: Sequence[tuple[Form, Span]], most: int) -> Iterator[RealArray]:
    """Yield at most so many samples at a time."""
    try:
        with path.open("rb") as file:
            for form, (start, end) in spans:
                file.seek(start)
                at_once = min(most, _BYTES_AT_ONCE // form.stride) * form.stride
                while len(data := file.read(min(at_once, end - file.tell()))) >= form.stride:
                    yield form.decode(data)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
