"""Learned filters, and the file in which they are saved."""

import json
import zipfile
import zlib
from collections.abc import Collection
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import ComplexArray, IndexArray, RealArray, complex_array
from ..core.errors import InputError, check_integer, option
from ..core.learned import Learned
from ..core.limits import check_memory
from ..core.parts import Renderer
from ..core.registry.catalogue import as_part
from ..core.stft import Framing, check_rate
from ..diarization.pipeline import Request
from ..diarization.scene import Scene
from ..dsp.taps import Taps
from ..io.staging import PathLike, Staging
from ..parts.starts.warm import Warm
from ..preprocess.recorders import Choice, read_array
from ..preprocess.spectrogram import StreamedSpectrogram
from .diagnostics.saved_filters import diagnose_filters
from .estimation import AsResult
from .limit import check_max_reduction
from .output import Separation
from .run import run
from .write import write_array

_FORMAT = "bsskit-filters"
_PLAIN_VERSION = 1
_TAPS_VERSION = 2
_DAMAGE = zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, MemoryError


@dataclass(frozen=True, eq=False)
class Filters:
    """What a separation learned. It holds for as long as the sources and microphones stay put.

    Attributes:
        demixing: (bin, source, channel): from the mixture's STFT to that of the sources.
        mixing: (bin, channel, source): from a source to its image at each microphone.
        rate: The sample rate in Hz that they are for.
        reference: The microphone at which the sources are heard.
    """

    demixing: ComplexArray
    mixing: ComplexArray
    rate: int
    reference: int
    _framing: Framing
    _taps: Taps | None = None  # they come before the demixing

    def apply(
        self,
        mixture: ArrayLike,
        rate: int,
        *,
        renderer: Renderer | str = "linear",
        channels: Choice = None,
        sync: bool = True,
        max_reduction: float | None = None,
    ) -> RealArray:
        """Separate another recording of the same scene.

        Args:
            mixture: Real samples (channel, sample).
            rate: Their rate in Hz, which must be that of the filters.
            renderer: A `Renderer` that needs no source model, or its spec.
            channels: The indices of those to use; by default, all.
            sync: Whether to correct offsets, drift and dropped samples between channels.
            max_reduction: By how many dB all but a track's own source is lowered at most.

        Returns:
            The sources (source, sample), each with the number that it had before.
        """
        saved = SavedFilters.of(self, renderer, channels, sync, max_reduction)
        separation = run([recording := read_array(mixture, rate, channels)], saved, lambda _: None)
        blocks = separation.limited(separation.sources(images=False))
        return write_array(blocks, recording.n_samples)[:, 0]

    def _as_start(self) -> Warm:
        return Warm(self.demixing, self.rate, self._framing.in_seconds(self.rate), self._taps)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the filters to a ``.npz`` file.

        Args:
            path: Where to write.
            overwrite: Whether a file that is there may be replaced.
        """
        with Staging(overwrite=overwrite) as staging:
            write_filters(self, staging.draft(path))

    @staticmethod
    def load(path: PathLike) -> "Filters":
        """Read the filters that this release or an earlier one saved at ``path``."""
        try:
            return _read_filters(path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror or error}") from error
        except _DAMAGE as error:
            raise InputError(f"{path} holds no filters that bsskit can use: {error}") from error


def filters_of(separation: Separation, order: IndexArray) -> Filters:
    """Return a separation's filters, or the nearest fixed ones if it changes over time."""
    learned, spectrogram = separation.as_filters(order), separation.spectrogram
    assert spectrogram.framing
    rate, taps = spectrogram.grid.rate, separation.taps
    return Filters(
        learned.demixing, learned.mixing, rate, learned.reference, spectrogram.framing, taps
    )


@dataclass(frozen=True, eq=False)
class SavedFilters:
    """Filters to apply as they are, in the place of a method."""

    filters: Filters
    renderer: Renderer
    channels: Choice
    sync: bool
    max_reduction: float | None
    guide = None

    @classmethod
    def of(
        cls,
        filters: Filters,
        /,
        renderer: Renderer | str = "linear",
        channels: Choice = None,
        sync: bool = True,
        max_reduction: float | None = None,
        **others: Any,
    ) -> "SavedFilters":
        if others:
            raise InputError(
                f"saved filters are applied as they are: leave out {', '.join(others)}"
            )
        part, limit = as_part(Renderer, renderer), check_max_reduction(max_reduction)
        return cls(filters, part, channels, sync, limit)

    def request(self, ids: Collection[str] = ()) -> Request:
        return Request(channels=self.channels, sync=self.sync, demixing=self.filters.demixing)

    def configure(self, scene: Scene) -> "_Applied":
        filters, recording = self.filters, scene.recording
        assert recording
        n_channels = filters.demixing.shape[2]
        if (recording.n_channels, recording.rate) != (n_channels, filters.rate):
            remedy = "learn new ones"
            if recording.n_channels > n_channels:
                remedy += f", or choose the same with {option('channels=', '--channels')}"
            raise InputError(
                f"the filters are for {n_channels} channels at {filters.rate} Hz, but the "
                f"recording has {recording.n_channels} at {recording.rate} Hz: {remedy}"
            )
        learned, taps = Learned(filters.demixing, filters.mixing, filters.reference), filters._taps
        spectrogram = StreamedSpectrogram(recording, filters._framing)
        dry = spectrogram.dereverberated(taps) if taps else spectrogram
        diagnose_filters(learned, dry, recording.indices)
        separation = Separation(learned, taps, dry, self.renderer, recording.indices, recording)
        return _Applied(scene, replace(separation, max_reduction=self.max_reduction))


@dataclass(frozen=True, eq=False)
class _Applied:
    scene: Scene
    separation: Separation

    @property
    def n_outputs(self) -> int:
        return len(self.separation.heard_at)

    def fit(self, as_result: AsResult) -> Separation:
        return self.separation


def write_filters(filters: Filters, path: Path) -> None:
    header = {
        "format": _FORMAT,
        "version": _PLAIN_VERSION,
        "rate": filters.rate,
        "reference": filters.reference,
        "stft": asdict(filters._framing),
    }
    arrays: dict[str, Any] = {"demixing": filters.demixing, "mixing": filters.mixing}
    if taps := filters._taps:
        assert taps.framing
        header["version"], arrays["taps"] = _TAPS_VERSION, taps.matrices
        header["taps"] = {"delay": taps.delay, "stft": asdict(taps.framing)}
    with path.open("wb") as file:
        np.savez(file, header=json.dumps(header), **arrays)


def _read_filters(path: PathLike) -> Filters:
    with zipfile.ZipFile(path) as archive:
        check_memory(sum(item.file_size for item in archive.infolist()), "check the file")
    with np.load(path, allow_pickle=False) as arrays:
        header = json.loads(str(arrays["header"]))
        if header["format"] != _FORMAT:
            raise ValueError("it has another format's header")
        if header["version"] not in (_PLAIN_VERSION, _TAPS_VERSION):
            raise ValueError(f"its format version is {header['version']}: upgrade bsskit")
        demixing, mixing = complex_array(arrays["demixing"]), complex_array(arrays["mixing"])
        taps = None
        if header["version"] == _TAPS_VERSION:
            taps = _as_taps(complex_array(arrays["taps"]), header["taps"], demixing.shape[-1])
    framing = Framing(**header["stft"])
    n_bins, n_sources, n_channels = demixing.shape
    if n_bins != framing.n_bins or mixing.shape != (n_bins, n_channels, n_sources):
        raise ValueError("its arrays do not fit each other")
    if not (demixing.size and np.isfinite(demixing).all() and np.isfinite(mixing).all()):
        raise ValueError("its arrays are damaged")
    microphone = check_integer("its reference", header["reference"], 0, n_channels - 1)
    return Filters(demixing, mixing, check_rate(header["rate"]), microphone, framing, taps)


def _as_taps(matrices: ComplexArray, header: dict[str, Any], n_channels: int) -> Taps:
    framing = Framing(**header["stft"])
    n_bins, n_rows, _, n_columns = matrices.shape
    if (n_bins, n_rows, n_columns) != (framing.n_bins, n_channels, n_channels):
        raise ValueError("its taps do not fit its filters")
    if not (matrices.size and np.isfinite(matrices).all()):
        raise ValueError("its taps are damaged")
    return Taps(matrices, check_integer("its taps' delay", header["delay"], 1, 10**5), framing)
