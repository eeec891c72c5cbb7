"""M4A, video and other containers that libsndfile does not read, through PyAV."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import RealArray
from ..core.errors import InputError, Warn, import_extra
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
    with _decoding(path) as (frames, _):
        for frame in frames:
            return frame.sample_rate, len(frame.layout.channels)
    raise InputError(f"{path} is empty: its sound track has no samples")


def read_blocks(path: Path, warn: Warn) -> Iterator[RealArray]:
    rate, n_channels = probe(path)
    pending, n_samples, n_yielded = [], 0, 0
    with _decoding(path) as (frames, stated_seconds):
        for frame in frames:
            if (frame.sample_rate, len(frame.layout.channels)) != (rate, n_channels):
                raise InputError(f"{path} changes its rate or channels midway: convert it to WAV")
            pending.append(_samples(frame))
            n_samples += frame.samples
            if n_samples - n_yielded >= BLOCK_SAMPLES:
                yield np.concatenate(pending, axis=1)
                pending, n_yielded = [], n_samples
    if pending:
        yield np.concatenate(pending, axis=1)
    if (seconds := n_samples / rate) < 0.98 * stated_seconds - 0.2:
        warn(f"{path} may be cut short or damaged: it has {seconds:.1f} of {stated_seconds:.1f} s")


def _format_of(path: Path) -> str | None:
    with path.open("rb") as file:
        head = file.read(512)
    for name, marks in _SIGNATURES:
        if all(head.startswith(mark, offset) for offset, mark in marks.items()):
            return name
    return None


@contextmanager
def _decoding(path: Path) -> Iterator[tuple[Iterator[Any], float]]:
    """Give the first sound track's frames, and its stated length in seconds or zero."""
    av = import_extra("av", "av", f"reading {path}, unless it is damaged,")
    try:
        with av.open(
            f"file:{path}", format=_format_of(path), metadata_errors="ignore"
        ) as container:
            if not container.streams.audio:
                raise InputError(f"{path} has no sound track")
            packer = av.AudioResampler(format="dbl")  # converts the samples' type alone
            track = container.streams.audio[0]
            seconds = (
                track.duration * track.time_base
                if track.duration
                else (container.duration or 0) / av.time_base
            )
            frames = (
                packed for frame in container.decode(track) for packed in packer.resample(frame)
            )
            yield frames, float(seconds)
    except InputError:
        raise
    except (av.FFmpegError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path} is damaged ({reason}): copy or convert it again") from error


def _samples(frame: Any) -> RealArray:
    return np.asarray(frame.to_ndarray()).reshape(frame.samples, -1).T
