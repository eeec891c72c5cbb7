"""From files to files, as a stream: memory does not grow with the length of the recording."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .audio.reading import join_channels, load_heard, open_audio
from .audio.recording import Recording
from .audio.staging import PathLike, Staging, numbered
from .audio.writing import wav_writer
from .core.arrays import RealArray
from .core.errors import InputError, import_extra
from .core.limits import check_channels
from .evaluation import check_references
from .filters import Filters
from .methods import Plan
from .separator import Separator, Warn, loudest_first, warn_caller


@dataclass(frozen=True, eq=False)
class FileResult:
    """What `separate_file` wrote, and how it came about."""

    sources: list[Path]
    written: list[Path]  # the sources and all else
    filters: Filters
    seconds: float
    separator: Separator | None = None  # None if the filters were given
    costs: RealArray = field(default_factory=lambda: np.empty(0))
    guard_share: float = 0.0
    share_of_frames: float = 1.0  # that the filters were learned from


@dataclass(frozen=True)
class Job:
    """One recording's files, and what to make of them."""

    inputs: list[Path]
    folder: Path
    plan: Plan | Filters
    images: bool = False
    save_filters: Path | None = None
    report: bool = False
    references: list[Path] = field(default_factory=list)

    def run(self, staging: Staging, warn: Warn) -> FileResult:
        """Draft all outputs. Whatever can be refused is refused before the separation starts."""
        files = [open_audio(path, warn) for path in self.inputs]
        check_channels(sum(file.n_channels for file in files))
        staging.probe(self.folder / "source_1.wav")
        saved = self.save_filters and staging.draft(self.save_filters)
        page = self.report and staging.draft(self.folder / "report.html")
        for stem in ["source", "image"] if self.images else ["source"]:
            staging.retire_numbered(self.folder, stem)
        recording = join_channels(files, warn)
        references = self._load_references(recording, warn)

        learned: dict[str, Any] = {}
        if isinstance(self.plan, Filters):
            filters = self.plan
        else:
            separator = self.plan.separator_for(recording)
            filters, fit = separator._learn(recording, warn)
            learned = {
                "separator": separator,
                "costs": fit.costs,
                "guard_share": fit.guard_share,
                "share_of_frames": fit.share_of_frames,
            }
        sources = numbered(self.folder, "source", filters.demixing.shape[1])
        filters = self._write(staging, filters, recording, sources)
        result = FileResult(sources, sorted(staging.targets), filters, recording.seconds, **learned)
        if saved:
            filters._write(saved)
        if page:
            from .report import write_report

            tracks = [
                join_channels([open_audio(staging.draft_of(path), warn)], warn) for path in sources
            ]
            write_report(page, self.inputs, recording, tracks, result, references)
        return result

    def _load_references(self, recording: Recording, warn: Warn) -> RealArray | None:
        if not self.references:
            return None
        separator = None if isinstance(self.plan, Filters) else self.plan.separator_for(recording)
        references, rate = load_heard(
            self.references, separator.reference if separator else 0, warn
        )
        if rate != recording.rate:
            raise InputError(f"the references have {rate} Hz: resample them to {recording.rate} Hz")
        n_sources = (
            self.plan.demixing.shape[1]
            if isinstance(self.plan, Filters)
            else self.plan.changes.get("n_sources")
        )
        check_references(references, n_sources or recording.n_channels, recording.n_samples)
        return references

    def _write(
        self, staging: Staging, filters: Filters, recording: Recording, sources: list[Path]
    ) -> Filters:
        """Stream the sources into their drafts. Learned filters are returned loudest first."""
        images = numbered(self.folder, "image", len(sources) if self.images else 0)
        energies = np.zeros(len(sources))
        with ExitStack() as stack:

            def writers(paths: list[Path], n_channels: int) -> list[Any]:
                shape = recording.rate, n_channels, recording.n_samples
                return [
                    stack.enter_context(wav_writer(staging.draft(path), *shape)) for path in paths
                ]

            source_writers, image_writers = (
                writers(sources, 1),
                writers(images, recording.n_channels),
            )
            for block in filters._stream(recording, images=self.images):
                energies += np.einsum("nt,nt->n", block[:, 0], block[:, 0])
                for write, tracks in zip(source_writers, block, strict=True):
                    write(tracks[:1])
                for write, tracks in zip(image_writers, block, strict=False):
                    write(tracks[1:])
        if isinstance(
            self.plan, Filters
        ):  # each source keeps its number from one recording to the next
            return filters
        order = loudest_first(energies)
        for paths in sources, images:
            staging.rearrange(paths, order[: len(paths)])
        return filters._reordered(order)


def separate_file(
    inputs: PathLike | Sequence[PathLike],
    folder: PathLike,
    method: str | Separator | Filters = "auto",
    *,
    images: bool = False,
    save_filters: PathLike | None = None,
    report: bool = False,
    references: Sequence[PathLike] = (),
    overwrite: bool = False,
    **settings: Any,
) -> FileResult:
    """Separate one file, or one file a microphone, into ``source_1.wav`` and so on in a folder.

    ``method`` may also be a `Separator`, or `Filters` learned before. ``images`` adds
    ``image_1.wav`` and so on, and ``report`` adds ``report.html``, with scores if there are
    ``references``. Other keywords are those of `Separator`.
    """
    paths = [Path(path) for path in ([inputs] if isinstance(inputs, str | os.PathLike) else inputs)]
    if isinstance(method, Filters) and settings:
        raise InputError(f"saved filters are applied as they are: leave out {', '.join(settings)}")
    if references and not report:
        raise InputError("references are used for the report's scores: ask for the report too")
    if report:
        import_extra("matplotlib", "report", "the report")
    job = Job(
        paths,
        Path(folder),
        method if isinstance(method, Filters) else Plan.of(method, settings),
        images,
        None if save_filters is None else Path(save_filters),
        report,
        [Path(path) for path in references],
    )
    with Staging(overwrite=overwrite, keep=paths + job.references) as staging:
        return job.run(staging, warn_caller)
