"""One file of a batch, as a worker handles it."""

import json
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from ..audio.staging import Staging, remove_drafts
from ..core.cores import set_threads
from ..core.errors import InputError
from ..core.limits import sharing_memory
from ..files import Job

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


@dataclass(frozen=True)
class Task:
    name: str
    job: Job
    root: Path  # of all outputs
    settings: dict[str, str]
    overwrite: bool

    def run(self, n_threads: int, n_jobs: int) -> Outcome:
        """Never raises, and may be run again after a worker's death. The jobs share a machine."""
        set_threads(n_threads)
        started, warnings = time.perf_counter(), list[str]()
        try:
            remove_drafts(self.job.folder)
            # Outputs with this very task's receipt are from an attempt that did not finish.
            ours = self._receipt() is not None
            with Staging(overwrite=self.overwrite or ours, keep=self.job.inputs) as staging:
                receipt, origin = staging.draft(self.job.folder / RECEIPT), self._origin()
                with sharing_memory(n_jobs):
                    self.job.run(staging, warnings.append)
                outputs = [path.name for path in staging.targets if path.name != RECEIPT]
                receipt.write_text(json.dumps(origin | {"outputs": outputs, "warnings": warnings}))
        except Exception as error:  # no fault on one file may stop the rest
            return self.failure(error)
        elapsed = round(time.perf_counter() - started, 3)
        return Outcome(self.name, "separated", self._relative(outputs), None, warnings, elapsed)

    def earlier_outcome(self) -> Outcome | None:
        receipt = None if self.overwrite else self._receipt()
        if receipt and all((self.job.folder / name).is_file() for name in receipt["outputs"]):
            return Outcome(
                self.name, "skipped", self._relative(receipt["outputs"]), None, receipt["warnings"]
            )
        return None

    def failure(self, error: BaseException) -> Outcome:
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return Outcome(self.name, "failed", error=reason)

    def _origin(self) -> dict[str, Any]:
        status = self.job.inputs[0].stat()
        source = {"name": self.name, "bytes": status.st_size, "modified_ns": status.st_mtime_ns}
        return {"version": _RECEIPT_VERSION, "input": source, "settings": self.settings}

    def _receipt(self) -> dict[str, Any] | None:
        """Return the folder's receipt, if it is for this input as it now is and these settings."""
        try:
            receipt = json.loads((self.job.folder / RECEIPT).read_text())
            matches = all(receipt[key] == value for key, value in self._origin().items())
            is_whole = all(
                isinstance(text, str) for text in receipt["outputs"] + receipt["warnings"]
            )
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return dict(receipt) if matches and is_whole else None

    def _relative(self, names: list[str]) -> list[str]:
        return [(self.job.folder / name).relative_to(self.root).as_posix() for name in names]
