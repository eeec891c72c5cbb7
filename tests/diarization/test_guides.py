"""Guides: RTTM as it is written, turns that are wrong, diarizers, and blocks."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import bursts, snr, told, write

import bsskit
from bsskit import testing
from bsskit.io.guides import GuideFile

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


@pytest.mark.slow
def test_talkers_who_trade_seats_keep_their_tracks_through_the_blocks():
    mixture, truths = meeting(trade=True)
    result = bsskit.separate(mixture, RATE, "speech", guide=TURNS, moving=3.5, max_frames=200)
    assert result.names == NAMES
    assert worst(truths, result.sources) > 15
    assert [(result.names[n], start, end) for n, start, end in result.turns] == TURNS


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.slow
def test_blocks_side_by_side_give_the_bits_of_one_after_another(dtype):
    mixture, truths = meeting()
    usual, results = bsskit.get_threads(), []
    try:
        for count in 1, 3:
            bsskit.set_threads(count)
            results.append(
                bsskit.separate(mixture, RATE, "speech", guide=TURNS, moving=5, dtype=dtype)
            )
    finally:
        bsskit.set_threads(usual)
    alone, together = results
    assert worst(truths, together.sources) > 15
    assert np.array_equal(alone.sources, together.sources)
    assert np.array_equal(alone.costs, together.costs)
    assert np.array_equal(alone.grid.frames, together.grid.frames)


@pytest.mark.slow
def test_a_long_recording_is_learned_in_single_precision_but_not_by_a_callers_part(monkeypatch):
    monkeypatch.setattr("bsskit.separation.presets.LONG_SECONDS", 10)
    (mixture, truths), settings = meeting(), {"method": "speech", "guide": TURNS}
    single = bsskit.separate(mixture, RATE, **settings)
    double = bsskit.separate(mixture, RATE, model="primed-nmf:n_bases=32,first_steps=6", **settings)
    assert (single.separator.dtype, double.separator.dtype) == ("float32", "float64")
    assert worst(truths, single.sources) == pytest.approx(worst(truths, double.sources), abs=0.05)


@pytest.mark.slow
def test_a_wrong_turn_a_missed_word_and_ragged_ends_cost_little():
    said = (*TURNS[:3], ("किताब(1)", 6.5, 7.3), ("bob", 7.7, 8.1), *TURNS[4:])
    mixture, truths = meeting(turns=said)
    guide = [(who, start + 0.15 * (-1) ** k, end - 0.1) for k, (who, start, end) in enumerate(said)]
    del guide[4]
    guide[5] = ("bob", *guide[5][1:])
    true, guided = (
        bsskit.separate(mixture, RATE, guide=turns, denoise=True) for turns in (said, guide)
    )
    assert [guided.names[turn.source] for turn in guided.turns] == [name for name, _, _ in TURNS]
    assert worst(truths, guided.sources) > worst(truths, true.sources) - 1 > 20


@pytest.mark.slow
def test_a_word_that_was_missed_under_anothers_turn_goes_to_its_talker():
    mixture, truths = meeting(turns=(*TURNS, ("bob", 15.0, 15.5)))
    sources = bsskit.separate(mixture, RATE, guide=TURNS, denoise=True).sources
    word = slice(15 * RATE, round(15.5 * RATE))
    unseparated = worst(truths[:2, word], mixture[[0, 0], word])
    assert worst(truths[:2, word], sources[:2, word]) > unseparated + 8


@pytest.mark.slow
def test_each_block_is_a_run_whose_costs_add_up():
    mixture, seen = meeting()[0][:, : 9 * RATE], []
    settings = {"guide": TURNS[:4], "moving": 3.0, "stft": bsskit.STFT(0.064)}
    result = bsskit.separate(mixture, RATE, n_iter=2, callback=seen.append, **settings)
    assert [each.number for each in seen] == [1, 2] * 3
    costs = np.reshape([each.cost for each in seen], (3, 2))
    np.testing.assert_allclose(result.costs[1:], costs.sum(axis=0))
    assert result.grid.times[-1] > 8 > result.grid.times[-1] - 5
    shorter = bsskit.separate(mixture, RATE, n_iter=1, **settings)
    assert np.array_equal(seen[2].result().sources, shorter.sources)
    assert not np.array_equal(result.sources, shorter.sources)
    np.testing.assert_allclose(result.sources.sum(axis=0), mixture[0], atol=1e-6)


@pytest.mark.slow
def test_a_guide_that_ends_early_is_named_and_its_talkers_are_still_heard():
    mixture, truths = meeting()
    with pytest.warns(bsskit.BsskitWarning, match="no turn from 9 to 21 s"):
        result = bsskit.separate(mixture, RATE, "speech", guide=TURNS[:4], moving=3.5, n_iter=2)
    assert worst(truths, result.sources) > 15


@pytest.mark.slow
def test_of_many_talkers_those_who_are_far_from_a_block_are_silent_in_it(monkeypatch):
    monkeypatch.setattr("bsskit.separation.blocks.guided._MOST_TALKERS", 2)
    turns = (*TURNS[:3], *((NAMES[n % 2], *TURNS[n][1:]) for n in range(3, 9)), TURNS[9])
    mixture, truths = meeting(turns=turns)
    result = bsskit.separate(mixture, RATE, "speech", guide=turns, moving=3.5, n_iter=1)
    assert not result.sources[2, : 3 * RATE].any()
    assert worst(truths, result.sources) > 15


def test_a_dropout_does_not_change_a_true_guide():
    mixture = meeting()[0][:2, : 9 * RATE].copy()
    mixture[1, 17600:54400] = 0
    result = told(bsskit.separate, mixture, RATE, "speech", guide=TURNS[:4], n_iter=0)[0]
    assert [(result.names[n], start, end) for n, start, end in result.turns] == TURNS[:4]


def test_blocks_are_never_too_short_and_keep_to_max_frames():
    mixture, settings = meeting()[0][:, : 5 * RATE], {"guide": TURNS[:2], "n_iter": 1}
    assert len(bsskit.separate(mixture, RATE, "ilrma", moving=0.5, **settings).sources) == 2
    few = bsskit.separate(mixture, RATE, moving=2.5, max_frames=40, **settings)
    assert len(few.grid.frames) <= 40


def test_a_dead_microphone_costs_mvdr_nothing():
    mixture, truths = (array[:, : 9 * RATE] for array in meeting())
    settings = {"guide": TURNS[:4], "renderer": "mvdr", "n_iter": 1}
    without, with_it = (
        worst(truths, told(bsskit.separate, x, RATE, **settings)[0].sources)
        for x in (mixture, np.insert(mixture, 1, 0, axis=0))
    )
    assert with_it == pytest.approx(without, abs=0.1)


@pytest.mark.slow
def test_blocks_of_silence():
    mixture, truths = (array.copy() for array in meeting())
    mixture[:, 6 * RATE : 15 * RATE] = truths[:, 6 * RATE : 15 * RATE] = 0
    result = bsskit.separate(mixture, RATE, "speech", guide=TURNS, moving=3.0, n_iter=1)
    assert worst(truths, result.sources) > 15


def test_the_band_above_speech_goes_to_whoever_speaks():
    rate, turns = 32000, TURNS[:2]
    time = np.arange(5 * rate) / rate
    voices = np.random.default_rng(0).standard_normal((2, len(time)))
    voices *= [(start < time) & (time < end) for _, start, end in turns]
    mixed = bsskit.mix(voices, rate, "convolutive:rt60=0.02,n_channels=2", snr=40)
    sources = bsskit.separate(mixed.mixture, rate, guide=turns, n_iter=1).sources
    high = (np.fft.irfft(np.fft.rfft(x)[:, 9000 * 5 :]) for x in (mixed.images[:, 0], sources))
    assert worst(*high) > 20


def test_the_turns_of_a_result_are_a_guide():
    mixture = meeting()[0][:, : 5 * RATE]
    turns = bsskit.separate(mixture, RATE, n_sources=np.int64(2), guide=TURNS[:2], n_iter=0).turns
    assert bsskit.separate(mixture, RATE, guide=turns, n_iter=0).names == ["source_1", "source_2"]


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
    found = GuideFile.read(tmp_path / "a.rttm").only(["no match"]).turns
    assert [line[:3] for line in found] == [("7", 5, 5.017), ("किताब(1)", 1.5, 3.5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no SPEAKER line"),
        (as_rttm(TURNS[:1]) + "SPEAKER talk 1 0 1\n", "line 2 .* 5 fields"),
        ("\n\n" + as_rttm(TURNS[:1]).replace("0.500", "nan"), "line 3 .* in seconds"),
        (as_rttm([("ann", 2, 1)]), "line 1 .* in seconds"),
        (as_rttm([("ann", 4.5, 5)]), "no turn within"),
        (as_rttm(TURNS[:1]) + "0.5\t2.3\tann\n", "line 2 .* no RTTM"),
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_batch_takes_each_recordings_own_lines_of_one_guide(tmp_path):
    (tmp_path / "in").mkdir()
    for name in "a", "b":
        write(tmp_path / f"in/{name}.wav", meeting()[0][:, : 5 * RATE], RATE)

    def statuses(text):
        (tmp_path / "all.rttm").write_text(text)
        settings = {"guide": tmp_path / "all.rttm", "n_iter": 0, "workers": 1}
        outcomes = bsskit.separate_folder(tmp_path / "in", tmp_path / "out", **settings)
        return [outcome.status for outcome in outcomes]

    assert statuses(as_rttm(TURNS[:2], "a")) == ["separated", "failed"]
    assert statuses(as_rttm(TURNS[:2], "a") + as_rttm(TURNS[:2], "b")) == ["skipped", "separated"]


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
