"""Telling of the channel faults: each kind once for each channel, with its times."""

from collections.abc import Iterator
from itertools import groupby

from ...core.wording import channel_name
from ...io.faults import ChannelFault, Kind
from ...io.recording import Recording

_MOST_TIMES, _MOMENT = 5, 1.0  # in a warning; and the seconds up to which one time will do
_NOTABLE_GAP = 0.5  # seconds without all recorders that are worth a warning
_TEXTS = {
    Kind.SILENT: "{who} has no signal {when}, so it is filled in from the others there",
    Kind.KNOCK: "{who} has knocks or crackle {when}, which are left out of the tracks",
    Kind.NOISE: "{who} has a buzz or hiss of its own {when}",
    Kind.GAIN: "the gain of {who} changes against the others {when}, which is "
    "allowed for, and stays in its track",
    Kind.BANG: "a click or bang {when} is far louder than all else, so it is turned down and not "
    "learned from",
}


def findings(recording: Recording) -> Iterator[str]:
    yield from _unrecorded(recording)

    def key(fault: ChannelFault) -> tuple[str, int]:
        return fault.kind.name, 0 if fault.kind is Kind.BANG else fault.channel

    told = sorted((each for each in recording.faults if each.kind in _TEXTS), key=key)
    for (name, m), group in groupby(told, key):
        spans = sorted({(each.start / recording.rate, each.end / recording.rate) for each in group})
        yield _TEXTS[Kind[name]].format(who=channel_name(recording.indices[m]), when=_when(spans))


def _unrecorded(recording: Recording) -> Iterator[str]:
    """Only at either end, as `sync` tells of dropped samples."""
    holes = [each for each in recording.faults if each.kind is Kind.UNRECORDED]
    start = max((each.end for each in holes if each.start <= 0), default=0) / recording.rate
    last = recording.n_samples
    end = min((each.start for each in holes if each.end >= last), default=last) / recording.rate
    gaps = {f"before {start:.1f} s": start, f"after {end:.1f} s": recording.seconds - end}
    if when := " and ".join(words for words, seconds in gaps.items() if seconds > _NOTABLE_GAP):
        yield f"not all recorders ran {when}, so their channels are filled in from the others there"


def _when(spans: list[tuple[float, float]]) -> str:
    if len(spans) > _MOST_TIMES:
        return f"{len(spans)} times between {spans[0][0]:.1f} and {spans[-1][1]:.1f} s"
    return ", ".join(
        f"at {start:.1f} s" if end - start < _MOMENT else f"from {start:.1f} to {end:.1f} s"
        for start, end in spans
    )
