"""The built-in parts and methods, registered as any plugin's are."""

from .. import methods
from ..core.parts import (
    DemixUpdater,
    Diarizer,
    Mixer,
    Renderer,
    Scaling,
    SourceModel,
    SpatialModel,
    Start,
)
from ..diarizers.talkers import Talkers
from ..mixers.convolutive import Convolutive
from ..mixers.instantaneous import Instantaneous
from ..models.fastmnmf import FastMNMF
from ..models.gauss import Gauss
from ..models.ggd_nmf import GGDNMF
from ..models.laplace import Laplace
from ..models.nmf import NMF
from ..models.primed_nmf import PrimedNMF
from ..models.psdtf import PSDTF, TPSDTF
from ..models.subband import Subband
from ..models.t_nmf import TNMF
from ..renderers.cacgmm import CACGMM
from ..renderers.full_rank import FullRank
from ..renderers.gev import GEV
from ..renderers.linear import Linear
from ..renderers.mvdr import MVDR
from ..renderers.wiener import Wiener
from ..scalings.minimal_distortion import MinimalDistortion
from ..scalings.projection_back import ProjectionBack
from ..spatial.cacg import CACG
from ..spatial.local_gaussian import LocalGaussian
from ..starts.identity import Identity
from ..starts.staged import PatientlyStaged, Staged
from ..updaters.fixed_point import FixedPoint
from ..updaters.ip import IP
from ..updaters.ip2 import IP2
from ..updaters.ipa import IPA
from ..updaters.iss import ISS
from ..updaters.iss2 import ISS2
from ..updaters.vcd import VCD
from .hookspecs import hookimpl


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
