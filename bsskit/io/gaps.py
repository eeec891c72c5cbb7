"""Gaps in a file's timestamps, which are filled with silence so that the sound keeps its time."""

from collections.abc import Iterable
from pathlib import Path

from ..core.errors import warn

LEAST_GAP_S = 0.008  # timestamps are rounded
LONGEST_GAP_S = 3600  # a longer leap is a clock that was set
LATEST_START_S = 600  # of a caller's Opus; what begins later is a capture of a broadcast
_MOST_TOLD = 5


def tell_gaps(path: Path, gaps: Iterable[tuple[float, float]]) -> None:
    """Warn of gaps, each given by its start and its length in seconds."""
    # Sound that begins a frame after the picture is nothing to speak of.
    if told := [f"{gap:.3f} s at {time:.2f} s" for time, gap in gaps if time or gap > 0.1]:
        more = f" and {len(told) - _MOST_TOLD} more" * (len(told) > _MOST_TOLD)
        warn(
            f"{path} has gaps in its timestamps, which are filled with silence: "
            f"{', '.join(told[:_MOST_TOLD])}{more}"
        )
