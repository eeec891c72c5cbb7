"""A click or a bang: a brief sound at several microphones that is far louder than all else."""

import numpy as np

from ...core.arrays import MaskArray
from .levels import SILENCE, Levels, Singles, frames_in, quantiles, remove_short_peaks, runs
from .sources import are_on_a_beat

_BANG = 10.0  # dB. The test data reach 3, and under 10 a bang does no harm to `auto`.
_BRIEF, _ATTACK = 0.12, 3  # seconds that do not last; frames within which it is at its loudest
_CELL, _ANY_BANGS = 0.5, 2  # seconds; and how many such cells may hold a bang's own echo
_SOMETHING = 10.0  # dB over the quiet moments


def global_impulses(levels: Levels, holes: MaskArray) -> Singles:
    """For each frame, by how many dB a brief sound outdoes all else; mostly 0.

    A word that is loud at its talker's own microphone is not so at a second one.
    """
    rows = zip(levels.decibels, levels.lively, holes, strict=True)
    leads = [_lead(np.where(is_hole, SILENCE, own[lively])) for own, lively, is_hole in rows]
    *_, second, first = np.sort(leads, axis=0)
    excess, found = np.zeros_like(first), []
    for run in runs(first > 0):
        peak = run.start + int(first[run].argmax())
        is_sudden = first[peak] - first[max(peak - _ATTACK, 0)] > _BANG or peak < _ATTACK
        if first[peak] > _BANG and second[run].max() > _BANG / 2 and is_sudden:
            found.append(run)
    for n in np.flatnonzero(~are_on_a_beat(levels, found)):
        excess[found[n]] = first[found[n]]
    return excess


def _lead(decibels: Singles) -> Singles:
    """In most of the bands (band, frame), over all that lasts or comes often."""
    cells = np.arange(0, decibels.shape[1], frames_in(_CELL))
    lasting = np.sort(np.maximum.reduceat(remove_short_peaks(decibels, _BRIEF), cells, axis=1))
    often = quantiles(np.maximum.reduceat(decibels, cells, axis=1), 0.8)
    loudest = np.maximum(lasting[:, -1 - _ANY_BANGS], often)
    # If there is nothing else, it is what was to be recorded.
    is_alone = np.median(loudest - quantiles(decibels, 0.1)) < _SOMETHING
    return np.median(decibels - loudest[:, None], axis=0) * (not is_alone)
