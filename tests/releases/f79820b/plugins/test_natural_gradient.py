import numpy as np
from bsskit_natural_gradient import NaturalGradient

import bsskit
from bsskit.testing import check


def test_keeps_its_promises():
    check(NaturalGradient(), examples=25)


def test_separates_by_name():
    rng = np.random.default_rng(0)
    sources = rng.standard_normal((2, 9, 400)) * rng.random((2, 1, 400)) ** 3
    gains = np.array([[1, 0.6], [0.5, 1]])
    mixture = np.einsum("mn,nij->mij", gains, sources)
    result = bsskit.Separator("laplace", "natural-gradient").separate_stft(mixture)
    leaks = np.sort(abs(result.demixing @ gains), axis=2)
    assert (leaks[..., 0] < 0.1 * leaks[..., 1]).all()
