"""Changing the settings of the parts that a preset has yet to choose."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from ...core.errors import InputError
from ...core.loop import Iteration
from ...core.registry import specs
from ...diarization.scene import Scene
from ...separation.method import Method
from ...separation.presets import Outline
from ...separation.settings import Settings

_TUNABLE = "model", "updater", "swapper", "spatial", "start", "scaling", "renderer", "stft"
# What a preset is asked about, to learn beforehand which settings its parts have
_TYPICAL = Outline(seconds=10.0, rate=16000, n_channels=2, n_sources=2)


@dataclass(frozen=True)
class TunedMethod(Method):
    tuning: dict[str, Any] = field(default_factory=dict)  # by names such as "model.n_bases"
    watch: Callable[[Iteration], object] | None = None  # a callback beside the method's own

    def part_settings(self) -> list[str]:
        """Name the settings of the parts that it chooses for a typical recording."""
        return _part_settings(self._typical())

    def tuned(self, name: str, value: object) -> "TunedMethod":
        tuned = replace(self, tuning=self.tuning | {name: value})
        _tuned(self._typical(), tuned.tuning)  # refuses a bad value now
        return tuned

    def _typical(self) -> Settings:
        if isinstance(self.base, Settings):
            return self._ready
        return self._chosen_for(replace(_TYPICAL, **self._wishes))

    def _chosen(self, scene: Scene, *known: Any, **more: Any) -> Settings:
        settings = _tuned(super()._chosen(scene, *known, **more), self.tuning)
        watch, own = self.watch, settings.callback
        if not watch or scene.guide:  # whose blocks would then wait for each other
            return settings

        def both(iteration: Iteration) -> None:
            watch(iteration)
            if own:
                own(iteration)

        return replace(settings, callback=both)


def _part_settings(settings: Settings) -> list[str]:
    parts = {kind: getattr(settings, kind) for kind in _TUNABLE if kind not in settings._idle}
    return [f"{kind}.{name}" for kind, part in parts.items() for name in _settings_of(part)]


def _settings_of(part: object) -> dict[str, Any]:
    names = {} if part is None else specs.defaults(type(part))
    return {name: getattr(part, name) for name in names if hasattr(part, name)}


def _tuned(settings: Settings, tuning: dict[str, Any]) -> Settings:
    for key, value in tuning.items():
        if key not in _part_settings(settings):
            raise InputError(f"on this case the method has no setting {key}")
        kind, name = key.split(".")
        part = getattr(settings, kind)
        changed = specs.build(f"the {kind}", type(part), {}, **_settings_of(part) | {name: value})
        settings = replace(settings, **{kind: changed})
    return settings
