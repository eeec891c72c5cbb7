"""Opening audio files by their content, whatever their names say."""

import stat
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from mmap import ACCESS_READ, mmap
from pathlib import Path

import numpy as np
import soundfile

from ..core.arrays import RealArray
from ..core.errors import InputError, Listener, listening, once, warn
from ..core.limits import check_memory
from ..core.wording import option
from . import containers, joined, pcm, sound_files
from .pieces import Piece
from .recording import BLOCK_SAMPLES
from .signatures import has_a_format
from .wav import TimeReference, channel_names, time_reference, wav_spans


@dataclass(frozen=True)
class AudioFile:
    """A file's sound track."""

    path: Path
    rate: int
    n_channels: int
    read: Callable[[], Iterator[RealArray]]  # yields (channel, sample) from the beginning
    time: TimeReference | None = None
    later: tuple[Path, ...] = ()  # the files in which it goes on
    is_coded: bool = False  # and so slow to read
    channel_names: tuple[str, ...] = ()  # as a recorder wrote them: none, or each maybe empty


def open_tracks(path: Path, *, every: bool = False, raw: pcm.Form | None = None) -> list[AudioFile]:
    """Mono tracks are taken for microphones. Others may be versions, so one of those will do.

    A file of no known format holds ``raw`` samples, if their form is given.
    """
    _check_readable(path)
    unless_told = once()  # the file is read several times, but one warning will do
    with (
        path.open("rb") as file,
        mmap(file.fileno(), 0, access=ACCESS_READ) as data,
        listening(unless_told),
    ):
        if raw and not has_a_format(data):
            if len(data) % raw.stride:
                warn(f"{path} ends within a sample: it is cut short, or its form is not as given")
            return [_of_plain_samples([(raw, (0, len(data)))], path)]
        tracks = _tracks_in(data, path, every)
        time, names = time_reference(data), channel_names(data, tracks[0].n_channels)
    tracks = [
        replace(each, read=partial(_heeded, each.read, unless_told), time=time, channel_names=names)
        for each in tracks
    ]
    if raw and (raw.rate, raw.n_channels) != (tracks[0].rate, tracks[0].n_channels):
        raise InputError(
            f"{path} is not raw, and has {tracks[0].n_channels} channels at {tracks[0].rate} Hz: "
            f"leave out {option('raw', '--rate and the number of --channels')}"
        )
    return tracks


def _heeded(read: Callable[[], Iterator[RealArray]], listener: Listener) -> Iterator[RealArray]:
    """The listener gets the warnings of the reading, but not those of whoever takes the blocks."""
    blocks = read()
    while True:
        with listening(listener):
            block = next(blocks, None)
        if block is None:
            return
        yield block


def _tracks_in(data: mmap, path: Path, every: bool) -> list[AudioFile]:
    if spans := wav_spans(data, f"{path}"):
        return [_of_plain_samples(spans, path)]
    try:
        return [_in_pieces(sound_files.find_pieces(data, path), data, path)]
    except soundfile.LibsndfileError:
        pass
    try:
        name, tracks = containers.probe(path)
    except InputError as error:
        if not has_a_format(data):
            needed = option("raw=", "--rate and --channels")
            raise InputError(f"{error}; raw samples need {needed}") from error
        if not joined.starts_within_an_mp3_frame(data):
            raise
        name, tracks = "mp3", []
    if name == "mp3":
        try:
            return [_in_pieces(sound_files.mp3_pieces(data, path), data, path)]
        except soundfile.LibsndfileError as error:
            raise InputError(f"{path} is damaged or is not audio: check the file") from error
    if sound_files.promises_more(data):
        warn(sound_files.CUT_SHORT.format(path))
    taken = [track for track in tracks if track.rate]
    if not every and taken[0].n_channels > 1:
        taken = taken[:1]
    if len(taken) < len(tracks):
        others = f": {option('channels=', '--channels')} counts through all that can be decoded"
        can_choose = any(track.rate for track in tracks if track not in taken)
        warn(
            f"bsskit reads only {len(taken)} of the {len(tracks)} sound tracks of {path}"
            + (others if can_choose else ", as it cannot decode the others")
        )
    read = partial(containers.read_blocks, path)
    return [
        AudioFile(path, track.rate, track.n_channels, partial(read, track), is_coded=True)
        for track in taken
    ]


def open_audio(path: Path) -> AudioFile:
    """All that `open_tracks` takes of a file, as one."""
    first, *others = tracks = open_tracks(path)
    if not others:
        return first
    n_channels = sum(track.n_channels for track in tracks)
    return AudioFile(
        path,
        common_rate(tracks),
        n_channels,
        lambda: side_by_side([track.read() for track in tracks]),
    )


def side_by_side(streams: Sequence[Iterator[RealArray]]) -> Iterator[RealArray]:
    """Stack streams of unlike blocks until one ends."""
    nothing = np.empty((0, 0))
    pending = [nothing] * len(streams)
    while True:
        pending = [
            rest if rest.size else next(stream, nothing)
            for rest, stream in zip(pending, streams, strict=True)
        ]
        if not (count := min(block.shape[1] for block in pending)):
            return
        yield np.concatenate([block[:, :count] for block in pending])
        pending = [block[:, count:] for block in pending]


def is_audio(path: Path) -> bool:
    try:
        with Piece().open(path):
            return True
    except (soundfile.LibsndfileError, OSError):
        return False


def load_signals(paths: Sequence[Path]) -> tuple[list[RealArray], int]:
    """Read whole files of one rate, each as (channel, sample)."""
    files = [open_audio(path) for path in paths]
    rate, signals, size = common_rate(files), [], 0
    for file in files:
        blocks = []
        for block in file.read():
            check_memory(2 * (size := size + block.nbytes), "use an excerpt")
            blocks.append(block)
        if not blocks:
            raise InputError(f"{file.path} is empty: it has no samples")
        signals.append(np.concatenate(blocks, axis=1))
    return signals, rate


def common_rate(files: Sequence[AudioFile]) -> int:
    if not files:
        raise InputError("no audio file was given")
    for file in files:
        if file.rate != files[0].rate:
            raise InputError(
                f"the sample rates differ: {files[0].path} has {files[0].rate} Hz and "
                f"{file.path} has {file.rate} Hz; resample them to one rate"
            )
    return files[0].rate


def _check_readable(path: Path) -> None:
    try:
        status = path.stat()
        if stat.S_ISREG(status.st_mode):
            path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path} is a folder: name its files, or use `bsskit batch`")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(
            f"{path} is a pipe or a device, which can be read only once: save it to a file, or "
            "give it to `bsskit separate -` as standard input"
        )
    if not status.st_size:
        raise InputError(f"{path} is empty: check that it was recorded or copied in full")


def _in_pieces(pieces: list[Piece], data: mmap, path: Path) -> AudioFile:
    sections = sound_files.sections_of(pieces, data, path)
    rate, n_channels = sound_files.common_layout(sections, path)
    order = sound_files.channel_order(data, n_channels)
    read = partial(sound_files.read_blocks, sections, rate, order, path)
    return AudioFile(path, rate, n_channels, read, is_coded=True)


def _of_plain_samples(spans: list[tuple[pcm.Form, pcm.Span]], path: Path) -> AudioFile:
    form, read = spans[0][0], partial(pcm.read_blocks, path, spans, BLOCK_SAMPLES)
    return AudioFile(path, form.rate, form.n_channels, read)
