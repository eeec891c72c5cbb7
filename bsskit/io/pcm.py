"""Uncompressed little-endian samples, as WAVs, raw files and pipes hold them."""

import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from ..core.arrays import RealArray
from ..core.errors import InputError, check_choice, check_integer
from ..core.kernels.jit import kernel
from ..core.limits import MAX_RATE
from .recording import BLOCK_SAMPLES

# soundfile's names, by ffmpeg's
RAW_FORMATS = {"s16le": "PCM_16", "s24le": "PCM_24", "s32le": "PCM_32", "f32le": "FLOAT"}
_SAMPLE_BYTES = {"PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
_SAMPLE_BYTES |= dict.fromkeys(["PCM_U8", "ALAW", "ULAW"], 1)
# NumPy converts these several times as fast as libsndfile does, and to the same values
_AS_STORED = {"PCM_16": ("<i2", 2.0**-15), "PCM_32": ("<i4", 2.0**-31), "FLOAT": ("<f4", 1.0)}
_BYTES_AT_ONCE = 2**24


@dataclass(frozen=True)
class PcmFormat:
    """The rate, the channels and the type (by soundfile's name) of uncompressed samples."""

    rate: int
    n_channels: int
    subtype: str
    is_low: bool = False  # 24 bits lie in the lower three of four bytes, as arecord leaves them

    @classmethod
    def of_raw(cls, raw: Mapping[str, Any]) -> "PcmFormat":
        """Check the caller's description of samples that have no header."""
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
        return _SAMPLE_BYTES[self.subtype]

    @property
    def stride(self) -> int:
        return self.n_channels * self.width

    def checked_against(self, data: bytes) -> "PcmFormat":
        """Check `is_low` against the data, as others use the upper bytes under the same header."""
        if not self.is_low:
            return self
        octets = np.frombuffer(data, np.uint8, len(data) // 4 * 4)
        is_high = not octets[::4].any() and not np.isin(octets[3::4], (0, 255)).all()
        return replace(self, is_low=not is_high)

    def decode(self, data: bytes) -> RealArray:
        """Return the whole samples among these bytes, as (channel, sample)."""
        count = len(data) // self.stride * self.n_channels
        if self.subtype == "PCM_24":
            samples = np.empty((self.n_channels, count // self.n_channels))
            overlapping = np.ndarray(samples.shape, "<i4", b"\0" + data, strides=(3, self.stride))
            _decode_24_bits(overlapping, samples)
            return samples
        if self.subtype in _AS_STORED:
            stored, unit = _AS_STORED[self.subtype]
            values = np.frombuffer(data, stored, count)
        else:
            mono = {"samplerate": self.rate, "channels": 1, "format": "RAW", "endian": "LITTLE"}
            values = soundfile.read(io.BytesIO(data), count, subtype=self.subtype, **mono)[0]
            unit = 1.0
        values = (values << 8 if self.is_low else values).reshape(-1, self.n_channels)
        return np.multiply(values.T, unit, dtype=np.float64, order="C")

    def encode(self, samples: RealArray) -> bytes:
        """Return the bytes of samples (channel, sample). Integers are rounded and clipped."""
        if self.subtype == "FLOAT":
            return np.ascontiguousarray(samples.T, "<f4").tobytes()
        top = 2.0 ** (8 * self.width - 1)
        integers = np.rint(samples.T * top).clip(-top, top - 1).astype("<i4", order="C")
        return integers.view(np.uint8).reshape(-1, 4)[:, : self.width].tobytes()

    def clips(self, samples: RealArray) -> bool:
        return self.subtype != "FLOAT" and bool((np.abs(samples) > 1).any())


@kernel
def _decode_24_bits(words: NDArray[np.int32], samples: RealArray) -> None:
    """Scale the upper three bytes of each word. libsndfile would take ten times as long."""
    for m in range(len(samples)):
        for t in range(samples.shape[1]):
            samples[m, t] = (words[m, t] >> 8) * 2.0**-23


Span = tuple[PcmFormat, int, int]  # samples of one format, with their start and end in bytes


def read_blocks(path: Path, spans: Sequence[Span]) -> Iterator[RealArray]:
    """Yield the samples of these spans of a file, as (channel, sample)."""
    try:
        with path.open("rb") as file:
            for form, start, end in spans:
                file.seek(start)
                at_once = min(BLOCK_SAMPLES, _BYTES_AT_ONCE // form.stride) * form.stride
                while len(data := file.read(min(at_once, end - file.tell()))) >= form.stride:
                    yield form.decode(data)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
