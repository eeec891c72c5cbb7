"""One method on one case with one seed, as a worker runs it."""

import secrets
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from ...core.capture import capturing_warnings
from ...core.errors import InputError, listening
from ...core.loop import Iteration
from ...io.reading import open_audio
from ...io.staging import Staging
from ...io.writing import write_wav
from ...preprocess.recorders import read_file
from ..runners import describe_error
from .audio import count_kept, keep
from .cases import Case, RecordedCase
from .log import Run
from .methods import BenchMethod
from .scoring import score

_WARM_UP_SECONDS = 3
_MOST_COSTS = 200  # that are logged of a run
_warmed_up: set[str] = set()  # the stamps of the methods that this process has run


@dataclass(frozen=True)
class Trial:
    case: Case
    label: str
    method: BenchMethod
    stamp: str  # of the method, whatever its seed
    key: str  # in the log; it changes with whatever the scores depend on
    metrics: list[str]
    tracks: Path | None = None  # the folder in which to keep the outputs
    mixture: Path | None = None  # the same for the case, if the bench mixes it
    token: str = field(default_factory=secrets.token_hex)

    def is_answered_by(self, run: Run) -> bool:
        """Tell whether an earlier run with this key has all that is asked for now."""
        has_tracks = not self.tracks or count_kept(self.tracks, self.key) == run.n_outputs
        has_mixture = not self.mixture or count_kept(self.mixture, self.key) == len(run.gains) + 1
        return has_tracks and has_mixture and run.scores.keys() >= set(self.metrics)

    def run(self) -> Run:
        texts: list[str] = []
        try:
            self.clean_up()
            self._scratch.mkdir(mode=0o700)
            with _hearing_warnings(texts.append):
                run = self._score()
        except (Exception, SystemExit) as error:  # no fault of one method may stop the rest
            run = self.failure(error)
        finally:
            self.clean_up()
        return replace(run, warnings=list(map(self._without_scratch, dict.fromkeys(texts))))

    def failure(self, error: BaseException) -> Run:
        reason = self._without_scratch(describe_error(error))
        return Run(self.case.name, self.label, "failed", error=reason, seed=self.method.seed)

    def clean_up(self) -> None:
        shutil.rmtree(self._scratch, ignore_errors=True)

    @property
    def _scratch(self) -> Path:
        return Path(tempfile.gettempdir(), f"bsskit-{self.token}")

    def _without_scratch(self, text: str) -> str:
        return text.replace(str(self._scratch / "_")[:-1], "")

    def _score(self) -> Run:
        try:
            case = self.case.on_disk(self._scratch)
        except Exception as error:  # such as a plugin's mixer may raise
            return replace(self.failure(error), status="unusable")
        assert case.mixture
        self._warm_up(case)
        started, curve = time.perf_counter(), list[tuple[float, float]]()

        def watch(iteration: Iteration) -> None:
            if iteration.cost is not None and iteration.number == len(curve) + 1:
                curve.append((round(time.perf_counter() - started, 4), round(iteration.cost, 3)))

        folder = self._scratch / "outputs"
        separated = self.method.separate(case.mixture, len(case.images), folder, watch)
        outputs, microphones, objective = separated
        seconds = round(time.perf_counter() - started, 3)
        try:
            scores = score(case, outputs, microphones, self.metrics)
        except InputError as error:  # such as references that are too short for STOI
            return replace(self.failure(error), status="unusable")
        if self.tracks:
            keep(outputs, self.tracks, self.key)
        if self.mixture:
            keep([case.mixture, *case.images], self.mixture, self.key)
        return Run(
            case.name,
            self.label,
            "scored",
            scores["sdr"],
            len(outputs),
            seconds,
            seed=self.method.seed,
            scores=scores,
            objective=objective,
            costs=[list(point) for point in curve[:: len(curve) // _MOST_COSTS + 1]],
        )

    def _warm_up(self, case: RecordedCase) -> None:
        """Run on an excerpt, or the first time would be mostly that of importing and compiling."""
        if self.stamp in _warmed_up:
            return
        _warmed_up.add(self.stamp)
        assert case.mixture
        folder = self._scratch / "warm-up"
        with suppress(Exception), _hearing_warnings(lambda _: None):
            recording = read_file(open_audio(case.mixture))
            excerpt = recording.excerpt(0, _WARM_UP_SECONDS * recording.rate)
            with Staging(overwrite=True) as staging:
                write_wav(staging, folder / "mixture.wav", excerpt, recording.rate)
            self.method.separate(folder / "mixture.wav", len(case.images), folder)


@contextmanager
def _hearing_warnings(hear: Callable[[str], None]) -> Iterator[None]:
    """Take bsskit's warnings and Python's, of this thread alone."""
    with listening(hear), capturing_warnings(lambda warning: hear(str(warning))):
        yield
