"""From settings to a configuration: the precedence, the refusals, and equality."""

import json
import pickle
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from helpers import RATE, scene, told, write

import bsskit
from bsskit import Outline, Separator
from bsskit.core.registry.catalogue import describe, lookup
from bsskit.separation.method import Method
from bsskit.separation.resolve import merge

GUIDE = [("ann", 0, 1)]


def summary(separator):
    """The parts that learn, in their order, and the renderer."""
    config = separator._config
    demixing, spatial = config.demixer, config.spatial
    parts = [demixing.model, demixing.updater] * (config.estimator is demixing)
    parts += [spatial.model, spatial.spatial] if spatial else []
    names = [describe(part).partition(":")[0] for part in [*parts, config.renderer]]
    return " ".join(name for name in names if "(" not in name)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, "t-psdtf vcd linear"),
        ({"denoise": True}, "primed-nmf local-gaussian full-rank"),
        ({"denoise": True, "model": "nmf"}, "nmf local-gaussian full-rank"),
        ({"denoise": True, "model": "t-psdtf"}, "t-psdtf vcd primed-nmf local-gaussian full-rank"),
        ({"denoise": True, "guard": True}, "t-psdtf vcd primed-nmf local-gaussian full-rank"),
        ({"denoise": True, "renderer": "linear"}, "primed-nmf local-gaussian linear"),
        ({"model": "fastmnmf"}, "fastmnmf vcd primed-nmf local-gaussian full-rank"),
        ({"renderer": "mvdr"}, "primed-nmf local-gaussian mvdr"),
        ({"renderer": "cacgmm"}, "cacg cacgmm"),
        ({"spatial": "cacg"}, "cacg cacgmm"),
        ({"guide": GUIDE, "model": "nmf"}, "nmf local-gaussian full-rank"),
    ],
    ids=str,
)
def test_which_parts_run(settings, expected):
    assert summary(Separator(**settings)) == expected
    assert replace(Separator(), **settings) == Separator(**settings)


@pytest.mark.parametrize(
    ("method", "overrides", "expected"),
    [
        ("auto", {}, "subband ip linear"),
        ("auto", {"updater": "iss"}, "subband iss linear"),
        ("ilrma", {"denoise": True}, "nmf ip primed-nmf local-gaussian full-rank"),
        ("ilrma", {"spatial": "local-gaussian"}, "nmf local-gaussian full-rank"),
        ("ilrma", {"spatial": "cacg"}, "cacg cacgmm"),
        ("speech", {}, "primed-nmf local-gaussian full-rank"),
        ("speech", {"updater": "iss"}, "subband iss primed-nmf local-gaussian full-rank"),
        ("speech", {"model": "fastmnmf"}, "fastmnmf ip primed-nmf local-gaussian full-rank"),
    ],
    ids=str,
)
def test_a_presets_parts_give_way_to_the_callers(method, overrides, expected):
    given = {name: Separator(**overrides)._given[name] for name in overrides}
    outline = Outline(10, RATE, 2, 2, spatial="spatial" in overrides)
    choice = Separator(**lookup("method", method).factory(outline))._given
    assert summary(Separator(**merge(choice, given, outline))) == expected


@pytest.mark.parametrize(
    ("settings", "refused"),
    [
        ({"spatial": "cacg", "updater": "vcd"}, "the updater vcd"),
        ({"spatial": "cacg", "swapper": "band-swap"}, "the swapper band-swap"),
        ({"dereverb": "only", "swapper": "band-swap"}, "swapper"),
        ({"spatial": "cacg", "guard": True, "demix_steps": 2}, "guard and demix_steps"),
        ({"spatial": "cacg", "dereverb": "joint"}, 'dereverb="joint"'),
        ({"spatial": "cacg", "model": "nmf"}, "the model nmf"),
        ({"spatial": "cacg", "renderer": "full-rank:max_bases=4"}, "max_bases"),
        ({"guide": GUIDE, "start": "identity"}, "the start identity"),
        ({"model": "fastmnmf", "scaling": "minimal-distortion"}, "the scaling minimal-distortion"),
        ({"dereverb": "only", "model": "nmf", "moving": True}, "model, moving"),
    ],
    ids=str,
)
def test_what_is_given_and_cannot_be_used_is_refused_by_name(settings, refused):
    with pytest.raises(bsskit.InputError, match=f"leave out {refused}"):
        Separator(**settings)


def test_separators_that_compare_equal_give_equal_results():
    x, parts = scene(seconds=2).mixture, {"model": "t-psdtf", "updater": "vcd"}
    settings = [{}, parts, {"denoise": True}, parts | {"denoise": True}, {"channels": [1, 0]}]
    settings += [{"channels": [1, 0], "reference": 0}, {"model": None, "renderer": "linear"}]
    separators = [Separator(n_iter=1, **each) for each in settings]
    runs = [(each, told(each.separate, x, RATE)[0].sources) for each in separators]
    for (one, first), (other, second) in combinations(runs, 2):
        assert (one == other) == np.array_equal(first, second)
        assert one != other or hash(one) == hash(other)


def test_defaults_stay_defaults_in_copies():
    copy = pickle.loads(pickle.dumps(replace(Separator(), seed=1)))
    assert replace(copy, spatial="cacg") == Separator(spatial="cacg", seed=1)
    assert replace(Separator(), channels=[1, 0], reference=0)._config.microphone == 0


def test_a_receipt_tells_a_default_from_the_same_part_given(tmp_path):
    (tmp_path / "in").mkdir()
    write(tmp_path / "in/mix.wav", scene(seconds=2).mixture)
    usual, spelled_out = (Separator(*parts, denoise=True, n_iter=1) for parts in ((), ("t-psdtf",)))

    def status(separator):
        return bsskit.separate_folder(tmp_path / "in", tmp_path / "out", separator)[0].status

    assert [status(each) for each in (spelled_out, spelled_out, usual)] == [
        "separated",
        "skipped",
        "failed",
    ]
    assert json.loads((tmp_path / "out/mix/receipt.json").read_text())["given"] == ["model"]


@pytest.mark.parametrize(
    ("overrides", "dtype"),
    [
        ({}, "float32"),
        ({"n_iter": 2}, "float32"),
        ({"updater": "iss"}, "float64"),
        ({"renderer": "mvdr"}, "float64"),
        ({"updater": "iss", "dtype": "float32"}, "float32"),
    ],
)
def test_auto_learns_a_long_recording_in_single_precision_by_its_own_parts(overrides, dtype):
    outline = bsskit.Outline(seconds=120.0, rate=48000, n_channels=2, n_sources=2)
    assert Method.of("auto", overrides)._chosen_for(outline).dtype == dtype
    assert Method.of("auto", {})._chosen_for(replace(outline, seconds=60.0)).dtype == "float64"
