"""Clustering the segments of a long recording, in which slight evidence adds up."""

import numpy as np
import pytest

from bsskit.core.stft import SHORT_HOP_S
from bsskit.diarization.talkers.clustering import Evidence, cluster_speakers
from bsskit.diarization.talkers.positions import Position
from bsskit.diarization.talkers.segments import Trace
from bsskit.diarization.talkers.voices import Voices
from bsskit.dsp.pitch import Pitch
from bsskit.dsp.spatial.matrices import pack

N_BINS, N_MICROPHONES, SEGMENT_S = 200, 4, 3.0


def two_spots_in_a_seat(rng):
    """They have the same direction in half of the bins."""
    a = np.exp(2j * np.pi * rng.random((2, N_BINS, N_MICROPHONES)))
    a[1, ::2] = a[0, ::2]
    quiet = pack(np.tile(np.eye(N_MICROPHONES), (N_BINS, 1, 1)))
    return [Position(pack(20 * b[..., None] * b[:, None].conj()), quiet, np.ones(1), 0) for b in a]


def speakers_found(spots, voices, pause_s):
    rng = np.random.default_rng(0)
    positions, n_frames = two_spots_in_a_seat(rng), round(SEGMENT_S / SHORT_HOP_S)
    pitch = Pitch(np.zeros(n_frames), *np.zeros((3, n_frames), bool))
    firsts = (np.arange(len(spots)) * (SEGMENT_S + pause_s) / SHORT_HOP_S).astype(int)
    traces = [
        Trace(first + np.arange(n_frames), pitch, positions[spot])
        for first, spot in zip(firsts, spots, strict=True)
    ]
    vectors = 0.1 * rng.standard_normal((len(spots), 20)) + 0.5**0.5 * np.eye(20)[voices]
    ones = np.ones(len(spots))
    return cluster_speakers(Evidence(traces, Voices(vectors, 0.2 * ones, ones)))


@pytest.mark.parametrize("n_segments", [40, 600])
def test_one_who_shifts_to_and_fro_stays_one_speaker_however_long(n_segments):
    spots = np.arange(n_segments) // 6 % 2
    assert not speakers_found(spots, 0 * spots, pause_s=6).any()


@pytest.mark.parametrize(("are_alike", "pause_s"), [(False, 6), (True, 0.3)])
def test_two_side_by_side_are_told_apart_by_voice_or_by_quick_answers(are_alike, pause_s):
    spots = np.arange(200) // 6 % 2
    assert np.array_equal(speakers_found(spots, spots * (not are_alike), pause_s), spots)
