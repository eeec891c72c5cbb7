"""The command of this checkout, or of an earlier commit, in processes of its own."""

import io
import shutil
import subprocess
import tarfile
from dataclasses import dataclass
from pathlib import Path

from harness import measure_python

ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Version:
    package: Path  # the folder that holds bsskit/
    scratch: Path

    @classmethod
    def of(cls, commit: str | None, scratch: Path) -> "Version":
        """Without a commit, the checkout as it is."""
        scratch.mkdir()
        if commit is None:
            return cls(ROOT, scratch)
        archive = subprocess.check_output(["git", "archive", commit, "bsskit"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(scratch / "package", filter="data")
        return cls(scratch / "package", scratch)

    @property
    def tracks(self) -> Path:
        return self.scratch / "tracks"

    def first_speech(self, recording: Path) -> float:
        """With an empty cache."""
        shutil.rmtree(self.scratch / "cache", ignore_errors=True)
        return self.speech(recording)

    def speech(self, recording: Path) -> float:
        """The seconds from start to exit."""
        words = (
            "separate",
            recording,
            "-o",
            self.tracks,
            "--overwrite",
            "--method=speech",
            "--mic=1",
        )
        folders = {"PYTHONPATH": str(self.package), "NUMBA_CACHE_DIR": str(self.scratch / "cache")}
        return measure_python("-m", "bsskit", *words, cwd=self.scratch, **folders)[0]
