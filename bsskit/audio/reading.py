"""Opening audio files by their content, whatever their names say."""

import os
import re
import stat
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import soundfile

from ..core.arrays import RealArray
from ..core.errors import InputError, Warn
from ..core.limits import check_memory
from . import containers, wav
from .recording import BLOCK_SAMPLES

# Formats whose stated length can be held against them
_EXACT_LENGTH = "FLAC", "AIFF", "CAF", "NIST", "OGG"
# NumPy converts these several times as fast as libsndfile does, and to the same values
_AS_STORED = {"PCM_16": ("int16", 2.0**-15), "FLOAT": ("float32", 1.0)}
# What libsndfile notes in its log when it makes do with a truncated file
_TRUNCATION = re.compile(r"(SSND|data|Data Size|riff) *: \d+ \(should be|lacks an end-of-stream")


@dataclass(frozen=True)
class AudioFile:
    path: Path
    rate: int
    n_channels: int
    read: Callable[[], Iterator[RealArray]]  # yields (channel, sample) from the beginning


class _Stream(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Otherwise soundfile seeks after every read, which makes the MP3 decoder click."""
        return False


def open_audio(path: Path, warn: Warn) -> AudioFile:
    _check_readable(path)
    warn = cache(warn)  # the file is read several times, but one warning will do
    if layout := wav.without_valid_length(path, warn):
        return AudioFile(path, layout.rate, layout.n_channels, lambda: layout.read(path))
    try:
        with _opened(path) as file:
            if _TRUNCATION.search(file.extra_info):
                warn(f"{path} may be cut short: it does not end where it should")
            return AudioFile(path, file.samplerate, file.channels, lambda: _read_blocks(path, warn))
    except soundfile.LibsndfileError as error:
        if not containers.is_container(path):
            raise InputError(
                f"{path} is damaged or is not audio ({error.error_string.rstrip('.')}): "
                "check the file, or convert it to WAV"
            ) from error
    return AudioFile(path, *containers.probe(path), lambda: containers.read_blocks(path, warn))


def is_audio(path: Path) -> bool:
    try:
        with _opened(path):
            return True
    except (soundfile.LibsndfileError, OSError):
        return False


def load_signals(paths: Sequence[Path], warn: Warn) -> tuple[list[RealArray], int]:
    """Read whole files of one rate, each as (channel, sample)."""
    files = [open_audio(path, warn) for path in paths]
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


def load_heard(paths: Sequence[Path], microphone: int, warn: Warn) -> tuple[RealArray, int]:
    """Read one microphone's channel of each file, or its only one, as (file, sample)."""
    signals, rate = load_signals(paths, warn)
    for path, signal in zip(paths, signals, strict=True):
        if 1 < len(signal) <= microphone:
            raise InputError(
                f"{path} has {len(signal)} channels, so no microphone {microphone + 1}"
            )
        if signal.shape[1] != signals[0].shape[1]:
            raise InputError(
                f"the lengths differ: {paths[0]} has {signals[0].shape[1]} samples and "
                f"{path} has {signal.shape[1]}; cut them to one length"
            )
    return np.array([signal[min(microphone, len(signal) - 1)] for signal in signals]), rate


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
            f"{path} is a pipe or a device, which can be read only once: save it to a file"
        )
    if not status.st_size:
        raise InputError(f"{path} is empty: check that it was recorded or copied in full")


@contextmanager
def _opened(path: Path) -> Iterator[soundfile.SoundFile]:
    # By descriptor, so that neither the extension nor the name's encoding matters.
    with _Stream(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))) as file:
        yield file


def _read_blocks(path: Path, warn: Warn) -> Iterator[RealArray]:
    try:
        with _opened(path) as file:
            n_samples, at_once = 0, min(BLOCK_SAMPLES, 2**22 // file.channels)
            stored, unit = _AS_STORED.get(file.subtype, ("float64", 1.0))
            while len(block := file.read(at_once, stored, always_2d=True)):
                n_samples += len(block)
                yield np.multiply(block.T, unit, dtype=np.float64, order="C")
            if file.format in _EXACT_LENGTH and n_samples < file.frames < 2**62:
                raise OSError(f"it ends after {n_samples} of {file.frames} samples")
            if n_samples < 0.9 * file.frames < 2**62:  # an MP3's length may be an estimate
                warn(f"{path} may be cut short: it has {n_samples} of {file.frames} samples")
    except (soundfile.LibsndfileError, OSError) as error:
        raise InputError(f"{path} is damaged ({error}): copy or convert it again") from error
