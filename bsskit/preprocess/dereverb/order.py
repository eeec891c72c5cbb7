"""The prediction's order and delay: how far back the taps reach."""

import math
from dataclasses import dataclass

import numpy as np

from ...core.arrays import IndexArray
from ...core.errors import InputError
from ...core.grid import Grid, bin_spacing
from ...core.limits import check_memory
from ...core.wording import option

_USUAL_SECONDS = 0.5  # about the RT60 of the echoing scenes' rooms, 0.47 and 0.7 s
_EARLY_SECONDS = 0.064  # spares the early reflections, which by convention are the first 50 ms
# Of the unknowns, which are taps times channels. The work grows with their square, and least
# squares on k frames for each takes 1/k of the source out by chance.
_USUALLY_AT_MOST, _FRAMES_FOR_EACH, _FEWEST_FRAMES_FOR_EACH = 96, 12, 2


@dataclass(frozen=True)
class WPEConfig:
    taps_seconds: float | None
    delay_seconds: float | None

    def in_frames(self, whole: Grid, n_channels: int, n_frames: int) -> tuple[int, int]:
        """Return the delay and the number of taps, for learning from so many frames."""
        hop = float(np.diff(whole.times[:2]).max(initial=0)) or math.inf
        delay = max(round((self.delay_seconds or _usual_delay(whole)) / hop), 1)
        n_taps = round((self.taps_seconds or _USUAL_SECONDS) / hop)
        if not self.taps_seconds:
            n_taps = min(n_taps, min(_USUALLY_AT_MOST, n_frames // _FRAMES_FOR_EACH) // n_channels)
        n_taps = max(n_taps, 1)
        frames, taps = option("max_frames", "--max-frames"), option("taps_seconds", "--taps")
        # With too few frames the past predicts everything, and nothing would be left.
        if min(n_frames, len(whole.frames) - delay) < _FEWEST_FRAMES_FOR_EACH * n_taps * n_channels:
            raise InputError(
                f"{n_frames} frames are too few for {n_taps} taps on {n_channels} channels after "
                f"a delay of {delay} frames: use a longer recording, more of it ({frames}), or "
                f"shorter {taps} and {option('delay_seconds', '--delay')}"
            )
        n_unknowns, n_bins = n_taps * n_channels, len(whole.bins)
        check_memory(
            16 * n_channels * (n_unknowns * (16 * n_unknowns + 4 * n_bins) + 4 * n_bins * n_frames),
            f"use fewer frames ({frames}) or channels, or shorter {taps}",
        )
        return delay, n_taps


def with_their_past(frames: IndexArray, delay: int, n_taps: int) -> tuple[IndexArray, IndexArray]:
    """Return all frames that the taps need, and the places of the given ones among them."""
    needed = np.unique((frames[:, None] - np.arange(delay + n_taps)).clip(0))
    return needed, np.searchsorted(needed, frames)


def _usual_delay(whole: Grid) -> float:
    """A frame that overlaps much of the present one predicts the source too, not just its echo."""
    return max(0.5 / bin_spacing(whole.frequencies), _EARLY_SECONDS)
