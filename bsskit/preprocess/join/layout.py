"""Join: from files that follow each other in time, to one for each microphone or recorder."""

from collections.abc import Sequence

from ...core.errors import warn
from ...io.reading import AudioFile
from .grouping import lay_out
from .order import in_order_of_sound
from .parts import Part, are_timed, timed_parts
from .timeline import Timeline, as_tracks, timelines

Tracks = list[AudioFile]  # of one file


def joined(files: Sequence[Tracks], *, mono_will_do: bool) -> tuple[Tracks, list[str]]:
    """Lay files out by the evidence. Return the tracks, and a line on each row of parts."""
    # A recorder that is stopped at a split leaves a last file with no samples.
    sounding = [tracks for tracks in files if next(tracks[0].read(), None) is not None]
    if len(parts := timed_parts(sounding or files[:1])) == 1:
        return parts[0].tracks, []
    rows = [in_order_of_sound(row, parts) for row in lay_out(parts, mono_will_do=mono_will_do)]
    for row in rows:
        if row != sorted(row, key=parts.index) and not are_timed(row):
            warn(f"files were joined in another order than given: {_as_text([*row], in_full=True)}")
    return _laid(timelines(rows))


def joined_as_given(rows: Sequence[Sequence[Tracks]]) -> tuple[Tracks, list[str]]:
    """The same for rows of parts that the user has spelled out."""
    return _laid([[Part(tracks) for tracks in row] for row in rows])


def _laid(rows: Sequence[Timeline]) -> tuple[Tracks, list[str]]:
    tracks, lines, last = [], [], 0
    folders = {item.path.parent for row in rows for item in row if isinstance(item, Part)}
    for row in rows:
        tracks += as_tracks(row)
        first, last = last + 1, sum(track.n_channels for track in tracks)
        channels = f"channel {first}" if first == last else f"channels {first}-{last}"
        lines.append(f"{channels}: {_as_text(row, in_full=len(folders) > 1)}")
    return tracks, lines


def _as_text(row: Timeline, *, in_full: bool) -> str:
    return " + ".join(
        f"{x.path if in_full else x.path.name}" if isinstance(x, Part) else f"{x:.6g} s of silence"
        for x in row
    )
