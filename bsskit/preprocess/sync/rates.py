"""Files whose header states another rate than that at which they were recorded."""

from collections.abc import Sequence
from dataclasses import replace

from ...core.errors import warn
from ...core.wording import channel_names
from ...io.recording import Recording
from .excerpts import SHORTEST_SECONDS
from .recorders import share_sound

_RATES = 8000, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000, 192000
_CONFUSED = {44100: 48000, 48000: 44100, 88200: 96000, 96000: 88200}
_SAME_LENGTH = 0.03  # the share by which two files of one take differ at most, to suggest a rate


def at_true_rates(recorders: Sequence[Recording], unheard: Sequence[int]) -> list[Recording] | None:
    """Try other usual rates for the recorders that share no sound with the rest.

    Returns:
        All recorders, if one of them shares sound at another rate.
    """
    found = list(recorders)
    leader = min(set(range(len(found))) - set(unheard))
    suspects = [(k, leader) for k in unheard]
    if len(unheard) == len(found) - 1:  # nothing vouches for the leader's rate either
        suspects.append((leader, unheard[0]))
    for k, other in suspects:
        for rate in _likely(found[k], found[other]) if found[other] is recorders[other] else ():
            trial = replace(found[k], rate=rate)
            if trial.seconds >= SHORTEST_SECONDS and all(share_sound(found[other], [trial])):
                warn(
                    f"{channel_names(trial.indices)} states {found[k].rate} Hz, but "
                    f"its sound matches the others' at {rate} Hz, so it is read at that rate"
                )
                found[k] = trial
                break
    return None if found == list(recorders) else found


def _likely(recorder: Recording, other: Recording) -> list[int]:
    """The rates that would make it as long as another, and the one that is often confused."""
    by_length = (
        r for r in _RATES if abs(recorder.n_samples / r / other.seconds - 1) < _SAME_LENGTH
    )
    rates = {*by_length, _CONFUSED.get(recorder.rate, recorder.rate)}
    return sorted(rates - {recorder.rate})
