"""Score `speech` and `auto` on lifelike conversations, beside a gain-sharing automixer.

python benchmarks/conversations.py SCENES [GROUP...], on the scenes that lifelike.py has made.
The gain is by how many dB a track's error is below its raw microphone's.
"""

import os
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

WINDOW_S = 0.03  # over which the automixer measures levels
CLOSE = "studio", "lavs"  # an automixer needs a microphone for each talker


def automixed(channels: NDArray[np.float64], rate: int) -> NDArray[np.float64]:
    """Each microphone's gain is its share of the power, once their loud moments are level."""
    powers = uniform_filter1d(channels**2, round(WINDOW_S * rate)).clip(1e-20)
    powers /= np.quantile(powers, 0.99, axis=1, keepdims=True)
    return channels * powers / powers.sum(axis=0)


if __name__ == "__main__":
    sys.path.insert(0, str(Path(os.environ["BSSKIT_DATA"], "../scenes")))
    scorer, scenes = import_module("score_lifelike"), Path(sys.argv[1])
    for group in sys.argv[2:] or [*CLOSE, "handy", "table"]:
        for row in [group] + [f"{group}+plain"] * (group in CLOSE):
            print(scorer.summary(scenes, row)[1], flush=True)
        if group in CLOSE:
            rows = [
                scorer.judged(
                    folder, automixed(np.vstack(scorer.read(folder, "input")), scorer.RATE)
                )
                for folder in sorted(scenes.glob(f"{group}-*"))
            ]
            gains, _, sounds, lost, harmed = np.concatenate(rows).T
            print(
                f"{group}+automixer: gain {gains.mean():.1f}, worst {gains.min():.1f}, lost "
                f"{100 * (lost / sounds).mean():.1f}, harmed {100 * (harmed / sounds).mean():.1f}"
            )
