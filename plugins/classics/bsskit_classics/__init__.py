"""Baselines from the literature, on bsskit's public names alone."""

from collections.abc import Callable
from typing import Any

import bsskit

from .admm import ADMMHVA, ADMMIVA
from .consistent_nmf import ConsistentNMF
from .domain_nmf import DomainNMF
from .fast_iva import FasterIVA, FastIVA
from .fdica import FDICA, LaplaceBins
from .hva import HVA
from .pds_iva import PDSIVA
from .shared_nmf import SharedNMF

__all__ = [
    "ADMMHVA",
    "ADMMIVA",
    "FDICA",
    "HVA",
    "PDSIVA",
    "ConsistentNMF",
    "DomainNMF",
    "FastIVA",
    "FasterIVA",
    "LaplaceBins",
    "SharedNMF",
]

Method = Callable[[bsskit.Outline], dict[str, Any]]


def _method(description: str, **parts: Any) -> Method:
    """With the STFT and the frames of the method `ilrma`, so that they compare."""

    def method(outline: bsskit.Outline) -> dict[str, Any]:
        return {"updater": "ip", "max_frames": 384} | parts

    method.__doc__ = description
    return method


@bsskit.hookimpl
def bsskit_models() -> dict[str, type[bsskit.SourceModel]]:
    return {
        "laplace-bins": LaplaceBins,
        "shared-nmf": SharedNMF,
        "domain-nmf": DomainNMF,
        "consistent-nmf": ConsistentNMF,
    }


@bsskit.hookimpl
def bsskit_starts() -> dict[str, type[bsskit.Start]]:
    return {
        "fdica": FDICA,
        "fast-iva": FastIVA,
        "faster-iva": FasterIVA,
        "pds-iva": PDSIVA,
        "hva": HVA,
        "admm-iva": ADMMIVA,
        "admm-hva": ADMMHVA,
    }


@bsskit.hookimpl
def bsskit_methods() -> dict[str, Method]:
    alone = {"model": "laplace", "n_iter": 0}  # the start does it all
    return {
        "fdica": _method(
            "ICA in each bin, then alignment.", start=FDICA(), model=LaplaceBins(), n_iter=0
        ),
        "fast-iva": _method(
            "IVA by a fixed-point rule on whitened bins.", start=FastIVA(), **alone
        ),
        "faster-iva": _method("IVA by eigenvectors on whitened bins.", start=FasterIVA(), **alone),
        "ilrma-consistent": _method(
            "ILRMA that fits consistent spectrograms.", model=ConsistentNMF()
        ),
        "ilrma-shared": _method("ILRMA whose sources share their bases.", model=SharedNMF()),
        "pds-iva": _method("IVA by primal-dual splitting.", start=PDSIVA(), **alone),
        "hva": _method("Harmonic vector analysis.", start=HVA(), **alone),
        "admm-iva": _method("IVA by ADMM.", start=ADMMIVA(), **alone),
        "admm-hva": _method("Harmonic vector analysis by ADMM.", start=ADMMHVA(), **alone),
    }
