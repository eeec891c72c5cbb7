"""What is written into the output folder, in which format and under which names."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .audio.reading import AudioFile, open_audio
from .audio.recording import Recording
from .audio.staging import Staging
from .audio.writing import FORMATS, Format
from .core import progress
from .core.arrays import IndexArray, RealArray
from .core.errors import Warn, check_choice, import_extra
from .naming import USUAL_TEMPLATE, Template, distinct
from .turns import Turn, as_labels, as_rttm

PAGE, _TURNS, _LABELS, _REST = "report.html", "turns.rttm", "labels.txt", "rest"
SOUND_SUFFIXES = {each.suffix for each in FORMATS.values()}


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """The keywords of `separate_file` that say what to write."""

    format: str = "wav"
    name: str = USUAL_TEMPLATE
    images: bool = False
    rest: bool = False
    turns: bool = False
    labels: bool = False
    report: bool = False

    @classmethod
    def among(cls, keywords: dict[str, Any]) -> "Outputs":
        return cls(**{each.name: keywords[each.name] for each in fields(cls)})

    def __post_init__(self) -> None:
        check_choice("format", self.format, FORMATS)
        vars(self)["name"] = Template.of(self.name, self.encoding.suffix).text
        if self.report:
            import_extra("matplotlib", "report", "the report")

    @property
    def encoding(self) -> Format:
        return FORMATS[self.format]

    def as_text(self) -> dict[str, str]:
        """Only what differs from the defaults, which receipts leave unstated."""
        settings = ((each.name, getattr(self, each.name), each.default) for each in fields(self))
        return {name: str(value) for name, value, usual in settings if value and value != usual}


@dataclass(frozen=True)
class Drafts:
    """Float WAVs, in the order of the sources."""

    sources: list[Path]
    images: list[Path]
    rest: Path | None

    def in_order(self, order: IndexArray) -> "Drafts":
        images = [self.images[n] for n in order] if self.images else []
        return Drafts([self.sources[n] for n in order], images, self.rest)


@dataclass(frozen=True)
class Folder:
    """One recording's outputs."""

    path: Path
    outputs: Outputs
    input_name: str
    staging: Staging
    warn: Warn

    def claim(self, names: Sequence[str]) -> list[Path]:
        """Before the work, for sources that may get these names. Return what may be left over."""
        outputs, suffix = self.outputs, self.outputs.encoding.suffix
        self.staging.scratch(self.path).unlink()
        sounds = [path for path in sorted(self.path.iterdir()) if path.suffix in SOUND_SUFFIXES]
        template = Template(outputs.name)
        stems = template.possible_stems(names, self.input_name)
        tracks = [path for path in sounds if path.stem in stems and path.stem != _REST]
        rests = [path for path in sounds if path.stem == _REST]
        for path in tracks + rests * bool(outputs.rest):
            if path.suffix == suffix:
                self.staging.probe(path)
                if template.is_surely_a_track(path.stem, stems.get(path.stem), len(tracks)):
                    self.staging.retire([path])
        wanted = {PAGE: outputs.report, _TURNS: outputs.turns, _LABELS: outputs.labels}
        for name in filter(wanted.get, wanted):
            self.staging.draft(self.path / name)
        is_used = tracks or outputs.name != USUAL_TEMPLATE  # whose tracks may have had any name
        return [*tracks, *rests, *(self.path / name for name in wanted)] if is_used else []

    def name_leftovers(self, paths: list[Path]) -> None:
        for path in paths:
            if os.path.lexists(path) and not self.staging.takes_care_of(path):
                self.warn(f"{path} is not from this run")

    def drafts(self, n_sources: int, like: Recording) -> Drafts:
        """Refuse now what cannot be written later."""
        outputs = self.outputs
        Template(outputs.name).check_count(n_sources)
        outputs.encoding.check(like.rate, like.n_channels if outputs.images else 1)
        sources, images = (
            [self.staging.scratch(self.path) for _ in range(n_sources * is_wanted)]
            for is_wanted in (True, bool(outputs.images))
        )
        return Drafts(sources, images, self.staging.scratch(self.path) if outputs.rest else None)

    def write_tracks(self, drafts: Drafts, names: Sequence[str], like: Recording) -> list[Path]:
        """Return the files of the sources."""
        template, encoding = Template(self.outputs.name), self.outputs.encoding
        stems = [template.stem(n, name, self.input_name) for n, name in enumerate(names)]
        stems += [template.image_stem(stem) for stem in stems[: len(drafts.images)]]
        stems = distinct(stems, taken=[_REST]) + [_REST] * bool(drafts.rest)
        targets = [self.path / f"{stem}{encoding.suffix}" for stem in stems]
        floats = [*drafts.sources, *drafts.images, *filter(None, [drafts.rest])]
        if encoding.is_float:
            for target, draft in zip(targets, floats, strict=True):
                self.staging.draft(target, draft)
        else:
            self._convert(floats, [self.staging.draft(target) for target in targets], like)
        return targets[: len(names)]

    def write_turns(self, turns: list[Turn], names: Sequence[str], recording_id: str) -> None:
        texts = {_TURNS: as_rttm(turns, recording_id, names), _LABELS: as_labels(turns, names)}
        for name in [_TURNS] * bool(self.outputs.turns) + [_LABELS] * bool(self.outputs.labels):
            self.staging.draft_of(self.path / name).write_text(texts[name], "utf-8", "replace")

    def _convert(self, floats: list[Path], drafts: list[Path], like: Recording) -> None:
        """One gain serves all, so that they keep their balance and their sum."""
        progress.begin("encoding")
        encoding, files = self.outputs.encoding, [open_audio(path, self.warn) for path in floats]
        peak = max(abs(block).max() for file in files for block in file.read())
        gain = encoding.ceiling / max(peak, encoding.ceiling)
        if gain < 1:
            self.warn(
                f"all tracks were lowered by {max(-20 * np.log10(gain), 0.01):.2f} dB, "
                f"as the loudest would clip in {self.outputs.format}"
            )
        if (rate := encoding.rate_for(like.rate)) < like.rate:
            self.warn(f"the tracks were resampled to {rate} Hz, the most of {self.outputs.format}")
        total, n_done = like.n_samples * sum(file.n_channels for file in files), 0

        def counted(file: AudioFile) -> Iterator[RealArray]:
            nonlocal n_done
            for block in file.read():
                yield block
                progress.reached((n_done := n_done + block.size) / total)

        for seed, (file, draft) in enumerate(zip(files, drafts, strict=True)):
            encoding.convert(
                replace(file, read=partial(counted, file)), like.n_samples, gain, seed, draft
            )
