"""M4A, video and whatever else libsndfile does not read, through PyAV."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from types import SimpleNamespace
from typing import Any, BinaryIO

import numpy as np

from ..core.arrays import RealArray
from ..core.errors import InputError, import_extra, warn
from .clock import silence
from .gaps import LATEST_START_S, LEAST_GAP_S, LONGEST_GAP_S, tell_gaps
from .packets import frames_of
from .recording import BLOCK_SAMPLES

_LEAST_DELAY_S = 0.0015
_FRAMES_AHEAD = 4  # some timestamps jitter for a frame or two


@dataclass(frozen=True)
class Track:
    index: int  # among the sound tracks
    rate: int
    n_channels: int


def probe(path: Path) -> tuple[str, list[Track]]:
    """Return FFmpeg's name for the format, and the sound tracks."""
    with _opened(path) as (container, _):
        name, streams = container.format.name, list(container.streams.audio)
        if not streams:
            raise InputError(f"{path} is not audio: it has no sound track")
        tracks = [Track(n, 0, 0) for n in range(len(streams))]
    for n in range(len(tracks)):
        with _opened(path) as (container, _):  # only a decoded frame tells the true layout
            stream = container.streams.audio[n]
            for frame in islice(container.decode(stream), 1) if stream.codec_context else []:
                tracks[n] = Track(n, frame.sample_rate, len(frame.layout.channels))
    if not any(track.rate for track in tracks):
        raise InputError(f"{path} is empty: its sound track has no samples that can be decoded")
    return name, tracks


def read_blocks(path: Path, track: Track) -> Iterator[RealArray]:
    pending, n_samples, n_yielded = [], 0, 0
    with _opened(path) as (container, file):
        frames = frames_of(container, container.streams.audio[track.index], file, path)
        for block in _on_time(_decoded(container, frames, track, path), track, path):
            pending.append(block)
            n_samples += block.shape[1]
            if n_samples - n_yielded >= BLOCK_SAMPLES:
                yield np.concatenate(pending, axis=1)
                pending, n_yielded = [], n_samples
    if pending:
        yield np.concatenate(pending, axis=1)


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, BinaryIO]]:
    """With no name and no protocols, so that a playlist cannot make FFmpeg open other files."""
    av = import_extra("av", "av", f"{path} is damaged or is not audio, or reading it")
    with path.open("rb") as file:
        nameless = SimpleNamespace(read=file.read, seek=_or_minus_one(file.seek), tell=file.tell)
        try:
            options = {"protocol_whitelist": "none"}
            # From PyAV 19 on, no text in the metadata is an error.
            lenient = {"metadata_errors": "ignore"} if int(av.__version__[:2]) < 19 else {}
            container = av.open(nameless, "r", container_options=options, **lenient)
        except (av.FFmpegError, ValueError) as error:
            raise InputError(
                f"{path} is damaged or is not audio: check the file, or convert it to WAV"
            ) from error
        try:
            with container:
                yield container, file
        except InputError:
            raise
        except (av.FFmpegError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(f"{path} is damaged ({reason}): copy or convert it again") from error


def _or_minus_one(seek: Any) -> Any:
    def try_to_seek(offset: int, whence: int) -> int:
        try:
            return int(seek(offset, whence))
        except (OSError, ValueError):
            return -1

    return try_to_seek


def _decoded(
    container: Any, frames: Iterator[Any], track: Track, path: Path
) -> Iterator[tuple[RealArray, float | None]]:
    """Yield each frame's samples, with their time from the file's beginning."""
    from av import AudioResampler

    packer = AudioResampler(format="dbl")  # converts the samples' type alone
    stream, beginning = container.streams.audio[track.index], None
    origin = max(container.start_time or 0, 0) / 1e6
    if stream.codec_context.name == "opus" and "webm" in container.format.name:
        origin *= origin > LATEST_START_S  # a caller's file begins with their first word
    delay = float((stream.start_time or 0) * stream.time_base) - origin
    for frame in frames:
        if (frame.sample_rate, len(frame.layout.channels)) != (track.rate, track.n_channels):
            raise InputError(f"{path} changes its rate or channels midway: convert it to WAV")
        if beginning is None and frame.pts is not None:  # after whatever the decoder drops
            beginning = frame.time - max(delay, 0)
        time = None if frame.pts is None else frame.time - beginning
        for packed in packer.resample(frame):
            yield np.asarray(packed.to_ndarray(), np.float64).reshape(packed.samples, -1).T, time


def _on_time(
    frames: Iterator[tuple[RealArray, float | None]], track: Track, path: Path
) -> Iterator[RealArray]:
    """Put silence where the timestamps have none of the sound."""
    position, lateness, gaps = 0, 0.0, list[tuple[float, float]]()
    for samples, late in _with_lateness(frames, track.rate):
        gap, lateness = late - lateness, late
        if gap > LONGEST_GAP_S:
            warn(f"the timestamps of {path} leap by {gap:.0f} s, which is ignored")
        elif gap > (LEAST_GAP_S if position else _LEAST_DELAY_S):
            count = round(gap * track.rate)
            gaps.append((position / track.rate, gap))
            yield from silence(track.n_channels, count)
            position += count
        yield samples
        position += samples.shape[1]
    tell_gaps(path, gaps)


def _with_lateness(
    frames: Iterator[tuple[RealArray, float | None]], rate: int
) -> Iterator[tuple[RealArray, float]]:
    """Add the least by which a frame and the next few are later than the samples before them."""
    ahead, position, late = deque[tuple[RealArray, float]](), 0, 0.0
    for samples, time in chain(frames, [(None, None)] * _FRAMES_AHEAD):
        if samples is not None:
            late = late if time is None else time - position / rate
            ahead.append((samples, late if position else max(late, 0)))
            position += samples.shape[1]
        if ahead and (len(ahead) > _FRAMES_AHEAD or samples is None):
            yield ahead[0][0], min(late for _, late in ahead)
            ahead.popleft()
