"""The share of a run that each stage takes, on one core. Run nothing beside it."""

import argparse
import cProfile
import pstats
import tempfile
import warnings
from pathlib import Path

from cases import microphones_in
from harness import measure_python, print_table

import bsskit

RUNS = [("studio-2", "speech"), ("table-1", "speech"), ("studio-2", "auto")]
# Each stage is the time in some functions, less that in others which they call.
STAGES = {
    "opening and checking the files": (["inputs.read"], []),
    "sync, echoes and screening": (["pipeline.preprocess"], ["faults.repair"]),
    "looking for faults": (["faults.repair"], []),
    "diarizing or counting": (["diarizer.turns", "scene._analyze"], []),
    "learning, in the loop's band": (
        ["estimation.fit", "processor.learn_block"],
        ["scene._analyze", "spatial.with_upper_bands"],
    ),
    "learning the upper bands": (["spatial.with_upper_bands"], []),
    "rendering and writing": (["files._write_drafts"], ["processor.learn_block"]),
}
_START = "import bsskit; bsskit.separate_file; bsskit.Estimates([[[1]]], [[[1]]]).values"


def seconds_by_stage(scene: Path, method: str) -> list[float]:
    """The first is for starting Python and Numba, which a profile does not see."""
    settings = {} if any(microphones_in(scene)) else {"reference": 0}
    for _ in range(2):  # the first may compile
        with tempfile.TemporaryDirectory() as folder, cProfile.Profile() as profile:
            bsskit.separate_file(sorted(scene.glob("input_*")), folder, method, **settings)
    spent = dict[str, float]()
    for (path, _, name), (*_, seconds, _) in vars(pstats.Stats(profile))["stats"].items():
        key = f"{Path(path).stem}.{name}"
        spent[key] = max(spent.get(key, 0), seconds)  # a method may call a function of its name

    def total(names: list[str]) -> float:
        return sum(spent.get(name, 0) for name in names)

    start = min(measure_python("-c", _START)[0] for _ in range(3))
    return [start, *(total(within) - total(without) for within, without in STAGES.values())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", type=Path, help="the folder with studio-2 and table-1")
    root = parser.parse_args().scenes
    bsskit.set_threads(1)
    warnings.simplefilter("ignore", bsskit.BsskitWarning)
    runs = [seconds_by_stage(root / name, method) for name, method in RUNS]
    columns = [[f"{seconds / sum(run):.0%}" for seconds in run] for run in runs]
    headings = ["stage", *(f"`{method}`, `{name}`" for name, method in RUNS)]
    print_table(headings, zip(["starting Python and Numba", *STAGES], *columns, strict=True))


if __name__ == "__main__":
    main()
