"""The presets: named methods, which choose their parts by a recording's outline."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any

from ..core.errors import InputError
from ..core.limits import LONG_SECONDS, WIDEBAND_RATE
from ..core.parts import Diarizer
from ..core.stft import STFT
from ..diarization.talkers.diarizer import Talkers
from ..parts.models.fastmnmf import FastMNMF
from ..parts.models.laplace import Laplace
from ..parts.models.nmf import NMF
from ..parts.models.primed_nmf import PrimedNMF
from ..parts.models.psdtf import PSDTF, TPSDTF
from ..parts.models.subband import Subband
from ..parts.spatial.cacg import CACG
from ..parts.spatial.local_gaussian import LocalGaussian
from ..parts.starts.staged import PatientlyStaged, Staged
from ..parts.updaters.fixed_point import FixedPoint
from ..parts.updaters.ip import IP
from ..parts.updaters.vcd import VCD

# Bounds the memory and the time that a long recording takes.
MAX_FRAMES = 384
_MOST_VALUES = 6e6  # in the spectrogram that `auto` learns from

USUAL_BASES = 48  # for a spatial model. The crowded scenes gain 0.1 dB over 32.
# A block has few frames of each talker, so a closer fit would take in the first guess's errors.
_GUIDED_MODEL = PrimedNMF(32, first_steps=6)
FASTMNMF_ITERATIONS = 20  # more fit the mixture better, and separate worse
_SHORTEST_SECONDS = 0.5
_AS_PUBLISHED = {"stft": STFT(0.256, overlap=0.5, window="hamming"), "max_frames": MAX_FRAMES}


@dataclass(frozen=True)
class Outline:
    """What a method may know of a recording when it chooses its parts.

    Attributes:
        seconds: Its length without digital silence.
        rate: In Hz.
        n_channels: Of the recording.
        n_sources: That are to be separated.
        crowded: Whether there are more sources than independent microphones.
        denoise: Whether the caller asks for that.
        dereverb: Whether the caller asks for that.
        steady_seconds: If the sources move: for how long filters will hold.
        spatial: Whether the caller asks for a spatial model, or for what needs one.
        at_once_in_quiet: Whether several sound most of the time, with little noise. It is told only
            to a method that has chosen a spatial model.
        guided: Whether it is known who speaks when.
    """

    seconds: float
    rate: int
    n_channels: int
    n_sources: int
    crowded: bool = False
    denoise: bool = False
    dereverb: bool = False
    steady_seconds: float | None = None
    spatial: bool = False
    at_once_in_quiet: bool = False
    guided: bool = False


Keywords = dict[str, Any]
Preset = Callable[[Outline], Any]  # gives a Separator, or its keywords


def always(**settings: Any) -> Callable[[Preset], Preset]:
    """Give a preset settings that hold for any recording, and so are known before it is asked."""

    def decorate(method: Preset) -> Preset:
        @wraps(method)
        def with_them(outline: Outline) -> Keywords:
            return method(outline) | settings

        vars(with_them)["always"] = settings
        return with_them

    return decorate


def diarized_by(diarizer: Diarizer) -> Callable[[Preset], Preset]:
    """Give a preset a diarizer, which counts and guides unless the caller gives a guide."""

    def decorate(method: Preset) -> Preset:
        vars(method)["diarizer"] = diarizer
        return method

    return decorate


def auto(outline: Outline) -> Keywords:
    """The best that bsskit knows: a staged start, then subband IVA, with a window to suit."""
    return _best(outline) | {"reference": "auto"}


def _best(outline: Outline) -> Keywords:
    if outline.dereverb:
        # Short frames suit the taps and long ones the filters, so each gets its own.
        return _best(replace(outline, dereverb=False)) | {"dereverb": "first"}
    if outline.crowded or outline.denoise or outline.spatial:
        model = _GUIDED_MODEL if outline.guided else PrimedNMF(USUAL_BASES)
        n_iter = 3 if outline.guided and outline.rate > WIDEBAND_RATE else 5
        n_iter *= 2 if outline.crowded else 1
        parts = {"model": model, "spatial": LocalGaussian(), "n_iter": n_iter}
        if outline.at_once_in_quiet and not (outline.crowded or outline.steady_seconds):
            # No source is ever heard alone, so filters find them best, at their longer window.
            return _framed(outline, _window_for_filters(outline)) | parts | {"start": Staged()}
        return _by_covariances(outline) | parts
    is_long = outline.seconds >= LONG_SECONDS and not outline.steady_seconds
    return _by_filters(outline) | ({"dtype": "float32"} if is_long else {})


@diarized_by(Talkers())
@always(n_sources="auto", denoise=True, reference="own", moving="auto")
def speech(outline: Outline) -> Keywords:
    """For people talking: counts them, leaves out the noise, and takes each at their microphone."""
    return _best(replace(outline, denoise=True))


def fastmnmf(outline: Outline) -> Keywords:
    """FastMNMF2, begun from a clustering. It separates more sources than there are microphones."""
    return _by_covariances(outline) | {
        "model": FastMNMF(),
        "updater": IP(),
        "n_iter": FASTMNMF_ITERATIONS,
    }


@always(spatial=LocalGaussian())
def mnmf(outline: Outline) -> Keywords:
    """Full-rank multichannel NMF. It separates more sources than there are microphones."""
    return _by_covariances(outline) | {"model": NMF(n_bases=8), "n_iter": 20}


@always(spatial=CACG())
def cacgmm(outline: Outline) -> Keywords:
    """Masks from clustering by direction. It separates more sources than there are microphones."""
    return _by_covariances(outline) | {"n_iter": 3}


def t_ipsdta(outline: Outline) -> Keywords:
    """t-IPSDTA with the paper's best settings."""
    model = TPSDTF(n_bases=8, dof=1.0, block_size=2)
    return _AS_PUBLISHED | {"model": model, "updater": VCD(), "demix_steps": 10}


def t_ipsdta_staged(outline: Outline) -> Keywords:
    """t-IPSDTA at its best: after the start of `auto`, at its window, and with many bases."""
    parts = {
        "model": TPSDTF(n_bases=48),
        "updater": VCD(),
        "start": PatientlyStaged(),
        "n_iter": 15,
    }
    return _by_filters(outline) | parts | {"dereverb": outline.dereverb and "first"}


def ipsdta(outline: Outline) -> Keywords:
    """The conventional IPSDTA: Gaussian, EM and fixed-point IP, with no guarantee of descent."""
    return _AS_PUBLISHED | {"model": PSDTF(rule="em"), "updater": FixedPoint()}


def ilrma(outline: Outline) -> Keywords:
    """Independent low-rank matrix analysis with two bases."""
    return _AS_PUBLISHED | {"model": NMF(n_bases=2), "updater": IP()}


def auxiva(outline: Outline) -> Keywords:
    """Auxiliary-function independent vector analysis with the Laplace model."""
    return _AS_PUBLISHED | {"model": Laplace(), "updater": IP()}


@always(dereverb="joint")
def ilrma_t(outline: Outline) -> Keywords:
    """ILRMA with taps, which take out the reverberation in the same cost."""
    return {
        "model": NMF(n_bases=2),
        "updater": IP(),
        "n_iter": 50,
        "stft": STFT(0.256, overlap=0.75, window="hann"),
        "max_frames": _frames_within(outline, 0.256, _MOST_VALUES / 2),
    }


@always(dereverb="only")
def wpe(outline: Outline) -> Keywords:
    """Weighted prediction error: takes the reverberation out of every channel, and keeps them."""
    return {
        "taps_seconds": 0.08,
        "delay_seconds": 0.024,
        "n_iter": 3,
        "stft": STFT(0.032, overlap=0.75, window="hann"),
        "max_frames": _frames_within(outline, 0.032, 2 * _MOST_VALUES),
    }


def _frames_within(outline: Outline, window: float, n_values: float) -> int:
    """Return `max_frames` for taps, which need more frames than filters do."""
    return max(int(n_values / (outline.n_channels * window * outline.rate / 2)), 2 * MAX_FRAMES)


def _by_filters(outline: Outline) -> Keywords:
    frames = _framed(outline, _window_for_filters(outline))
    return frames | best_filters(frames["stft"])


def best_filters(stft: STFT) -> Keywords:
    model = Subband.for_spacing(1 / stft.window_seconds)
    return {"model": model, "updater": IP(), "start": Staged(), "n_iter": 10}


def _window_for_filters(outline: Outline) -> float:
    """Choose a window in seconds. A longer one takes in more reverberation, but fewer frames."""
    return 0.35 * _steady(outline) ** 0.5 / max(outline.n_sources, 2)


def _by_covariances(outline: Outline) -> Keywords:
    """Choose frames for a spatial model, which copes with echoes that outlast the window."""
    longest = 0.256 if outline.crowded or outline.n_channels > 3 else 0.512
    frames = _framed(outline, min(0.08 * _steady(outline) ** 0.5, longest))
    per_second = outline.n_channels * outline.rate
    is_large = outline.n_sources > 4 or per_second > 100_000
    if outline.guided:
        frames["max_frames"] = None  # its blocks bound the memory
    if outline.guided and outline.seconds >= LONG_SECONDS:
        frames["dtype"] = "float32"
    if outline.guided and is_large:
        # Half the frames take half the time. Hamming's window weighs their samples more evenly,
        # which wins back most of the loss, but a block would have too few of the longest frames.
        frames["stft"] = STFT(min(frames["stft"].window_seconds, 0.256), 0.5, "hamming")
    return frames


def _steady(outline: Outline) -> float:
    return min(outline.seconds, outline.steady_seconds or outline.seconds)


def _framed(outline: Outline, ideal_window: float) -> Keywords:
    if outline.seconds < _SHORTEST_SECONDS:
        raise InputError(
            f"the recording is too short: it has {outline.seconds:.3g} s of sound; separation "
            f"needs at least {_SHORTEST_SECONDS} s, and does well from about 3 s"
        )
    window = 0.032 * min(max(round(min(ideal_window, outline.seconds / 10) / 0.032), 2), 32)
    values_per_frame = outline.n_channels * window * outline.rate / 2
    return {
        "stft": STFT(round(window, 3), overlap=0.75, window="hann"),
        "max_frames": min(max(int(_MOST_VALUES / values_per_frame), 128), MAX_FRAMES),
    }
