"""Decoding a container's packets, and telling whether they are all there."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from ..core.errors import warn

_GUESSED = "aac", "mp3", "ac3", "eac3"  # formats whose length comes from their bit rate


def frames_of(container: Any, stream: Any, file: BinaryIO, path: Path) -> Iterator[Any]:
    """A packet that cannot be read is the mark of a cut, unless more sound follows it."""
    from av import FFmpegError

    failure, reach = None, _Reach(container, stream)
    try:
        for packet in container.demux():
            reach.add(packet)
            try:
                frames = packet.decode() if packet.stream.index == stream.index else []
            except FFmpegError as error:
                frames, failure = [], error
            if frames and failure and packet.size:
                raise failure
            yield from frames
    except FFmpegError as error:
        if error is failure or file.read(1):
            raise
        failure = error
    if reach.seconds < 0.98 * reach.stated - 0.2:
        warn(
            f"{path} may be cut short or damaged: "
            f"it has {reach.seconds:.1f} of {reach.stated:.1f} s"
        )
    elif failure:
        warn(f"{path} may be cut short: its end cannot be decoded, and was left out")


class _Reach:
    """How far the packets go, and how far the file says that they do."""

    def __init__(self, container: Any, stream: Any) -> None:
        # Elsewhere the length is that of the longest track, which may be the picture.
        self._stream = stream if "mp4" in container.format.name and stream.duration else None
        self._latest: dict[int, float] = {}
        self.seconds, self.stated = 0.0, (container.duration or 0) / 1e6
        if self._stream:
            self.stated = float(stream.duration * stream.time_base)
        elif container.format.name in _GUESSED:
            self.stated = 0.0

    def add(self, packet: Any) -> None:
        stamp = packet.dts if packet.pts is None else packet.pts
        if stamp is not None and self._stream in (None, packet.stream):
            time, index = float(stamp * packet.time_base), packet.stream.index
            since_the_last = time - self._latest.get(index, time)
            length = float((packet.duration or 0) * packet.time_base) or since_the_last
            self.seconds, self._latest[index] = max(self.seconds, time + length), time
