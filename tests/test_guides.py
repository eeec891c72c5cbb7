"""Guides: RTTM as it is written, turns that are wrong, diarizers, and blocks."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import bursts, snr, write

import bsskit
from bsskit import testing
from bsskit.rttm import Rttm

RATE, NAMES = 8000, ["ann", "bob", "किताब(1)"]
TURNS = [(NAMES[n], 0.5 + 2 * k, 2.3 + 2 * k) for k, n in enumerate([0, 1, 0, 2, 1, 0, 1, 0, 1, 2])]


@cache
def meeting(trade=False, turns=tuple(TURNS)):
    """Return the mixture, and the talkers at the first microphone. Two may trade seats halfway."""
    voices = bursts(3, 21, RATE) + 0.01 * np.random.default_rng(1).standard_normal((3, 21 * RATE))
    time, heard = np.arange(21 * RATE) / RATE, []
    for name, voice in zip(NAMES, voices, strict=True):
        seats = np.zeros_like(voices)
        for _, start, end in (turn for turn in turns if turn[0] == name):
            seat = NAMES.index(name)
            seats[1 - seat if trade and seat < 2 and start > 10 else seat] += voice * (
                (start < time) & (time < end)
            )
        heard.append(bsskit.mix(seats, RATE, "convolutive:rt60=0.05,n_channels=4").mixture)
    mixture = np.sum(heard, axis=0)
    noise = 0.03 * mixture.std() * np.random.default_rng(2).standard_normal(mixture.shape)
    return mixture + noise, np.array(heard)[:, 0]


def as_rttm(turns, recording="talk"):
    return "".join(
        f"SPEAKER {recording} 1 {start:.3f} {end - start:.3f} <NA> <NA> {name} <NA> <NA>\n"
        for name, start, end in turns
    )


def worst(truths, sources):
    """Each must be in its own track."""
    return min(
        snr(truth[None], source[None]) for truth, source in zip(truths, sources, strict=True)
    )


def test_talkers_who_trade_seats_keep_their_tracks_through_the_blocks():
    mixture, truths = meeting(trade=True)
    result = bsskit.separate(mixture, RATE, "speech", guide=TURNS, moving=3.5, max_frames=200)
    assert result.names == NAMES
    assert worst(truths, result.sources) > 15
    assert [(result.names[n], start, end) for n, start, end in result.turns] == TURNS


def test_a_wrong_turn_a_missed_word_and_ragged_ends_cost_little():
    mixture, truths = meeting(turns=(*TURNS, ("bob", 15.0, 15.5)))
    guide = [
        (name, start + 0.15 * (-1) ** k, end - 0.1) for k, (name, start, end) in enumerate(TURNS)
    ]
    guide[5] = ("bob", *guide[5][1:])
    true, guided = (
        bsskit.separate(mixture, RATE, guide=turns, denoise=True)
        for turns in ([*TURNS, ("bob", 15.0, 15.5)], guide)
    )
    assert [guided.names[turn.source] for turn in guided.turns] == [name for name, _, _ in TURNS]
    assert worst(truths, guided.sources) > worst(truths, true.sources) - 1.5 > 14


def test_the_command_names_the_tracks_and_writes_the_turns(command):
    write("talk.wav", meeting()[0][:, : 9 * RATE], RATE)
    Path("guide.rttm").write_text(as_rttm([*TURNS[:4], ("../x", 8.4, 8.417)], "other"), "utf-8")
    options = "--guide", "guide.rttm", "--name", "{name}", "--turns"
    assert "speaks" in command("separate", "talk.wav", "-o", "out", *options).err
    assert {path.stem for path in Path("out").glob("*.wav")} == {*NAMES, "_._x"}
    assert Path("out/turns.rttm").read_text("utf-8").startswith(as_rttm(TURNS[:4]))
    again = "-o", "out", "--guide", "out/turns.rttm", "--turns", "--overwrite"
    assert "also an input" in command("separate", "talk.wav", *again, status=2).err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_rttm_as_it_is_written(tmp_path, encoding):
    lines = [
        ";; a comment",
        "SPKR-INFO rec 1 <NA> <NA> <NA> unknown 7 <NA>",
        "SPEAKER\trec  0\t5 0.017 <NA> <NA> 7",
        "",
        "# another",
        "LEXEME rec 1 1.0 0.2 word lex किताब(1) <NA>",
        "  SPEAKER rec A 1.5e0 2 <NA> <NA> किताब(1) 0.9 <NA> ",
    ]
    (tmp_path / "a.rttm").write_bytes("\r\n".join(lines).encode(encoding))
    found = Rttm.read(tmp_path / "a.rttm").about(["no match"])
    assert [line[:3] for line in found] == [("7", 5, 5.017), ("किताब(1)", 1.5, 3.5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no SPEAKER line"),
        (as_rttm(TURNS[:1]) + "SPEAKER talk 1 0 1\n", "line 2 .* 5 fields"),
        ("\n\n" + as_rttm(TURNS[:1]).replace("0.500", "nan"), "line 3 .* in seconds"),
        (as_rttm([("ann", 2, 1)]), "line 1 .* in seconds"),
        ("0.5\t2.3\tann\n", "line 1 .* no RTTM"),
        (as_rttm([("ann", 0, 1), ("bob", 500, 900)]), "line 2 .* far past"),
        (as_rttm(TURNS[:1], "one") + as_rttm(TURNS[:1], "two"), r"\(one, two\), and none is talk"),
    ],
)
def test_bad_guides_are_named(tmp_path, text, message):
    (tmp_path / "a.rttm").write_text(text, "utf-8")
    path = write(tmp_path / "talk.wav", meeting()[0][:, : 4 * RATE], RATE)
    with pytest.raises(bsskit.InputError, match=message):
        bsskit.separate_file(path, tmp_path / "out", guide=tmp_path / "a.rttm")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"guide": [("ann", 2, 1)]}, "must be .name, start, end."),
        ({"guide": []}, "from 1 to 64 talkers"),
        ({"guide": "pyannote"}, "no file and no diarizer"),
        ({"guide": TURNS[:2], "n_sources": 3}, "names 2 talkers, not 3"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(bsskit.InputError, match=message):
        bsskit.separate(meeting()[0][:, : 5 * RATE], RATE, **settings)


def test_a_batch_finds_guides_beside_its_recordings(command):
    Path("in").mkdir()
    for name in "a", "b":
        write(f"in/{name}.wav", meeting()[0][:, : 5 * RATE], RATE)
    Path("in/a.rttm").write_text(as_rttm(TURNS[:2], "a") + as_rttm(TURNS[3:4], "b"), "utf-8")
    Path("in/b.rttm").write_text("SPEAKER b")
    words = "batch", "in", "-o", "out", "--method", "speech", "--workers", 1
    assert "line 1 of" in command(*words, status=1).err
    first = json.loads(Path("out/summary.jsonl").read_text().splitlines()[0])
    assert [track["name"] for track in first["tracks"]] == ["ann", "bob"]
    Path("in/b.wav").unlink()
    assert "1 skipped" in command(*words).out
    Path("in/a.rttm").write_text(as_rttm(TURNS[:1]))
    command(*words, status=1)


@dataclass(frozen=True)
class Oracle(bsskit.Diarizer):
    def turns(self, mixture, rate, n_sources, rng):
        whole = meeting()[0][:, : 17 * RATE]
        assert (mixture.shape, rate, n_sources) == (whole.shape, RATE, None)
        for start, stop in (135000, 135900), (5, 10), (131000, 131500), (-50, None), (9, 3):
            np.testing.assert_allclose(mixture[:, start:stop], whole[:, start:stop])
        return TURNS[:8]


def test_a_diarizer_reads_the_usable_channels_by_slices():
    mixture = np.insert(meeting()[0][:, : 17 * RATE], 1, 0, axis=0)
    with pytest.warns(bsskit.BsskitWarning, match="is dead"):
        assert bsskit.separate(mixture, RATE, guide=Oracle(), n_iter=0).names == NAMES


def test_the_built_in_diarizer():
    mixture, truths = meeting()
    result = bsskit.separate(mixture, RATE, "speech", guide="onsets")
    assert len(result.sources) == 3
    assert min(snr(truth[None], result.sources) for truth in truths) > 15


@dataclass(frozen=True)
class Halves(bsskit.Diarizer):
    in_samples: bool = False

    def turns(self, mixture, rate, n_sources, rng):
        count = n_sources or 2
        length = mixture.shape[1] / count / (1 if self.in_samples else rate)
        return [(str(n), n * length, (n + 1) * length) for n in range(count)]


@pytest.mark.parametrize(
    ("part", "reason"), [(Halves(), "in common"), (Halves(True), "a turn ends at")]
)
def test_the_kit_catches_faulty_diarizers(part, reason):
    with pytest.raises(testing.CheckFailure, match=reason):
        testing.check(part)
