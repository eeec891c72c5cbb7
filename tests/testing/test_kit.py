"""The verification kit passes the built-in parts and catches faulty ones."""

import re
import shlex
from unittest.mock import create_autospec

import faulty_parts
import numpy as np
import pytest
import textbook_parts
import useless_parts
from built_in_parts import MODELS, UPDATERS
from hypothesis import Phase, find, given, settings

import bsskit
from bsskit import testing


@pytest.mark.parametrize("name", [*MODELS, *UPDATERS])
@pytest.mark.slow
def test_built_in_models_and_updaters(name):
    testing.check((MODELS | UPDATERS)[name], examples=20, strict=True)


def test_those_are_all_the_built_in_models_and_updaters():
    assert {*MODELS, *UPDATERS} == {*bsskit.registered("model"), *bsskit.registered("updater")}


@pytest.mark.parametrize("kind", ["start", "scaling", "mixer"])
@pytest.mark.slow
def test_other_built_in_parts(kind):
    for name in bsskit.registered(kind):
        testing.check(bsskit.create(kind, name), strict=True)


@pytest.mark.parametrize("kind", ["swapper", "spatial", "renderer", "diarizer"])
@pytest.mark.slow
def test_built_in_parts_that_take_longer(kind):
    for name in bsskit.registered(kind):
        part = bsskit.create(kind, name)
        is_quick = kind == "renderer" and not part.spatial
        testing.check(part, examples=50 if is_quick else 8, strict=True)


@pytest.mark.parametrize(
    "part",
    [*textbook_parts.ALL, faulty_parts.Envelope(), faulty_parts.PlainIP()],
    ids=lambda part: type(part).__name__,
)
@pytest.mark.slow
def test_plain_and_correct_parts_pass(part):
    testing.check(part, examples=20)


@pytest.mark.parametrize(
    ("part", "reason"),
    [
        (faulty_parts.NoFloor(), "infinity"),
        (faulty_parts.FailsOnSilence(), "LinAlgError"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.slow
def test_strict_adds_inputs_that_are_never_delivered(part, reason):
    with pytest.raises(testing.CheckFailure, match=reason) as caught:
        testing.check(part, strict=True)
    assert not caught.value.example.delivered


@pytest.mark.parametrize(
    ("fault", "check", "reason"),
    [
        ("WrongExponent", "source steps never raise the cost", "raised"),
        ("ClampAfterTheStep", "source steps never raise the cost", "raised"),
        ("StalePi", "precision touches the cost", "moved the cost"),
        ("MismatchedCost", "precision touches the cost", "moved the cost"),
        ("TangentBelowTheCost", "precision bounds the cost", "above the bound"),
        ("MutatesTheEstimates", "inputs are not modified", "estimates.power"),
        ("MutatesTheState", "inputs are not modified", "state"),
        ("IgnoresTheSeed", "reproduces and pickles", "different results"),
        ("DoesNotPickle", "reproduces and pickles", "does not pickle"),
        ("WholeGridWithNoFloor", "precision is positive definite", "infinity"),
        ("Indefinite", "precision is positive definite", "not positive definite"),
        ("HidesItsCoupling", "precision is positive definite", "coupled = True"),
        ("DroppedConjugate", "steps never raise the bound", "uncoupled"),
        ("OverstatedPromise", "steps never raise the bound", "on coupled"),
        ("MutatesTheDemixing", "inputs are not modified", "demixing"),
        ("MutatesItsState", "inputs are not modified", "state"),
        ("MasksWithNoFloor", "output is finite", "NaN"),
        ("StandsStill", "makes progress", "did not lower"),
        ("NoisyMixer", "images sum to the mixture", "differ"),
        ("SingularStart", "start is finite and invertible", "singular"),
        ("ConjugatedScaling", "gains undo any scale", "depend on the scale"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.slow
def test_faults_are_caught_and_replay(fault, check, reason):
    part = getattr(faulty_parts, fault)()
    with pytest.raises(testing.CheckFailure, match=reason) as caught:
        testing.check(part)
    assert caught.value.check == check
    with pytest.raises(testing.CheckFailure):
        testing.check(part, replay=str(caught.value.example))


@pytest.mark.parametrize(
    ("fault", "check", "reason"),
    [
        ("StepDoesNothing", "makes progress", "depend on the first state"),
        ("StaysFlat", "makes progress", "do not lower the cost"),
        ("BuiltInWithNoStep", "makes progress", "depend on the first state"),
        ("ForgetsTheActivations", "makes progress", "over the frames"),
        ("ForgetsTheBases", "makes progress", "over the bins"),
        ("FitsOnlyTwoSources", "makes progress", "source 2"),
        ("KeepsItsFirstFit", "makes progress", "depend on the first state"),
        ("SameWeightsAlways", "makes progress", "loud or quiet"),
        ("WrongForLargeDof", "precision touches the cost", r"dof=\d{3}"),
        ("BuiltInWrongForLargeDof", "precision touches the cost", r"dof=\d{3}"),
        ("PenaltyMissingFromTheCost", "precision touches the cost", "and the penalty"),
        ("PenaltyMissingFromThePrecision", "precision touches the cost", "moved the cost"),
        ("SkipsTheThirdSource", "reaches a stationary point", "source 2"),
        ("SkipsTheLastBlock", "reaches a stationary point", "bin 36"),
        ("SkipsALargerLastBlock", "updates every bin", "bin 34 of 37 .* larger than the others"),
        ("SkipsTheRemainder", "updates every bin", "bin 36 of 37"),
        ("SkipsCoupledBins", "reaches a stationary point", "on coupled bins"),
        ("OnlyRescales", "reaches a stationary point", "slope"),
        ("IgnoresThePenalty", "reaches a stationary point", "with a penalty"),
        ("GivesUpEarly", "reaches a stationary point", "slope"),
        ("IgnoresTheActivity", "heeds the activity", "take the activity for a prior"),
        ("CallsEverythingSpeech", "leaves out a pause", "100% of a pause"),
        ("NeverSwaps", "mends a swapped band", "leave 13 swapped"),
        ("RepeatsASource", "proposes orders of the sources", "each source once"),
        ("ReversedMicrophones", "gains give the known images", "SNR"),
        ("HalfTheGain", "gains give the known images", "SNR of 6.0"),
        ("ScrambledStart", "start leads to the known images", "orders differ"),
        ("NearlySingularStart", "start leads to the known images", "singular values"),
        ("FalselySeparates", "start leads to the known images", "its own images"),
        ("GivesTheMixture", "gives the known images", "in the sources"),
        ("AlwaysTheFirstMicrophone", "gives the known images", "in the sources"),
        ("DropsTheLastSource", "gives the known images", "source 1"),
        ("ReversedImages", "gives the known images", "in the images"),
        ("ForgetsItsMargin", "blocks leave no seam", "margin"),
        ("AbsoluteFloor", "keeps a quiet recording", "floor relative"),
        ("AbsoluteFloorInTheImages", "keeps a quiet recording", "floor relative"),
        ("DeafToOneSource", "every source is heard", "source 1 is silent"),
    ],
)
@pytest.mark.slow
def test_useless_parts_are_caught(fault, check, reason):
    with pytest.raises(testing.CheckFailure, match=reason) as caught:
        testing.check(getattr(useless_parts, fault)(), examples=10)
    assert caught.value.check == check


def test_a_fault_shows_before_any_check_runs_in_full(monkeypatch):
    part, passed = useless_parts.StepDoesNothing, []
    monkeypatch.setattr(part, "init", create_autospec(part.init, side_effect=part.init))
    with pytest.raises(testing.CheckFailure, match="makes progress"):
        testing.check(part(), examples=1000, passed=passed.append)
    assert not passed
    assert part.init.call_count < 100


def test_shrinking_ends_when_its_time_is_up(monkeypatch):
    monkeypatch.setattr("bsskit.testing.trials._SHRINK_SECONDS", -1)
    with pytest.raises(testing.CheckFailure, match="moved the cost") as caught:
        testing.check(faulty_parts.MismatchedCost())
    with pytest.raises(testing.CheckFailure, match="moved the cost"):
        testing.check(faulty_parts.MismatchedCost(), replay=str(caught.value.example))


@pytest.mark.usefixtures("fresh_registry")
def test_each_warning_is_told_once_with_its_line_and_example(command):
    bsskit.register(faulty_parts.WarnsTwice, "noisy")
    printed = command("check", "noisy", "--examples", 2)
    notes = re.findall(r"note    RuntimeWarning: (.*)\n(.*)\n(.*)\nexample: (.*)", printed.out)
    assert [text.split(" (")[0].rstrip(".") for text, *_ in notes] == [
        "invalid value encountered in sqrt",
        "Mean of empty slice",
        "invalid value encountered in scalar divide",
    ]
    assert [code.strip() for *_, code, _ in notes] == ["np.sqrt(-abs(mixture))"] + [
        "np.mean([])"
    ] * 2
    for _, place, _, example in notes:
        assert 'faulty_parts.py", line ' in place
        assert testing.Example.parse(example).delivered
    assert "noisy gave the warnings above" in printed.out
    assert not printed.err


def test_an_exception_comes_with_the_authors_line_and_a_hint():
    with pytest.raises(testing.CheckFailure) as caught:
        testing.check(faulty_parts.SolvesAStackOfVectors())
    heading, place, code, hint, _ = str(caught.value).splitlines()
    assert heading.startswith("an exception was raised: ValueError")
    assert 'faulty_parts.py", line ' in place
    assert "np.linalg.solve" in code
    assert hint.startswith("hint: for a stack of vectors")


@pytest.mark.parametrize("fault", ["DroppedConjugate", "SolvesAStackOfVectors"])
def test_another_packages_faulty_part_is_named_and_passed_over(command, install, fault):
    hook = f"@bsskit.hookimpl\ndef bsskit_updaters():\n    return {{'bad': faulty_parts.{fault}}}"
    install("other", f"import bsskit, faulty_parts\n{hook}")
    printed = command("check", "laplace", "--examples", 10).out
    assert "note    passed over the check with the updater bad, from package-other" in printed
    assert printed.endswith("laplace keeps its promises.\n")


@pytest.mark.usefixtures("fresh_registry")
@pytest.mark.slow
def test_the_replay_has_the_settings_that_failed(command):
    bsskit.register(useless_parts.WrongForLargeDof, "student")
    first = command("check", "student", status=1).out
    replay = shlex.split(first.partition("replay: bsskit ")[2])
    assert float(replay[1].removeprefix("student:dof=")) > 100
    assert "precision touches the cost" in command(*replay, status=1).out


def test_the_author_is_told_the_progress_and_what_was_found_out():
    notes, totals = [], []
    part = textbook_parts.SupervisedNMF()
    testing.check(part, examples=2, noted=notes.append, progress=totals.append)
    assert notes == ["it is checked with 2 channels and 65 bins only"]
    assert totals == [len(totals)] * len(totals) != []


def test_a_model_that_takes_any_frames_for_neighbours_is_told():
    class Unaware(textbook_parts.PairsOfFrames):
        whole_grid = False

        def __reduce__(self):
            return textbook_parts.PairsOfFrames, ()

    notes = []
    testing.check(Unaware(), examples=1, noted=notes.append)
    assert "whole_grid = True" in notes[0]


@pytest.mark.parametrize("ends", [(), (1,), (2, 1), (0, np.inf)])
def test_a_setting_needs_a_range(ends):
    with pytest.raises(bsskit.InputError, match="finite ends"):
        bsskit.setting(1, *ends)


def test_a_precision_that_is_not_hermitian_is_refused():
    with pytest.raises(bsskit.InputError, match="Hermitian"):
        bsskit.Precision.from_blocks([np.array([[[[2, 1j], [1j, 2]]]])])


@pytest.mark.usefixtures("fresh_registry")
@pytest.mark.slow
def test_the_command_prints_a_small_example_and_how_to_replay_it(command):
    bsskit.register(faulty_parts.DroppedConjugate, "careless")
    first = command("check", "careless", status=1).out
    assert "smallest example: n_channels=2,n_bins=1," in first
    replay = shlex.split(first.partition("replay: bsskit ")[2])
    assert command(*replay, status=1).out == first


@pytest.mark.usefixtures("fresh_registry")
@pytest.mark.slow
def test_a_new_part_meets_every_counterpart(command):
    bsskit.register(faulty_parts.Envelope, "envelope")
    bsskit.register(faulty_parts.PlainIP, "plain")
    printed = command("check", "envelope", "--examples", 3).out
    assert all(f"with the updater {name}\n" in printed for name in [*UPDATERS, "plain"])
    printed = command("check", "plain", "--examples", 3).out
    assert all(f"with the model {name}\n" in printed for name in [*MODELS, "envelope"])
    assert "choose from" in command("check", "nothing", status=2).err


@pytest.mark.parametrize(
    "hardship",
    [
        lambda x: len(x) == 6,
        lambda x: x.shape[1] == 1,
        lambda x: x.shape[2] < len(x),
        lambda x: abs(x).max() > 1e6,
        lambda x: 0 < abs(x).max() < 1e-5,
        lambda x: x.any() and not x.any(axis=(0, 1)).all(),
        lambda x: x.any() and not x.any(axis=(0, 2)).all(),
        lambda x: x.shape[2] > 8 and 0 < abs(x[0] - x[-1]).max() < 1e-8 * abs(x).max(),
    ],
)
@pytest.mark.filterwarnings("ignore:Generating overly large repr")
def test_the_mixtures_include_hard_ones(hardship):
    unshrunk = settings(max_examples=2000, phases=[Phase.generate])
    assert hardship(find(testing.mixtures(), hardship, settings=unshrunk))


@given(testing.block_partitions(9), testing.demixing_matrices(9, 3))
def test_partitions_and_matrices_are_valid(edges, demixing):
    assert (edges[0], edges[-1]) == (0, 9)
    assert (np.diff(edges) > 0).all()
    assert demixing.shape == (9, 3, 3)
    assert np.linalg.cond(demixing).max() <= 100
