"""Whole runs of this checkout beside those of an earlier commit, each in processes of its own."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from cases import Targets
from harness import measure_python

from bsskit.core.arrays import RealArray

ROOT = Path(__file__).resolve().parents[1]

_RUNS = """
import sys, time, warnings, bsskit, numpy
warnings.simplefilter("ignore")
mixture, (rate, n_sources, n_runs) = numpy.load("mixture.npy"), map(int, sys.argv[1:])
for _ in range(n_runs + 1):
    started = time.perf_counter()
    sources = bsskit.separate(mixture, rate, n_sources=n_sources).sources
    print(time.perf_counter() - started)
numpy.save("sources.npy", sources)
"""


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

    def first_run(self, mixture: RealArray, rate: int) -> float:
        """The seconds of the command with an empty cache."""
        shutil.rmtree(self._environment["NUMBA_CACHE_DIR"], ignore_errors=True)
        return self.command(mixture, rate)

    def command(self, mixture: RealArray, rate: int) -> float:
        soundfile.write(path := self.scratch / "mix.wav", mixture.T, rate, "FLOAT")
        words = "separate", path, "-o", self.scratch / "out", "--overwrite"
        return measure_python("-m", "bsskit", *words, cwd=self.scratch, **self._environment)[0]

    def auto(self, mixture: RealArray, rate: int, n_sources: int, n_runs: int) -> float:
        """The median seconds of `auto`, after a first run in the same process."""
        np.save(self.scratch / "mixture.npy", mixture)
        words = [sys.executable, "-c", _RUNS, *map(str, (rate, n_sources, n_runs))]
        printed = subprocess.check_output(
            words, cwd=self.scratch, env=os.environ | self._environment
        )
        return float(np.median(np.array(printed.split()[1:], float)))

    def last_score(self, targets: Targets) -> float:
        return targets.improvement(np.load(self.scratch / "sources.npy"))

    @property
    def _environment(self) -> dict[str, str]:
        return {"PYTHONPATH": str(self.package), "NUMBA_CACHE_DIR": str(self.scratch / "cache")}
