"""Time and peak memory of `bsskit separate` on 48 kHz stereo of 10 s, 100 s and one hour.

The peer is pyroomacoustics' AuxIVA with its default 20 iterations, from file to files. It holds
the whole spectrogram in memory, so it sits out the hour. Needs 3.5 GB of temporary disk space.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import soundfile
import soxr
from cases import images_of
from harness import measure_python, print_table
from scipy.signal import resample_poly

RATE = 48000
PEER = """
import sys, pyroomacoustics as pra, soundfile
x, rate = soundfile.read(sys.argv[1])
window = pra.hann(12288)
y = pra.bss.auxiva(pra.transform.stft.analysis(x, 12288, 6144, win=window))
dual = pra.transform.stft.compute_synthesis_window(window, 6144)
soundfile.write(sys.argv[2], pra.transform.stft.synthesis(y, 12288, 6144, win=dual), rate, "FLOAT")
"""


def write_recording(path: Path, seconds: int) -> None:
    """Repeat a case with its talkers shifted anew. Hiss keeps the upper band in use."""
    rng, images = (
        np.random.default_rng(0),
        resample_poly(images_of("pair-female-250ms-1m-a"), 3, 1, axis=2),
    )
    with soundfile.SoundFile(path, "w", RATE, 2, "PCM_16") as file:
        for _ in range(seconds // 10):
            mixture = sum(np.roll(image, rng.integers(10 * RATE), axis=1) for image in images)
            file.write((mixture + 0.02 * images.std() * rng.standard_normal(images.shape[1:])).T)


def split_between_recorders(path: Path, first: Path, second: Path) -> None:
    """The second starts 30 s late, at 44.1 kHz, with a clock that is 100 ppm fast."""
    resampler = soxr.ResampleStream(RATE, 44100 * (1 + 100e-6), 1, "float64")
    with (
        soundfile.SoundFile(first, "w", RATE, 1, "PCM_16") as one,
        soundfile.SoundFile(second, "w", 44100, 1, "PCM_16") as other,
    ):
        for number, block in enumerate(soundfile.blocks(path, 30 * RATE)):
            one.write(block[:, 0])
            if number:
                other.write(resampler.resample_chunk(block[:, 1].copy()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--moving", action="store_true", help="just the hour, with this option")
    given, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mix.wav")
        options = "-o", folder, "--overwrite", "--method", given.method
        command = "-m", "bsskit", "separate", path, *options
        if given.moving:
            write_recording(path, 3600)
            print("{:.0f} s, {:.0f} MB".format(*measure_python(*command, "--moving")))
            return
        write_recording(path, 10)
        measure_python(*command)  # compiles
        for seconds in 10, 100, 3600:
            write_recording(path, seconds)
            time, memory = measure_python(*command)
            ratios = ["", ""]
            if seconds < 3600:
                peer_time, peer_memory = measure_python("-c", PEER, path, Path(folder, "peer.wav"))
                ratios = [f"{time / peer_time:.2f}", f"{memory / peer_memory:.2f}"]
            rows.append([f"{seconds} s", f"{time:.1f} s", f"{memory:.0f} MB", *ratios])
        recorders = Path(folder, "first.wav"), Path(folder, "second.wav")
        split_between_recorders(path, *recorders)
        time, memory = measure_python(*command[:3], *recorders, *command[4:])
        rows.append(["3600 s on two recorders", f"{time:.1f} s", f"{memory:.0f} MB", "", ""])
    print_table(["length", "time", "peak memory", "time ÷ peer's", "memory ÷ peer's"], rows)


if __name__ == "__main__":
    main()
