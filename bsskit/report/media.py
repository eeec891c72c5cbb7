"""Pictures and sound as data URLs, of a size that does not grow with the recording."""

import base64
import io

import numpy as np
import scipy.signal
import soundfile
from matplotlib.figure import Figure

from ..audio.recording import Recording
from ..audio.stft import STFT
from ..core.arrays import RealArray
from ..turns import Turn

_COLUMNS = 900
_RANGE_DB = 80
_MP3_RATES = 8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000


def levels(recording: Recording, channel: int) -> RealArray:
    """Return a spectrogram in dB, of frames spread evenly over the whole recording."""
    framing = STFT(0.032, 0.75, "hann").framing(recording.rate)
    n_frames = framing.n_frames(recording.n_samples)
    chosen = np.unique(np.linspace(0, n_frames - 1, _COLUMNS).astype(np.int64))
    return 20 * np.log10(abs(recording.spectrogram(framing, chosen)[channel]) + 1e-300)


def spectrogram_url(decibels: RealArray, loudest: float, recording: Recording) -> str:
    figure = Figure(figsize=(10, 1.75), layout="constrained")
    axes = figure.subplots()
    extent = 0, recording.seconds, 0, recording.rate / 2000
    axes.imshow(
        decibels - loudest,
        "magma",
        aspect="auto",
        origin="lower",
        extent=extent,
        vmin=-_RANGE_DB,
        vmax=0,
    )
    axes.set_ylabel("kHz")
    axes.xaxis.set_major_formatter("{x:g} s")
    return _picture_url(figure, "jpeg")


def turns_url(turns: list[Turn], names: list[str], seconds: float) -> str:
    figure = Figure(figsize=(10, 0.5 + 0.3 * len(names)), layout="constrained")
    axes = figure.subplots()
    for n in range(len(names)):
        spans = [(start, end - start) for source, start, end in turns if source == n]
        axes.broken_barh(spans, (n - 0.35, 0.7), color=f"C{n}", linewidth=0)
    axes.set(xlim=(0, seconds), ylim=(len(names) - 0.5, -0.5))
    axes.set_yticks(range(len(names)), names)
    axes.xaxis.set_major_formatter("{x:g} s")
    axes.spines[["top", "right"]].set_visible(False)
    return _picture_url(figure, "png")


def cost_url(costs: RealArray) -> str:
    figure = Figure(figsize=(5, 2), layout="constrained")
    axes = figure.subplots()
    axes.plot(costs)
    axes.set(xlabel="iteration", ylabel="cost")
    axes.locator_params("x", integer=True)
    axes.spines[["top", "right"]].set_visible(False)
    return _picture_url(figure, "png")


def sound_url(samples: RealArray, rate: int) -> str:
    """Encode samples between −1 and 1."""
    if rate not in _MP3_RATES:
        samples, rate = scipy.signal.resample_poly(samples, 48000, rate), 48000
    kind, mime = (
        ("MP3", "audio/mpeg") if "MP3" in soundfile.available_formats() else ("FLAC", "audio/flac")
    )
    buffer = io.BytesIO()
    soundfile.write(buffer, samples, rate, format=kind)
    return _data_url(mime, buffer)


def _picture_url(figure: Figure, kind: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=120)
    return _data_url(f"image/{kind}", buffer)


def _data_url(mime: str, buffer: io.BytesIO) -> str:
    return f"data:{mime};base64,{base64.b64encode(buffer.getvalue()).decode()}"
