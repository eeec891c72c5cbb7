"""Swaps of bands: they are kept only where the cost falls, and `band-swap` finds the right ones."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import RATE, never_rises, scene
from textbook_parts import NMF

import bsskit
from bsskit.testing import Example
from bsskit.testing.problems import EasyMixture

KNOWN = EasyMixture.of(Example(n_channels=3, n_bins=40, n_frames=200), 30)


@dataclass(frozen=True)
class Shuffles(bsskit.Swapper):
    def orders(self, estimates, number, rng):
        n_sources, n_bins, _ = estimates.shape
        yield rng.permuted(np.tile(np.arange(n_sources), (n_bins, 1)), axis=1)


@dataclass(frozen=True)
class Proposes(bsskit.Swapper):
    proposals: tuple

    def orders(self, estimates, number, rng):
        return self.proposals


def swapping_from(first):
    return np.where(np.arange(40)[:, None] >= first, [1, 0, 2], [0, 1, 2])


def n_orders(swapper, model="subband:cell_size=2", **settings):
    """Go on from the true filters with the upper bins swapped, and count the bins' orders."""
    W = np.take_along_axis(np.linalg.inv(KNOWN.mixing), swapping_from(24)[..., None], 1)
    separator = bsskit.Separator(model, "ip", swapper=swapper, start=W, n_iter=4, **settings)
    result = separator.separate_stft(KNOWN.mixture)
    assert never_rises(result.costs)
    return len(np.unique(abs(result.demixing @ KNOWN.mixing).argmax(axis=2), axis=0))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_swapped_band_that_the_updater_leaves_is_mended(dtype):
    assert n_orders(None, dtype=dtype) == 2
    assert n_orders("band-swap", dtype=dtype) == 1


def test_the_best_of_several_proposals_is_kept():
    assert n_orders(Proposes(tuple(map(swapping_from, (10, 24, 32))))) == 1


def test_a_run_whose_swaps_are_all_refused_is_the_run_without_them():
    start = np.linalg.inv(KNOWN.mixing)
    plain, tried = (
        bsskit.Separator("subband", "ip", swapper=swapper, start=start, n_iter=5).separate_stft(
            KNOWN.mixture
        )
        for swapper in (None, Shuffles())
    )
    assert (plain.sources == tried.sources).all()
    assert (plain.costs == tried.costs).all()


@pytest.mark.parametrize("swapper", ["band-swap", Shuffles()], ids=str)
@pytest.mark.parametrize(
    "settings",
    [
        {"model": "t-psdtf:n_bases=2", "updater": "vcd"},
        {"model": "t-psdtf:n_bases=2", "updater": "fixed-point", "guard": True},
        {"model": NMF(), "updater": "iss"},
        {"model": "nmf", "updater": "ip", "dereverb": "joint"},
    ],
    ids=["vcd", "guard", "plugin", "taps"],
)
def test_the_cost_never_rises(swapper, settings):
    stft = bsskit.STFT(0.064)
    separator = bsskit.Separator(**settings, swapper=swapper, n_iter=8, stft=stft)
    assert separator.descends
    assert never_rises(separator.separate(scene(seconds=3).mixture, RATE).costs)


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (np.zeros((40, 3), int), "each source once"),
        (swapping_from(3).T, "of shape"),
        (swapping_from(3) * 1.0, "must yield integers"),
    ],
)
def test_a_proposal_that_is_no_order_is_refused(order, message):
    with pytest.raises(bsskit.InputError, match=message):
        n_orders(Proposes((order,)))


def test_the_command_and_batches_take_a_swapper(command, mix_file):
    words = "--method", "ilrma", "--iterations", 4, "--swapper", "band-swap"
    command("separate", mix_file, "-o", "one", *words)
    (folder := mix_file.parent / "in").mkdir()
    mix_file.rename(folder / "mix.wav")
    command("batch", folder, "-o", "all", *words)
    one, batched = (mix_file.parent / name for name in ("one", "all/mix"))
    assert "band-swap" in (batched / "receipt.json").read_text()
    assert (one / "source_1.wav").read_bytes() == (batched / "source_1.wav").read_bytes()
