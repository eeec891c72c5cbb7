"""Checking a guide against the sound: whether it fits, which turns are misnamed, what it omits."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import ComplexArray, IndexArray, RealArray
from ..core.errors import InputError, option, warn
from ..core.stft import SHORT_STFT
from ..dsp.spatial.matrices import adjoint, apply_by_bin, mean_power, pack, scatter, whitening
from ..dsp.spatial.signatures import Singles, rises, to_signatures, unit_length
from ..io.guides import GuideFile
from ..io.naming import normalized
from ..io.recording import Recording
from ..preprocess.spectrogram import Spectrogram, transform
from .counting.counter import counting_bins
from .guides import Guide
from .scene import Scene
from .turns import in_order

_GENERIC_ID = re.compile(r"(?i)|<NA>|audio|crop|file|input|recording|sample|stream|waveform")
_MAX_LISTED_GAPS = 5
# Bounds on memory and time
_MAX_WINDOWS = 8
_MAX_WHITENING_FRAMES = 2000
_MAX_COMPONENTS = 8
_BLOCK_FRAMES = 256


@dataclass(frozen=True)
class FitThresholds:
    """On two minutes of talk, true turns reach a kappa of 0.7 to 1, and most ragged ones 0.5."""

    min_kappa: float = 0.3  # other recordings' turns reach 0.25 at most
    cell_s: float = 0.25  # the moments that are compared
    window_cells: int = 160  # within which talkers keep their places
    min_distance_s: float = 2.0  # nearer cells are alike under any guide
    n_neighbours: int = 5
    pause_ratio: float = 0.02  # of a cell's power to that of the loud cells
    min_chance_errors: int = 4  # the cells that chance would misname


@dataclass(frozen=True)
class RelabellingThresholds:
    """These were set on the seats and long scenes, where they more than halve the guide's DER."""

    min_onsets_per_bin: float = 0.5  # of a turn: a syllable
    trusted_onsets_per_bin: float = 5.0  # a second of speech
    half_vote_s: float = 25.0  # the distance at which a vote counts half
    guide_vote: float = 0.05  # that of the guide itself
    majority_ratio: float = 2.0  # by which the guide must be outvoted
    min_similarity_ratio: float = 0.6  # to the similarity that a turn usually has with its nearest


@dataclass(frozen=True)
class GapThresholds:
    """A gap is named if it is long and loud. A diarizer may leave out music on purpose."""

    margin_s: float = 0.5  # a turn's ragged end and echo
    shortest_s: float = 3.0  # a missed sentence
    shortest_by_diarizer_s: float = 1.0  # a diarizer should miss no more
    power_ratio: float = 0.25  # to the turns' power
    power_ratio_by_diarizer: float = 0.5
    shortest_pause_s: float = 5.0  # a gap that is left out of the analysis


_FIT = FitThresholds()
_RELABEL = RelabellingThresholds()
_GAP = GapThresholds()


def check_fit(guide: Guide, file: GuideFile, recording: str, scene: Scene) -> None:
    """Refuse a guide that does not name the recording, unless its turns fit the sound."""
    kappa = _kappa(guide, scene.spectrogram, scene.screening.independent)
    other_id = file.lines[0][0]
    if kappa is None and recording and not _GENERIC_ID.fullmatch(other_id):
        warn(f"{file.path} names {other_id}, not {recording}, and has too few turns to be checked")
    if kappa is not None and kappa < _FIT.min_kappa:
        other = f"another recording, {other_id}" if other_id else "another recording"
        form = f"RTTM with the id {normalized(recording)}" if recording else "a list of turns"
        raise InputError(
            f"{file.path} seems to be about {other}: its turns do not fit the sound of "
            f"{recording or 'this one'}. If it is the right guide, give it as {form}"
        )


def _kappa(guide: Guide, spectrogram: Spectrogram, channels: IndexArray) -> float | None:
    """Return Cohen's kappa, from 0 for chance to 1, or None for too few lone turns.

    A talker's sound keeps its direction. So under true turns, the cells whose spatial signatures
    are most like a given cell's bear its name.
    """
    bins = counting_bins(spectrogram.grid.frequencies, thinning=2)
    if bins is None or len(channels) < 2:
        return None
    cells, names = _loud_cells(guide, spectrogram)
    if not len(cells):
        return None
    windows = np.array_split(np.arange(len(cells)), max(round(len(cells) / _FIT.window_cells), 1))
    windows = windows[:: -(-len(windows) // _MAX_WINDOWS)]
    x = spectrogram.excerpt(cells[np.concatenate(windows)].ravel(), bins).spectrogram[channels]
    z = apply_by_bin(_whitener(spectrogram, channels, bins), x)
    z = (z / np.sqrt(mean_power(z))).reshape(*z.shape[:2], -1, cells.shape[1]).transpose(2, 1, 0, 3)

    n_wrong = by_chance = 0.0
    for window, vectors in zip(windows, np.split(z, np.cumsum([*map(len, windows)])), strict=False):
        signatures = to_signatures(pack(vectors @ adjoint(vectors))).reshape(len(vectors), -1)
        signatures = unit_length(signatures - signatures.mean(axis=0))
        times = spectrogram.grid.times[cells[window, 0]]
        is_far = abs(times[:, None] - times) > _FIT.min_distance_s
        differs = names[window, None] != names[window]
        distances = np.where(is_far, -(signatures @ signatures.T), np.inf)
        nearest = np.argsort(distances)[:, : _FIT.n_neighbours]
        # A name's only turn has nothing to be compared with.
        counts = (is_far & ~differs).sum(axis=1) >= _FIT.n_neighbours
        n_wrong += np.take_along_axis(differs, nearest, 1)[counts].mean(axis=1).sum()
        by_chance += ((differs & is_far)[counts].sum(axis=1) / is_far[counts].sum(axis=1)).sum()
    return float(1 - n_wrong / by_chance) if by_chance >= _FIT.min_chance_errors else None


def _loud_cells(guide: Guide, spectrogram: Spectrogram) -> tuple[IndexArray, IndexArray]:
    """Return the frames (cell, frame) of the loud moments with one talker, and who that is."""
    grid, size = spectrogram.grid, max(round(_FIT.cell_s / spectrogram.hop), 1)
    cells = np.arange(len(grid.times) // size * size).reshape(-1, size)
    shares, powers = (
        guide.speaking(grid)[:, cells].mean(axis=2),
        spectrogram.energies()[cells].sum(1),
    )
    is_alone = (shares.max(axis=0) > 0.5) & (shares.sum(axis=0) <= 1)
    is_clear = is_alone & (powers > _FIT.pause_ratio * np.quantile([0, *powers[is_alone]], 0.9))
    return cells[is_clear], shares.argmax(axis=0)[is_clear]


def relabel_turns(guide: Guide, spectrogram: Spectrogram, channels: IndexArray) -> Guide:
    """Give a turn to another talker if the turns around it, weighted by similarity, vote so."""
    bins = counting_bins(spectrogram.grid.frequencies, thinning=2)
    if bins is None or len(channels) < 2 or len(guide.names) < 2 or len(guide.turns) < 3:
        return guide
    signatures, n_onsets = _turn_signatures(guide, spectrogram, channels, bins)
    sources, starts, ends = np.array(guide.turns).T
    members = np.eye(len(guide.names))[sources.astype(np.int64)]
    trust = n_onsets / (n_onsets + _RELABEL.trusted_onsets_per_bin)
    has_onsets = n_onsets > _RELABEL.min_onsets_per_bin
    similarity = (signatures @ signatures.T).clip(0)
    np.fill_diagonal(similarity, 0)
    # Only turns under one name show how alike one talker's are.
    nearest = (similarity * (sources == sources[:, None]) * has_onsets).max(axis=1)
    is_reliable = (nearest > 0) & (n_onsets >= np.median(n_onsets)) & has_onsets
    if not is_reliable.any():
        return guide
    least_similarity = _RELABEL.min_similarity_ratio * np.median(nearest[is_reliable])

    turns = list(guide.turns)
    for t in np.flatnonzero(has_onsets):
        own, start, end = turns[t]
        distances = (starts + ends - start - end) / 2 / _RELABEL.half_vote_s
        weights = (similarity[t] / (similarity[t].max() + 1e-30)) ** 3 * trust / (1 + distances**2)
        votes = weights @ members
        # Nobody speaks twice at once: that is the other's sound in this turn.
        overlaps = (np.minimum(ends, end) - np.maximum(starts, start)).clip(0) @ members
        is_free = overlaps < (end - start) / 2
        other = int(np.where(is_free, votes, -1).argmax())
        # They must be there just before or after, and not only once the two have traded seats.
        theirs = np.flatnonzero(members[:, other] * trust >= 0.5)
        beside = np.append(theirs[theirs < t][-1:], theirs[theirs > t][:1])
        is_present = similarity[t, beside].max(initial=0) > least_similarity * trust[t] ** 0.5
        wins = votes[other] > _RELABEL.majority_ratio * (votes[own] + _RELABEL.guide_vote)
        if is_present and is_free[other] and wins:
            turns[t] = turns[t]._replace(source=other)
    return replace(guide, turns=in_order(turns))


def _turn_signatures(
    guide: Guide, spectrogram: Spectrogram, channels: IndexArray, bins: IndexArray
) -> tuple[Singles, RealArray]:
    """Return the signature of each turn's onsets, at unit length, and their number in a bin."""
    whitener, grid = _whitener(spectrogram, channels, bins), spectrogram.grid
    spans = np.searchsorted(grid.times, [turn[1:] for turn in guide.turns])
    # Where turns overlap, the sound tells little of either.
    alone = guide.speaking(grid).sum(axis=0).clip(1) ** -4
    sums = np.zeros((len(spans), len(bins), whitener.shape[1] ** 2), np.float32)
    counts, past, first = np.zeros(len(spans)), np.full((len(bins), 2), np.inf), 0
    for block in spectrogram.blocks(_BLOCK_FRAMES):
        x, last = block[:, bins][channels], first + block.shape[2]
        z = apply_by_bin(whitener, x)
        power = np.hstack([past, mean_power(z)])
        # While a microphone has dropped out, all sound seems to come from one direction.
        weights = rises(power)[:, 2:] * alone[first:last] * x.any(axis=1).all(axis=0)
        weighted, z = (z * (weights / power[:, 2:])).swapaxes(0, 1), z.swapaxes(0, 1)
        for t in np.flatnonzero((spans[:, 0] < last) & (spans[:, 1] > first)):
            own = slice(max(spans[t, 0] - first, 0), spans[t, 1] - first)
            sums[t] += pack(weighted[..., own] @ adjoint(z[..., own]))
            counts[t] += weights[:, own].sum() / len(bins)
        first, past = last, power[:, -2:]
    return unit_length(to_signatures(sums).reshape(len(sums), -1)), counts


def _whitener(spectrogram: Spectrogram, channels: IndexArray, bins: IndexArray) -> ComplexArray:
    """Return the whitening after which the recording as a whole favours no direction."""
    frames = spectrogram.choose(_MAX_WHITENING_FRAMES, unbroken=False)
    x = spectrogram.excerpt(frames, bins).spectrogram[channels]
    gains = (np.mean(abs(x) ** 2, axis=(1, 2)) + 1e-300) ** -0.5
    x *= gains[:, None, None]
    return whitening(scatter(x, 1 / mean_power(x)), _MAX_COMPONENTS)[0] * gains


def find_pauses(guide: Guide, recording: Recording) -> tuple[tuple[int, int], ...]:
    """Return the long gaps between turns, in samples."""
    _, starts, ends = np.array(guide.turns).T
    firsts = np.append(0, np.maximum.accumulate(ends) + _GAP.margin_s)
    gaps = np.column_stack([firsts, np.append(starts - _GAP.margin_s, recording.seconds)])
    pauses = gaps[gaps[:, 1] - firsts > _GAP.shortest_pause_s]
    return tuple(map(tuple, np.round(pauses * recording.rate).astype(int).tolist()))


def diagnose_gaps(guide: Guide, scene: Scene) -> None:
    """Name the stretches without a turn that are about as loud as the turns are."""
    spectrogram, recording, in_room = (
        scene.spectrogram,
        scene.recording,
        scene.screening.independent,
    )
    if recording and len(scene.screening.apart):  # leave out such as a remote guest's channel
        room = Recording.scan(lambda: (x[in_room] for x in recording.centred()), recording.rate)
        spectrogram = transform(room, SHORT_STFT)
    times, energies = spectrogram.grid.times, spectrogram.energies()
    is_covered = guide.speaking(spectrogram.grid, _GAP.margin_s).any(axis=0)
    edges = np.flatnonzero(np.diff(is_covered, prepend=True, append=True)).reshape(-1, 2)
    usual = energies[is_covered].sum() / max(is_covered.sum(), 1)
    ratio = _GAP.power_ratio_by_diarizer if guide.is_anonymous else _GAP.power_ratio
    loud = [times[[a, b - 1]] for a, b in edges if energies[a:b].mean() > ratio * usual]
    shortest_s = _GAP.shortest_by_diarizer_s if guide.is_anonymous else _GAP.shortest_s
    spans = [f"from {max(a, 0):.0f} to {b:.0f} s" for a, b in loud if b - a > shortest_s]
    when = ", ".join(spans[:_MAX_LISTED_GAPS])
    if len(spans) > _MAX_LISTED_GAPS:
        when += f" and {len(spans) - _MAX_LISTED_GAPS} more times"
    if spans and guide.is_anonymous:
        warn(
            f"there is much sound {when} that was not taken for speech: "
            f"{option('rest=True', '--rest')} keeps what the tracks leave out"
        )
    elif spans:
        warn(
            f"the guide has no turn {when}, where there is much sound: check that it is whole, "
            "and for this recording"
        )
