"""The recordings in $BSSKIT_DATA and the simulated scenes, as arrays and for the bench."""

import json
import os
import sys
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import soundfile

from bsskit.core.arrays import RealArray
from bsskit.tools.bench.cases import RecordedCase
from bsskit.tools.bench.scoring import sdr_improvements
from bsskit.tools.bss_eval import Correlations

RATE = 16000


def data_folder() -> Path:
    if "BSSKIT_DATA" not in os.environ:
        sys.exit("Set BSSKIT_DATA to the folder that holds cases/.")
    return Path(os.environ["BSSKIT_DATA"]).resolve()


def cases(pattern: str = "*", folder: str = "cases") -> list[RecordedCase]:
    found = sorted((data_folder() / folder).glob(pattern))
    return [RecordedCase(each.name, tuple(sorted(each.glob("image_*")))) for each in found]


@dataclass(frozen=True)
class Scene(RecordedCase):
    """Its `mixture` is its folder, as it may have a file for each recorder."""

    def on_disk(self, scratch: Path) -> RecordedCase:
        assert self.mixture
        soundfile.write(
            path := scratch / "mixture.wav", read(self.mixture, "input").T, RATE, "FLOAT"
        )
        return RecordedCase.on_disk(replace(self, mixture=path), scratch)


def scenes(root: Path, pattern: str) -> list[RecordedCase]:
    return [
        Scene(each.name, tuple(sorted(each.glob("target_*"))), each, microphones_in(each))
        for each in sorted(root.resolve().glob(pattern))
    ]


def microphones_in(scene: Path) -> tuple[int, ...]:
    """At which its targets are heard."""
    return tuple(json.loads((scene / "scene.json").read_text())["mics"])


def read(folder: Path, stem: str) -> RealArray:
    """All channels of its numbered files, as (channel, sample)."""
    paths = sorted(folder.glob(f"{stem}_*"))
    return np.vstack([soundfile.read(path, always_2d=True)[0].T for path in paths])


@cache
def images_of(name: str) -> RealArray:
    """(source, channel, sample). Their sum is the mixture."""
    (case,) = cases(name)
    return np.array([soundfile.read(path)[0].T for path in case.images])


def improvement(references: RealArray, microphone: RealArray, sources: RealArray) -> float:
    """The bench's score, for arrays."""
    signals = np.vstack([references, np.tile(microphone, (len(references), 1)), sources])
    return float(sdr_improvements(Correlations.of([signals], len(references))).mean())
