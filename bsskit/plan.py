"""From a method and the caller's changes to a Separator, and `separate`, which runs it."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, fields, replace
from typing import Any

from numpy.typing import ArrayLike

from .core.errors import Advice, InputError, Warn, warn_caller
from .diarizers.talkers import Talkers
from .methods import FASTMNMF_ITERATIONS, MAX_FRAMES, Method, Outline, best_filters
from .pairing import ask_for_filters, implied_by_renderer
from .pipeline import hear
from .registry.catalogue import lookup
from .renderers.full_rank import FullRank
from .separator import (
    USUAL_PARTS,
    Result,
    Separator,
    implied_by,
    separate_in_memory,
    settings_as_text,
    settled,
)
from .spatial.classes import ClassModel
from .spatial.local_gaussian import LocalGaussian
from .stages.diarize import REQUESTED, Guidance, Request, diarize_unasked
from .stages.diarize.shared_channels import split_by_voice
from .stages.diarize.survey import Survey, Tally, count_sources
from .stages.read import read_array
from .updaters.ip import IP


@dataclass(frozen=True)
class Plan:
    """A method, or a ready Separator, with changes to its settings. All is checked up front."""

    name: str | None
    method: Method | Separator
    changes: dict[str, Any]

    @classmethod
    def of(cls, method: str | Separator, changes: dict[str, Any]) -> "Plan":
        valid = [setting.name for setting in fields(Separator)]
        if unknown := sorted(changes.keys() - valid):
            raise InputError(f"there is no setting {unknown[0]!r}; choose from {', '.join(valid)}")
        # Specs become parts here, so that the plan also works in a process that lacks their names.
        checked = Separator(**changes)
        changes = {key: getattr(checked, key) for key in [*changes, *implied_by(checked.start)]}
        if isinstance(method, Separator):
            return cls(None, method, changes)
        return cls(method, lookup("method", method).factory, changes)

    def as_text(self) -> dict[str, str]:
        if isinstance(self.method, Separator):
            return settings_as_text(self._changed(self.method))
        texts = settings_as_text(Separator(**self.changes))
        changed = {key: text for key, text in texts.items() if key in self.changes}
        return {"method": str(self.name)} | changed

    def undone_as_text(self) -> dict[str, str]:
        """The method's own settings that are put back to their defaults, which `as_text` omits."""
        its_own = set(self._its_own)
        if self._known("spatial") or self._known("denoise"):  # then `linear` is not the default
            its_own.add("renderer")
        undone = (its_own & self.changes.keys()) - self.as_text().keys()
        return {key: str(self.changes[key]) for key in undone}

    def advising(self, warn: Warn) -> Warn:
        """Leave out of any advice what is in use already."""
        in_use = {str(self.name), *(self._its_own.keys() - self.changes.keys())}
        return lambda text: warn(text.without(in_use) if isinstance(text, Advice) else text)

    @property
    def _its_own(self) -> dict[str, Any]:
        return getattr(self.method, "always", {})

    @property
    def is_about_talkers(self) -> bool:
        return self._its_own.get("n_sources") == "auto" or self.guide is not None

    @property
    def guide(self) -> Guidance | None:
        return self._known("guide")

    @property
    def has_a_spatial_model(self) -> bool:
        """Whatever the recording, and in the place of demixing filters."""
        is_its_own = self._its_own.get("denoise") and not ask_for_filters(self.changes)
        return bool(is_its_own or self._known("spatial"))

    @property
    def learns_as_it_renders(self) -> bool:
        """Which takes far longer than applying filters."""
        return any(self._known(name) for name in ("spatial", "guide", "denoise", "moving"))

    def request(self, ids: Collection[str] = ()) -> Request:
        return Request(**{name: self._known(name) for name in REQUESTED}, ids=ids)

    def _known(self, name: str) -> Any:
        """A setting, as far as it is known before the method sees the recording."""
        ready = self.method if isinstance(self.method, Separator) else Separator
        its_own = self._its_own.get(name, getattr(ready, name))
        given = self.changes.get(name, its_own)
        return (its_own or given) if name == "dereverb" and given is True else given

    def prepare(
        self, survey: Survey, warn: Warn, vet: Callable[[Separator], None] = lambda _: None
    ) -> tuple[Separator, Survey]:
        """A method chooses again if its first choice calls for a diarization or a census.

        ``vet`` may refuse a choice, and gets the first before anything is counted.
        """
        wanted, own = self.changes.get("n_sources"), getattr(self.method, "diarizer", None)
        if isinstance(own, Talkers) and self.guide is None and self._known("n_sources"):
            survey = split_by_voice(own, wanted, survey, warn)
        first = self._chosen(survey, count_sources(None if wanted == "auto" else wanted, survey))
        vet(first)
        if own and first.guide is None and first.n_sources:
            may_guide = bool(first.spatial and first.moving) and "start" not in self.changes
            survey = diarize_unasked(own, self.request(), survey, warn, may_guide=may_guide)
        if not (first.n_sources == "auto" or first.moving or first.spatial):
            return first, survey
        tally = count_sources(first.n_sources, survey, may_move=bool(first.moving))
        seconds = float(settled(first, survey).moving) or None
        at_once = bool(first.spatial) and survey.are_all_at_once_in_quiet
        again = self._chosen(survey, tally, seconds, at_once)
        guide = (first.guide or own) if survey.guide else None
        separator = replace(again, n_sources=first.n_sources, moving=seconds or False, guide=guide)
        vet(separator)
        return separator, survey

    def _chosen(
        self, survey: Survey, tally: Tally, steady: float | None = None, at_once: bool = False
    ) -> Separator:
        if isinstance(self.method, Separator):
            return self._changed(self.method)
        recording = survey.recording
        assert recording
        outline = Outline(
            seconds=recording.sounding_seconds,
            rate=recording.rate,
            n_channels=recording.n_channels,
            n_sources=tally.n_sources,
            crowded=tally.n_sources > tally.n_channels,
            denoise=self.changes.get("denoise", False),
            dereverb=bool(self.changes.get("dereverb")),
            steady_seconds=steady,
            at_once_in_quiet=at_once and self.guide is None,
            guided=survey.guide is not None,
            spatial=any(self.changes.get(name) is not None for name in ("spatial", "guide")),
        )
        choice = self.method(outline)
        if isinstance(choice, dict):
            choice = Separator(**choice)
        if not isinstance(choice, Separator):
            raise InputError(f"the method {self.name} must return a Separator, not {choice!r}")
        if (
            choice.channels is not None
            or not (choice.sync and choice.mend)
            or choice.guide is not None
        ):
            raise InputError(
                f"the method {self.name} must leave channels, sync, mend and guide to its caller"
            )
        # Tracks with no bleed come through as they are.
        if survey.inspection.share_nothing and choice.denoise and not outline.spatial:
            choice = replace(choice, spatial=None, denoise=False, **best_filters(choice.stft))
        return self._changed(choice, self._given_way(choice, outline))

    def _given_way(self, choice: Separator, outline: Outline) -> dict[str, Any]:
        """A method's own parts give way to those of the caller that they do not fit."""
        implied = implied_by_renderer(self.changes.get("renderer"))
        if outline.guided and self.changes.keys() & {"model", "spatial"}:
            implied["dtype"] = "float64"  # no part promises to work in single precision
        if outline.spatial:
            spatial = self.changes.get("spatial")
            unfit = ["updater", "start", "scaling"] + ["model"] * (
                spatial is not None and not spatial.takes_a_source_model
            )
            taps = {"dereverb": "first"} if choice.dereverb == "joint" else {}
            return implied | {kind: USUAL_PARTS[kind] for kind in unfit} | {"demix_steps": 1} | taps
        if not choice.spatial:
            return {}
        if isinstance(self.changes.get("model"), ClassModel):
            return {"spatial": None, "updater": IP(), "n_iter": FASTMNMF_ITERATIONS}
        if ask_for_filters(self.changes) and not (outline.crowded or "spatial" in self._its_own):
            return {"spatial": None, "renderer": FullRank()} | best_filters(choice.stft)
        return implied | {"spatial": LocalGaussian()} if implied else {}

    def _changed(self, choice: Separator, given_way: dict[str, Any] | None = None) -> Separator:
        changes = (given_way or {}) | self.changes
        if changes.get("dereverb") is True and choice.dereverb:  # the method says how
            changes |= {"dereverb": (given_way or {}).get("dereverb", choice.dereverb)}
        return replace(choice, **changes)


def with_a_method(keywords: dict[str, Any]) -> dict[str, Any]:
    """A model or an updater that comes without one changes a plain Separator, not `auto`."""
    is_plain = "method" not in keywords and keywords.keys() & {"model", "updater"}
    return keywords | ({"method": Separator(max_frames=MAX_FRAMES)} if is_plain else {})


def separate(
    mixture: ArrayLike,
    rate: int,
    method: str | Separator = "auto",
    *,
    images: bool = False,
    **settings: Any,
) -> Result:
    """Separate a mixture (channel, sample) by a method.

    Any keyword of `Separator`, such as ``n_sources`` or ``seed``, overrides the method's choice.
    """
    plan = Plan.of(method, settings)
    request = plan.request()
    survey = hear([read_array(mixture, rate, request.channels)], request, warn_caller)
    separator, survey = plan.prepare(survey, warn_caller)
    return separate_in_memory(separator, survey, images, plan.advising(warn_caller))
