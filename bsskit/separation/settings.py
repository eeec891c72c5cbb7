"""The keywords of a separation, each checked by itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from ..core.arrays import as_dtype
from ..core.errors import InputError, check_choice, check_integer, check_number
from ..core.limits import MAX_CHANNELS
from ..core.loop import Iteration
from ..core.parts import DemixUpdater, Part, Renderer, Scaling, SourceModel, SpatialModel, Swapper
from ..core.registry.catalogue import INTERFACES, as_part, describe
from ..core.stft import STFT
from ..diarization.pipeline import as_guidance
from ..parts.renderers.linear import Linear
from ..parts.starts.warm import as_start, implied_by
from ..preprocess.recorders import as_choice
from .estimators.config import Config
from .limit import check_max_reduction
from .resolve import DEFAULT_PARTS, default_parts, resolve

# For these, None means not given. The defaults give way to other settings; what is given does not.
_OPTIONAL = (*DEFAULT_PARTS, "renderer", "reference", "stft")
# Receipts that lack these settings mean these values, so they are written only if changed.
_UNSTATED = {
    "swapper": None,
    "spatial": None,
    "guide": None,
    "renderer": Linear(),
    "keep_order": False,
    "max_reduction": None,
    "channels": None,
    "sync": True,
    "mend": True,
    "denoise": False,
    "dereverb": False,
    "taps_seconds": None,
    "delay_seconds": None,
    "moving": False,
    "dtype": "float64",
}


class _Index(int):
    """Unlike a small int, each is an object of its own, which `is` can tell from one given."""


@dataclass(frozen=True, repr=False)
class Settings:
    """The fields of `Separator`, which describes them. Each reads as the value that is in force."""

    model: SourceModel | str | None = None
    updater: DemixUpdater | str | None = None
    _: KW_ONLY
    swapper: Swapper | str | None = None
    spatial: SpatialModel | str | None = None
    guide: Any = None
    n_iter: int = 100
    seed: int | None = 0
    demix_steps: int = 1
    guard: bool = False
    track_cost: bool = True
    start: Any = None
    scaling: Scaling | str | None = None
    renderer: Renderer | str | None = None
    n_sources: int | Literal["auto"] | None = None
    denoise: bool = False
    dereverb: bool | Literal["joint", "first", "only"] = False
    taps_seconds: float | None = None
    delay_seconds: float | None = None
    moving: bool | Literal["auto"] | float = False
    channels: Sequence[int] | None = None
    sync: bool = True
    mend: bool = True
    reference: int | Literal["own", "auto"] | None = None
    keep_order: bool = False
    max_reduction: float | None = None
    stft: STFT = None  # type: ignore[assignment]
    max_frames: int | None = None
    dtype: DTypeLike = "float64"
    callback: Callable[[Iteration], object] | None = None
    # What stands for the settings that were not given. `dataclasses.replace` passes these very
    # objects back in, and then they still count as not given.
    _defaults: Mapping[str, Any] = field(default_factory=dict, compare=False)
    # It is compared too, since a default may act otherwise than the same value given.
    _config: Config = field(init=False)

    def __post_init__(self) -> None:
        given = checked(self._given)
        config = resolve(given)
        defaults = default_parts() | {"renderer": config.renderer, "stft": config.stft}
        defaults |= {"reference": _Index(0)}
        defaults = {name: value for name, value in defaults.items() if given[name] is None}
        vars(self).update(given | defaults, _defaults=defaults, _config=config)

    def __repr__(self) -> str:
        """Without the default parts that a spatial model has taken the place of."""
        names = [name for name in NAMES if name not in self._idle]
        return f"Separator({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    @property
    def _given(self) -> dict[str, Any]:
        """All keywords, with None for those that were not given."""
        values = {name: getattr(self, name) for name in NAMES}
        return values | {
            name: None for name, each in self._defaults.items() if values[name] is each
        }

    @property
    def _idle(self) -> set[str]:
        """The settings whose default parts do not run."""
        if self._config.estimator is self._config.demixer:
            return set()
        return {*DEFAULT_PARTS} & {*self._defaults}

    def _as_text(self) -> dict[str, str]:
        """The settings that shape the result, as a receipt states them."""
        values = {name: getattr(self, name) for name in NAMES if name != "callback"}
        values |= {"renderer": _UNSTATED["renderer"]} if "renderer" in self._defaults else {}
        return {
            name: describe(value) if isinstance(value, Part) else str(value)
            for name, value in values.items()
            if not (name in _UNSTATED and value == _UNSTATED[name])
        }

    def _explicit_defaults(self) -> list[str]:
        """The settings that `_as_text` gives like their defaults, although they act otherwise."""
        given, texts, usual = self._given, self._as_text(), Settings()._as_text()
        names = [n for n in _OPTIONAL if given[n] is not None and texts.get(n) == usual.get(n)]
        return names * (resolve(given | dict.fromkeys(names)) != self._config)


NAMES = tuple(each.name for each in fields(Settings) if not each.name.startswith("_"))


def checked(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return all the settings with parts in place of their specs, or refuse a value."""
    s = dict(settings, start=as_start(settings["start"]))
    for kind in *DEFAULT_PARTS, "swapper", "renderer", "spatial":
        s[kind] = None if s[kind] is None else as_part(INTERFACES[kind], s[kind])
    s |= {name: value for name, value in implied_by(s["start"]).items() if s[name] is None}
    s["guide"] = None if s["guide"] is None else as_guidance(s["guide"])
    s["dtype"] = np.dtype(as_dtype(s["dtype"])).name
    s["max_reduction"] = check_max_reduction(s["max_reduction"])
    check_integer("n_iter", s["n_iter"], 0)
    check_integer("demix_steps", s["demix_steps"], 1)
    s["channels"] = None if s["channels"] is None else as_choice(s["channels"])
    if not _is_one_of(s["reference"], None, "own", "auto"):
        check_integer('reference, unless it is "own" or "auto",', s["reference"], 0)
    if not _is_one_of(s["n_sources"], None, "auto"):
        check_integer('n_sources, unless it is "auto",', s["n_sources"], 1)
    for name, lowest in ("seed", 0), ("max_frames", MAX_CHANNELS + 1):
        if s[name] is not None:
            check_integer(name, s[name], lowest)
    for name in "guard", "track_cost", "keep_order", "sync", "mend", "denoise":
        check_choice(name, s[name], (True, False))
    check_choice("dereverb", s["dereverb"], (True, False, "joint", "first", "only"))
    for name in "taps_seconds", "delay_seconds":
        if s[name] is not None:
            check_number(name, s[name], 1e-4, 10)
    if not _is_one_of(s["moving"], True, False, "auto"):
        check_number('moving, unless it is True, False or "auto",', s["moving"], 0.5, 600)
    if not isinstance(s["stft"], STFT | None):
        raise InputError(f"stft must be a bsskit.STFT, not {s['stft']!r}")
    if not (s["callback"] is None or callable(s["callback"])):
        raise InputError(f"callback must be a function, not {s['callback']!r}")
    return s


def _is_one_of(value: object, *choices: object) -> bool:
    return any(isinstance(value, type(choice)) and value == choice for choice in choices)
