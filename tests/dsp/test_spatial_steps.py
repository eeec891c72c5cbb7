"""The steps of FastMNMF2, the cACGMM and the full-rank model, against dense formulas and peers."""

import numpy as np
import pytest
from helpers import complex_noise, small_problem

import bsskit
from bsskit.dsp.spatial.classes import SpatialClasses
from bsskit.dsp.spatial.matrices import normalised, pack, unpack
from bsskit.dsp.spatial.observations import smooth_bins, smooth_frames
from bsskit.dsp.spatial.steps import FullRankModel, cacgmm_step, likelihoods, posteriors
from bsskit.parts.models._fastmnmf_state import FastMNMFState

SIZES = [(2, 3, 21), (3, 2, 8), (5, 6, 37)]  # channels, classes, frames


def classes(n_channels, n_classes, n_frames, n_bins=19):
    rng = np.random.default_rng(0)
    roots = complex_noise(rng, n_bins, n_classes, n_channels, 2 * n_channels)
    weights = rng.uniform(0.1, 1, (n_classes, n_bins, n_frames))
    x = complex_noise(rng, n_channels, n_bins, n_frames)
    return x, roots @ roots.conj().swapaxes(2, 3), weights


def of_unit_trace(B):
    return B / np.einsum("...mm", B)[..., None, None]


def loaded(B):
    """The steps add 1e-5 of the mean eigenvalue, so that B can always be inverted."""
    size = B.shape[-1]
    return of_unit_trace(B) + 1e-5 / size * np.eye(size)


@pytest.mark.parametrize("sizes", SIZES)
def test_cacgmm_step_is_the_dense_one(sizes):
    x, B, priors = classes(*sizes)
    shares, sums = cacgmm_step(x, pack(B), priors.copy())

    q = np.einsum("aij,inab,bij->nij", x.conj(), np.linalg.inv(loaded(B)), x).real
    expected = priors / np.linalg.det(loaded(B)).real.T[..., None] / q ** len(x)
    expected /= expected.sum(axis=0)
    np.testing.assert_allclose(shares, expected, rtol=1e-9)
    np.testing.assert_allclose(posteriors(likelihoods(x, pack(B)), priors), expected, rtol=1e-9)
    better = np.einsum("nij,aij,bij->inab", expected / q, x, x.conj())
    np.testing.assert_allclose(of_unit_trace(unpack(sums)), of_unit_trace(better), atol=1e-10)


def test_cacgmm_steps_are_those_of_ssspy():
    from ssspy.bss.cacgmm import CACGMM

    x, B, _ = classes(3, 4, 60)
    peer = CACGMM(4, flooring_fn=None, permutation_alignment=False, record_loss=False)
    peer.input = x
    peer._reset()
    peer.mixing, peer.covariance = np.full((4, len(B)), 0.25), loaded(B).swapaxes(0, 1)
    priors, ours = np.full((4, *x.shape[1:]), 0.25), pack(B)
    for _ in range(3):
        peer.update_once()
        shares, ours = cacgmm_step(x, ours, priors)
        priors = np.repeat(shares.mean(axis=2, keepdims=True), x.shape[2], axis=2)
    np.testing.assert_allclose(shares, peer.posterior, atol=1e-3)
    theirs = of_unit_trace(peer.covariance.swapaxes(0, 1))
    np.testing.assert_allclose(of_unit_trace(unpack(ours)), theirs, atol=1e-3)


@pytest.mark.parametrize("sizes", SIZES)
def test_full_rank_model_is_the_dense_one(sizes):
    x, B, v = classes(*sizes)
    model = FullRankModel(x, pack(B), v[-1:], 1 / v[:-1])
    inverse = np.linalg.inv(np.einsum("nij,inab->ijab", v, B))
    u = np.einsum("ijab,bij->aij", inverse, x)
    rising = v * np.einsum("aij,inab,bij->nij", u.conj(), B, u).real
    falling = v * np.einsum("ijab,inba->nij", inverse, B).real
    np.testing.assert_allclose(model.slopes(len(v)), [rising, falling], rtol=1e-9)
    powers, cost = model.powers_and_cost(1)
    moved = v + v * (rising - falling) * np.minimum(1, 1 / falling)
    np.testing.assert_allclose(powers, moved[:-1], rtol=1e-9)
    assert cost == pytest.approx(np.vdot(x, u).real - np.linalg.slogdet(inverse)[1].sum(), 1e-12)
    better = unpack(model.better_covariances(model.sums_and_cost()[0]))
    np.testing.assert_allclose(
        better @ np.einsum("nij,ijab->inab", v, inverse) @ better,
        B @ np.einsum("nij,aij,bij->inab", v, u, u.conj()) @ B,
        atol=1e-9,
    )


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize(("kind", "tolerance"), [(np.complex128, 1e-9), (np.complex64, 1e-3)])
def test_wiener_filter_is_the_dense_one(sizes, kind, tolerance):
    """In some of the bins, on one more microphone than there are components."""
    (size, n_classes, n_frames), rng, bins = sizes, np.random.default_rng(1), np.r_[1:9, 12:23]
    B, x = classes(*sizes)[1], complex_noise(rng, size + 1, 25, n_frames).astype(kind)
    v = rng.uniform(0.1, 1, (n_classes, 25, n_frames)).astype(x.real.dtype)
    v[..., 0] = 0  # then the classes share alike
    whitening = complex_noise(rng, len(bins), size, size + 1)
    dewhitening, wanted = np.linalg.pinv(whitening), np.array([[0, size], [1, 0]])
    y = SpatialClasses(bins, whitening, dewhitening, B).wiener(x, v, wanted)

    each = np.einsum("nij,inab->nijab", np.where(v, v, 1)[:, bins], of_unit_trace(B))
    filters = dewhitening[:, None] @ each @ np.linalg.inv(each.sum(axis=0)) @ whitening[:, None]
    images = np.einsum("nijab,bij->naij", filters, x[:, bins])
    np.testing.assert_allclose(y[:, :, bins], images[[[0], [1]], wanted], atol=tolerance)


def test_single_precision_copes_with_covariances_of_rank_one():
    """Only their loading keeps R regular, and the variances span twelve orders of magnitude."""
    rng = np.random.default_rng(0)
    columns, v = complex_noise(rng, 40, 3, 5, 1), 10 ** rng.uniform(-6, 6, (3, 40, 50))
    B = pack(normalised(columns @ columns.conj().swapaxes(2, 3)))
    x = np.einsum("ina,nij->aij", columns[..., 0], v**0.5 * complex_noise(rng, *v.shape)).copy()
    double, single = (FullRankModel(x.astype(kind), B, v) for kind in (complex, np.complex64))
    (_, expected), (sums, cost) = double.sums_and_cost(), single.sums_and_cost()
    assert cost == pytest.approx(expected, abs=0.1 * x.size)
    assert np.isfinite(single.better_covariances(sums)).all()
    assert (single.slopes(3) >= 0).all()


@pytest.mark.parametrize("width", [3, 5])
@pytest.mark.parametrize("n_frames", [1, 2, 37])
def test_running_mean_over_frames_mirrors_the_ends(width, n_frames):
    values = np.random.default_rng(0).random((n_frames, 4, 2)).T
    padded = np.pad(values, [(0, 0), (0, 0), (width // 2, width // 2)], "symmetric")
    means = np.mean([padded[..., k : k + n_frames] for k in range(width)], axis=0)
    np.testing.assert_allclose(smooth_frames(values, width), means)


@pytest.mark.parametrize("width", [1, 3, 9, 201])
def test_running_mean_over_bins(width):
    values = np.random.default_rng(0).random((2, 90, 37))
    near = abs(np.arange(90)[:, None] - np.arange(90)) <= width // 2
    np.testing.assert_allclose(
        smooth_bins(values, width), near / near.sum(1, keepdims=True) @ values
    )


@pytest.mark.parametrize(("n_channels", "n_sources", "n_frames"), SIZES)
def test_fastmnmf_step_is_the_dense_one(n_channels, n_sources, n_frames):
    estimates = bsskit.Estimates(*small_problem(n_channels, 37, n_frames))
    model = bsskit.FastMNMF(5, n_sources=n_sources, clustered=False)
    state = model.init(estimates, np.random.default_rng(0))
    T, V, g, power = state.bases, state.activations, state.gains, estimates.power

    def variance():
        return np.einsum("nm,nik,nkj->mij", g, T, V) + model.floor

    def factor(subscripts, *others):
        gain, loss = power / variance() ** 2, 1 / variance()
        return np.sqrt(np.einsum(subscripts, *others, gain) / np.einsum(subscripts, *others, loss))

    T = T * factor("nm,nkj,mij->nik", g, V)
    V = V * factor("nm,nik,mij->nkj", g, T)
    g = g * factor("nik,nkj,mij->nm", T, V)
    state = model.step(state, estimates)
    for ours, dense in (state.bases, T), (state.activations, V), (state.gains, g):
        np.testing.assert_allclose(ours, dense, rtol=1e-10)
    np.testing.assert_allclose(model.precision(state, estimates).weights, 1 / variance())
    cost = (np.log(variance()) + power / variance()).sum()
    assert model.cost(state, estimates) == pytest.approx(cost)


def test_fastmnmf_iteration_is_that_of_pyroomacoustics(monkeypatch):
    """The peer reuses stale variances within an iteration, so both begin at the model's optimum."""
    bss = pytest.importorskip("pyroomacoustics.bss")
    rng, (n_bins, n_frames) = np.random.default_rng(0), (9, 40)
    T, V = rng.uniform(0.1, 1, (2, n_bins, 3)), rng.uniform(0.1, 1, (2, 3, n_frames))
    draws = iter([V.copy(), T.copy()])
    monkeypatch.setattr(np.random, "rand", lambda *shape: next(draws))
    gains = np.array([[1, 0.05, 1], [0.05, 1, 0.05]])
    variances = np.einsum("nm,nij->mij", gains, T @ V)
    x = variances**0.5 * np.exp(2j * np.pi * rng.random(variances.shape))
    theirs = bss.fastmnmf2(x.T, n_src=2, n_iter=1, n_components=3).T

    model, estimates = bsskit.FastMNMF(), bsskit.Estimates(np.tile(np.eye(3), (n_bins, 1, 1)), x)
    state = model.step(FastMNMFState(T, V, gains, 1e-15), estimates)
    precision = model.precision(state, estimates)
    estimates = estimates.with_demixing(bsskit.IP().step(estimates.demixing, x, precision))
    shares = np.einsum(
        "nm,nij,mij->nmij", state.gains, state.bases @ state.activations, state.inverse
    )
    np.testing.assert_allclose((shares * estimates.heard).sum(axis=1), theirs, atol=1e-6)
