"""`speech` on six minutes and on an hour at 48 kHz: its time, its memory, and whose each track is.

There is a talker for each microphone. They shift in their chairs, and the last says only two
sentences. Each turn is played at a speed of its own, so that no passage repeats. Needs up to 6 GB
of temporary disk space.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
import soundfile
import soxr
from cases import data_folder
from harness import measure_python, print_table
from scipy.signal import oaconvolve, windows

from bsskit.core.arrays import RealArray

RATE, DRY_RATE = 48000, 16000
ROOM, CENTRE, RT60 = [7, 5.5, 3], np.array([3.4, 2.6, 1.1]), 0.4
N_POSTURES, POSTURE_SECONDS = 4, 40
STEP = 0.25  # seconds, in which the tracks' levels are compared

Turn = tuple[int, float, float]


def responses(rng: np.random.Generator, size: int) -> list[list[RealArray]]:
    """For each talker and posture, (microphone, tap)."""

    def around(n: int, count: int, radius: float, height: float) -> RealArray:
        angle = 2 * np.pi * n / count
        return CENTRE + np.array([radius * np.cos(angle), radius * np.sin(angle), height])

    def response(place: RealArray) -> RealArray:
        absorption = pra.Material(pra.inverse_sabine(RT60, ROOM)[0])
        room = pra.ShoeBox(ROOM, DRY_RATE, materials=absorption, max_order=25)
        room.add_source(place).add_microphone_array(ring).compute_rir()
        return np.array([np.pad(h[0], (0, DRY_RATE))[: DRY_RATE // 2] for h in room.rir])

    ring = np.transpose([around(m, size, 0.1, 0) for m in range(size)])
    seats = [around(n, size, rng.uniform(1, 1.5), 0.3) for n in range(size)]
    return [[response(s + rng.uniform(-0.1, 0.1, 3)) for _ in range(N_POSTURES)] for s in seats]


def agenda(rng: np.random.Generator, seconds: float, size: int) -> list[Turn]:
    turns, start, talker = list[Turn](), 0.5, 0
    rare = [0.3 * seconds, 0.8 * seconds]
    while start < seconds - 10:
        shares = 0.7 ** np.arange(size - 1) * (np.arange(size - 1) != talker)
        talker, length = int(rng.choice(len(shares), p=shares / shares.sum())), rng.uniform(1, 9)
        if rare and start > rare[0]:
            talker, length, rare = size - 1, 3.0, rare[1:]
        turns.append((talker, start, start + length))
        start += length + rng.uniform(-0.9, 0.7)
    return turns


def without_pauses(voice: RealArray) -> RealArray:
    length = round(STEP * DRY_RATE)
    steps = voice[: len(voice) // length * length].reshape(-1, length)
    return steps[steps.std(axis=1) > 0.1 * voice.std()].ravel()


def write_meeting(path: Path, minutes: int, size: int, seed: int) -> list[Turn]:
    rng = np.random.default_rng(seed)
    files = rng.permutation(sorted(data_folder().glob("ingredients/talkers/*")))[:size]
    voices, seats = [soundfile.read(file)[0] for file in files], responses(rng, size)
    voices[-1] = without_pauses(voices[-1])  # or both sentences might fall into one
    turns = agenda(rng, 60 * minutes, size)

    def image(talker: int, start: float, end: float) -> RealArray:
        voice, length = voices[talker], round((end - start) * DRY_RATE)
        words = np.roll(voice / voice.std(), rng.integers(len(voice)))[: 2 * length]
        words = soxr.resample(words, rng.uniform(0.98, 1.02), 1)[:length]
        response = seats[talker][int(start / POSTURE_SECONDS + talker / 3) % N_POSTURES]
        return 0.02 * oaconvolve((words * windows.tukey(length, 0.02))[None], response, axes=1)

    resampler = soxr.ResampleStream(DRY_RATE, RATE, size, "float64")
    sound = np.zeros((size, 60 * DRY_RATE))
    with soundfile.SoundFile(path, "w", RATE, size, "PCM_16", format="RF64") as file:
        for minute in range(minutes):
            sound = np.pad(sound[:, 60 * DRY_RATE :], [(0, 0), (0, 70 * DRY_RATE)])
            for turn in (turn for turn in turns if turn[1] // 60 == minute):
                heard, first = image(*turn), round(turn[1] % 60 * DRY_RATE)
                sound[:, first : first + heard.shape[1]] += heard
            sound = sound[:, : 70 * DRY_RATE]
            block = resampler.resample_chunk(sound[:, : 60 * DRY_RATE].T.copy())
            file.write(block + 0.002 * rng.standard_normal(block.shape))
    return turns


def shares_in(tracks: list[Path], turns: list[Turn], size: int) -> RealArray:
    """(talker, track): of the tracks' power while that talker speaks alone."""
    powers = np.array(
        [[np.mean(x**2) for x in soundfile.blocks(path, round(STEP * RATE))] for path in tracks]
    )
    times = STEP * (np.arange(powers.shape[1]) + 0.5)
    speaks = np.zeros((size, len(times)))
    for talker, start, end in turns:
        speaks[talker, (start - STEP < times) & (times < end + STEP)] = 1
    own = (speaks * (speaks.sum(axis=0) == 1)) @ powers.T
    return own / own.sum(axis=1, keepdims=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--microphones", type=int, default=4, choices=range(3, 9))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--guided", action="store_true", help="give it the true turns")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path, guide = Path(folder, "mix.wav"), Path(folder, "guide.rttm")
        command = ["-m", "bsskit", "separate", path, "--method", "speech", "--format", "wav16"]
        runs = {}
        # Over two minutes, or the kernels for single precision would be left to a measured run.
        for name, minutes in ("compiling", 3), ("short", 6), ("tracks", given.minutes):
            turns = write_meeting(path, minutes, given.microphones, given.seed)
            lines = (f"SPEAKER mix 1 {a} {b - a} <NA> <NA> {n}\n" for n, a, b in turns)
            guide.write_text("".join(lines))
            options = ["-o", Path(folder, name), *["--guide", guide] * given.guided]
            runs[name] = measure_python(*command, *options)
        tracks = sorted(Path(folder, "tracks").glob("*.wav"))
        shares = shares_in(tracks, turns, given.microphones)
    (short, _), (seconds, megabytes) = runs["short"], runs["tracks"]
    print(f"{seconds:.0f} s, which is {seconds / short:.1f} times the {short:.1f} s of six minutes")
    print(f"{megabytes:.0f} MB, {len(tracks)} tracks\n")
    spoken = np.bincount([turn[0] for turn in turns], [end - start for _, start, end in turns])
    print_table(
        ["speaks for", "track", "its share of their sound"],
        (
            [f"{time:.0f} s", tracks[row.argmax()].name, f"{row.max():.1%}"]
            for time, row in zip(spoken, shares, strict=True)
        ),
    )


if __name__ == "__main__":
    main()
