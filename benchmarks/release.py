"""The command of this checkout, or of an earlier commit, in processes of its own."""

import io
import shutil
import subprocess
import tarfile
from dataclasses import dataclass
from pathlib import Path

from cases import microphones_in
from harness import THREAD_VARIABLES, measure_python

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

    def first_run(self, scene: Path, method: str, n_threads: int) -> float:
        """With an empty cache."""
        shutil.rmtree(self.scratch / "first", ignore_errors=True)
        return self.run(scene, method, n_threads, cache="first")

    def run(self, scene: Path, method: str, n_threads: int, cache: str = "cache") -> float:
        """The seconds from start to exit."""
        shutil.rmtree(tracks := self.scratch / "tracks", ignore_errors=True)
        words = ["separate", *sorted(scene.glob("input_*")), "-o", tracks, "--method", method]
        words += [] if any(microphones_in(scene)) else ["--mic=1"]
        settings = {"PYTHONPATH": str(self.package), "NUMBA_CACHE_DIR": str(self.scratch / cache)}
        settings |= dict.fromkeys(THREAD_VARIABLES, str(n_threads))
        return measure_python("-m", "bsskit", *words, cwd=self.scratch, **settings)[0]
