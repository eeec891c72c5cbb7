"""From files to files, as a stream."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .audio.reading import AudioFile, common_rate, join_channels, open_audio
from .audio.recording import Recording
from .audio.staging import PathLike, Staging, find_numbered, numbered
from .audio.writing import wav_writer
from .core.arrays import RealArray
from .core.errors import InputError, Warn, import_extra, warn_caller
from .core.limits import check_channels
from .filters import Filters, loudest_first, reordered, stream, write_filters
from .learning import learn
from .plan import Plan
from .separator import Separator

_SOURCE, _IMAGE = "source", "source_image"  # not "image", which `bsskit mix` gives the true ones


@dataclass(frozen=True, eq=False, kw_only=True)
class FileResult:
    """What `separate_file` wrote, and how it came about."""

    sources: list[Path]
    written: list[Path]  # the sources and all else
    filters: Filters
    seconds: float
    separator: Separator | None  # None if the filters were given
    costs: RealArray
    guard_share: float
    share_of_frames: float  # that the filters were learned from


@dataclass(frozen=True)
class Job:
    """One recording's files, and what to make of them."""

    inputs: list[Path]
    folder: Path
    plan: Plan | Filters
    images: bool = False
    report: bool = False
    save_filters: Path | None = None
    references: list[Path] = field(default_factory=list)

    def run(self, staging: Staging, warn: Warn) -> FileResult:
        """Draft all outputs. Whatever can be refused is refused before the separation starts."""
        files = [open_audio(path, warn) for path in self.inputs]
        common_rate(files)
        check_channels(sum(file.n_channels for file in files))
        self._claim_outputs(staging, warn)
        recording = join_channels(files, warn)

        if isinstance(self.plan, Filters):
            separator, fit, filters = None, None, self.plan
            references = self._open_references(files, recording, filters.demixing.shape[1], warn)
            # Not sorted: each source keeps its number from one recording to the next.
            self._write_tracks(staging, filters, recording)
        else:
            separator = self.plan.separator_for(recording)
            n_sources = separator.n_sources or recording.n_independent
            references = self._open_references(files, recording, n_sources, warn)
            filters, fit = learn(separator, recording, warn)
            filters = self._sort(staging, filters, self._write_tracks(staging, filters, recording))

        result = FileResult(
            sources=self._paths(_SOURCE, filters),
            written=sorted(staging.targets),
            filters=filters,
            seconds=recording.seconds,
            separator=separator,
            costs=fit.run.costs if fit else np.empty(0),
            guard_share=fit.run.guard_share if fit else 0.0,
            share_of_frames=fit.share_of_frames if fit else 1.0,
        )
        if self.save_filters:
            write_filters(filters, staging.draft_of(self.save_filters))
        if self.report:
            from .report import write_report

            drafts = [open_audio(staging.draft_of(path), warn) for path in result.sources]
            sources = [join_channels([draft], warn) for draft in drafts]
            page = staging.draft_of(self._page)
            write_report(page, self.inputs, recording, sources, references, result)
        return result

    @property
    def _page(self) -> Path:
        return self.folder / "report.html"

    def _paths(self, stem: str, filters: Filters) -> list[Path]:
        return numbered(self.folder, stem, filters.demixing.shape[1])

    def _claim_outputs(self, staging: Staging, warn: Warn) -> None:
        staging.probe(self.folder / "source_1.wav")
        for stem in _SOURCE, _IMAGE:
            staging.retire_numbered(self.folder, stem)
        if self.save_filters:
            staging.draft(self.save_filters)
        if self.report:
            staging.draft(self._page)
        elif self._page.exists() and find_numbered(self.folder, _SOURCE):
            warn(f"{self._page} is not from this run")

    def _open_references(
        self, files: list[AudioFile], recording: Recording, n_sources: int, warn: Warn
    ) -> list[Recording]:
        if self.references and len(self.references) != n_sources:
            raise InputError(
                f"there are {len(self.references)} references for {n_sources} estimates: "
                "give one for each"
            )
        opened = [open_audio(path, warn) for path in self.references]
        common_rate(files + opened)
        references = [join_channels([file], warn) for file in opened]
        for file, reference in zip(opened, references, strict=True):
            fits = reference.n_channels in (1, recording.n_channels)
            if not fits or reference.n_samples != recording.n_samples:
                raise InputError(
                    f"the reference {file.path} must have the recording's {recording.n_samples} "
                    f"samples, and 1 or {recording.n_channels} channels"
                )
        return references

    def _write_tracks(self, staging: Staging, filters: Filters, recording: Recording) -> RealArray:
        """Stream the sources and images into drafts, and return the sources' energies."""
        with ExitStack() as stack:

            def writers(stem: str, n_channels: int) -> list[Callable[[RealArray], None]]:
                shape = recording.rate, n_channels, recording.n_samples
                drafts = map(staging.draft, self._paths(stem, filters))
                return [stack.enter_context(wav_writer(draft, *shape)) for draft in drafts]

            sources = writers(_SOURCE, 1)
            images = writers(_IMAGE, recording.n_channels) if self.images else []
            energies = np.zeros(len(sources))
            for block in stream(filters, recording, images=self.images):
                energies += np.einsum("nt,nt->n", block[:, 0], block[:, 0])
                for n, write in enumerate(sources):
                    write(block[n, :1])
                for n, write in enumerate(images):
                    write(block[n, 1:])
        return energies

    def _sort(self, staging: Staging, filters: Filters, energies: RealArray) -> Filters:
        order = loudest_first(energies)
        for stem in [_SOURCE, _IMAGE] if self.images else [_SOURCE]:
            staging.rearrange(self._paths(stem, filters), order)
        return reordered(filters, order)


def separate_file(
    inputs: PathLike | Sequence[PathLike],
    folder: PathLike,
    method: str | Separator | Filters = "auto",
    *,
    images: bool = False,
    save_filters: PathLike | None = None,
    report: bool = False,
    references: PathLike | Sequence[PathLike] = (),
    overwrite: bool = False,
    **settings: Any,
) -> FileResult:
    """Separate one file, or one file a microphone, into ``source_1.wav`` and so on in a folder.

    ``method`` may also be a `Separator`, or `Filters` learned before. ``images`` adds
    ``source_image_1.wav`` and so on, and ``report`` adds ``report.html``, with scores if there are
    ``references``. Other keywords are those of `Separator`.
    """
    if isinstance(method, Filters) and settings:
        raise InputError(f"saved filters are applied as they are: leave out {', '.join(settings)}")
    if references and not report:
        raise InputError("references are used for the report's scores: ask for the report too")
    if report:
        import_extra("matplotlib", "report", "the report")
    job = Job(
        _as_paths(inputs),
        Path(folder),
        method if isinstance(method, Filters) else Plan.of(method, settings),
        images=images,
        report=report,
        save_filters=None if save_filters is None else Path(save_filters),
        references=_as_paths(references),
    )
    with Staging(overwrite=overwrite, keep=job.inputs + job.references) as staging:
        return job.run(staging, warn_caller)


def _as_paths(given: PathLike | Sequence[PathLike]) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else list(map(Path, given))
