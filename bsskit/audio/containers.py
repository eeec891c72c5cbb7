"""M4A, video and other containers that libsndfile does not read, through PyAV."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import RealArray
from ..core.errors import InputError, import_extra
from .recording import BLOCK_SAMPLES

# FFmpeg's name for each format, and the bytes at given offsets that mark it. Naming the format
# keeps FFmpeg from taking a file for a playlist, which could make it open others.
_SIGNATURES: list[tuple[str, dict[int, bytes]]] = [
    *(("mp4", {4: box}) for box in (b"ftyp", b"moov", b"mdat", b"wide", b"free")),
    ("matroska", {0: b"\x1a\x45\xdf\xa3"}),
    ("avi", {0: b"RIFF", 8: b"AVI "}),
    ("asf", {0: b"\x30\x26\xb2\x75"}),
    ("flv", {0: b"FLV\x01"}),
    ("ogg", {0: b"OggS"}),
    ("caf", {0: b"caff"}),
    ("wv", {0: b"wvpk"}),
    ("mpeg", {0: b"\x00\x00\x01\xba"}),
    ("mpegts", {0: b"G", 188: b"G", 376: b"G"}),
    ("mpegts", {4: b"G", 196: b"G", 388: b"G"}),
    ("aac", {0: b"\xff\xf1"}),
    ("aac", {0: b"\xff\xf9"}),
    ("ac3", {0: b"\x0b\x77"}),
]


def is_container(path: Path) -> bool:
    return _format_of(path) is not None


def probe(path: Path) -> tuple[int, int]:
    """Return the rate and the number of channels of the first sound track."""
    with _decoding(path) as frames:
        for frame in frames:
            return frame.sample_rate, len(frame.layout.channels)
    raise InputError(f"{path} is empty: its sound track has no samples")


def read_blocks(path: Path) -> Iterator[RealArray]:
    shape, pending, count = probe(path), [], 0
    with _decoding(path) as frames:
        for frame in frames:
            if (frame.sample_rate, len(frame.layout.channels)) != shape:
                raise InputError(
                    f"{path} changes its rate or its channels midway: convert it to WAV"
                )
            pending.append(_samples(frame))
            if (count := count + frame.samples) >= BLOCK_SAMPLES:
                yield np.concatenate(pending, axis=1)
                pending, count = [], 0
    if count:
        yield np.concatenate(pending, axis=1)


def _format_of(path: Path) -> str | None:
    with path.open("rb") as file:
        head = file.read(512)
    for name, marks in _SIGNATURES:
        if all(head.startswith(mark, offset) for offset, mark in marks.items()):
            return name
    return None


@contextmanager
def _decoding(path: Path) -> Iterator[Iterator[Any]]:
    av = import_extra("av", "av", f"reading {path}, unless it is damaged,")
    try:
        with av.open(
            f"file:{path}", format=_format_of(path), metadata_errors="ignore"
        ) as container:
            if not container.streams.audio:
                raise InputError(f"{path} has no sound track")
            packer = av.AudioResampler(format="dbl")  # converts the samples' type alone
            yield (
                packed for frame in container.decode(audio=0) for packed in packer.resample(frame)
            )
    except InputError:
        raise
    except (av.FFmpegError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path} is damaged ({reason}): copy or convert it again") from error


def _samples(frame: Any) -> RealArray:
    return np.asarray(frame.to_ndarray()).reshape(frame.samples, -1).T
