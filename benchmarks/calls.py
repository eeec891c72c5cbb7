"""Score echo cancellation on simulated calls, beside SpeexDSP's canceller.

python benchmarks/calls.py [--seed N] [--count N]. Needs pyroomacoustics, PyAV and libspeexdsp.
The gain is by how many dB a track's error is below its raw channel's. No filter is forgiven.
"""

import argparse
import ctypes
import ctypes.util
import io
import sys
import warnings
from dataclasses import dataclass

import av
import numpy as np
import pyroomacoustics
import soundfile
import soxr
from cases import RATE, data_folder
from harness import print_table
from scipy.ndimage import maximum_filter1d
from scipy.signal import oaconvolve, windows

import bsskit
from bsskit.core.arrays import MaskArray, RealArray

SECONDS, DOUBLE_TALK, DRIFT, OPUS_BITS = 60, 0.2, 50e-6, 32000
KINDS = "microphone and system sound", "a file from each end", "one's own voice comes back"
SPEEX_FRAME, SPEEX_TAPS = 256, (2048, 4096, 8192)


@dataclass(frozen=True)
class Call:
    channels: RealArray
    talkers: RealArray  # each channel without its echo and its noise
    delays: dict[int, float]  # the least of the echo in each channel that has one


def is_sounding(x: RealArray) -> MaskArray:
    """Outside any digital silence, and 20 ms into it."""
    return maximum_filter1d(x != 0, RATE // 25)


def conversation(rng: np.random.Generator) -> RealArray:
    """Two talkers in turns of 4 to 9 s, which overlap for a fifth of the time."""
    paths = sorted((data_folder() / "ingredients/talkers").iterdir())
    speech = [soundfile.read(paths[n])[0] for n in rng.permutation(len(paths))[:2]]
    speech = [np.resize(x[is_sounding(x)], SECONDS * RATE) for x in speech]
    voices, start, turn = np.zeros((2, SECONDS * RATE)), RATE // 2, rng.integers(2)
    while start < (SECONDS - 2) * RATE:
        length = min(round(rng.uniform(4, 9) * RATE), SECONDS * RATE - start)
        words = speech[turn][start : start + length] / speech[turn].std()
        voices[turn, start : start + len(words)] = 0.05 * words * windows.tukey(len(words), 0.02)
        start, turn = start + round(length / (1 + DOUBLE_TALK)), 1 - turn
    return voices


def through_opus(x: RealArray) -> RealArray:
    with av.open(coded := io.BytesIO(), "w", "ogg") as file:
        stream = file.add_stream("libopus", RATE, {"application": "voip"}, layout="mono")
        stream.bit_rate = OPUS_BITS
        frame = av.AudioFrame.from_ndarray(x[None].astype(np.float32), "flt", "mono")
        frame.sample_rate = RATE
        file.mux(stream.encode(frame) + stream.encode())
    coded.seek(0)
    decoded, rate = soundfile.read(coded)
    return np.resize(soxr.resample(decoded, rate, RATE), len(x))


def echo_of(x: RealArray, delay: float, rng: np.random.Generator) -> RealArray:
    """By a clock that drifts, a buffer that slips once, a loudspeaker that clips, and a room."""
    played = np.pad(soxr.resample(x, RATE, RATE * (1 + DRIFT), "VHQ"), (round(delay * RATE), 0))
    slip = round(rng.uniform(0.3, 0.7) * len(x))
    played = np.insert(played, slip, np.zeros(round(rng.uniform(0.005, 0.06) * RATE)))[: len(x)]
    limit = np.quantile(abs(played[abs(played) > 1e-3]), 0.99)
    size = rng.uniform([3, 3, 2.4], [6, 5, 3])
    absorption, order = pyroomacoustics.inverse_sabine(rng.uniform(0.2, 0.5), size)
    room = pyroomacoustics.ShoeBox(
        size, RATE, materials=pyroomacoustics.Material(absorption), max_order=min(order, 30)
    )
    microphone = size * rng.uniform(0.35, 0.5, 3)
    room.add_source(microphone + rng.uniform(0.1, 0.5, 3)).add_microphone(microphone).compute_rir()
    heard = oaconvolve(played.clip(-limit, limit), room.rir[0][0])[: len(x)]
    return heard * 10 ** (rng.uniform(-15, 0) / 20) * x.std() / heard.std()


def call(kind: str, rng: np.random.Generator) -> Call:
    near, far = conversation(rng)
    noise = 10 ** (-65 / 20) * rng.standard_normal((2, len(near)))
    local, out, back = rng.uniform([0.005, 0.08, 0.08], [0.15, 0.45, 0.45])
    if kind == KINDS[0]:
        system = through_opus(far) * is_sounding(far)
        channels = [near + echo_of(system, local, rng) + noise[0], system]
        return Call(np.array(channels), np.array([near, system]), {0: local})
    if kind == KINDS[1]:
        echoes = echo_of(through_opus(far), back, rng), echo_of(through_opus(near), out, rng)
        return Call(np.add([near, far], echoes) + noise, np.array([near, far]), {0: back, 1: out})
    returned = echo_of(through_opus(near), out + back, rng)
    far = through_opus(far)
    channels = [near + noise[0], far + through_opus(returned + noise[1])]
    return Call(np.array(channels), np.array([near, far]), {1: out + back})


def by_speex(microphone: RealArray, played: RealArray, n_taps: int) -> list[RealArray]:
    """Return its linear canceller's output, and the same after its echo suppressor."""
    speex = ctypes.CDLL(ctypes.util.find_library("speexdsp") or sys.exit("Install libspeexdsp."))
    speex.speex_echo_state_init.restype = ctypes.c_void_p
    speex.speex_preprocess_state_init.restype = ctypes.c_void_p
    canceller = ctypes.c_void_p(speex.speex_echo_state_init(SPEEX_FRAME, n_taps))
    suppressor = ctypes.c_void_p(speex.speex_preprocess_state_init(SPEEX_FRAME, RATE))
    set_rate, set_canceller = 24, 24  # requests of the two interfaces
    speex.speex_echo_ctl(canceller, set_rate, ctypes.byref(ctypes.c_int(RATE)))
    speex.speex_preprocess_ctl(suppressor, set_canceller, canceller)
    heard, known = (np.int16(2**15 * x.reshape(-1, SPEEX_FRAME)) for x in (microphone, played))
    linear, suppressed = np.zeros((2, *heard.shape), np.int16)
    for n in range(len(heard)):
        speex.speex_echo_cancellation(canceller, heard[n].ctypes, known[n].ctypes, linear[n].ctypes)
        suppressed[n] = linear[n]
        speex.speex_preprocess_run(suppressor, suppressed[n].ctypes)
    speex.speex_preprocess_state_destroy(suppressor)
    speex.speex_echo_state_destroy(canceller)
    return [linear.ravel() / 2**15, np.roll(suppressed.ravel(), -SPEEX_FRAME) / 2**15]


def gain(scene: Call, m: int, track: RealArray, talker: RealArray | None = None) -> float:
    error = track - (scene.talkers[m] if talker is None else talker)
    raw = scene.channels[m] - scene.talkers[m]
    return float(10 * np.log10((raw @ raw + 1e-9) / (error @ error + 1e-9)))


def best_of_speex(scene: Call, m: int) -> float:
    """It is told the delay, and is forgiven its high-pass filter."""
    played = np.pad(scene.channels[1 - m], (round(scene.delays[m] * RATE), 0))[: SECONDS * RATE]
    talker = by_speex(scene.talkers[m], 0 * played, SPEEX_TAPS[0])[0]
    tracks = (y for n_taps in SPEEX_TAPS for y in by_speex(scene.channels[m], played, n_taps))
    return max(gain(scene, m, track, talker) for track in tracks)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=6, help="of scenes of each kind")
    given, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", bsskit.BsskitWarning)
    for k, kind in enumerate(KINDS):
        ours, theirs, untouched = [], [], []
        for n in range(given.count):
            scene = call(kind, np.random.default_rng([given.seed, k, n]))
            result = bsskit.separate(scene.channels, RATE, "speech")
            for m, track in enumerate(result.sources[np.argsort(result.microphones)]):
                (ours if m in scene.delays else untouched).append(gain(scene, m, track))
            theirs += [best_of_speex(scene, m) for m in scene.delays]
        cells = (f"{np.mean(x):.1f} ({min(x):.1f})" if x else "" for x in (ours, theirs, untouched))
        rows.append([kind, *cells])
    print_table(["mean (worst) gain in dB", "bsskit", "SpeexDSP", "the channel with no echo"], rows)


if __name__ == "__main__":
    main()
