"""From files to files, as a stream."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .audio.reading import open_audio, open_tracks
from .audio.recording import Recording
from .audio.staging import PathLike, Staging, find_numbered, numbered
from .core.arrays import IndexArray, RealArray
from .core.errors import InputError, Warn, import_extra, warn_caller
from .core.grid import Grid
from .core.learned import as_filters
from .core.parts import Renderer
from .filters import Filters, filters_of, ready_to_render, write_filters
from .plan import Plan
from .registry.catalogue import describe, resolve
from .renderers.linear import Linear
from .separator import Separator, fit_spectra, recipe_of, renderer_of, settings_as_text, survey_of
from .spatial.classes import ClassRenderer
from .stages.align import align
from .stages.follow import sources_of
from .stages.read import Choice, chosen, read_file, read_files
from .stages.render import count_outputs, render
from .stages.transform import transform
from .stages.write import write_files
from .turns import Turn, as_rttm, find_turns

_SOURCE, _IMAGE = "source", "source_image"  # not "image", which `bsskit mix` gives the true ones
_PAGE, _TURNS = "report.html", "turns.rttm"


@dataclass(frozen=True, eq=False, kw_only=True)
class FileResult:
    """What `separate_file` wrote, and how it came about."""

    sources: list[Path]
    written: list[Path]  # the sources and all else
    filters: Filters | None  # None if no fixed filters give these sources
    seconds: float
    separator: Separator | None  # None if the filters were given
    costs: RealArray
    guard_share: float
    share_of_frames: float  # that the filters were learned from
    state: Any = None  # these three are as in a `Result`
    grid: Grid | None = None
    order: IndexArray | None = None
    turns: list[Turn] | None = None  # (source, start, end), if asked for


@dataclass(frozen=True)
class Saved:
    """Filters to apply as they are."""

    filters: Filters
    renderer: Renderer
    channels: Choice
    sync: bool


@dataclass(frozen=True)
class Job:
    """One recording's files, and what to make of them."""

    inputs: list[Path]
    folder: Path
    plan: Plan | Saved
    images: bool = False
    report: bool = False
    turns: bool = False
    save_filters: Path | None = None
    truths: list[Path] = field(default_factory=list)  # true sources, for the report's scores

    def run(self, staging: Staging, tell: Warn) -> FileResult:
        """Draft all outputs. Whatever can be refused is refused before the separation starts."""
        findings: list[str] = []

        def warn(message: str) -> None:
            findings.append(message)
            tell(message)

        channels = self.plan.channels
        files = [
            track
            for path in self.inputs
            for track in open_tracks(path, warn, every=channels is not None)
        ]
        if not files:
            raise InputError("no audio file was given")
        chosen(channels, sum(file.n_channels for file in files))
        self._claim_outputs(staging, tell)
        recording = align(read_files(files, channels), warn, sync=self.plan.sync)

        if isinstance(self.plan, Saved):
            separator, fitted, filters = None, None, self.plan.filters
            renderer, taps = self.plan.renderer, filters._taps
            learned, spectra = ready_to_render(filters, recording, warn)
            n_outputs = count_outputs(renderer, filters.demixing.shape[1])
            truths = self._open_truths(recording, n_outputs, warn)
            blocks = render(learned, renderer, spectra, images=self.images)
        else:
            survey = survey_of(recording, self.plan.dereverb, warn)
            separator = self.plan.separator_for(recording, survey, self._check_saving)
            renderer, tally = renderer_of(separator), recipe_of(separator).tally(survey)
            n_outputs = count_outputs(renderer, tally.n_sources) + len(tally.passed)
            truths = self._open_truths(recording, n_outputs, warn)
            heard = transform(recording, separator.stft)
            fitted = fit_spectra(separator, heard, survey, warn, images=self.images)
            learned, taps, spectra = fitted.learned, fitted.taps, fitted.spectra
            blocks = sources_of(fitted, survey, images=self.images)

        sources = numbered(self.folder, _SOURCE, n_outputs)
        images = numbered(self.folder, _IMAGE, n_outputs) if self.images else []
        drafts = [staging.draft(path) for path in sources + images]
        energies = write_files(blocks, drafts[:n_outputs], drafts[n_outputs:], recording)
        # With saved filters, each source keeps its number from one recording to the next.
        order = fitted.order(energies) if fitted else np.arange(n_outputs)
        for paths in filter(None, (sources, images)):
            staging.rearrange(paths, order)

        tracks = {
            path.name: read_file(open_audio(staging.draft_of(path), findings.append))
            for path in sources * (self.turns or self.report)
        }
        assert spectra.framing
        filters = filters_of(as_filters(learned, order), taps, recording.rate, spectra.framing)
        result = FileResult(
            sources=sources,
            written=sorted(staging.targets),
            filters=None if learned._classes or (separator and separator.moving) else filters,
            seconds=recording.seconds,
            separator=separator,
            costs=np.array(fitted.costs if fitted else ()),
            guard_share=fitted.guard_share if fitted else 0.0,
            share_of_frames=fitted.share_of_frames if fitted else 1.0,
            state=fitted.state if fitted else None,
            grid=fitted.grid if fitted else None,
            order=order,
            turns=find_turns([*tracks.values()]) if self.turns else None,
        )
        if result.turns is not None:
            rttm = as_rttm(result.turns, self.inputs[0].stem, [path.stem for path in sources])
            staging.draft_of(self.folder / _TURNS).write_text(rttm, "utf-8")
        if self.save_filters:
            write_filters(filters, staging.draft_of(self.save_filters))
            if renderer != Linear():
                warn(f"saved filters hold no renderer: apply them with {describe(renderer)} again")
        if self.report:
            self._write_report(
                staging, result, recording, filters.reference, tracks, truths, findings
            )
        return result

    def _check_saving(self, separator: Separator) -> None:
        changes = separator.moving or isinstance(renderer_of(separator), ClassRenderer)
        if self.save_filters and changes:
            raise InputError(
                "this separation cannot be saved as filters: moving, denoising, more sources than "
                "microphones and the methods speech, fastmnmf and cacgmm change from frame to "
                "frame; leave out save_filters (--save-filters)"
            )

    def _claim_outputs(self, staging: Staging, warn: Warn) -> None:
        staging.probe(self.folder / "source_1.wav")
        for stem in _SOURCE, _IMAGE:
            staging.retire_numbered(self.folder, stem)
        if self.save_filters:
            staging.draft(self.save_filters)
        for name, is_wanted in (_PAGE, self.report), (_TURNS, self.turns):
            if is_wanted:
                staging.draft(self.folder / name)
            elif (self.folder / name).exists() and find_numbered(self.folder, _SOURCE):
                warn(f"{self.folder / name} is not from this run")

    def _open_truths(self, recording: Recording, n_sources: int, warn: Warn) -> list[Recording]:
        if self.truths and len(self.truths) != n_sources:
            raise InputError(
                f"there are {len(self.truths)} references for {n_sources} estimates: "
                "give one for each"
            )
        opened = [open_audio(path, warn) for path in self.truths]
        truths = [read_file(file) for file in opened]
        for file, truth in zip(opened, truths, strict=True):
            if truth.rate != recording.rate:
                raise InputError(
                    f"the sample rates differ: the recording has {recording.rate} Hz and "
                    f"{file.path} has {file.rate} Hz; resample them to one rate"
                )
            fits = truth.n_channels in (1, recording.n_channels)
            if not fits or truth.n_samples != recording.n_samples:
                raise InputError(
                    f"the reference {file.path} must have the recording's {recording.n_samples} "
                    f"samples, and 1 or {recording.n_channels} channels"
                )
        return truths

    def _write_report(
        self,
        staging: Staging,
        result: FileResult,
        recording: Recording,
        microphone: int,
        tracks: dict[str, Recording],
        truths: list[Recording],
        findings: list[str],
    ) -> None:
        from .report import Account, write_report

        account = Account(
            title=", ".join(path.name for path in self.inputs),
            mixture=recording,
            microphone=microphone,
            sources=tracks,
            turns=result.turns,
            truths=truths,
            settings=self._settings(result, recording, microphone),
            findings=findings,
            costs=result.costs,
            guard_share=result.guard_share,
            share_of_frames=result.share_of_frames,
        )
        write_report(staging.draft_of(self.folder / _PAGE), account)

    def _settings(
        self, result: FileResult, recording: Recording, microphone: int
    ) -> dict[str, str]:
        """As on the command line, where microphones count from 1."""
        if isinstance(self.plan, Saved) or not result.separator:
            return {"filters": "saved"}
        settings = {"method": self.plan.name or "a Separator"} | settings_as_text(result.separator)
        numbers = [str(index + 1) for index in recording.indices]
        if settings["reference"] != "own":
            settings["reference"] = f"microphone {numbers[microphone]}"
        return settings | ({"channels": ", ".join(numbers)} if "channels" in settings else {})


def separate_file(
    inputs: PathLike | Sequence[PathLike],
    folder: PathLike,
    method: str | Separator | Filters = "auto",
    *,
    images: bool = False,
    save_filters: PathLike | None = None,
    report: bool = False,
    turns: bool = False,
    references: PathLike | Sequence[PathLike] = (),
    overwrite: bool = False,
    **settings: Any,
) -> FileResult:
    """Separate one file, or one file a microphone, into ``source_1.wav`` and so on in a folder.

    ``method`` may also be a `Separator`, or `Filters` learned before. ``images`` adds
    ``source_image_1.wav`` and so on, and ``report`` adds ``report.html``, with scores if there are
    ``references``. ``turns`` adds ``turns.rttm``: who spoke when. Other keywords are those of
    `Separator`.
    """
    if references and not report:
        raise InputError("references are used for the report's scores: ask for the report too")
    if report:
        import_extra("matplotlib", "report", "the report")
    job = Job(
        _as_paths(inputs),
        Path(folder),
        _saved(method, **settings) if isinstance(method, Filters) else Plan.of(method, settings),
        images=images,
        report=report,
        turns=turns,
        save_filters=None if save_filters is None else Path(save_filters),
        truths=_as_paths(references),
    )
    with Staging(overwrite=overwrite, keep=job.inputs + job.truths) as staging:
        return job.run(staging, warn_caller)


def _saved(
    filters: Filters,
    /,
    renderer: Renderer | str = "linear",
    channels: Choice = None,
    sync: bool = True,
    **others: Any,
) -> Saved:
    if others:
        raise InputError(f"saved filters are applied as they are: leave out {', '.join(others)}")
    return Saved(filters, resolve(Renderer, renderer), channels, sync)


def _as_paths(given: PathLike | Sequence[PathLike]) -> list[Path]:
    return [Path(given)] if isinstance(given, str | os.PathLike) else list(map(Path, given))
