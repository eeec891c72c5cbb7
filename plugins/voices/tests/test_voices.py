import subprocess
import sys
from importlib.resources import files

import numpy as np
import pytest
import soundfile
import soxr
from bsskit_voices import TrainedVoices

import bsskit
from bsskit.testing import check

RATE, SECONDS = 16000, 33
TURNS = [(k % 2, 0.5 + 4 * k, 4 + 4 * k) for k in range(8)]


def meeting(seats, music=0.0):
    """The demo's two voices take turns from these seats, and a melody plays from a third."""
    names, sources = ("first.ogg", "second.ogg"), np.zeros((3, SECONDS * RATE))
    voices = [soundfile.read(files("bsskit.cli") / "demo_sources" / name)[0] for name in names]
    for k, ((talker, start, end), seat) in enumerate(zip(TURNS, seats, strict=True)):
        turn = sources[seat, round(start * RATE) : round(end * RATE)]
        turn[:] = voices[talker][k // 2 * RATE * 2 // 3 :][: len(turn)]
    time = np.arange(SECONDS * RATE) / RATE
    phase = 2 * np.pi * np.cumsum(330 * 2 ** ((3 * time).astype(int) * 7 % 12 / 12)) / RATE
    sources[2] = music * np.exp(-3 * (3 * time % 1)) * (np.sin(phase) + np.sin(2 * phase) / 2)
    return bsskit.mix(sources, RATE, bsskit.Convolutive(rt60=0.1, n_channels=4), snr=35).mixture


def assert_are_the_turns(turns):
    names = list(dict.fromkeys(name for name, _, _ in sorted(turns, key=lambda turn: turn[1])))
    assert len(names) == 2
    for talker, start, end in TURNS:
        shared = np.zeros(2)
        for name, first, last in turns:
            shared[names.index(name)] += max(min(end, last) - max(start, first), 0)
        assert shared[talker] > 0.7 * (end - start)
        assert shared[1 - talker] < 0.1 * (end - start)


def test_it_keeps_its_promises():
    check(TrainedVoices(), examples=2)


@pytest.mark.parametrize("rate", [RATE, 44100])
def test_two_who_trade_seats_keep_their_names(rate):
    mixture = soxr.resample(meeting([0, 1, 0, 1, 1, 0, 1, 0]).T, RATE, rate).T
    assert_are_the_turns(TrainedVoices().turns(mixture, rate, None, np.random.default_rng(0)))


@pytest.mark.filterwarnings("ignore:what may be speech")  # the VAD hears some in the melody
def test_it_guides_speech_and_leaves_music_out():
    result = bsskit.separate(meeting([0, 1] * 4, music=0.03), RATE, "speech", guide="voices")
    assert result.separator.guide == TrainedVoices()
    assert_are_the_turns(result.turns)


def test_torch_is_imported_only_when_it_listens():
    code = "import sys, bsskit; bsskit.create('diarizer', 'voices'); print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
