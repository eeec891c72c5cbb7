"""`speech` on whole meetings, scored by the scenes' own `score.py`.

The tracks stay in OUT, for `words.py` and so that a run goes on where it stopped.
"""

import argparse
import sys
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
from cases import data_folder
from harness import one_process_a_core, print_table

import bsskit
from bsskit.io.guide_files.guide_file import GuideFile


def separated(scene: Path, out: Path, guide: str | None = None) -> Path:
    folder = out / (guide or "speech") / scene.name
    if not (folder / "turns.rttm").exists():
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", bsskit.BsskitWarning)
            bsskit.separate_file(
                scene / "input_1.flac", folder, "speech", reference=0, turns=True, guide=guide
            )
        for doubt in doubts:
            print(f"{scene.name}: {doubt.message}", file=sys.stderr)
    return folder


def turns_in(path: Path) -> list[tuple[str, float, float]]:
    return [line[:3] for line in GuideFile.read(path).turns]


def der_by_pyannote(truth: Path, found: Path) -> float:
    from pyannote.core import Annotation, Segment
    from pyannote.metrics.diarization import DiarizationErrorRate

    annotations = Annotation(), Annotation()
    for annotation, path in zip(annotations, (truth, found), strict=True):
        for number, (name, start, end) in enumerate(turns_in(path)):
            annotation[Segment(start, end), number] = name
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that it scores the whole recording
        return DiarizationErrorRate(collar=0.5)(*annotations)  # its collar is both sides' sum


def scores(scene: Path, out: Path, guide: str | None, pyannote: bool) -> list[float]:
    """The gain, the share lost, whether the count is right, and two DERs if there is a truth."""
    sys.path.append(str(data_folder().parent / "scenes"))
    score, folder = import_module("score"), separated(scene, out, guide)
    tracks, errors = np.concatenate(score.read(folder, "source")), [np.nan, np.nan]
    if (truth := scene / "truth.rttm").exists():
        errors[0] = score.diarisation_error(truth, folder / "turns.rttm", tracks.shape[1] / 16000)
        errors[1] = der_by_pyannote(truth, folder / "turns.rttm") if pyannote else np.nan
    is_right = len(tracks) == len(list(scene.glob("target_*")))
    figures = [*score.judged(scene, tracks), is_right, *errors]
    print(scene.name, *(f"{figure:.3f}" for figure in figures), file=sys.stderr)
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", type=Path, help="the folder with long-0 and so on")
    parser.add_argument("out", type=Path)
    parser.add_argument("groups", nargs="*", default=["long", "seats", "intruders"])
    parser.add_argument("--guide", help="a diarizer, such as voices")
    parser.add_argument("--pyannote", action="store_true", help="take the DER by it too")
    parser.add_argument("--cores", type=int)
    given, rows = parser.parse_intermixed_args(), []
    run = partial(scores, out=given.out, guide=given.guide, pyannote=given.pyannote)
    with one_process_a_core(given.cores) as pool:
        for group in given.groups:
            scenes = sorted(given.scenes.glob(f"{group}-*"))
            gains, lost, right, *errors = np.transpose(list(pool.map(run, scenes)))
            shares = [f"{each.mean():.1%}".replace("nan%", "") for each in (lost, *errors)]
            decibels = f"{gains.mean():.1f} dB", f"{gains.min():.1f} dB"
            rows.append([f"`{group}`", *decibels, f"{right.sum():.0f} of {len(right)}", *shares])
    headings = "scenes", "mean gain", "worst", "counted right", "lost", "DER", "pyannote's DER"
    print_table(headings, rows)


if __name__ == "__main__":
    main()
