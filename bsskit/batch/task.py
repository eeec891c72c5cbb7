"""One recording of a batch, as a worker handles it."""

import json
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from ..audio.staging import Staging, remove_drafts
from ..core.cores import set_threads
from ..core.errors import InputError, Warn
from ..core.limits import sharing_memory
from ..files import Job
from ..outputs import SOUND_SUFFIXES
from ..plan import Plan
from ..rttm import Rttm
from ..stages.inspect import MonoError
from ..tracks import Track
from .runners import as_reason

RECEIPT, _RECEIPT_VERSION = "receipt.json", 1


@dataclass(frozen=True)
class Outcome:
    """One line of the summary. Paths are relative to the input and the output folder."""

    input: str
    status: Literal["separated", "skipped", "failed"]  # skipped: an earlier run separated it
    outputs: list[str] = field(default_factory=list)
    error: str | None = None
    warnings: list[str] = field(default_factory=list)
    elapsed: float = 0.0  # seconds
    tracks: list[Track] = field(default_factory=list)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """For the pickles of earlier releases."""
        vars(self).update({"tracks": []} | state)


@dataclass(frozen=True)
class Task:
    name: str
    job: Job
    root: Path  # of all outputs
    settings: dict[str, str]
    undone: dict[str, str]  # further settings, which a receipt without tracks does not state
    overwrite: bool
    guide: Path | None = None  # that was found beside the recording
    is_alone: bool = False  # in its batch

    def run(self, n_threads: int, n_jobs: int) -> Outcome:
        set_threads(n_threads)
        started, warnings, folder = time.perf_counter(), list[str](), self.job.folder
        try:
            remove_drafts(folder)
            # Outputs with this very task's receipt are from an attempt that did not finish.
            ours = self._receipt() is not None
            with Staging(overwrite=self.overwrite or ours, keep=self.job.files_read) as staging:
                draft, origin = staging.draft(folder / RECEIPT), self._origin()
                earlier = [folder / name for name in read_receipt(folder).get("outputs", [])]
                staging.retire(path for path in earlier if path.suffix in SOUND_SUFFIXES)
                with sharing_memory(n_jobs):
                    tracks = self._guided(warnings.append).run(staging, warnings.append).tracks
                outputs = [path.name for path in staging.targets if path.name != RECEIPT]
                receipt = origin | {"outputs": outputs, "warnings": warnings, "tracks": tracks}
                draft.write_text(json.dumps(receipt))
        except Exception as error:  # no fault on one file may stop the rest
            return self.failure(error)
        return self._outcome("separated", receipt, round(time.perf_counter() - started, 3))

    def earlier_outcome(self) -> Outcome | None:
        receipt = None if self.overwrite else self._receipt()
        if receipt and all((self.job.folder / name).is_file() for name in receipt["outputs"]):
            return self._outcome("skipped", receipt, 0.0)
        return None

    def failure(self, error: BaseException) -> Outcome:
        reason = as_reason(error)
        if isinstance(error, MonoError) and "takes" not in self.settings:
            reason += "; for a file a microphone, use takes=True (--takes)"
        return Outcome(self.name, "failed", error=reason)

    def clear_up(self) -> None:
        remove_drafts(self.job.folder)
        with suppress(OSError):  # unless it holds more
            self.job.folder.rmdir()

    def _guided(self, warn: Warn) -> Job:
        """With this recording's turns alone, so that its receipt does not depend on others'."""
        plan, ids = self.job.plan, [self.job.recording_id, self.job.name]
        assert isinstance(plan, Plan)
        if isinstance(plan.guide, Rttm):
            guide = plan.guide.only(ids, any_lone=self.is_alone)
        elif plan.guide is not None or not self.guide:
            return self.job
        elif plan.has_a_spatial_model:
            guide = Rttm.read(self.guide).only(ids, any_lone=True)
        else:
            warn(f"{self.guide.name} is taken as a guide only with --method speech or --spatial")
            return self.job
        return replace(self.job, plan=replace(plan, changes=plan.changes | {"guide": guide}))

    def _origin(self) -> dict[str, Any]:
        files = [
            {"name": path.name, "bytes": status.st_size, "modified_ns": status.st_mtime_ns}
            for path, status in ((path, path.stat()) for path in self.job.inputs.paths)
        ]
        source = ({"files": files} if "takes" in self.settings else files[0]) | {"name": self.name}
        guide = self._guided(lambda _: None).plan.guide
        settings = self.settings | self.undone | ({"guide": str(guide)} if guide else {})
        return {"version": _RECEIPT_VERSION, "input": source, "settings": settings}

    def _receipt(self) -> dict[str, Any] | None:
        """Return the folder's receipt, if it is for this input as it now is and these settings."""
        receipt = read_receipt(self.job.folder)
        try:
            origin = self._origin() | ({} if "tracks" in receipt else {"settings": self.settings})
        except (OSError, InputError):
            return None
        return receipt if all(receipt.get(key) == value for key, value in origin.items()) else None

    def _outcome(
        self, status: Literal["separated", "skipped"], receipt: dict[str, Any], elapsed: float
    ) -> Outcome:
        paths = (self.job.folder / name for name in receipt["outputs"])
        outputs = [path.relative_to(self.root).as_posix() for path in paths]
        tracks = receipt.get("tracks", [])
        return Outcome(self.name, status, outputs, None, receipt["warnings"], elapsed, tracks)


def read_receipt(folder: Path) -> dict[str, Any]:
    """Return nothing unless there is a whole one, which names only files of its own folder."""
    try:
        receipt = json.loads((folder / RECEIPT).read_text())
        is_whole = all(isinstance(text, str) for text in receipt["outputs"] + receipt["warnings"])
        is_local = all(Path(name).name == name for name in receipt["outputs"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    return dict(receipt) if is_whole and is_local else {}
