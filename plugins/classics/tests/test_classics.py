"""Each part passes the kit, and takes the steps of ssspy 0.2.0."""

import numpy as np
import pytest
from bsskit_classics import (
    ADMMHVA,
    ADMMIVA,
    FDICA,
    HVA,
    PDSIVA,
    ConsistentNMF,
    DomainNMF,
    FasterIVA,
    FastIVA,
    LaplaceBins,
    SharedNMF,
    bsskit_methods,
)
from bsskit_classics.fdica import alignment
from numpy.testing import assert_allclose
from ssspy.algorithm.permutation_alignment import correlation_based_permutation_solver
from ssspy.bss import fdica, hva, ilrma, iva
from ssspy.transform import whiten

import bsskit
from bsskit.testing import check

MODELS = LaplaceBins(), SharedNMF(), DomainNMF(), ConsistentNMF()
STARTS = FDICA(), FastIVA(), FasterIVA(), PDSIVA(), HVA(), ADMMIVA(), ADMMHVA()


@pytest.fixture(params=[2, 3])
def problem(request):
    """A mixture (channel, bin, frame), and its gains (bin, channel, source)."""
    rng, size = np.random.default_rng(0), request.param
    sources, gains = (
        rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in [(size, 33, 300), (33, size, size)]
    )
    sources *= rng.random((size, 1, 300)) ** 3 + 0.02
    gains = 0.3 * gains + np.eye(size)
    return np.einsum("imn,nij->mij", gains, sources), gains


@pytest.mark.parametrize(
    "part",
    [*MODELS, *STARTS],
    ids=lambda p: type(p).__name__,
)
def test_keeps_its_promises(part):
    check(part, examples=10)


@pytest.mark.parametrize("method", bsskit_methods())
@pytest.mark.filterwarnings("ignore:the cost may rise")
def test_separates_by_name(method):
    """Gains alone leave no band ambiguous, which in a room these methods often get wrong."""
    rng = np.random.default_rng(0)
    sources = rng.normal(size=(2, 40000)) * np.repeat(rng.random((2, 100)) ** 4, 400, axis=1)
    mixed = bsskit.mix(sources, 4000, "instantaneous")
    result = bsskit.separate(mixed.mixture, 4000, method, stft=bsskit.STFT(0.064))
    assert bsskit.evaluate(mixed.images[:, 0], result.sources).sdr.min() > 15


def test_fdica_is_that_of_ssspy(problem):
    x, _ = problem
    theirs = fdica.AuxLaplaceFDICA(scale_restoration=False)
    theirs(1e3 * x, n_iter=10)  # loud enough that the floor of `laplace-bins` does not count
    ours = FDICA(10).demixing(1e3 * x, None, None)
    assert_allclose(ours, theirs.demix_filter, atol=0.02 * abs(ours).max())


def test_the_alignment_is_that_of_ssspy(problem):
    x, gains = problem
    shuffled = np.random.default_rng(1).permuted(np.indices(gains.shape[:2])[1], axis=1)
    W = np.take_along_axis(np.linalg.inv(gains), shuffled[..., None], axis=1)
    y = bsskit.Estimates(W, x).values
    _, theirs = correlation_based_permutation_solver(y.swapaxes(0, 1), shuffled, overwrite=False)
    ours = np.take_along_axis(shuffled, alignment(y), axis=1)
    assert (ours == theirs).all()
    assert (ours == ours[0]).all()


def test_fast_iva_is_that_of_ssspy(problem):
    x, _ = problem
    # ssspy divides the term with G″ by 2r once, where the derivation has that twice.
    contrast = {"d_contrast_fn": lambda r: 2 + 0 * r, "dd_contrast_fn": lambda r: 2 / r - 1 / r**2}
    theirs = iva.FastIVA(
        lambda y: 2 * np.linalg.norm(y, axis=1), **contrast, scale_restoration=False
    )
    theirs(x, n_iter=5)
    assert_allclose(FastIVA(5).separate(whiten(x)), theirs.demix_filter, atol=1e-9)


@pytest.mark.parametrize(
    ("ours", "peer"),
    [
        (PDSIVA(20, 0.05, 1.5), iva.PDSIVA),
        (HVA(20, 0.05, 1.5, threshold=1.0, sharpness=1), hva.HVA),
    ],
)
def test_splitting_is_that_of_ssspy(ours, peer, problem):
    z = whiten(problem[0])
    theirs = peer(mu1=0.05, mu2=20, relaxation=1.5, scale_restoration=False, record_loss=False)
    theirs(z / np.sqrt(z.shape[2]), n_iter=20)
    assert_allclose(ours.separate(z), theirs.demix_filter, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "factor"), [("shares", "latent"), ("bases", "basis"), ("activations", "activation")]
)
def test_each_step_of_shared_bases_is_that_of_ssspy(name, factor, problem):
    x, gains = problem
    model, estimates = SharedNMF(4, floor=1e-15), bsskit.Estimates(np.linalg.inv(gains), x)
    state = model.init(estimates, np.random.default_rng(0))
    theirs = ilrma.GaussILRMA(4, partitioning=True, scale_restoration=False)
    given = dict(zip(["latent", "basis", "activation"], state, strict=True))
    theirs(x, n_iter=0, demix_filter=estimates.demixing, **given)
    getattr(theirs, f"update_{factor}_mm")()
    stepped = getattr(model, f"step_{name}")(state, estimates.power)
    assert_allclose(getattr(stepped, name), getattr(theirs, factor), rtol=1e-8)


@pytest.mark.parametrize(
    ("ours", "peer"),
    [
        (ADMMIVA(20, 0.05, 1.5), iva.ADMMIVA),
        (ADMMHVA(20, 0.05, 1.5, threshold=1.0, sharpness=1), hva.MaskingADMMHVA),
    ],
)
def test_admm_is_that_of_ssspy(ours, peer, problem):
    z = whiten(problem[0])
    x, eye = z / np.sqrt(z.shape[2]), np.tile(np.eye(len(z), dtype=complex), (z.shape[1], 1, 1))
    theirs = peer(rho=20, relaxation=1.5, scale_restoration=False, record_loss=False)
    theirs(x, n_iter=20, auxiliary1=eye, auxiliary2=x[None] if peer is iva.ADMMIVA else x)
    assert_allclose(ours.separate(z), theirs.demix_filter, atol=1e-8)


def test_faster_iva_is_that_of_ssspy(problem):
    x, _ = problem
    # ssspy takes the largest eigenvector, which is the smallest once the contrast's sign is turned.
    theirs = iva.FasterIVA(
        lambda y: 2 * np.linalg.norm(y, axis=1), lambda r: -2 + 0 * r, scale_restoration=False
    )
    theirs(x, n_iter=5)
    overlaps = np.sum(FasterIVA(5).separate(whiten(x)) * theirs.demix_filter.conj(), axis=2)
    assert_allclose(abs(overlaps), 1, atol=1e-9)  # the phase of an eigenvector is open


@pytest.mark.parametrize("domain", [0.7, 1.0, 2.0])
@pytest.mark.parametrize(
    ("peer", "settings"),
    [(ilrma.GaussILRMA, {}), (ilrma.TILRMA, {"dof": 2.5}), (ilrma.GGDILRMA, {"beta": 0.7})],
)
def test_a_domain_is_that_of_ssspy(domain, peer, settings, problem):
    x, gains = problem
    model = DomainNMF(3, domain, floor=1e-40, **settings)
    estimates = bsskit.Estimates(W := np.linalg.inv(gains), x)
    T, V = state = model.init(estimates, np.random.default_rng(0))
    theirs = peer(3, domain=domain, normalization=False, scale_restoration=False, **settings)
    theirs(x, n_iter=1, demix_filter=W, basis=T, activation=V)
    volume = 2 * np.linalg.slogdet(W)[1].sum()
    assert model.cost(state, estimates) / x.shape[2] - volume == pytest.approx(theirs.loss[0])
    T, V = state = model.step(state, estimates)
    assert_allclose(T, theirs.basis, rtol=1e-8)
    assert_allclose(V, theirs.activation, rtol=1e-8)
    stepped = bsskit.IP().step(W, x, model.precision(state, estimates))
    assert_allclose(stepped, theirs.demix_filter, atol=1e-7)


def test_consistent_ilrma_takes_the_papers_steps():
    """The paper projects the sources, steps the factors and the filters, and rescales all three."""
    rng, stft, rate = np.random.default_rng(0), bsskit.STFT(0.004, 0.75, "hann"), 8000
    sources = rng.normal(size=(2, 4000)) * np.repeat(rng.random((2, 40)) ** 3 + 0.1, 100, axis=1)
    x = stft.forward([[1, 0.6], [0.5, 1]] @ sources + 0.4 * np.roll(sources[::-1], 3), rate)
    grid = bsskit.Separator(stft=stft, n_iter=0).separate_stft(x, rate=rate).grid
    model, W = ConsistentNMF(3, floor=1e-15), np.tile(np.eye(2), (x.shape[1], 1, 1))
    ours = bsskit.Estimates(W, x, grid=grid)
    state = model.init(ours, rng)
    T, V, y = state.bases, state.activations, x.copy()
    for _ in range(4):
        state = model.step(state, ours)
        ours = ours.with_demixing(bsskit.IP().step(ours.demixing, x, model.precision(state, ours)))

        y[..., 4:-4] = stft.forward(stft.inverse(y, rate, 4000), rate)[..., 4:-4]
        P, Vt = abs(y) ** 2, V.swapaxes(1, 2)
        T = T * np.sqrt((P / (T @ V) ** 2 @ Vt) / (1 / (T @ V) @ Vt))
        Tt = T.swapaxes(1, 2)
        V = V * np.sqrt((Tt @ (P / (T @ V) ** 2)) / (Tt @ (1 / (T @ V))))
        W = bsskit.IP().step(W, x, bsskit.Precision.diagonal(1 / (T @ V)))
        gains = np.linalg.inv(W)[:, 0]
        W, T = gains[..., None] * W, abs(gains.T[..., None]) ** 2 * T
        y = bsskit.Estimates(W, x).values.copy()
    assert_allclose(ours.heard, y, atol=1e-7)


@pytest.mark.filterwarnings("ignore:the cost may rise")
def test_consistent_nmf_refuses_a_spatial_model():
    x = bsskit.mix(np.random.default_rng(0).laplace(size=(2, 16000)), 8000).mixture
    with pytest.raises(bsskit.InputError, match="needs phases"):
        bsskit.separate(x, 8000, "mnmf", model=ConsistentNMF())
