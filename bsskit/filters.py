"""Learned filters: applying them as a stream, and the file in which they are saved."""

import json
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .audio.recording import Recording
from .audio.staging import PathLike, Staging
from .audio.stft import Framing, check_rate
from .core.arrays import ComplexArray, IndexArray, RealArray, complex_array
from .core.errors import InputError, check_integer
from .core.limits import check_memory

_FORMAT, _VERSION = "bsskit-filters", 1
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, MemoryError
_SAMPLES_AT_ONCE = 2**22  # over all tracks


@dataclass(frozen=True, eq=False)
class Filters:
    """What a separation learned. It holds for as long as the sources and microphones stay put."""

    demixing: ComplexArray  # (bin, source, channel)
    mixing: ComplexArray  # (bin, channel, source): from a source to its image at each microphone
    rate: int
    reference: int  # the microphone at which the sources are heard
    _framing: Framing

    def apply(self, mixture: ArrayLike, rate: int) -> RealArray:
        """Separate another recording (channel, sample) of the same scene into (source, sample)."""
        return render(self, Recording.from_array(mixture, rate), images=False)[:, 0]

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        with Staging(overwrite=overwrite) as staging:
            write_filters(self, staging.draft(path))

    @staticmethod
    def load(path: PathLike) -> "Filters":
        try:
            return _read_filters(path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from error
        except _DAMAGE as error:
            raise InputError(f"{path} holds no filters that bsskit can use: {error}") from error


def loudest_first(energies: RealArray) -> IndexArray:
    return np.argsort(-energies, kind="stable")


def reordered(filters: Filters, order: IndexArray) -> Filters:
    return replace(filters, demixing=filters.demixing[:, order], mixing=filters.mixing[..., order])


def render(filters: Filters, recording: Recording, *, images: bool) -> RealArray:
    """Return all of `stream` at once."""
    _, n_sources, n_channels = filters.demixing.shape
    out, done = np.empty((n_sources, 1 + images * n_channels, recording.n_samples)), 0
    for block in stream(filters, recording, images=images):
        out[..., done : done + block.shape[2]] = block
        done += block.shape[2]
    return out


def stream(filters: Filters, recording: Recording, *, images: bool) -> Iterator[RealArray]:
    """Yield blocks (source, track, sample). Track 0 is the source; its images follow."""
    _, n_sources, n_channels = filters.demixing.shape
    if (recording.n_channels, recording.rate) != (n_channels, filters.rate):
        raise InputError(
            f"the filters are for {n_channels} channels at {filters.rate} Hz, but the "
            f"recording has {recording.n_channels} at {recording.rate} Hz: learn new ones"
        )
    framing = filters._framing
    demixing = np.ascontiguousarray(filters.demixing.T)[:, :, None, None]
    mixing = np.ascontiguousarray(filters.mixing.T)[:, :, None]
    at_once = max(1, _SAMPLES_AT_ONCE // (n_sources * (1 + images * n_channels) * framing.length))
    position, overlap = -framing.lead, np.zeros(framing.lead)
    for frames in recording.frames(framing):
        for first in range(0, frames.shape[1], at_once):
            channels = framing.analyze(frames[:, first : first + at_once])
            spectra = np.asarray(sum(w * x for w, x in zip(demixing, channels, strict=True)))
            if images:
                spectra = np.concatenate([spectra, mixing * spectra], axis=1)
            block = framing.synthesize(spectra)
            block[..., : framing.lead] += overlap
            block, overlap = block[..., : -framing.lead], block[..., -framing.lead :]
            yield block[..., max(-position, 0) : max(recording.n_samples - position, 0)]
            position += block.shape[2]


def write_filters(filters: Filters, path: Path) -> None:
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "rate": filters.rate,
        "reference": filters.reference,
        "stft": asdict(filters._framing),
    }
    with path.open("wb") as file:
        np.savez(file, header=json.dumps(header), demixing=filters.demixing, mixing=filters.mixing)


def _read_filters(path: PathLike) -> Filters:
    with zipfile.ZipFile(path) as archive:
        check_memory(sum(item.file_size for item in archive.infolist()), "check the file")
    with np.load(path, allow_pickle=False) as arrays:
        header = json.loads(str(arrays["header"]))
        if header["format"] != _FORMAT:
            raise ValueError("it has another format's header")
        if header["version"] != _VERSION:
            raise ValueError(f"its format version is {header['version']}: upgrade bsskit")
        demixing, mixing = complex_array(arrays["demixing"]), complex_array(arrays["mixing"])
    framing = Framing(**header["stft"])
    n_bins, n_sources, n_channels = demixing.shape
    if n_bins != framing.n_bins or mixing.shape != (n_bins, n_channels, n_sources):
        raise ValueError("its arrays do not fit each other")
    if not (demixing.size and np.isfinite(demixing).all() and np.isfinite(mixing).all()):
        raise ValueError("its arrays are damaged")
    reference = check_integer("its reference", header["reference"], 0, n_channels - 1)
    return Filters(demixing, mixing, check_rate(header["rate"]), reference, framing)
