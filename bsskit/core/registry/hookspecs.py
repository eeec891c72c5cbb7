"""The hooks through which a plugin offers its parts. Each returns them by name.

Hooks only register: none is called while a recording is separated.
"""

from collections.abc import Callable, Mapping
from typing import Any

import pluggy

from ..parts import (
    DemixUpdater,
    Diarizer,
    Mixer,
    Renderer,
    Scaling,
    SourceModel,
    SpatialModel,
    Start,
)

hookspec = pluggy.HookspecMarker("bsskit")
hookimpl = pluggy.HookimplMarker("bsskit")


@hookspec
def bsskit_mixers() -> Mapping[str, type[Mixer]] | None:
    """Mixers, for ``bsskit mix --mixer``."""


@hookspec
def bsskit_models() -> Mapping[str, type[SourceModel]] | None:
    """Source models, for ``Separator(model=...)`` and ``--model``."""


@hookspec
def bsskit_updaters() -> Mapping[str, type[DemixUpdater]] | None:
    """Demixing updaters, for ``Separator(updater=...)`` and ``--updater``."""


@hookspec
def bsskit_spatial_models() -> Mapping[str, type[SpatialModel]] | None:
    """Spatial models, for ``Separator(spatial=...)`` and ``--spatial``."""


@hookspec
def bsskit_starts() -> Mapping[str, type[Start]] | None:
    """Starts, for ``Separator(start=...)`` and ``--start``."""


@hookspec
def bsskit_scalings() -> Mapping[str, type[Scaling]] | None:
    """Scalings, for ``Separator(scaling=...)`` and ``--scaling``."""


@hookspec
def bsskit_renderers() -> Mapping[str, type[Renderer]] | None:
    """Renderers, for ``Separator(renderer=...)`` and ``--renderer``."""


@hookspec
def bsskit_diarizers() -> Mapping[str, type[Diarizer]] | None:
    """Diarizers, for ``Separator(guide=...)`` and ``--guide``."""


@hookspec
def bsskit_methods() -> Mapping[str, Callable[[Any], object]] | None:
    """Presets, for ``separate(method=...)`` and ``--method``."""
