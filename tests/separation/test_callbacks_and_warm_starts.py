"""States, callbacks, warm starts and the order of the sources."""

import dataclasses
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import reference
from helpers import RATE, bursts, read_sources, scene, small_problem, snr, write
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import bsskit


@pytest.mark.parametrize("model", ["nmf", "t-nmf", "ggd-nmf"])
def test_the_state_of_nmf(model):
    result = bsskit.Separator(f"{model}:n_bases=3", n_iter=2).separate_stft(small_problem()[1])
    state = pickle.loads(pickle.dumps(result)).state
    assert (state.bases.shape, state.activations.shape) == ((2, 7, 3), (2, 3, 21))
    assert_allclose(1 / state.inverse, state.bases @ state.activations + 1e-6)
    with pytest.raises(bsskit.InputError, match="do not fit"):
        dataclasses.replace(state, bases=state.bases[..., :2])


def test_the_state_of_psdtf():
    state = bsskit.Separator("t-psdtf:n_bases=3", n_iter=4).separate_stft(small_problem()[1]).state
    assert state.edges.tolist() == [0, 2, 4, 7]
    assert (state.bases.shape, state.activations.shape) == ((2, 3, 3, 3, 3), (2, 3, 21))
    assert not state.bases[:, :2, :, 2].any()
    dense = reference.dense_state(state)[0]
    blocks = [U[:size, :size] for U, size in zip(state.bases[1, :, 2], [2, 2, 3], strict=True)]
    assert_allclose(block_diag(*blocks), dense[1, 2])
    assert_allclose(state.spectra, np.einsum("nkii->nik", dense).real)


@pytest.mark.parametrize("n_channels", [2, 3])
def test_a_callback_takes_the_result_so_far_and_stops_the_run(n_channels):
    mixture, taken = scene(2, n_channels, seconds=3).mixture, []

    def watch(iteration):
        taken.append(iteration)
        if iteration.number == 4:
            raise StopIteration

    def run(**settings):
        return bsskit.separate(mixture, RATE, "ilrma", n_sources=2, images=True, **settings)

    stopped = run(callback=watch)
    for result, n_iter in (taken[1].result(), 2), (taken[3].result(), 4), (stopped, 4):
        expected = run(n_iter=n_iter)
        for name in "sources", "images", "costs", "demixing":
            assert np.array_equal(getattr(result, name), getattr(expected, name))
        assert np.array_equal(result.state.bases, expected.state.bases)
    assert len(taken) == 4


def test_a_callback_on_a_file(mix_file, tmp_path):
    taken = []

    def stop(iteration):
        taken.append(iteration.result())
        raise StopIteration

    result = bsskit.separate_file(mix_file, tmp_path, "ilrma", callback=stop)
    assert_allclose(read_sources(tmp_path), taken[0].sources, atol=1e-6)
    assert np.array_equal(result.state.bases, taken[0].state.bases)


def test_iterations_are_cheap_to_keep_and_to_log():
    x, kept = small_problem(n_bins=200, n_frames=400)[1], []
    separator = bsskit.Separator("psdtf", n_iter=30, callback=kept.append)
    separator.separate_stft(x)
    tracemalloc.start()
    separator.separate_stft(x)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 3 * x.nbytes
    logged = {"number": 1, "n_iter": 30, "cost": kept[0].cost}
    assert (
        dataclasses.asdict(pickle.loads(pickle.dumps(kept[0])))
        == dataclasses.asdict(kept[0])
        == logged
    )


@pytest.mark.parametrize("gains", [(1, 1), (1, 100), (1e-3, 1)])
@pytest.mark.parametrize("method", ["auto", "ilrma", "t-ipsdta"])
def test_a_warm_start_loses_nothing(pair, gains, method):
    mixture = pair.mixture * np.reshape(gains, (2, 1))
    first, truth = bsskit.separate(mixture, RATE), gains[0] * pair.images[:, 0]
    same = bsskit.separate(mixture, RATE, method, start=first.filters, n_iter=0)
    assert_allclose(same.sources, first.sources, atol=1e-9 * gains[0])
    further = bsskit.separate(mixture, RATE, method, start=first.filters, n_iter=2)
    assert snr(truth, further.sources) > snr(truth, first.sources) - 3


def test_a_warm_start_from_an_array_and_with_bins_that_were_left_out():
    x = small_problem(n_frames=60)[1] * [[[1]], [[50]]]
    first = bsskit.Separator("laplace", n_iter=5).separate_stft(x * (np.arange(7) != 3)[:, None])
    again = bsskit.Separator(
        "laplace", n_iter=0, start=first.demixing, keep_order=True
    ).separate_stft(x)
    assert_allclose(np.delete(again.sources, 3, axis=1), np.delete(first.sources, 3, axis=1))
    assert_allclose(again.sources.sum(axis=0), x[0])


def test_a_warm_start_with_more_microphones():
    mixed = scene(2, n_channels=4)
    first = bsskit.separate(mixed.mixture, RATE, n_sources=2)
    again = bsskit.Separator("subband", "ip", start=first.filters, n_iter=1).separate(
        mixed.mixture, RATE
    )
    assert snr(mixed.images[:, 0], again.sources) > snr(mixed.images[:, 0], first.sources) - 1


@pytest.mark.slow
def test_a_warm_start_from_the_command_and_in_a_batch(command, mix_file):
    command("separate", mix_file, "--save-filters", "room.npz")
    later = bsskit.mix(bursts(seconds=3, seed=5), RATE, bsskit.Convolutive(rt60=0.05))
    Path("corpus").mkdir()
    write("corpus/later.wav", later.mixture)
    options = "--method", "auxiva", "--iterations", 0, "--keep-order", "--start"
    command("separate", "corpus/later.wav", "-o", "out", *options, "room.npz")
    expected = bsskit.Filters.load("room.npz").apply(later.mixture, RATE)
    assert_allclose(read_sources("out"), expected, atol=1e-5)

    batch = "batch", "corpus", "-o", "batch", *options, "room.npz"
    command(*batch)
    assert_allclose(read_sources("batch/later"), expected, atol=1e-5)
    assert "1 skipped" in command(*batch).out
    command("separate", mix_file, "--mic", 2, "--save-filters", "room.npz", "--overwrite")
    assert "1 failed" in command(*batch, status=1).out  # other filters are other settings
    assert "cannot read" in command("separate", mix_file, "--start", "absent.npz", status=2).err


def test_filters_that_do_not_fit_are_refused(pair):
    filters, x = bsskit.separate(pair.mixture, RATE).filters, pair.mixture
    for mixture, rate, settings, message in [
        (x, 8000, {}, "16000 Hz, not 8000"),
        (scene(2, 3).mixture, RATE, {}, "2 channels, not 3"),
        (x, RATE, {"stft": bsskit.STFT()}, "bins, not 2049"),
        (x, RATE, {"n_sources": 1}, "2 sources, not 1"),
        (x, RATE, {"start": np.ones((2049, 2, 2)), "stft": bsskit.STFT()}, "singular"),
        (x, RATE, {"start": np.eye(2)}, "bin, source, channel"),
        (x, RATE, {"start": filters.demixing * np.nan}, "NaN"),
    ]:
        with pytest.raises(bsskit.InputError, match=message):
            bsskit.separate(mixture, rate, **{"start": filters} | settings)


@pytest.mark.parametrize("gains", [(1, 5), (5, 1)])
def test_the_parts_own_order(gains, tmp_path):
    sources = bursts() * np.reshape(gains, (2, 1))
    mixture = np.array([[1, 0.5], [0.4, 1]]) @ sources
    truth, settings = sources * [[1], [0.5]], {"n_iter": 30, "stft": bsskit.STFT(0.032)}
    kept = bsskit.separate(mixture, RATE, "auxiva", keep_order=True, **settings)
    sorted_ = bsskit.separate(mixture, RATE, "auxiva", **settings)
    assert kept.order.tolist() == [0, 1]
    assert snr(truth[[np.argmax(gains)]], sorted_.sources[:1]) > 15
    assert np.array_equal(sorted_.sources, kept.sources[sorted_.order])

    @dataclasses.dataclass(frozen=True)
    class Opinionated(bsskit.Laplace):
        order: tuple = (1, 0)

        def source_order(self, state):
            return self.order

    path = write(tmp_path / "mix.wav", mixture)
    for choice, expected in ({"keep_order": True}, [0, 1]), ({"model": Opinionated()}, [1, 0]):
        bsskit.separate_file(path, tmp_path, "auxiva", overwrite=True, **settings | choice)
        assert_allclose(read_sources(tmp_path), kept.sources[expected], atol=1e-5)
    with pytest.raises(bsskit.InputError, match="an order of 2 sources"):
        bsskit.separate(mixture, RATE, model=Opinionated((1, 1)))
