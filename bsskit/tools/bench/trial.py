"""One method on one case, as a worker handles it."""

import secrets
import shutil
import tempfile
import time
import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from ...core.cores import set_threads
from ...core.errors import listening
from ...core.limits import sharing_memory
from ...core.wording import ON_COMMAND_LINE, setting
from ...io.reading import open_audio
from ...io.staging import Staging
from ...io.writing import write_wav
from ...preprocess.recorders import read_file
from ..batch.runners import as_reason
from .cases import Case, Recorded
from .contenders import Contender

_WARM_UP_SECONDS = 3
_warm: set[str] = set()  # the contenders that this process has run


@dataclass(frozen=True)
class Run:
    case: str
    method: str
    status: Literal["scored", "resumed", "failed", "unusable"]  # the last is the case's fault
    gains: list[float] = field(default_factory=list)  # each source's SDR improvement in dB
    n_outputs: int = 0
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    error: str | None = None

    @property
    def gain(self) -> float:
        """The mean over the sources. No output is no improvement."""
        return sum(self.gains) / max(len(self.gains), 1)


@dataclass(frozen=True)
class Trial:
    case: Case
    method: str
    contender: Contender
    stamp: str  # of the contender
    token: str = field(default_factory=secrets.token_hex)
    on_command_line: bool = field(default_factory=ON_COMMAND_LINE.get)  # for the worker

    def run(self, n_threads: int, n_jobs: int) -> Run:
        set_threads(n_threads)
        try:
            self.clear_up()
            self._scratch.mkdir(mode=0o700)
            wording, told = setting(ON_COMMAND_LINE, self.on_command_line), list[str]()
            with (
                sharing_memory(n_jobs),
                wording,
                listening(told.append),
                warnings.catch_warnings(record=True) as others,
            ):
                run = self._scored()
            told += [str(each.message) for each in others]
            return replace(run, warnings=[self._told(text) for text in dict.fromkeys(told)])
        except (Exception, SystemExit) as error:  # no fault of one method may stop the rest
            return self.failure(error)
        finally:
            self.clear_up()

    def failure(self, error: BaseException) -> Run:
        return Run(self.case.name, self.method, "failed", error=self._told(as_reason(error)))

    def clear_up(self) -> None:
        shutil.rmtree(self._scratch, ignore_errors=True)

    @property
    def _scratch(self) -> Path:
        return Path(tempfile.gettempdir(), f"bsskit-{self.token}")

    def _told(self, text: str) -> str:
        return text.replace(str(self._scratch / "_")[:-1], "")

    def _scored(self) -> Run:
        try:
            case = self.case.on_disk(self._scratch)
        except Exception as error:  # such as a plugin's mixer may raise
            return replace(self.failure(error), status="unusable")
        assert case.mixture
        self._warm_up(case)
        started, folder = time.perf_counter(), self._scratch / "outputs"
        outputs, heard = self.contender.separate(case.mixture, len(case.images), folder)
        seconds = round(time.perf_counter() - started, 3)
        gains = case.gains(outputs, heard)
        return Run(case.name, self.method, "scored", gains, len(outputs), seconds)

    def _warm_up(self, case: Recorded) -> None:
        """Or the first time would be mostly that of importing and compiling."""
        if self.stamp in _warm:
            return
        _warm.add(self.stamp)
        assert case.mixture
        folder = self._scratch / "warm-up"
        with suppress(Exception), listening(lambda _: None), warnings.catch_warnings(record=True):
            recording = read_file(open_audio(case.mixture))
            excerpt = recording.excerpt(0, _WARM_UP_SECONDS * recording.rate)
            with Staging(overwrite=True) as staging:
                write_wav(staging, folder / "mixture.wav", excerpt, recording.rate)
            self.contender.separate(folder / "mixture.wav", len(case.images), folder)
