"""Print a transcript with names, from tracks written with --name "{name}" --labels.

python transcript.py FOLDER. It needs transformers and torch, and fetches Whisper on its first run.
"""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

RATE = 16000  # Whisper's
MARGIN = 0.2  # seconds, so that no word is clipped


def transcript(folder: Path, recognise: Callable[[NDArray[np.float32]], str]) -> Iterator[str]:
    for line in (folder / "labels.txt").read_text("utf-8").splitlines():
        start, end, name = line.split("\t")
        with soundfile.SoundFile(folder / f"{name}.wav") as track:
            rate = track.samplerate
            first = track.seek(round(max(float(start) - MARGIN, 0) * rate))
            turn = track.read(round((float(end) + MARGIN) * rate) - first, "float32")
        yield f"{float(start):5.1f} {name}: {recognise(soxr.resample(turn, rate, RATE)).strip()}"


if __name__ == "__main__":
    from transformers import pipeline

    whisper = pipeline("automatic-speech-recognition", "openai/whisper-base")
    for row in transcript(Path(sys.argv[1]), lambda x: whisper(x, return_timestamps=True)["text"]):
        print(row)
