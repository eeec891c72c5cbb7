"""Echo: take out of each channel what a loudspeaker or a line has copied into it from another."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from ...core.arrays import RealArray
from ...core.errors import warn
from ...core.parallel import serial_blas
from ...core.wording import channel_name
from ...io.recording import Recording
from ...io.tape import Tape
from .canceller import EchoCanceller
from .delay import track_delay
from .detection import Echo

_N_ROUNDS = 3  # where a reference has an echo itself


def cancel_echoes(recording: Recording, echoes: Sequence[Echo]) -> Recording:
    """Nobody is moved in time, and a channel that has no echo keeps its samples."""
    if not echoes:
        return recording
    with serial_blas():
        cleaned = _cleaned(recording, echoes)

    def read() -> Iterator[RealArray]:
        end = 0
        for block in map(np.array, recording.centred()):
            start, end = end, end + block.shape[1]
            for m, tape in cleaned.items():
                block[m] = recording.levels[m] * tape.read(start, end)
            yield block

    pairs = tuple((recording.indices[e.source], recording.indices[e.target]) for e in echoes)
    for echo, (source, target) in zip(echoes, pairs, strict=True):
        warn(
            f"{channel_name(target)} has an echo of {channel_name(source)}, "
            f"{max(1e3 * echo.lag_s, 0):.0f} ms late, which is taken out"
        )
    return replace(recording.read_by(read), echoes=pairs)


def _cleaned(recording: Recording, echoes: Sequence[Echo]) -> dict[int, Tape]:
    """Each channel that has lost an echo, at unit level.

    With echo both ways, a loudspeaker may have played the other channel with its echo or without.
    So the raw reference is tried first, then ever cleaner ones, and the likeliest is kept.
    """

    @cache
    def raw(m: int) -> Tape:
        return Tape(block[m] / recording.levels[m] for block in recording.centred())

    cleaned, targets = dict[int, Tape](), sorted({echo.target for echo in echoes})
    costs, is_circular = dict.fromkeys(targets, np.inf), any(e.source in targets for e in echoes)
    for m in targets * (_N_ROUNDS if is_circular else 1):
        tape, cost = raw(m), np.inf
        for echo in (each for each in echoes if each.target == m):
            if echo.source in cleaned and m in cleaned:
                reference = cleaned[echo.source]
            else:
                reference = raw(echo.source)
            delay = track_delay(tape, reference, recording.rate, echo)
            tape, cost = EchoCanceller(tape, reference, delay, recording.rate).cancelled()
        if cost < costs[m]:
            cleaned[m], costs[m] = tape, cost
    return cleaned
