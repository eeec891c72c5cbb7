"""The report's plots, whose size does not grow with the recording."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.arrays import RealArray
from ...core.stft import STFT
from ...diarization.turns import Turn
from ...io.faults import ChannelFault, FaultKind
from ...io.recording import Recording

_COLUMNS = 900
_RANGE_DB = 80
# All plots over time have the same width and margins, so that they line up.
_WIDTH_INCHES = 10
_LEFT_INCHES = 0.6
_RIGHT_INCHES = 0.3
_BOTTOM_INCHES = 0.3
_TOP_INCHES = 0.08


def levels_db(recording: Recording, channel: int) -> RealArray:
    """Return a spectrogram in dB, of frames spread evenly over the whole recording."""
    framing = STFT(0.032, 0.75, "hann").framing(recording.rate)
    n_frames = framing.n_frames(recording.n_samples)
    chosen = np.unique(np.linspace(0, n_frames - 1, _COLUMNS).astype(np.int64))
    return 20 * np.log10(abs(recording.spectrogram(framing, chosen)[channel]) + 1e-300)


def spectrogram(decibels: RealArray, loudest: float, recording: Recording) -> Figure:
    figure, axes = _over_time(1.4, recording.seconds)
    extent = 0, recording.seconds, 0, recording.rate / 2000
    image = axes.imshow(decibels - loudest, "magma", aspect="auto", origin="lower", extent=extent)
    image.set_clim(-_RANGE_DB, 0)
    axes.set_ylabel("kHz")
    return figure


def turns(turns: list[Turn], n_sources: int, seconds: float) -> Figure:
    """Plot who speaks when. The rows have numbers, as no font has the letters of all names."""
    figure, axes = _over_time(0.3 * n_sources, seconds)
    for n in range(n_sources):
        spans = [(start, end - start) for source, start, end in turns if source == n]
        axes.broken_barh(spans, (n - 0.35, 0.7), color=f"C{n}", linewidth=0)
    axes.set(ylim=(n_sources - 0.5, -0.5), ylabel="track")
    axes.set_yticks(range(n_sources), [str(n + 1) for n in range(n_sources)])
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def faults(faults: Sequence[ChannelFault], recording: Recording) -> Figure:
    """Plot the channel faults below a row for the legend, each wide enough to be seen."""
    n_rows, least = recording.n_channels, recording.n_samples / _COLUMNS * 2
    figure, axes = _over_time(0.3 * (n_rows + 1), recording.seconds)
    for colour, kind in enumerate(FaultKind):
        if own := [(m.channel, m.start, m.end - m.start) for m in faults if m.kind is kind]:
            rows, starts, lengths = np.transpose(own)
            widths, lefts = lengths.clip(least) / recording.rate, starts / recording.rate
            axes.barh(rows, widths, 0.7, lefts, color=f"C{colour}", label=kind.value)
    axes.set(ylim=(n_rows - 0.5, -1.5), ylabel="channel")
    axes.set_yticks(range(n_rows), [str(index + 1) for index in recording.indices])
    axes.legend(loc="upper left", ncols=len(FaultKind), frameon=False, borderaxespad=0)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def costs(costs: RealArray) -> Figure:
    figure = Figure(figsize=(5, 2), layout="constrained")
    axes = figure.subplots()
    axes.plot(costs)
    axes.set(xlabel="iteration", ylabel="cost")
    axes.locator_params("x", integer=True)
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def _over_time(height: float, seconds: float) -> tuple[Figure, Axes]:
    full_height = _BOTTOM_INCHES + height + _TOP_INCHES
    figure = Figure(figsize=(_WIDTH_INCHES, full_height))
    corner = _LEFT_INCHES / _WIDTH_INCHES, _BOTTOM_INCHES / full_height
    size = 1 - (_LEFT_INCHES + _RIGHT_INCHES) / _WIDTH_INCHES, height / full_height
    axes = figure.add_axes((*corner, *size), xlim=(0, seconds))
    axes.xaxis.set_major_formatter("{x:g} s")
    return figure, axes
