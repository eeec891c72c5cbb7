"""Strategies over the settings of every built-in model and updater."""

from hypothesis import strategies as st

import bsskit
from bsskit.testing import degrees_of_freedom

_BASES = st.integers(1, 3) | st.integers(1, 10)
_BLOCKS = {
    "n_bases": _BASES,
    "block_size": st.integers(1, 5),
    "rule": st.sampled_from(["mm", "em"]),
}

MODELS = {
    "laplace": st.just(bsskit.Laplace()),
    "gauss": st.just(bsskit.Gauss()),
    "subband": st.builds(bsskit.Subband, cell_size=st.integers(1, 7)),
    "nmf": st.builds(bsskit.NMF, n_bases=_BASES),
    "primed-nmf": st.builds(bsskit.PrimedNMF, n_bases=_BASES, first_steps=st.integers(1, 12)),
    "t-nmf": st.builds(bsskit.TNMF, n_bases=_BASES, dof=degrees_of_freedom()),
    "ggd-nmf": st.builds(bsskit.GGDNMF, n_bases=_BASES, beta=st.floats(0.1, 2)),
    "psdtf": st.builds(bsskit.PSDTF, **_BLOCKS),
    "t-psdtf": st.builds(bsskit.TPSDTF, dof=degrees_of_freedom(), **_BLOCKS),
    "fastmnmf": st.builds(
        bsskit.FastMNMF,
        n_bases=_BASES,
        n_sources=st.none() | st.integers(1, 5),
        clustered=st.booleans(),
    ),
}
UPDATERS = {
    "ip": st.just(bsskit.IP()),
    "fixed-point": st.builds(bsskit.FixedPoint, n_steps=st.integers(1, 6)),
    "vcd": st.just(bsskit.VCD()),
    "ip2": st.just(bsskit.IP2()),
    "iss": st.just(bsskit.ISS()),
    "iss2": st.just(bsskit.ISS2()),
    "ipa": st.just(bsskit.IPA()),
}
NINE_PAIRINGS = [
    (model, updater)
    for model in ("nmf", "psdtf", "t-psdtf")
    for updater in ("ip", "fixed-point", "vcd")
]
