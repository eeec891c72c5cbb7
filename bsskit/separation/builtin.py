"""The built-in parts and methods, registered as any plugin's are."""

from ..core.parts import (
    DemixUpdater,
    Diarizer,
    Mixer,
    Renderer,
    Scaling,
    SourceModel,
    SpatialModel,
    Start,
    Swapper,
)
from ..core.registry.catalogue import hookimpl
from ..diarization.talkers.diarizer import Talkers
from ..parts.mixers.convolutive import Convolutive
from ..parts.mixers.instantaneous import Instantaneous
from ..parts.models.fastmnmf import FastMNMF
from ..parts.models.gauss import Gauss
from ..parts.models.ggd_nmf import GGDNMF
from ..parts.models.laplace import Laplace
from ..parts.models.nmf import NMF
from ..parts.models.primed_nmf import PrimedNMF
from ..parts.models.psdtf import PSDTF, TPSDTF
from ..parts.models.subband import Subband
from ..parts.models.t_nmf import TNMF
from ..parts.renderers.cacgmm import CACGMM
from ..parts.renderers.full_rank import FullRank
from ..parts.renderers.gev import GEV
from ..parts.renderers.linear import Linear
from ..parts.renderers.mvdr import MVDR
from ..parts.renderers.wiener import Wiener
from ..parts.scalings.minimal_distortion import MinimalDistortion
from ..parts.scalings.projection_back import ProjectionBack
from ..parts.spatial.cacg import CACG
from ..parts.spatial.local_gaussian import LocalGaussian
from ..parts.starts.identity import Identity
from ..parts.starts.staged import PatientlyStaged, Staged
from ..parts.swappers.band_swap import BandSwap
from ..parts.updaters.fixed_point import FixedPoint
from ..parts.updaters.ip import IP
from ..parts.updaters.ip2 import IP2
from ..parts.updaters.ipa import IPA
from ..parts.updaters.iss import ISS
from ..parts.updaters.iss2 import ISS2
from ..parts.updaters.vcd import VCD
from . import presets as methods


@hookimpl
def bsskit_mixers() -> dict[str, type[Mixer]]:
    return {"instantaneous": Instantaneous, "convolutive": Convolutive}


@hookimpl
def bsskit_models() -> dict[str, type[SourceModel]]:
    return {
        "laplace": Laplace,
        "gauss": Gauss,
        "subband": Subband,
        "nmf": NMF,
        "primed-nmf": PrimedNMF,
        "t-nmf": TNMF,
        "ggd-nmf": GGDNMF,
        "psdtf": PSDTF,
        "t-psdtf": TPSDTF,
        "fastmnmf": FastMNMF,
    }


@hookimpl
def bsskit_updaters() -> dict[str, type[DemixUpdater]]:
    return {
        "ip": IP,
        "fixed-point": FixedPoint,
        "vcd": VCD,
        "ip2": IP2,
        "iss": ISS,
        "iss2": ISS2,
        "ipa": IPA,
    }


@hookimpl
def bsskit_swappers() -> dict[str, type[Swapper]]:
    return {"band-swap": BandSwap}


@hookimpl
def bsskit_spatial_models() -> dict[str, type[SpatialModel]]:
    return {"local-gaussian": LocalGaussian, "cacg": CACG}


@hookimpl
def bsskit_starts() -> dict[str, type[Start]]:
    return {"identity": Identity, "staged": Staged, "patiently-staged": PatientlyStaged}


@hookimpl
def bsskit_scalings() -> dict[str, type[Scaling]]:
    return {"projection-back": ProjectionBack, "minimal-distortion": MinimalDistortion}


@hookimpl
def bsskit_renderers() -> dict[str, type[Renderer]]:
    return {
        "linear": Linear,
        "wiener": Wiener,
        "full-rank": FullRank,
        "cacgmm": CACGMM,
        "mvdr": MVDR,
        "gev": GEV,
    }


@hookimpl
def bsskit_diarizers() -> dict[str, type[Diarizer]]:
    return {"talkers": Talkers}


@hookimpl
def bsskit_methods() -> dict[str, methods.Preset]:
    return {
        "auto": methods.auto,
        "speech": methods.speech,
        "t-ipsdta": methods.t_ipsdta,
        "t-ipsdta-staged": methods.t_ipsdta_staged,
        "ipsdta": methods.ipsdta,
        "ilrma": methods.ilrma,
        "auxiva": methods.auxiva,
        "fastmnmf": methods.fastmnmf,
        "mnmf": methods.mnmf,
        "cacgmm": methods.cacgmm,
        "ilrma-t": methods.ilrma_t,
        "wpe": methods.wpe,
    }
