"""The runs so far, a line each, from which a bench resumes."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

from ...core.errors import InputError
from ...io.staging import Staging
from .trial import Run

LOG = "runs.jsonl"


def digest(*stamps: object) -> str:
    return hashlib.sha256(ascii(stamps).encode()).hexdigest()[:32]


class Log:
    """Lines are only added, so that no interruption loses a run. The last with a key counts."""

    def __init__(self, folder: Path) -> None:
        self._path, self._runs = folder / LOG, dict[str, Run]()
        with Staging(overwrite=True) as staging:
            staging.probe(self._path)
        text = self._path.read_text("ascii", "replace") if self._path.exists() else ""
        self._is_torn = not text.endswith("\n") and bool(text)
        for line in text.splitlines():
            with suppress(ValueError, TypeError, KeyError, AttributeError):  # then it is run again
                fields = json.loads(line)
                key, run = fields.pop("key"), Run(**fields)
                if run.gains and abs(run.gain) + run.seconds + run.n_outputs < float("inf"):
                    self._runs[key] = replace(run, status="resumed")

    def __len__(self) -> int:
        return len(self._runs)

    def earlier(self, key: str) -> Run | None:
        return self._runs.get(key)

    def add(self, key: str, run: Run) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a") as file:
                file.write("\n" * self._is_torn + json.dumps({"key": key} | asdict(run)) + "\n")
        except OSError as error:
            raise InputError(f"cannot write to {self._path}: {error.strerror}") from error
        self._is_torn = False
