"""Fitting the estimator that the settings call for, to the whole recording."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ..core import progress
from ..core.errors import InputError, Listener, listening, option, warn
from ..core.loop import Iteration
from ..diarization.scene import Scene, SourceCount
from ..preprocess.spectrogram import Spectrogram
from ..preprocess.wpe import WPEConfig
from .blocks.guided import count_blocks
from .diagnostics.outputs import diagnose
from .estimators.config import Config
from .estimators.fit import Fit, Watcher, learn, learn_taps
from .estimators.problem import prepare
from .output import Separation
from .render import count_outputs
from .settings import Settings

AsResult = Callable[[Separation], Any]  # makes what a callback gets from `Iteration.result`

_SKETCH_FRAMES = 32  # for each talker, and for the pauses


@dataclass(frozen=True, eq=False)
class Estimation:
    """A method that has seen the recording, and is ready to fit it."""

    settings: Settings
    scene: Scene
    advise: Listener

    def __post_init__(self) -> None:
        config, dereverb = self.settings._config, option("dereverb=True", "--dereverb")
        if not config.dereverb and config.order != WPEConfig(None, None):
            raise InputError(f"the taps and their delay are for {dereverb}: add that")

    @cached_property
    def spectrogram(self) -> Spectrogram:
        return self.scene.spectrogram_in(self.settings.stft)

    @cached_property
    def count(self) -> SourceCount:
        return self.settings._config.source_count(self.scene)

    @property
    def n_outputs(self) -> int:
        renderer = self.settings._config.renderer
        return count_outputs(renderer, self.count.n_sources) + len(self.count.passed)

    def fit(self, as_result: AsResult) -> Separation:
        config = self.settings._config
        if config.earlier_taps and not config.dereverb:
            dereverb = option("dereverb=True", "--dereverb")
            warn(f"the filters to start from hold taps, which only {dereverb} keeps")
        watch = self._watcher(as_result)
        with listening(self.advise):
            if config.dereverb == "only":
                fitted = learn_taps(config, self.spectrogram, _with_progress(config, watch))
            else:
                fitted = self._fit_estimator(config, watch)
        return Separation.of(fitted, self.scene, self.settings, watch)

    def _fit_estimator(self, config: Config, watch: Watcher | None) -> Fit:
        # Each guided block starts from the guide, so the whole recording needs no iterations.
        has_blocks = bool(self.scene.guide) and count_blocks(config, self.spectrogram) > 1
        if reason := config.estimator.why_the_cost_may_rise():
            warn(reason)
        progress.begin("choosing frames", passes=1)
        first = self._for_a_sketch(config) if has_blocks else config
        problem = prepare(first, self.spectrogram, self.scene)
        fitted = learn(problem, _with_progress(problem.config, watch))
        del problem  # which is large
        diagnose(fitted, self.scene)
        fitted = replace(fitted, evidence=None)
        return fitted.as_a_fallback(config) if has_blocks else fitted

    def _for_a_sketch(self, config: Config) -> Config:
        """Learn just enough to tell each talker's microphone, and to render silent blocks."""
        most = _SKETCH_FRAMES * (self.count.n_sources + 1)
        if not config.whole_grid:  # whose frames are one run, which must hold every talker
            config = replace(config, max_frames=min(config.max_frames or most, most))
        return config.with_spatial(n_iter=0)

    def _watcher(self, as_result: AsResult) -> Watcher | None:
        settings, scene = self.settings, self.scene

        def watch(number: int, costs: tuple[float, ...], finish: Callable[[], Fit]) -> None:
            def result() -> Any:
                return as_result(Separation.of(finish(), scene, settings))

            assert settings.callback
            cost = costs[-1] if costs else None
            settings.callback(Iteration(number, settings.n_iter, cost, result))

        return watch if settings.callback else None


def _with_progress(config: Config, watch: Watcher | None) -> Watcher | None:
    """Report progress by the iterations, or by the reading if there are none."""
    n_iter = config.estimator.n_iter
    progress.begin("learning", passes=0 if n_iter else 2)

    def paced(number: int, costs: tuple[float, ...], finish: Callable[[], Fit]) -> None:
        progress.reached(number / (n_iter + 1))
        if watch:
            watch(number, costs, finish)

    return paced if progress.is_followed() else watch
