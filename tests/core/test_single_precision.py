"""dtype="float32" gives what double precision does, and is never chosen unasked."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE, complex_noise, read_sources, scene, small_problem, snr, write

import bsskit
from bsskit.separation.builtin import bsskit_models
from bsskit.testing import check

TOLERANCE = 1e-6  # as the docs give it


def largest_rise(result):
    size = len(result.sources) * len(result.grid.bins) * len(result.grid.frames)
    return (np.diff(result.costs) / (abs(result.costs[:-1]) + size)).max()


@pytest.mark.parametrize("model", [*bsskit_models(), "t-psdtf:block_size=3"])
@pytest.mark.parametrize("shape", [(2, 70, 37), (3, 9, 48)])
def test_every_model_follows_its_course_in_double_precision(model, shape):
    _, x = small_problem(*shape)
    single, double = (
        bsskit.Separator(model, n_iter=12, dtype=dtype).separate_stft(x)
        for dtype in (np.float32, "float64")
    )
    np.testing.assert_allclose(single.costs, double.costs, atol=1e-4 * x.size)
    np.testing.assert_allclose(single.sources, double.sources, atol=0.01)
    assert not np.array_equal(single.costs, double.costs)
    assert largest_rise(single) < TOLERANCE


@pytest.mark.parametrize(
    "settings",
    [{}, {"n_sources": 2}, {"dereverb": "joint"}, {"updater": "iss", "guard": True}],
    ids=str,
)
def test_auto_gives_the_same_sources(settings):
    mixture = scene(n_channels=2 + ("n_sources" in settings), seconds=4).mixture
    single, double = (
        bsskit.separate(mixture, RATE, dtype=dtype, **settings) for dtype in ("float32", "float64")
    )
    assert snr(double.sources, single.sources) > 50
    assert (single.sources.dtype, single.demixing.dtype) == (np.float64, np.complex128)
    assert largest_rise(single) < TOLERANCE


def test_a_settled_cost_stays_within_the_tolerance(pair):
    result = bsskit.separate(pair.mixture, RATE, "auxiva", dtype="float32", n_iter=300)
    assert 0 < largest_rise(result) < TOLERANCE


def test_channels_that_are_nearly_the_same_still_separate():
    """Their covariance is singular in single precision, so the first steps must be short."""
    _, sources = small_problem(2, 4, 200)
    sources *= np.random.default_rng(0).random((2, 1, 200)) ** 3
    x = np.einsum("mn,nij->mij", [[1, 1], [1, 1.02]], sources)
    x[:, :2] = np.einsum("mn,nij->mij", [[1, 1], [1, 1.0005]], sources[:, :2])
    found = bsskit.Separator("gauss", "ip", dtype="float32").separate_stft(x).sources
    assert snr(sources[:, :2].reshape(2, -1).real, found[:, :2].reshape(2, -1).real) > 20


@pytest.mark.parametrize("model", ["nmf", "psdtf:rule=em", "t-psdtf", "fastmnmf"])
def test_a_cost_without_a_minimum_does_not_overflow(model):
    rng = np.random.default_rng(0)
    sources = complex_noise(rng, 3, 6, 12) * rng.random((3, 1, 12)) ** 10
    sources[0, :, :6] = sources[1, :, 9:] = 0
    x = np.einsum("imn,nij->mij", complex_noise(rng, 6, 3, 3), sources)
    result = bsskit.Separator(model, n_iter=600, dtype="float32").separate_stft(x)
    np.testing.assert_allclose(result.sources.sum(axis=0), x[0], atol=1e-6)


def test_single_inputs_alone_do_not_lower_the_precision():
    W, x = small_problem()
    x, weights = x.astype(np.complex64), abs(x).astype(np.float32)
    short, long = (bsskit.Precision.diagonal(w) for w in (weights, weights.astype(float)))
    assert bsskit.Estimates(W, x).values.dtype == np.complex128
    assert np.array_equal(bsskit.IP().step(W, x, short), bsskit.IP().step(W, x + 0j, long))
    assert np.array_equal(short.bound(W, x), long.bound(W, x.astype(complex)))


@dataclass(frozen=True)
class DoublesOnly(bsskit.Laplace):
    def precision(self, state, estimates):
        parts = estimates.values.view(np.float64).reshape(*estimates.shape, 2)
        weights = ((parts**2).sum(axis=(1, 3)) + self.floor) ** -0.5
        return bsskit.Precision.per_frame(weights, estimates.shape[1])


def test_the_kit_remarks_on_a_part_that_needs_doubles():
    notes = []
    check(DoublesOnly(), examples=2, noted=notes.append)
    assert any('dtype="float32" it fails' in note for note in notes)


@pytest.mark.parametrize("dtype", ["float16", "complex64", "f32", None, 32])
def test_other_types_are_refused(dtype):
    with pytest.raises(bsskit.InputError, match='dtype must be "float64" or "float32"'):
        bsskit.Separator(dtype=dtype)


@pytest.mark.slow
def test_the_command_and_batches(command, pair):
    Path("in").mkdir()
    write("in/mix.wav", mixture := pair.mixture.astype(np.float32))
    expected = bsskit.separate(mixture, RATE, dtype="float32").sources.astype(np.float32)
    command("separate", "in/mix.wav", "-o", "one", "--dtype", "float32")
    command("batch", "in", "-o", "all", "--dtype", "float32", "--workers", 1)
    for folder in "one", "all/mix":
        assert np.array_equal(read_sources(folder), expected)
    assert json.loads(Path("all/mix/receipt.json").read_text())["settings"]["dtype"] == "float32"
