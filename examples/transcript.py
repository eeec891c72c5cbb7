"""Print a transcript with names, from a folder of tracks that were written with --labels.

python transcript.py FOLDER [LANGUAGE]. Without a language such as "en", the longest turns decide.
It needs transformers and torch, and fetches Whisper on its first run.
"""

import json
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.typing import NDArray

RATE = 16000  # Whisper's
MARGIN = 0.2  # seconds, so that no word is clipped
N_POLLED = 5  # turns that vote on the language

Sound = NDArray[np.float32]
Turn = tuple[float, float, str]


def turns_in(folder: Path) -> list[Turn]:
    rows = (line.split("\t") for line in (folder / "labels.txt").read_text("utf-8").splitlines())
    return [(float(start), float(end), name) for start, end, name in rows]


def sound_of(turn: Turn, folder: Path) -> Sound:
    start, end, name = turn
    # A file's name is cleaned of what systems forbid. The manifest says whose track each one is.
    manifest = folder / ".bsskit-outputs.json"
    entries = json.loads(manifest.read_bytes())["files"] if manifest.exists() else {}
    files = {tuple(entry.get("name", "").split()): file for file, entry in entries.items()}
    with soundfile.SoundFile(folder / files.get(tuple(name.split()), f"{name}.wav")) as track:
        rate = track.samplerate
        first = track.seek(round(max(start - MARGIN, 0) * rate))
        samples = track.read(round((end + MARGIN) * rate) - first, "float32")
    return soxr.resample(samples, rate, RATE)


def language_of(folder: Path, detect: Callable[[Sound], str]) -> str | None:
    """Decide once, since on a short turn Whisper often guesses wrong, and then translates."""
    longest = sorted(turns_in(folder), key=lambda turn: turn[0] - turn[1])[:N_POLLED]
    votes = Counter(detect(sound_of(turn, folder)) for turn in longest)
    return max(votes, key=votes.__getitem__, default=None)


def transcript(folder: Path, recognise: Callable[[Sound], str]) -> Iterator[str]:
    for turn in turns_in(folder):
        yield f"{turn[0]:5.1f} {turn[2]}: {recognise(sound_of(turn, folder)).strip()}"


if __name__ == "__main__":
    from transformers import pipeline

    whisper, folder = (
        pipeline("automatic-speech-recognition", "openai/whisper-base"),
        Path(sys.argv[1]),
    )

    def detect(sound: Sound) -> str:
        features = whisper.feature_extractor(sound, sampling_rate=RATE, return_tensors="pt")
        token = whisper.model.detect_language(features.input_features.to(whisper.device))
        return whisper.tokenizer.decode(token).strip("<|>")

    settings = {"language": sys.argv[2] if sys.argv[2:] else language_of(folder, detect)}

    def recognise(sound: Sound) -> str:
        return whisper(sound, return_timestamps=True, generate_kwargs=settings)["text"]

    for row in transcript(folder, recognise):
        print(row)
