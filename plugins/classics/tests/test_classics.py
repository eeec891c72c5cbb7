"""Each part passes the kit, and takes the steps of ssspy 0.2.0."""

import numpy as np
import pytest
from bsskit_classics import FDICA, HVA, PDSIVA, FastIVA, LaplaceBins, SharedNMF
from bsskit_classics.fdica import alignment
from numpy.testing import assert_allclose
from ssspy.algorithm.permutation_alignment import correlation_based_permutation_solver
from ssspy.bss import fdica, hva, ilrma, iva
from ssspy.transform import whiten

import bsskit
from bsskit.testing import check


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
    [LaplaceBins(), SharedNMF(), FDICA(), FastIVA(), PDSIVA(), HVA()],
    ids=lambda p: type(p).__name__,
)
def test_keeps_its_promises(part):
    check(part, examples=10)


@pytest.mark.parametrize("method", ["fdica", "fast-iva", "ilrma-shared", "pds-iva", "hva"])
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
