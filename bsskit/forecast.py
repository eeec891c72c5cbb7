"""Roughly how long each step will take, for the progress bar. Only the proportions matter much."""

from collections.abc import Sequence
from contextlib import suppress

from .audio.reading import AudioFile
from .audio.recording import Recording
from .audio.writing import Format
from .core import progress
from .core.parts import Diarizer
from .plan import Plan

# Seconds on two cores, from an hour of stereo under `auto`, and ten minutes of 8 channels under
# `speech`. These go by the samples:
_READING, _INSPECTING, _CHOOSING, _FILTERING = 1e-8, 3e-8, 1e-8, 3e-8
# These go by the length, times the channels and some more for what is done for each source:
_DIARIZING, _BEGINNING, _BY_BLOCKS, _MORE_CHANNELS = 1.4e-3, 3e-4, 3.5e-3, 3
_LEARNING = 1.0
_ENCODING = {"WAV": 2e-8, "FLAC": 4e-8, "MP3": 3e-7, "OGG": 3e-7}  # by the samples again


def expect_of_files(plan: Plan | None, encoding: Format, files: Sequence[AudioFile]) -> None:
    """Their length is known only once they have been read, so it is guessed from their size."""
    n_samples = 0.0
    for path, is_coded in {file.path: file.is_coded for file in files}.items():
        with suppress(OSError):
            n_samples += path.stat().st_size / (1 if is_coded else 2)
    _expect(plan, encoding, n_samples, sum(file.n_channels for file in files), files[0].rate)


def expect_of_recorders(
    plan: Plan | None, encoding: Format, recorders: Sequence[Recording]
) -> None:
    n_samples = sum(each.n_samples * each.n_channels for each in recorders)
    _expect(
        plan, encoding, n_samples, sum(each.n_channels for each in recorders), recorders[0].rate
    )


def _expect(
    plan: Plan | None, encoding: Format, n_samples: float, n_channels: int, rate: int
) -> None:
    """Saved filters have no plan."""
    effort = n_samples / rate * (1 + _MORE_CHANNELS / n_channels)
    diarizer = plan and (plan.guide or getattr(plan.method, "diarizer", None))
    is_laborious = bool(plan and plan.learns_as_it_renders)
    forecast = {
        "reading": _READING * n_samples,
        "inspecting": _INSPECTING * n_samples,
        "diarizing": _DIARIZING * effort * isinstance(diarizer, Diarizer),
        "choosing frames": _CHOOSING * n_samples,
        "learning": _LEARNING + _BEGINNING * effort * is_laborious,
        "separating": _FILTERING * n_samples + _BY_BLOCKS * effort * is_laborious,
        "encoding": _ENCODING[encoding.kind] * n_samples * (not encoding.is_float),
    }
    progress.expect(n_samples, forecast)
