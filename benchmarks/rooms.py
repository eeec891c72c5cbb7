"""`auto` beside `ilrma` in simulated rooms, over sample rates, lengths and microphone spacings.

Needs the room plugin. The sources are SiSEC talkers from $BSSKIT_DATA, so they end at 8 kHz.
"""

import itertools

import numpy as np
from cases import Case, case_names, load_case
from harness import one_process_a_core, print_table
from scipy.signal import resample_poly

import bsskit

RATES = 8000, 16000, 48000
SECONDS = 3, 10, 60
SPACINGS = 0.02, 0.05, 0.2, 1.0
METHODS = "auto", "ilrma"


def scores(job: tuple[int, int, float]) -> list[float]:
    """Each job has its own room, directions and talkers."""
    rate, seconds, spacing = job
    rng = np.random.default_rng([rate, seconds, round(100 * spacing)])
    clips = [
        clip / clip.std()
        for name in case_names("pair-*-1m*")
        for clip in load_case(name).references
    ]
    speech = np.reshape(
        [np.roll(clip, rng.integers(len(clip))) for clip in rng.permutation(clips)], (2, -1)
    )
    sources = resample_poly(speech[:, : seconds * 16000], rate, 16000, axis=1)
    room = bsskit.create("mixer", "room", rt60=rng.uniform(0.15, 0.45), spacing=spacing)
    case = Case(bsskit.mix(sources, rate, room, seed=int(rng.integers(1000))).images, rate)
    return [
        case.improvement(bsskit.separate(case.mixture, rate, method).sources) for method in METHODS
    ]


def main() -> None:
    jobs = list(itertools.product(RATES, SECONDS, SPACINGS))
    with one_process_a_core() as pool:
        found = np.array(list(pool.map(scores, jobs)))
    rows = []
    for axis, (values, unit) in enumerate([(RATES, "Hz"), (SECONDS, "s"), (SPACINGS, "m")]):
        for value in values:
            chosen = found[np.array(jobs)[:, axis] == value].T
            rows.append(
                [f"{value:g} {unit}", *(f"{dB.mean():.1f} ({dB.min():.1f})" for dB in chosen)]
            )
    print_table(["mean (worst) SDR improvement in dB", *METHODS], rows)


if __name__ == "__main__":
    main()
