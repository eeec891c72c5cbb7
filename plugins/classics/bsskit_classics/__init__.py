"""Baselines from the literature, on bsskit's public names alone."""

from collections.abc import Callable
from typing import Any

import bsskit

from .fast_iva import FastIVA
from .fdica import FDICA, LaplaceBins
from .hva import HVA
from .pds_iva import PDSIVA
from .shared_nmf import SharedNMF

__all__ = ["FDICA", "HVA", "PDSIVA", "FastIVA", "LaplaceBins", "SharedNMF"]

Method = Callable[[bsskit.Outline], dict[str, Any]]


def _method(description: str, **parts: Any) -> Method:
    """With the STFT and the frames of the method `ilrma`, so that they compare."""

    def method(outline: bsskit.Outline) -> dict[str, Any]:
        return {"updater": "ip", "max_frames": 384} | parts

    method.__doc__ = description
    return method


@bsskit.hookimpl
def bsskit_models() -> dict[str, type[bsskit.SourceModel]]:
    return {"laplace-bins": LaplaceBins, "shared-nmf": SharedNMF}


@bsskit.hookimpl
def bsskit_starts() -> dict[str, type[bsskit.Start]]:
    return {"fdica": FDICA, "fast-iva": FastIVA, "pds-iva": PDSIVA, "hva": HVA}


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
        "ilrma-shared": _method("ILRMA whose sources share their bases.", model=SharedNMF()),
        "pds-iva": _method("IVA by primal-dual splitting.", start=PDSIVA(), **alone),
        "hva": _method("Harmonic vector analysis.", start=HVA(), **alone),
    }
