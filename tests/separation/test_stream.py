"""Separation as the sound arrives."""

import pickle
import tracemalloc

import numpy as np
import pytest
from helpers import RATE, scene, snr, told
from places import orders

import bsskit

LOW = 4000  # Hz; it is quicker


def run(stream, mixture, sizes=(10**9,)):
    cuts = np.cumsum(np.resize(sizes, mixture.shape[1]))
    blocks = np.split(mixture, cuts[cuts < mixture.shape[1]], axis=1)
    return np.hstack([*map(stream.process, blocks), stream.flush()])


def at_the_end(mix, sources, seconds=4, rate=LOW, microphone=0):
    return snr(mix.images[:, microphone, -seconds * rate :], sources[:, -seconds * rate :])


def once_settled(mix, sources, rate=LOW, microphone=0):
    """The orders that the sources come in, second by second."""
    return orders(mix.images[:, microphone, 3 * rate :], sources[:, 3 * rate :], rate)


@pytest.fixture(scope="module")
def pair():
    return scene(seconds=12, rate=LOW)


@pytest.mark.parametrize(("n_sources", "n_channels"), [(2, 2), (2, 4), (3, 3)])
def test_it_separates_in_step_and_at_the_true_level(n_sources, n_channels):
    mix = scene(n_sources, n_channels, seconds=12)
    sources = run(bsskit.Stream(RATE, n_channels, n_sources), mix.mixture)
    assert sources.shape == (n_sources, mix.mixture.shape[1])
    assert at_the_end(mix, sources, rate=RATE) > (10 if n_sources == 2 else 7)
    assert len(once_settled(mix, sources, RATE)) == 1


@pytest.mark.parametrize(
    "settings",
    [
        {"model": "laplace", "updater": "iss"},
        {"model": "nmf", "updater": "vcd"},
        {"reference": 1},
        {"masks": False},
        {"latency": 0.03},
        {"memory": 5},
    ],
    ids=str,
)
def test_it_takes_other_parts_and_settings(pair, settings):
    sources = run(bsskit.Stream(LOW, 2, **settings), pair.mixture)
    microphone = settings.get("reference", 0)
    assert at_the_end(pair, sources, microphone=microphone) > 8
    assert len(once_settled(pair, sources, microphone=microphone)) == 1
    assert not np.allclose(sources, run(bsskit.Stream(LOW, 2), pair.mixture))


def test_without_masks_the_sources_add_up(pair):
    sources = run(bsskit.Stream(LOW, 2, masks=False), pair.mixture)
    assert snr(pair.mixture[:1], sources.sum(axis=0)[None]) > 30
    assert len(once_settled(pair, sources)) == 1


@pytest.mark.parametrize("sizes", [[1], [40], [0, 7, 1000, 333]])
def test_the_cuts_do_not_matter(pair, sizes):
    mixture = pair.mixture[:, : 3 * LOW + 11]
    whole = run(bsskit.Stream(LOW, 2), mixture)
    assert np.array_equal(run(bsskit.Stream(LOW, 2), mixture, sizes), whole)


@pytest.mark.parametrize("latency", [0.15, 0.05, 0.01])
def test_it_neither_waits_nor_looks_beyond_its_latency(pair, latency):
    stream, n_out = bsskit.Stream(LOW, 2, latency=latency), 0
    assert 0.9 * latency < stream.latency <= latency
    for n_in in range(1, 2000):
        n_out += stream.process(pair.mixture[:, n_in - 1 : n_in]).shape[1]
        assert n_in - stream.latency * LOW <= n_out <= n_in

    other = pair.mixture[:, : 3 * LOW].copy()
    other[:, 2 * LOW :] = 1
    first, second = (
        run(bsskit.Stream(LOW, 2, latency=latency), x) for x in (pair.mixture[:, : 3 * LOW], other)
    )
    assert np.flatnonzero((first != second).any(axis=0))[0] >= (2 - latency) * LOW


@pytest.mark.parametrize("length", [0, 1, 159, 160, 601])
def test_flush_returns_the_rest_and_more_may_follow(pair, length):
    stream = bsskit.Stream(LOW, 2)
    for _ in range(2):
        ready = stream.process(pair.mixture[:, :length])
        assert ready.shape[1] + stream.flush().shape[1] == length


@pytest.mark.parametrize("floor", [0, 1e-4])
@pytest.mark.slow
def test_the_filters_outlast_minutes_of_silence_in_constant_memory(pair, floor):
    stream, rng = bsskit.Stream(LOW, 2), np.random.default_rng(0)
    before = stream.process(pair.mixture)
    tracemalloc.start()
    held = []
    for _ in range(12):
        quiet = stream.process(floor * rng.standard_normal((2, 10 * LOW)))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert abs(quiet).max() <= 20 * floor
    assert held[-1] < held[1] + 100_000

    after = run(stream, pair.mixture[:, : 2 * LOW])[:, -2 * LOW :]
    span = slice(8 * LOW, 11 * LOW)
    for truth in pair.images[:, 0]:
        place = ((before[:, span] - truth[span]) ** 2).sum(axis=1).argmin()
        assert snr(truth[None, : 2 * LOW], after[[place]]) > 8


@pytest.mark.parametrize("gain", [1e-6, 1e6])
def test_it_learns_on_after_a_change_of_level(pair, gain):
    elsewhere, stream = scene(seconds=14, rate=LOW, seed=1), bsskit.Stream(LOW, 2)
    stream.process(pair.mixture)
    assert at_the_end(elsewhere, run(stream, gain * elsewhere.mixture) / gain) > 8


@pytest.mark.parametrize("dying", [0, 2])
@pytest.mark.slow
def test_it_goes_on_without_a_channel_and_takes_it_back(dying):
    mix, stream = scene(2, 3, seconds=12, rate=LOW), bsskit.Stream(LOW, 3, 2)
    broken = mix.mixture.copy()
    broken[dying, 3 * LOW :] = 0
    sources, warnings = told(run, stream, broken)
    assert warnings.count(f"channel {dying + 1} ") == 1
    assert at_the_end(mix, sources, microphone=int(dying == 0)) > 8
    assert abs(sources).max() <= 2 * abs(broken).max()
    again = run(stream, mix.mixture)
    assert at_the_end(mix, again) > 10
    before = orders(mix.images[:, 0, 2 * LOW : 3 * LOW], sources[:, 2 * LOW : 3 * LOW], LOW)
    without = orders(mix.images[:, int(dying == 0), 4 * LOW :], sources[:, 4 * LOW :], LOW)
    assert len(before | without | once_settled(mix, again)) == 1


@pytest.mark.parametrize("n_sources", [1, 2, 4])
@pytest.mark.parametrize("kind", ["tone", "copies", "offset", "click", "one alive", "tiny"])
def test_awkward_signals_give_finite_sound(kind, n_sources):
    time, noise = np.arange(8 * LOW) / LOW, np.random.default_rng(0).standard_normal((4, 8 * LOW))
    mixture = {
        "tone": np.sin(2 * np.pi * 500 * time + np.arange(4)[:, None]),
        "copies": noise[[0, 0, 0, 0]],
        "offset": np.ones_like(noise),
        "click": noise * (time == 2),
        "one alive": noise * [[0], [1], [0], [0]],
        "tiny": noise * 1e-28,
    }[kind]
    sources, _ = told(run, bsskit.Stream(LOW, 4, n_sources), mixture)
    assert 0 < abs(sources).max() <= 2.001 * abs(mixture).max()


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ([[0, 0], [0, np.nan]], r"NaN.*\(1, 1\)"),
        (np.full((2, 5), np.inf), "infinity"),
        (np.zeros((100, 2)), "with 2 channels"),
        (np.zeros(100), r"\(channel, sample\)"),
        ([[0], [0, 0]], "one length"),
        (np.zeros((2, 5), complex), "real numbers"),
    ],
)
def test_a_bad_block_is_refused_and_leaves_no_trace(pair, block, message):
    stream, mixture = bsskit.Stream(LOW, 2), pair.mixture[:, : 2 * LOW]
    first = stream.process(mixture[:, :LOW])
    with pytest.raises(bsskit.InputError, match=message):
        stream.process(block)
    sources = np.hstack([first, run(stream, mixture[:, LOW:])])
    assert np.array_equal(sources, run(bsskit.Stream(LOW, 2), mixture))


@pytest.mark.parametrize("n_channels", [2, 4])
def test_saved_filters_separate_at_once_and_keep_their_order(n_channels, tmp_path):
    mix = scene(2, n_channels, seconds=10, rate=LOW)
    result = bsskit.separate(mix.mixture, LOW, n_sources=2)
    result.filters.save(tmp_path / "room.npz")
    saved = bsskit.Filters.load(tmp_path / "room.npz")
    stream = bsskit.Stream(LOW, n_channels, start=saved, masks=False)  # as the result has none
    stream.process(1e-5 * np.random.default_rng(0).standard_normal((n_channels, 10 * LOW)))
    sources = run(stream, mix.mixture)[:, -10 * LOW :]
    for span in slice(2 * LOW), slice(-2 * LOW, None):
        for own, expected in zip(
            sources[:, None, span], result.sources[:, None, span], strict=True
        ):
            assert snr(expected, own) > 10
    assert orders(result.sources, sources, LOW) == {(0, 1)}
    with pytest.raises(bsskit.InputError, match="at 4000 Hz"):
        bsskit.Stream(RATE, n_channels, start=result.filters)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_channels": 1}, "number of channels"),
        ({"n_sources": 3}, "at most one a channel"),
        ({"rate": 10}, "sample rate"),
        ({"latency": 0}, "latency"),
        ({"memory": -1}, "memory"),
        ({"reference": 2}, "reference"),
        ({"start": "room.npz"}, "must be Filters"),
        ({"model": "t-psdtf"}, "cannot use"),
        ({"model": "fastmnmf"}, "cannot use"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(bsskit.InputError, match=message):
        bsskit.Stream(**{"rate": LOW, "n_channels": 2} | settings)


def test_a_copy_goes_on_alike(pair):
    stream = bsskit.Stream(LOW, 2)
    stream.process(pair.mixture[:, : 2 * LOW])
    twin, rest = pickle.loads(pickle.dumps(stream)), pair.mixture[:, 2 * LOW : 3 * LOW]
    assert np.array_equal(run(twin, rest), run(stream, rest))
