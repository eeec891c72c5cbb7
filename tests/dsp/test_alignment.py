import numpy as np
import pytest
from helpers import complex_noise

import bsskit


@pytest.mark.parametrize("n_bins", [301, 17])
@pytest.mark.parametrize("n_sources", [2, 3, 4, 5, 7])
def test_shuffled_bins_are_put_in_one_order(n_sources, n_bins):
    rng = np.random.default_rng(0)
    sources = complex_noise(rng, n_sources, n_bins, 120) * rng.random((n_sources, 1, 120)) ** 3
    mixing = complex_noise(rng, n_bins, n_sources, n_sources)
    shuffled = np.array([rng.permutation(rows) for rows in np.linalg.inv(mixing)])
    mixture = np.einsum("imn,nij->mij", mixing, sources)
    aligned = (
        bsskit.Staged(iva_steps=0, ica_steps=0).demixing(
            np.einsum("inm,mij->nij", shuffled, mixture), np.linspace(0, 8000, n_bins), rng
        )
        @ shuffled
    )
    orders = abs(aligned @ mixing).argmax(axis=2)
    assert (orders == orders[0]).all()
