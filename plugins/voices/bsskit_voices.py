"""bsskit's segments by position, heard by Silero's VAD and Resemblyzer's speaker encoder."""

import threading
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import soxr
from numpy.typing import NDArray

import bsskit

RATE, LEVEL = 16000, 0.05  # as both models were trained
VAD_SAMPLES, N_DIMENSIONS = 512, 256
CLEAR = 0.6

# Set on the seats, long and intruders scenes, as squared distances between embeddings.
BETWEEN_PEOPLE = 0.55
ERROR, LEAST_ERROR = 0.35, 0.05  # of one that rests on t seconds: the first over t, and the second

_IN_USE = threading.Lock()  # the VAD keeps a state


@dataclass(frozen=True)
class TrainedVoices(bsskit.Talkers):
    """Finds who speaks when, by position and by trained models of speech and of voices."""

    def voices(self, segments: Iterable[bsskit.Segment]) -> bsskit.Voices:
        vectors, errors, speech = [], [], []
        for segment in segments:
            sound = soxr.resample(segment.samples, segment.rate, RATE)
            sound = (LEVEL * sound / (sound.std() + 1e-30)).astype(np.float32)
            vectors.append(embedding(sound))
            errors.append((LEAST_ERROR + ERROR * RATE / len(sound)) / segment.clarity**2)
            # Where a segment is faint, speech in it may have leaked from another.
            speech.append(chance_of_speech(sound) * min(segment.clarity / CLEAR, 1))
        return bsskit.Voices(
            np.reshape(vectors, (-1, N_DIMENSIONS)) / BETWEEN_PEOPLE**0.5,
            np.array(errors) / BETWEEN_PEOPLE,
            np.array(speech),
        )


def chance_of_speech(sound: NDArray[np.float32]) -> float:
    """A segment has pauses, and the VAD takes a moment to decide: its upper quartile counts."""
    import torch

    padded = torch.from_numpy(np.pad(sound, VAD_SAMPLES))
    with _IN_USE, torch.no_grad():
        return float(np.quantile(models()[0].audio_forward(padded, RATE).numpy(), 0.75))


def embedding(sound: NDArray[np.float32]) -> NDArray[np.float32]:
    import torch

    _, encoder, to_mels = models()
    with torch.no_grad():
        return encoder(torch.from_numpy(to_mels(sound)[None]))[0].numpy()


@cache
def models() -> tuple[Any, Any, Any]:
    """They take seconds to import, which no other use of bsskit should pay."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of their dependencies' old names
        import resemblyzer
        import silero_vad

        encoder = resemblyzer.VoiceEncoder("cpu", verbose=False)
        return silero_vad.load_silero_vad(), encoder, resemblyzer.wav_to_mel_spectrogram


@bsskit.hookimpl
def bsskit_diarizers() -> dict[str, type[bsskit.Diarizer]]:
    return {"voices": TrainedVoices}
