"""Interference: sound that is neither a talker nor steady, such as music. It gets its own class.

A note stays in its bin, and a voice moves on. Without that cue, a note that sounds only during a
turn would become a part of that talker.
"""

from dataclasses import dataclass

import numpy as np

from ...core.arrays import EVERY, MaskArray, RealArray, Selection
from ...core.grid import speech_bins_or_all
from .matrices import pack
from .observations import TFObservations, smooth_bins
from .signatures import to_signatures

_MAX_BINS = 256  # whose directions are compared


@dataclass(frozen=True)
class InterferenceThresholds:
    """These were hand-set on the intruders and meeting scenes."""

    min_share: float = 0.008  # of the turns' power, in the pauses, which calls for the class
    weight_per_share: float = 40.0  # gives the class's prior weight
    min_pause_frames: int = 8
    noise_ratio: float = 2.0  # how far the power of noise strays above its variance
    pause_quantile: float = 0.75  # a fan may run in only a part of a block
    seat_similarity: float = 0.6  # to a talker's direction; music from one place reaches 0.5
    echo_s: float = 0.3  # around a sound from a talker's seat
    note_s: float = 0.6  # for which a note is held
    smoothing_bins: int = 7  # of the powers that are reclaimed
    min_kept_share: float = 0.2  # of a talker's variance in a turn
    min_initial_weight: float = 0.06  # of the interference
    min_talker_weight: float = 0.02  # initially, under a held note


_LIMITS = InterferenceThresholds()


@dataclass(frozen=True, eq=False)
class InterferenceClass:
    weight: float  # its prior, beside 1 for a talker in their turn

    @classmethod
    def among(cls, x: TFObservations, power: RealArray) -> "InterferenceClass | None":
        """Detect interference by the power (bin, frame) in the pauses, above the noise floor."""
        from scipy.ndimage import maximum_filter1d  # slow to import

        if x.activity is None or x.noise is None:
            return None
        is_pause = x.activity.max(axis=0) < 1
        if not _LIMITS.min_pause_frames <= is_pause.sum() < len(is_pause):
            return None
        excess = (power * (1 - _LIMITS.noise_ratio * x.noise).clip(0)).sum(axis=0)
        shares = excess[is_pause] / (excess[~is_pause].mean() + 1e-30)
        if np.quantile(shares, _LIMITS.pause_quantile) <= _LIMITS.min_share:
            return None
        # What comes from a talker's seat is theirs, and so is its echo.
        reach = round(_LIMITS.echo_s / np.diff(x.grid.times).min())
        is_seated = _similarity_to_talkers(x, is_pause) > _LIMITS.seat_similarity
        shares *= ~maximum_filter1d(is_seated & is_pause, 2 * reach + 1)[is_pause]
        share = np.quantile(shares, _LIMITS.pause_quantile)
        n_frames = np.count_nonzero(shares > _LIMITS.min_share)
        is_present = share > _LIMITS.min_share and n_frames >= _LIMITS.min_pause_frames
        return cls(float(min(_LIMITS.weight_per_share * share, 1))) if is_present else None

    def added_to(self, activity: RealArray) -> RealArray:
        """Append a row for this class to the talkers' activity (talker, frame)."""
        return np.vstack([activity, np.full(activity.shape[1], self.weight)])

    def reclaimed(self, v: RealArray, sizes: RealArray, activity: RealArray) -> RealArray:
        """Return the variances, with what the talkers have taken from the interference given back.

        That is all outside their turns. Within them, the interference is as loud as in the pauses.
        """
        n, power, is_pause = len(activity), v * sizes, activity.max(axis=0) < 1

        def mean_spectrum(classes: RealArray, frames: MaskArray) -> RealArray:
            means = classes.sum(axis=0).mean(axis=1, keepdims=True, where=frames)
            return smooth_bins(means, _LIMITS.smoothing_bins)

        kept = activity[:, None]
        if _LIMITS.min_pause_frames <= is_pause.sum() < len(is_pause):
            missing = mean_spectrum(power, is_pause) - mean_spectrum(power[n:], ~is_pause)
            taken = missing / (mean_spectrum(power[:n], ~is_pause) + 1e-30)
            kept = kept * (1 - taken).clip(_LIMITS.min_kept_share, 1)
        power[n] += (power[:n] * (1 - kept)).sum(axis=0)
        power[:n] *= kept
        return np.divide(power, sizes, out=power)


def initial_weights(x: TFObservations, n_talkers: int) -> RealArray:
    """Return weights (class, bin, frame) that give held notes to the interference, the last."""
    held = (_held_power(x, EVERY) / x.power).clip(max=1)
    talkers = [(1 - held) ** 2 + _LIMITS.min_talker_weight] * n_talkers
    return np.array([*talkers, held + _LIMITS.min_initial_weight])


def _similarity_to_talkers(x: TFObservations, is_pause: MaskArray) -> RealArray:
    """Return how like a talker's each frame's direction is: 1 in their turns, and 0 by chance."""
    assert x.activity is not None
    assert x.noise is not None
    bins = np.arange(len(x.power))[speech_bins_or_all(x.grid.frequencies)]
    bins = bins[:: 1 + len(bins) // _MAX_BINS]
    power = x.power[bins].T
    z = x.values[:, bins].T / np.sqrt(power[..., None])
    signatures = to_signatures(pack(z[..., None] * z[..., None, :].conj()))
    signatures *= (_LIMITS.noise_ratio * x.noise[bins].T < 1 / 2)[..., None]
    # In a turn, only what outdoes the pauses, and is no held note, is surely the talker's.
    steady = np.maximum(power[is_pause].mean(axis=0), _held_power(x, bins).T)
    is_loud, is_speaking = power > _LIMITS.noise_ratio**2 * steady, x.activity == 1
    alone = is_speaking & (is_speaking.sum(axis=0) == 1)
    seats = np.einsum("nj,ji,jie->nie", alone, is_loud, signatures, optimize=True)
    seats, signatures = seats.reshape(len(seats), -1), signatures.reshape(len(signatures), -1)
    similarity = seats @ signatures.T / (np.linalg.norm(signatures, axis=1) + 1e-30)
    weights = alone * is_loud.sum(axis=1)
    usual = (similarity * weights).sum(axis=1) / (weights.sum(axis=1) + 1e-30)
    return (similarity / (usual[:, None] + 1e-30)).max(axis=0)


def _held_power(x: TFObservations, bins: Selection) -> RealArray:
    """Return the power (bin, frame) that lasts as long as a note, by a median (FitzGerald 2010)."""
    from scipy.ndimage import median_filter  # slow to import

    hop_s = np.diff(x.grid.times).min(initial=_LIMITS.note_s)
    return median_filter(x.power[bins], (1, round(_LIMITS.note_s / hop_s) | 1))
