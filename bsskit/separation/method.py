"""A method: a preset or a ready Separator, with the caller's overrides."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ..core.errors import Advice, InputError, option
from ..core.registry.catalogue import lookup
from ..core.stft import STFT
from ..diarization.pipeline import REQUESTED, Guidance, Request, diarize_by_default
from ..diarization.scene import Scene, SourceCount, count_sources
from ..diarization.shared_channels import split_by_voice
from ..diarization.talkers.diarizer import Talkers
from ..parts.starts.warm import implied_by
from .blocks.block_length import block_seconds
from .estimation import Estimation
from .presets import Outline, Preset, best_filters
from .resolve import ask_for_demixing, merge
from .settings import NAMES, Settings

_Self = TypeVar("_Self", bound="Method")


@dataclass(frozen=True)
class Method:
    """How to separate. The settings are checked up front, as far as that needs no recording."""

    name: str | None
    base: Preset | Settings
    overrides: dict[str, Any]
    saves_filters: bool = False  # then it refuses a separation that no fixed filters give

    @classmethod
    def of(cls: type[_Self], method: str | Settings, overrides: dict[str, Any]) -> _Self:
        if unknown := sorted(overrides.keys() - {*NAMES}):
            raise InputError(f"there is no setting {unknown[0]!r}; choose from {', '.join(NAMES)}")
        # Specs become parts here, so that it also works in a process that lacks their names.
        given = Settings(**overrides)._given
        overrides = {name: given[name] for name in [*overrides, *implied_by(given["start"])]}
        if isinstance(method, Settings):
            return cls(None, method, overrides)
        return cls(method, lookup("method", method).factory, overrides)

    def request(self, ids: Collection[str] = ()) -> Request:
        """Return the settings of the steps that come before the preset is asked."""
        return Request(**{name: self._known(name) for name in REQUESTED}, ids=ids)

    def configure(self, scene: Scene) -> Estimation:
        """Ask the preset, and ask again if its choice calls for a diarization or a count."""
        wanted, diarizer = self.overrides.get("n_sources"), getattr(self.base, "diarizer", None)
        if isinstance(diarizer, Talkers) and self.guide is None and self._known("n_sources"):
            scene = split_by_voice(diarizer, wanted, scene)
        settings = self._chosen(scene, None if wanted == "auto" else wanted)
        self._check_saving(settings, scene)
        if diarizer and settings.guide is None and settings.n_sources:
            may_guide = bool(settings.spatial and settings.moving) and "start" not in self.overrides
            scene = diarize_by_default(diarizer, self.request(), scene, may_guide=may_guide)
        moving = _block_seconds(settings, scene)
        if isinstance(self.base, Settings):
            settings = replace(settings, moving=moving)
        elif settings.n_sources == "auto" or settings.moving or settings.spatial:
            guide = (settings.guide or diarizer) if scene.guide else None
            again = self._chosen(scene, settings.n_sources, settings, moving)
            settings = replace(again, n_sources=settings.n_sources, moving=moving, guide=guide)
        self._check_saving(settings, scene)
        return Estimation(settings, scene, self._advise)

    def _chosen(
        self, scene: Scene, n_sources: Any, first: Settings | None = None, moving: float = False
    ) -> Settings:
        if isinstance(self.base, Settings):
            return self._ready
        count = count_sources(n_sources, scene, may_move=bool(first and first.moving))
        all_overlap = bool(first and first.spatial) and scene.overlap_in_quiet
        outline = self._outline(scene, count, float(moving) or None, all_overlap)
        return self._chosen_for(outline, scene.screening.share_nothing)

    def _chosen_for(self, outline: Outline, share_nothing: bool = False) -> Settings:
        assert not isinstance(self.base, Settings)
        choice: object = self.base(outline)
        if isinstance(choice, dict):
            choice = Settings(**choice)
        if not isinstance(choice, Settings):
            raise InputError(f"the method {self.name} must return a Separator, not {choice!r}")
        if (choice.channels, choice.guide, choice.sync, choice.mend) != (None, None, True, True):
            raise InputError(
                f"the method {self.name} must leave channels, sync, mend and guide to its caller"
            )
        chosen = choice._given
        # Tracks with no bleed come through as they are.
        if share_nothing and choice.denoise and not outline.spatial:
            chosen |= {"spatial": None, "denoise": False} | best_filters(choice.stft or STFT())
        return Settings(**merge(chosen, self.overrides, outline, self._always))

    def _outline(
        self, scene: Scene, count: SourceCount, steady: float | None, all_overlap: bool
    ) -> Outline:
        assert scene.recording
        return Outline(
            seconds=scene.recording.sounding_seconds,
            rate=scene.recording.rate,
            n_channels=scene.recording.n_channels,
            n_sources=count.n_sources,
            crowded=count.n_sources > count.n_channels,
            steady_seconds=steady,
            at_once_in_quiet=all_overlap and self.guide is None,
            guided=scene.guide is not None,
            **self._wishes,
        )

    @property
    def _wishes(self) -> dict[str, Any]:
        """What an outline says of the caller's overrides."""
        return {
            "denoise": self.overrides.get("denoise", False),
            "dereverb": bool(self.overrides.get("dereverb")),
            "spatial": any(self.overrides.get(name) is not None for name in ("spatial", "guide")),
        }

    def _check_saving(self, settings: Settings, scene: Scene) -> None:
        if self.saves_filters and (settings.moving or settings._config.spatial or scene.shared):
            raise InputError(
                "this separation cannot be saved as filters: moving, denoising, more sources than "
                "microphones, guides and spatial models, as in the method speech, change from "
                f"frame to frame; leave out {option('save_filters', '--save-filters')}"
            )

    def _advise(self, message: str) -> str:
        """Leave out of any advice what is in use already."""
        in_use = {str(self.name), *(self._always.keys() - self.overrides.keys())}
        return message.without(in_use) if isinstance(message, Advice) else message

    @property
    def _always(self) -> dict[str, Any]:
        return getattr(self.base, "always", {})

    def _known(self, name: str) -> Any:
        """Return a setting, as far as it is known before the preset sees the recording."""
        ready = self.base if isinstance(self.base, Settings) else Settings
        its_own = self._always.get(name, getattr(ready, name))
        given = self.overrides.get(name, its_own)
        return (its_own or given) if name == "dereverb" and given is True else given

    @property
    def guide(self) -> Guidance | None:
        return self._known("guide")

    @property
    def is_about_talkers(self) -> bool:
        return self._always.get("n_sources") == "auto" or self.guide is not None

    @property
    def has_a_spatial_model(self) -> bool:
        """Whether a spatial model takes the place of demixing filters, for any recording."""
        is_its_own = self._always.get("denoise") and not ask_for_demixing(self.overrides)
        return bool(is_its_own or self._known("spatial"))

    def as_text(self) -> dict[str, str]:
        """Return the settings as a batch's receipt states them."""
        if isinstance(self.base, Settings):
            return self._ready._as_text()
        texts = Settings(**self.overrides)._as_text()
        changed = {name: text for name, text in texts.items() if name in self.overrides}
        return {"method": str(self.name)} | changed

    def reset_as_text(self) -> dict[str, str]:
        """Return the preset's settings that were put back to defaults, which `as_text` omits."""
        its_own = set(self._always)
        if self._known("spatial") or self._known("denoise"):  # then `linear` is not the default
            its_own.add("renderer")
        undone = (its_own & self.overrides.keys()) - self.as_text().keys()
        return {name: str(self.overrides[name]) for name in undone}

    def explicit_defaults(self) -> list[str]:
        """Name a Separator's settings that `as_text` cannot tell from their defaults."""
        return self._ready._explicit_defaults() if isinstance(self.base, Settings) else []

    @property
    def _ready(self) -> Settings:
        assert isinstance(self.base, Settings)
        return Settings(**merge(self.base._given, self.overrides))


def _block_seconds(settings: Settings, scene: Scene) -> float:
    """Turn the setting `moving` into the length of the blocks, or False."""
    if not (settings.moving is True or settings.moving == "auto"):
        return float(settings.moving) or False
    if scene.guide:  # whose blocks follow in any case
        return False
    n_sources = count_sources(settings.n_sources, scene, may_move=True).n_sources
    follows = settings.moving is True or scene.shows_a_move(n_sources)
    return follows and block_seconds(scene, n_sources)
