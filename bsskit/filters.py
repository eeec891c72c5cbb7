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
from .core.errors import InputError
from .core.limits import check_memory

_FORMAT, _VERSION = "bsskit-filters", 1


@dataclass(frozen=True, eq=False)
class Filters:
    """What a separation learned. It holds for as long as the sources and microphones stay put."""

    demixing: ComplexArray  # (bin, source, channel)
    mixing: ComplexArray  # (bin, channel, source): from a source to its image at each microphone
    rate: int
    _framing: Framing

    def apply(self, mixture: ArrayLike, rate: int) -> RealArray:
        """Separate another recording (channel, sample) of the same scene into (source, sample)."""
        return self._render(Recording.from_array(mixture, rate), images=False)[:, 0]

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        with Staging(overwrite=overwrite) as staging:
            self._write(staging.draft(path))

    @classmethod
    def load(cls, path: PathLike) -> "Filters":
        try:
            with zipfile.ZipFile(path) as archive:
                check_memory(sum(item.file_size for item in archive.infolist()), "check the file")
            with np.load(path, allow_pickle=False) as arrays:
                header = json.loads(str(arrays["header"]))
                if header["format"] != _FORMAT:
                    raise ValueError("it has another format's header")
                if header["version"] != _VERSION:
                    raise ValueError(f"its format version is {header['version']}: upgrade bsskit")
                matrices = complex_array(arrays["demixing"]), complex_array(arrays["mixing"])
            filters = cls(*matrices, check_rate(header["rate"]), Framing(**header["stft"]))
            n_bins, n_sources, n_channels = filters.demixing.shape
            if (filters._framing.n_bins, n_channels, n_sources) != filters.mixing.shape:
                raise ValueError("its arrays do not fit each other")
            if n_bins != filters._framing.n_bins or not all(
                m.size and np.isfinite(m).all() for m in matrices
            ):
                raise ValueError("its arrays are damaged")
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from error
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            KeyError,
            TypeError,
            ValueError,
            MemoryError,
        ) as error:
            raise InputError(f"{path} holds no filters that bsskit can use: {error}") from error
        return filters

    def _write(self, path: Path) -> None:
        header = {
            "format": _FORMAT,
            "version": _VERSION,
            "rate": self.rate,
            "stft": asdict(self._framing),
        }
        with path.open("wb") as file:
            np.savez(file, header=json.dumps(header), demixing=self.demixing, mixing=self.mixing)

    def _reordered(self, order: IndexArray) -> "Filters":
        return replace(self, demixing=self.demixing[:, order], mixing=self.mixing[:, :, order])

    def _render(self, recording: Recording, *, images: bool) -> RealArray:
        """Return all of `_stream` at once."""
        _, n_sources, n_channels = self.demixing.shape
        out, done = np.empty((n_sources, 1 + images * n_channels, recording.n_samples)), 0
        for block in self._stream(recording, images=images):
            out[..., done : done + block.shape[2]] = block
            done += block.shape[2]
        return out

    def _stream(self, recording: Recording, *, images: bool) -> Iterator[RealArray]:
        """Yield blocks (source, track, sample). Track 0 is the source; its images follow."""
        self._check_fit(recording)
        framing = self._framing
        demixing = np.ascontiguousarray(self.demixing.transpose(2, 1, 0))[:, :, None, None]
        mixing = np.ascontiguousarray(self.mixing.T)[:, :, None]
        position, overlap = -framing.lead, np.zeros(framing.lead)
        for frames in recording.frames(framing):
            spectra = sum(w * x for w, x in zip(demixing, framing.analyze(frames), strict=True))
            if images:
                spectra = np.concatenate([spectra, mixing * spectra], axis=1)
            block = framing.synthesize(np.asarray(spectra))
            block[..., : framing.lead] += overlap
            block, overlap = block[..., : -framing.lead], block[..., -framing.lead :]
            yield block[..., max(-position, 0) : max(recording.n_samples - position, 0)]
            position += block.shape[2]

    def _check_fit(self, recording: Recording) -> None:
        if (recording.n_channels, recording.rate) != (self.demixing.shape[2], self.rate):
            raise InputError(
                f"the filters are for {self.demixing.shape[2]} channels at {self.rate} Hz, but the "
                f"recording has {recording.n_channels} at {recording.rate} Hz: learn new ones"
            )
