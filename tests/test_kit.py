"""The verification kit passes the built-in parts and catches faulty ones."""

import shlex

import faulty_parts
import numpy as np
import pytest
from hypothesis import find, given
from parts import MODELS, UPDATERS

import bsskit
from bsskit import testing


@pytest.mark.parametrize("name", [*MODELS, *UPDATERS])
def test_built_in_models_and_updaters(name):
    testing.check((MODELS | UPDATERS)[name], examples=20)


def test_those_are_all_the_built_in_models_and_updaters():
    assert {*MODELS, *UPDATERS} == {*bsskit.registered("model"), *bsskit.registered("updater")}


@pytest.mark.parametrize("kind", ["start", "scaling", "renderer", "mixer"])
def test_other_built_in_parts(kind):
    for name in bsskit.registered(kind):
        testing.check(bsskit.create(kind, name))


@pytest.mark.parametrize("part", [faulty_parts.Envelope(), faulty_parts.PlainIP()])
def test_the_originals_of_the_faulty_parts_are_sound(part):
    testing.check(part, examples=20)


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
        ("NoFloor", "precision is positive definite", "infinity"),
        ("Indefinite", "precision is positive definite", "not positive definite"),
        ("HidesItsCoupling", "precision is positive definite", "coupled = True"),
        ("DroppedConjugate", "steps never raise the bound", "uncoupled"),
        ("OverstatedPromise", "steps never raise the bound", "on coupled"),
        ("MutatesTheDemixing", "inputs are not modified", "demixing"),
        ("FailsOnSilence", "inputs are not modified", "LinAlgError"),
        ("StandsStill", "makes progress", "did not lower"),
        ("NoisyMixer", "images sum to the mixture", "differ"),
        ("SingularStart", "start is finite and invertible", "singular"),
        ("ConjugatedScaling", "gains undo any scale", "depend on the scale"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_faults_are_caught_and_replay(fault, check, reason):
    part = getattr(faulty_parts, fault)()
    with pytest.raises(testing.CheckFailure, match=reason) as caught:
        testing.check(part)
    assert caught.value.check == check
    with pytest.raises(testing.CheckFailure):
        testing.check(part, replay=str(caught.value.example))


def test_a_precision_that_is_not_hermitian_is_refused():
    with pytest.raises(bsskit.InputError, match="Hermitian"):
        bsskit.Precision.from_blocks([np.array([[[[2, 1j], [1j, 2]]]])])


@pytest.mark.usefixtures("fresh_registry")
def test_the_command_prints_a_small_example_and_how_to_replay_it(command):
    bsskit.register(faulty_parts.DroppedConjugate, "careless")
    first = command("check", "careless", status=1).out
    assert "smallest example: n_channels=2,n_bins=1," in first
    replay = shlex.split(first.partition("replay: bsskit ")[2])
    assert command(*replay, status=1).out == first


@pytest.mark.usefixtures("fresh_registry")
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
def test_the_mixtures_include_hard_ones(hardship):
    assert hardship(find(testing.mixtures(), hardship))


@given(testing.block_partitions(9), testing.demixing_matrices(9, 3))
def test_partitions_and_matrices_are_valid(edges, demixing):
    assert (edges[0], edges[-1]) == (0, 9)
    assert (np.diff(edges) > 0).all()
    assert demixing.shape == (9, 3, 3)
    assert np.linalg.cond(demixing).max() <= 100
