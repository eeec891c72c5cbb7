"""The log of runs from which a bench resumes, and the stamps that make up a run's key."""

import hashlib
import json
import math
import secrets
import sys
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Literal

from ...core.errors import InputError
from ...io.staging import check_writable

LOG = "runs.jsonl"
# In a key, this stands for bsskit's own code, whose real digest is beside the key. It is the digest
# of commit 4e77d32, whose lines have none beside them, so that those still resume.
BSSKIT_IN_KEYS = "cab32f3db1087e232c6c9440f404ab803cf2ab85892d790510e2e728d118a4d7"

RunId = tuple[str, str, int | None]  # a case, a method and a seed


@dataclass(frozen=True)
class Run:
    """The result of one method on one case, with one seed.

    Attributes:
        case: The case's name.
        method: The method's label.
        status: ``"scored"``, ``"resumed"`` from the log, ``"failed"``, or ``"unusable"`` if the
            case is at fault.
        gains: Each source's SDR improvement in dB.
        n_outputs: The number of sources that the method gave.
        seconds: The time that the separation took.
        warnings: The warnings of the run.
        error: Why the run failed, or None.
        seed: The method's seed.
        scores: Each source's score, by metric. There may be more metrics than were asked for.
        costs: Pairs of the seconds since the run began and the cost, if the method has one.
        objective: The model and the STFT. Costs compare only where these are the same.
    """

    case: str
    method: str
    status: Literal["scored", "resumed", "failed", "unusable"]
    gains: list[float] = field(default_factory=list)
    n_outputs: int = 0
    seconds: float = 0.0
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    seed: int | None = 0
    scores: dict[str, list[float]] = field(default_factory=dict)
    costs: list[list[float]] = field(default_factory=list)
    objective: str = ""

    @property
    def gain(self) -> float:
        """The mean SDR improvement in dB, or zero if the method gave no output."""
        return self.score("sdr")

    def score(self, metric: str) -> float:
        """Return the mean over the sources of a `metric`, or zero if the method gave no output."""
        return sum(self.scores[metric]) / len(self.gains) if self.gains else 0.0


class Log:
    """A file with a line for each run. It is only appended to, and a key's last line counts."""

    def __init__(self, folder: Path) -> None:
        self._path, self._code = folder / LOG, _stamp_of_package("bsskit")
        self._runs: dict[str, tuple[str | None, Run]] = {}  # with the code that made them
        check_writable(self._path, overwrite=True)
        text = self._path.read_text("ascii", "replace") if self._path.exists() else ""
        self._missing_newline = "\n" if text and not text.endswith("\n") else ""
        for line in text.splitlines():
            with suppress(ValueError, TypeError, KeyError, AttributeError):  # then it is run again
                fields = json.loads(line)
                key, code = fields.pop("key"), fields.pop("code", None)
                run = Run(**{"scores": {"sdr": fields["gains"]}} | fields)
                figures = [run.seconds, run.n_outputs, run.gain, *map(run.score, run.scores)]
                if run.gains and math.isfinite(sum(figures) + sum(a + b for a, b in run.costs)):
                    self._runs[key] = code, replace(run, status="resumed")

    def __len__(self) -> int:
        return len(self._runs)

    def earlier(self, key: str) -> Run | None:
        """Return the run with this key, unless bsskit's code has been edited since."""
        code, run = self._runs.get(key, (None, None))
        return run if code in (None, self._code) else None

    def is_of_an_earlier_release(self, key: str) -> bool:
        return self._runs[key][0] is None

    def add(self, key: str, run: Run) -> None:
        line = json.dumps({"key": key, "code": self._code} | asdict(run))
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a") as file:
                file.write(f"{self._missing_newline}{line}\n")
        except OSError as error:
            raise InputError(f"cannot write to {self._path}: {error.strerror}") from error
        self._missing_newline = ""


def digest(*stamps: object) -> str:
    return hashlib.sha256(ascii(stamps).encode()).hexdigest()[:32]


def stamp_of_files(paths: Iterable[Path]) -> list[object]:
    """Identify files by their size and time. A missing one is left to fail its case later."""
    found = ((path, path.stat()) for path in paths if path.exists())
    return [(str(path), status.st_size, status.st_mtime_ns) for path, status in found]


def stamp_of_code(thing: object) -> str:
    """Digest the package that defines a thing, so that edited code never gets its old scores.

    Code that has no file gets a new digest each time.
    """
    while isinstance(thing, partial):
        thing = thing.func
    name = str(getattr(thing, "__module__", None)).partition(".")[0]
    return BSSKIT_IN_KEYS if name == "bsskit" else _stamp_of_package(name)


def _stamp_of_package(name: str) -> str:
    package = sys.modules.get(name)
    paths = [path for each in getattr(package, "__path__", []) for path in Path(each).rglob("*.py")]
    try:
        paths = sorted(paths) or [Path(vars(package)["__file__"])]
        contents = [path.read_bytes() for path in paths]
    except (OSError, KeyError, TypeError):
        return secrets.token_hex()
    return hashlib.sha256(b"".join(contents)).hexdigest()
