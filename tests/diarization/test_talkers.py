"""The built-in diarizer, and what `speech` makes of its turns."""

import json
import tracemalloc
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import babble, bursts, data_folder, scene, snr, told, write

import bsskit
from bsskit.diarization.counting.counter import count_positions
from bsskit.dsp.spatial.interference import InterferenceClass

RATE, N_SEATS = 8000, 5
TURNS = [(n, 0.5 + 2.5 * k, 2.7 + 2.5 * k) for k, n in enumerate([0, 1, 0, 1, 2, 0, 1, 0, 1, 0])]
SECONDS = 26


def heard(sounds, n_channels=4):
    """Each row from a seat of its own. Return the images."""
    seats = np.pad(sounds, [(0, N_SEATS - len(sounds)), (0, 0)])
    mixer = bsskit.Convolutive(rt60=0.08, n_channels=n_channels)
    return bsskit.mix(seats, RATE, mixer).mixture


def meeting(turns=TURNS, seat=lambda talker, time: talker, seconds=SECONDS):
    """Return the mixture, and the talkers at the first microphone."""
    time, images = np.arange(seconds * RATE) / RATE, []
    for talker, voice in enumerate(babble(1 + max(turn[0] for turn in turns), seconds, RATE)):
        seats = np.zeros((N_SEATS, len(time)))
        for n, start, end in turns:
            seats[seat(n, start)] += voice * (n == talker) * ((start < time) & (time < end))
        images.append(heard(seats))
    return hissing(np.sum(images, axis=0)), np.array(images)[:, 0]


def hissing(mixture):
    hiss = np.random.default_rng(0).standard_normal(mixture.shape)
    return mixture + 0.001 * abs(mixture).max() * hiss


def melody(seconds=SECONDS):
    time = np.arange(seconds * RATE) / RATE
    notes = 196 * 2 ** (np.random.default_rng(0).choice([0, 2, 4, 7, 9], 3 * seconds) / 12)
    phase = 2 * np.pi * np.cumsum(notes[(3 * time).astype(int)]) / RATE
    return np.exp(-3 * (3 * time % 1)) * sum(np.sin(k * phase) / k for k in range(1, 10))


def drums(seconds=SECONDS):
    time, hiss = np.arange(seconds * RATE) / RATE, np.random.default_rng(0).standard_normal
    kick = 3 * np.sin(2 * np.pi * 90 * time) * np.exp(-10 * (time % 1))
    snare = hiss(len(time)) * np.exp(-14 * ((time + 0.5) % 1))
    return kick + snare + 0.3 * np.diff(hiss(len(time) + 1)) * np.exp(-30 * (time % 0.25))


def with_sound(mixture, sound, decibels=8):
    image = heard(np.eye(N_SEATS)[:, -1:] * sound)
    return mixture + image * mixture.std() / image.std() * 10 ** (-decibels / 20)


def diarized(mixture, count=None, part=None):
    return (part or bsskit.Talkers()).turns(mixture, RATE, count, np.random.default_rng(0))


def assert_are_the_turns(found, true):
    """Each true turn is mostly its talker's, under one name, and there are no others."""
    times = np.arange(0, max(turn[2] for turn in true) + 2, 0.02)

    def speaking(turns):
        names = list(dict.fromkeys(name for name, _, _ in sorted(turns, key=lambda turn: turn[1])))
        flags = np.zeros((len(names), len(times)), bool)
        for name, start, end in turns:
            flags[names.index(name)] |= (start <= times) & (times < end)
        return flags

    theirs, ours = speaking(true), speaking(found)
    assert len(ours) == len(theirs)
    assert ((ours & theirs).sum(axis=1) > 0.7 * theirs.sum(axis=1)).all()
    assert ((ours & ~theirs).sum(axis=1) < 0.1 * theirs.sum(axis=1)).all()


SEATS = {
    "all stay": lambda talker, time: talker,
    "one goes to the board": lambda talker, time: 3 if talker == 0 and time > 12 else talker,
    "two trade seats": lambda talker, time: 1 - talker if talker < 2 and time > 12 else talker,
    "two share a seat": lambda talker, time: talker // 2,
}


@pytest.mark.parametrize("seat", SEATS)
@pytest.mark.slow
def test_a_person_is_a_voice(seat):
    assert_are_the_turns(diarized(meeting(seat=SEATS[seat])[0]), TURNS)


def test_one_who_walks_to_and_fro_is_one():
    turns = [(0, 0.5 + 5 * k, 5 + 5 * k) for k in range(5)]
    mixture = meeting(turns, lambda talker, time: (0, 1, 2, 3, 0)[int(time / 5)])[0]
    assert_are_the_turns(diarized(mixture), turns)


def test_a_last_merge_of_speakers_may_leave_any_label_unused(monkeypatch):
    merge = "bsskit.diarization.talkers.clustering._agglomerate_without_words"
    monkeypatch.setattr(merge, lambda evidence, labels: 2 * labels)
    assert_are_the_turns(diarized(meeting()[0]), TURNS)


def test_a_whisper_is_speech():
    time, turns = np.arange(16 * RATE) / RATE, [(k % 2, 0.5 + 4 * k, 4 + 4 * k) for k in range(4)]
    voices = np.array([babble(1, 16, RATE)[0], babble(2, 16, RATE, voicing=0)[1]])
    gates = np.zeros_like(voices)
    for talker, start, end in turns:
        gates[talker, (start < time) & (time < end)] = 1
    assert_are_the_turns(diarized(hissing(heard(gates * voices))), turns)


def test_turns_overlap():
    turns = [(0, 0.5, 6), (1, 4, 9), (0, 8, 12)]
    assert_are_the_turns(diarized(meeting(turns, seconds=13)[0]), turns)


def test_those_who_all_talk_at_once_are_counted_by_their_positions():
    class Deaf(Ears):
        def voices(self, segments):
            heard = super().voices(segments)
            return replace(heard, errors=30 * heard.errors)

    turns = ((0, 0.5, 7), (1, 0.5, 7), (2, 0.5, 7))
    found = diarized(meeting(turns, seconds=8)[0], part=Deaf(0))
    assert len({name for name, _, _ in found}) == 3


@pytest.mark.slow
def test_two_sentences_in_a_long_recording_make_a_talker():
    turns = [(2 if k in (9, 43) else k % 2, 3 * k + 0.5, 3 * k + 3) for k in range(56)]
    assert_are_the_turns(diarized(meeting(turns, seconds=170)[0][:3]), turns)


@cache
def other_sounds():
    hiss = np.random.default_rng(1).standard_normal(SECONDS * RATE)
    is_on = abs(np.arange(len(hiss)) / RATE - 13) < 6
    clatter = bursts(1, SECONDS, RATE)[0]
    return {"music": melody(), "drums": drums(), "a fan": hiss * is_on, "clatter": clatter}


@pytest.mark.parametrize("sound", ["music", "drums", "a fan", "clatter"])
@pytest.mark.slow
def test_only_speech_is_a_talker(sound):
    assert_are_the_turns(diarized(with_sound(meeting()[0], other_sounds()[sound])), TURNS)


@pytest.mark.slow
def test_a_loud_fan_that_runs_all_along_hides_nobody():
    fan = np.random.default_rng(1).standard_normal(SECONDS * RATE)
    assert_are_the_turns(diarized(with_sound(meeting()[0], fan, 0)), TURNS)


def test_an_echo_is_no_talker():
    voice = babble(1, 10, RATE)[0]
    mixture = heard(np.array([voice, 0.6 * np.roll(voice, RATE // 8)]))
    assert {name for name, _, _ in diarized(mixture)} == {"source_1"}


@pytest.mark.slow
def test_music_goes_to_the_rest(tmp_path):
    turns = [(k % 2, 0.5 + 3 * k, 2.5 + 3 * k) for k in range(4)]
    clean, truths = meeting(turns, seconds=13)
    mixture = with_sound(clean, melody(13))
    path = write(tmp_path / "talk.wav", mixture, RATE)
    result = bsskit.separate_file(path, tmp_path, "speech", rest=True)
    tracks = np.array([soundfile.read(track)[0] for track in result.sources])
    assert len(tracks) == 2
    assert snr(truths, tracks) > 17
    assert snr((mixture - clean)[:1], soundfile.read(tmp_path / "rest.wav")[0][None]) > 10


@pytest.mark.slow
def test_speech_follows_the_talkers_and_puts_the_loudest_first():
    """Four seconds in each seat leave the count in doubt, so it is given."""
    turns = [(k % 2, 0.5 + 3.5 * k, 2.7 + k % 2 + 3.5 * k) for k in range(8)]
    mixture, truths = meeting(turns, lambda n, time: (n + (time > 14)) % 2, seconds=29)
    result = bsskit.separate(mixture, RATE, "speech", n_sources=2, moving=7)
    assert result.separator.guide == bsskit.Talkers()
    assert result.names == ["source_1", "source_2"]
    assert min(snr(truths[[1 - n]], result.sources[[n]]) for n in range(2)) > 13
    assert_are_the_turns(result.turns, turns)
    assert [source for source, _, _ in result.turns[:2]] == [1, 0]


def test_where_all_talk_at_once_the_turns_still_go_to_their_tracks():
    turns = [(0, 0.5, 5), (1, 2, 8.5)]
    mixture, truths = meeting(turns, seconds=9)
    result = bsskit.separate(mixture, RATE, "speech")
    assert result.separator.guide is None
    assert_are_the_turns(result.turns, turns)
    assert snr(truths[:1], result.sources[[result.turns[0].source]]) > 25


def test_a_scene_whose_turns_do_not_guide_is_analysed_once(monkeypatch):
    class Hasty(bsskit.Talkers):
        def turns(self, mixture, rate, n_sources, rng):
            return [("a", 0.5, 3), ("b", 3, 6)]

    calls = []

    def noted(*arguments):
        calls.append(arguments)
        return count_positions(*arguments)

    monkeypatch.setattr("bsskit.diarization.scene.count_positions", noted)
    mixture = meeting([(0, 0.5, 6), (1, 0.5, 6)], seconds=6)[0]
    bsskit.separate(mixture, RATE, "speech", guide=Hasty(), n_iter=0)
    assert len(calls) == 1


@pytest.mark.slow
def test_a_note_that_is_held_only_under_a_turn_stays_out_of_its_track():
    turns = [(k % 2, 0.5 + 3 * k, 2.5 + 3 * k) for k in range(4)]
    clean, truths = meeting(turns, seconds=13)
    time = np.arange(13 * RATE) / RATE
    note = np.exp(2j * np.pi * 707 * time) * ((time > 3.6) & (time < 5.4))
    mixture = with_sound(clean, melody(13) + note.real)
    sources = bsskit.separate(mixture, RATE, "speech").sources
    assert len(sources) == 2
    own = sources[abs(sources - truths[1]).sum(axis=1).argmin()]
    assert abs((own - truths[1]) @ note) < 0.2 * abs((mixture - clean)[0] @ note)


def test_an_intruder_sounds_under_a_turn_as_it_does_in_the_pauses():
    in_a_turn = np.arange(40) >= 20
    talker, music = np.where(in_a_turn, [[10.0], [1.0]], [[1.0], [3.0]])[:, None].repeat(9, axis=1)
    v = InterferenceClass(1).reclaimed(
        np.array([talker, music]), np.ones((2, 9, 1)), 1.0 * in_a_turn[None]
    )
    assert np.allclose(v[0], 7 * in_a_turn)
    assert np.allclose(v[1], 4)


@pytest.mark.slow
def test_room_tone_before_the_talk_costs_nothing():
    mixed = scene(seconds=5, rate=RATE, sound=babble)
    late = np.pad(mixed.mixture, [(0, 0), (45 * RATE, 0)])
    late += mixed.mixture.std() / 300 * np.random.default_rng(0).standard_normal(late.shape)
    alone, after = (
        snr(mixed.images[:, 0], bsskit.separate(x, RATE, "speech").sources[:, -5 * RATE :])
        for x in (late[:, -5 * RATE :], late)
    )
    assert after > alone - 2


@pytest.mark.parametrize("settings", [{"method": "speech"}, {"denoise": True}], ids=str)
def test_a_steady_hum_is_left_out(settings):
    mixture = scene(seconds=8, rate=RATE, sound=babble).mixture
    tone = np.exp(2j * np.pi * 300 * np.arange(8 * RATE) / RATE)
    mixture = mixture + mixture.std() / 3 * tone.real * [[1], [0.7]]
    sources = bsskit.separate(mixture, RATE, **settings).sources
    assert abs(sources @ tone).max() < abs(mixture[0] @ tone) / 6


@pytest.mark.parametrize("count", [1, 2, 3, 4])
@pytest.mark.slow
def test_a_count_is_obeyed(count):
    turns, findings = told(diarized, meeting()[0], count)
    assert len({name for name, _, _ in turns}) == count
    assert ("only 3 of the 4 talkers" in findings) == (count == 4)


def test_a_count_may_include_the_music():
    voice = babble(1, 8, RATE)[0]
    truths = [heard(voice[None]), with_sound(heard(voice[None]), melody(8), 3) - heard(voice[None])]
    sources = bsskit.separate(sum(truths), RATE, "speech", n_sources=2).sources
    assert snr(truths[0][:1], sources) > 15


@dataclass(frozen=True)
class Ears(bsskit.Talkers):
    """Hears whose turn it is, with so much between two people's voices."""

    apart: float = 1.0
    turns_heard: tuple = tuple(TURNS)

    def voices(self, segments):
        middles = np.array([(segment.start + segment.end) / 2 for segment in segments])
        talkers, starts, _ = np.array(self.turns_heard).T
        vectors = np.eye(3)[talkers[np.searchsorted(starts, middles) - 1].astype(int)]
        ones = np.ones(len(middles))
        return bsskit.Voices(self.apart * vectors / 2**0.5, 0.1 * ones, ones)


def test_two_who_may_be_one_are_named_and_a_count_settles_it():
    turns = tuple((int(k > 1), 0.5 + 2.5 * k, 2.7 + 2.5 * k) for k in range(4))
    mixture, ears = meeting(turns, seconds=11)[0], Ears(0.7, turns)
    findings = told(diarized, mixture, part=ears)[1]
    assert "first speak at 1 s and at 5 s may be one person" in findings
    assert "n_sources=1" in findings
    assert_are_the_turns(diarized(mixture, 2, ears), turns)


@pytest.mark.slow
def test_one_who_may_be_two_is_named_and_a_count_settles_it():
    mixture, ears = meeting(seat=SEATS["two share a seat"])[0], Ears(0.8)
    findings = told(diarized, mixture, part=ears)[1]
    assert "at 0 s and at 3 s may be two people" in findings
    assert_are_the_turns(diarized(mixture, 3, ears), TURNS)


@pytest.mark.slow
def test_a_long_talker_who_sounds_odd_for_a_while_is_still_one():
    class Moody(Ears):
        def voices(self, segments):
            starts = np.array([segment.start for segment in segments])
            is_odd, ones = starts // 3 % 10 == 4, np.ones(len(starts))
            return bsskit.Voices(0.9 * is_odd[:, None], 0.1 * ones, ones)

    turns = [(0, 3 * k + 0.5, 3 * k + 2.5) for k in range(20)]
    found = told(diarized, meeting(turns, seconds=60)[0][:2], part=Moody())[0]
    assert_are_the_turns(found, turns)


def test_a_lone_voice_that_is_never_in_the_clear_is_doubted():
    class Drowned(Ears):
        def voices(self, segments):
            heard = super().voices(segments)
            return replace(heard, errors=30 * heard.errors)

    turns = ((0, 0.5, 3), (0, 4, 7))
    findings = told(diarized, meeting(turns, seconds=8)[0], part=Drowned(1, turns))[1]
    assert "may have been taken for one" in findings


@pytest.mark.slow
def test_a_batch_tells_of_speech_that_fits_nobody(command):
    turns = [(0, 0.5, 3), (1, 3.5, 6), (3, 6.7, 7.45), (0, 8.5, 11)]
    Path("in").mkdir()
    write("in/talk.wav", meeting(turns, seconds=12)[0], RATE)
    command("batch", "in", "-o", "out", "--method", "speech", "--iterations", 0, "--workers", 1)
    (doubt,) = json.loads(Path("out/talk/receipt.json").read_text())["warnings"]
    assert "speech at 7 s fits nobody" in doubt
    assert "use --sources 3" in doubt


def test_sound_with_no_speech_is_named():
    mixture = scene(seconds=3).mixture
    result, findings = told(bsskit.separate, mixture, 16000, "speech")
    assert len(result.sources) == 2
    assert "no speech was heard" in findings
    with pytest.raises(bsskit.InputError, match="heard nobody speak"):
        bsskit.separate(mixture, 16000, guide="talkers")


@pytest.mark.slow
def test_a_long_loud_sound_that_is_left_out_is_named():
    mixture = meeting([(0, 0.5, 3), (1, 3.5, 6)], seconds=13)[0]
    mixture = with_sound(mixture, melody(13) * (np.arange(13 * RATE) > 7 * RATE), 0)
    findings = told(bsskit.separate, mixture, RATE, "speech", n_iter=0)[1]
    assert "from 7 to 13 s that was not taken for speech" in findings


def test_a_segment_holds_its_own_sound_in_its_own_time():
    mixture, truths = meeting([(0, 0.5, 3), (1, 2, 5)], seconds=6)
    segment = next(
        bsskit.Talkers().segments(mixture[:1].repeat(2, 0) + [[0], [0.1]] * mixture[:2], RATE)
    )
    first, samples = round(segment.start * RATE), segment.samples
    assert len(samples) == round((segment.end - segment.start) * RATE)
    own, other = (np.corrcoef(x[first : first + len(samples)], samples)[0, 1] for x in truths)
    assert own > 0.9 > 0.2 > abs(other)


@pytest.mark.parametrize("fault", ["errors", "speech", "vectors"])
def test_voices_that_do_not_fit_are_refused(fault):
    class Faulty(Ears):
        def voices(self, segments):
            heard = super().voices(segments)
            return replace(heard, **{fault: getattr(heard, fault) * np.nan})

    with pytest.raises(bsskit.InputError, match="must give Voices"):
        diarized(meeting()[0][:, : 4 * RATE], part=Faulty())


@pytest.mark.slow
def test_its_memory_is_that_of_a_window():
    mixture, peaks = meeting()[0][:2, : 20 * RATE], []
    diarized(mixture, 3)
    for x in np.tile(mixture, 3), np.tile(mixture, 7):
        tracemalloc.start()
        told(diarized, x)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.15 * peaks[0]


def test_one_real_reader_is_one_talker():
    paths = sorted(data_folder().glob("cases/[pt]*/image_*.flac"))
    assert paths
    for path in paths:
        samples, rate = soundfile.read(path)
        turns = bsskit.Talkers().turns(samples.T, rate, None, np.random.default_rng(0))
        assert {name for name, _, _ in turns} == {"source_1"}, path
