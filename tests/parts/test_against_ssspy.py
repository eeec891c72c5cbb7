"""Costs and single steps against ssspy 0.2.0, from the same state."""

from itertools import pairwise

import numpy as np
import pytest
import reference
from helpers import fitted, small_problem
from numpy.testing import assert_allclose
from ssspy.algorithm import minimal_distortion_principle, projection_back
from ssspy.bss import _update_spatial_model as peer
from ssspy.bss import ilrma, ipsdta, iva

import bsskit
from bsskit.core.loop import total_cost

TINY = 1e-15  # ssspy has no floor in its cost


def assert_same_up_to_phase(ours, theirs):
    """Eigenvectors, and so some steps, leave the phase of each source in each bin open."""
    overlap = np.sum(ours * theirs.conj(), axis=2, keepdims=True)
    assert_allclose(ours, theirs * overlap / abs(overlap), atol=1e-7)


@pytest.mark.parametrize("n_channels", [2, 3])
@pytest.mark.parametrize(("n_bins", "size"), [(8, 2), (7, 2), (9, 4)])
@pytest.mark.parametrize("dof", [1.0, 50.0, np.inf])
def test_ipsdta(n_channels, n_bins, size, dof):
    W, x = small_problem(n_channels, n_bins)
    model = bsskit.TPSDTF(n_bases=3, block_size=size, dof=dof, floor=TINY)
    state, estimates = fitted(model, W, x)
    U, v = reference.dense_state(state)
    edges = state.partition.edges
    blocks = [U[..., low:high, low:high] for low, high in pairwise(edges)]
    basis = (
        (np.stack(blocks[:-1], 2), blocks[-1][:, :, None]) if n_bins % size else np.stack(blocks, 2)
    )
    settings = {"n_basis": 3, "n_blocks": len(blocks), "scale_restoration": False}
    theirs = (
        ipsdta.GaussIPSDTA(**settings) if np.isinf(dof) else ipsdta.TIPSDTA(dof=dof, **settings)
    )
    theirs(x, n_iter=1, demix_filter=W, basis=basis, activation=v)

    before = total_cost(model, state, estimates)
    state = model.step(state, estimates)
    W = bsskit.VCD().step(W, x, model.precision(state, estimates))
    after = total_cost(model, state, bsskit.Estimates(W, x))

    assert_allclose(state.activations, theirs.activation, rtol=1e-7)
    assert_allclose(W, theirs.demix_filter, atol=1e-7)
    assert_allclose([before, after], np.multiply(theirs.loss, x.shape[2]), rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "peer_class", "settings"),
    [
        (bsskit.NMF(3, floor=TINY), ilrma.GaussILRMA, {}),
        (bsskit.TNMF(3, floor=TINY, dof=2.5), ilrma.TILRMA, {"dof": 2.5}),
        (bsskit.GGDNMF(3, floor=TINY, beta=1.0), ilrma.GGDILRMA, {"beta": 1.0}),
        (bsskit.GGDNMF(3, floor=TINY, beta=0.7), ilrma.GGDILRMA, {"beta": 0.7}),
    ],
)
def test_ilrma(model, peer_class, settings):
    W, x = small_problem(3)
    state, estimates = fitted(model, W, x)
    theirs = peer_class(n_basis=3, normalization=False, scale_restoration=False, **settings)
    theirs(x, n_iter=1, demix_filter=W, basis=state.bases, activation=state.activations)

    before = total_cost(model, state, estimates)
    state = model.step(state, estimates)
    W = bsskit.IP().step(W, x, model.precision(state, estimates))
    after = total_cost(model, state, bsskit.Estimates(W, x))

    assert_allclose(state.bases, theirs.basis, rtol=1e-8)
    assert_allclose(state.activations, theirs.activation, rtol=1e-8)
    assert_allclose(W, theirs.demix_filter, atol=1e-8)
    assert_allclose([before, after], np.multiply(theirs.loss, x.shape[2]), rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "peer_class"),
    [(bsskit.Laplace(floor=TINY), iva.AuxLaplaceIVA), (bsskit.Gauss(floor=TINY), iva.AuxGaussIVA)],
)
def test_iva(model, peer_class):
    W, x = small_problem(3)
    theirs = peer_class(scale_restoration=False)
    theirs(x, n_iter=1, demix_filter=W)
    W = bsskit.IP().step(W, x, model.precision(None, bsskit.Estimates(W, x)))
    assert_allclose(W, theirs.demix_filter, atol=1e-9)


def test_laplace_cost():
    W, x = small_problem(3)
    theirs = iva.AuxLaplaceIVA(scale_restoration=False)
    theirs(x, n_iter=0, demix_filter=W)
    ours = total_cost(bsskit.Laplace(floor=TINY), None, bsskit.Estimates(W, x))
    assert_allclose(ours, theirs.loss[0] * x.shape[2])


def weighted_problem(n_channels):
    W, x = small_problem(n_channels, n_bins=11)
    weights = np.random.default_rng(2).lognormal(size=x.shape)
    return W, x, weights, bsskit.Precision.diagonal(weights)


@pytest.mark.parametrize("n_channels", [2, 3, 4, 5])
@pytest.mark.parametrize(
    ("name", "step"), [("ip", peer.update_by_ip1), ("ip2", peer.update_by_ip2)]
)
def test_projection_updaters(name, step, n_channels):
    W, x, weights, precision = weighted_problem(n_channels)
    Q = np.einsum("nij,aij,bij->inab", weights, x, x.conj()) / x.shape[2]
    ours = bsskit.create("updater", name).step(W, x, precision)
    assert_same_up_to_phase(ours, step(W.copy(), Q))


@pytest.mark.parametrize("n_channels", [2, 3, 4, 5])
@pytest.mark.parametrize(
    ("name", "step"), [("iss", peer.update_by_iss1), ("iss2", peer.update_by_iss2)]
)
def test_steering_updaters(name, step, n_channels):
    W, x, weights, precision = weighted_problem(n_channels)
    ours = bsskit.create("updater", name).step(W, x, precision)
    assert_same_up_to_phase(reference.demix(ours, x), step(reference.demix(W, x), weights))


@pytest.mark.parametrize("n_channels", [2, 3, 4, 5])
def test_ipa(n_channels, monkeypatch):
    if n_channels > 2:
        # When ssspy rescales its secular equation it also rescales v, which moves the root.
        from ssspy.linalg import lqpqm

        solve = lqpqm.solve_equation
        monkeypatch.setattr(
            lqpqm,
            "solve_equation",
            lambda *args, **kw: solve(*args, **kw | {"normalization": False}),
        )
    W, x, weights, precision = weighted_problem(n_channels)
    theirs = peer.update_by_ipa(reference.demix(W, x), weights, max_iter=200)
    assert_same_up_to_phase(reference.demix(bsskit.IPA().step(W, x, precision), x), theirs)


@pytest.mark.parametrize("microphone", [0, 2])
def test_scalings(microphone):
    W, x = small_problem(3)
    y = reference.demix(W, x)
    for ours, theirs in (
        (bsskit.MinimalDistortion(), minimal_distortion_principle),
        (bsskit.ProjectionBack(), projection_back),
    ):
        scaled = ours.mixing(W, x)[:, microphone].T[..., None] * y
        assert_allclose(scaled, theirs(y, reference=x, reference_id=microphone), atol=1e-10)
