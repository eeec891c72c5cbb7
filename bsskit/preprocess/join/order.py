"""The order of one microphone's parts."""

from itertools import pairwise, permutations

from .names import are_numbered, are_sorted, count_on, natural_order
from .parts import Row, are_timed, paths_of, undecided
from .sound import BROKEN, CLEARLY_LIKELIER, CONTINUOUS

_MOST_PERMUTED = 7


def in_order(parts: Row) -> Row:
    """By time references; else as the user gave them; else by numbers, or with a short end last."""
    paths = paths_of(parts)
    if are_timed(parts):
        return sorted(parts, key=lambda part: part.span)
    if not are_sorted(paths):
        return parts
    if are_numbered(paths):
        parts = [parts[n] for n in natural_order(paths)]
    # A recorder splits at one size, so only its last part is shorter. Numbers wrap, as clocks do.
    lengths = [part.sound.n_samples for part in parts]
    if lengths.count(max(lengths)) == len(parts) - 1 > 1 and not count_on(paths_of(parts)):
        after = lengths.index(min(lengths)) + 1
        if are_numbered(paths):
            return parts[after:] + parts[:after]
        return sorted(parts, key=lambda part: -part.sound.n_samples)
    return parts


def in_order_of_sound(parts: Row, given: Row) -> Row:
    """Where only the alphabet has ordered parts, see whether their waveforms fit another order."""
    paths = paths_of(sorted(parts, key=given.index))
    is_known = are_timed(parts) or are_numbered(paths) or not are_sorted(paths)
    if is_known or len(parts) > _MOST_PERMUTED:
        return parts
    odds = {(a, b): b.continuity_after(a) for a, b in permutations(parts, 2)}
    totals = {
        order: sum(map(odds.__getitem__, pairwise(order)))
        for order in permutations(parts)
        if min(map(odds.__getitem__, pairwise(order))) > BROKEN
    }
    best = max(totals.values(), default=0.0)
    likely = [list(order) for order, total in totals.items() if total > best - CLEARLY_LIKELIER]
    if best < CONTINUOUS or parts in likely:
        return parts
    if likely[1:]:
        raise undecided(f"the sound of {paths[0]} and the others does not follow in that order")
    return likely[0]
