"""The methods that the bench compares: presets, compositions of parts, and any function."""

import hashlib
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import RealArray
from ...core.errors import InputError, check_distinct, check_integer
from ...core.loop import Iteration
from ...core.parts import Part
from ...core.registry.catalogue import INTERFACES, describe, registered, unknown
from ...core.registry.specs import write_settings
from ...io.manifest import OutputStaging
from ...io.reading import load_signals
from ...io.recording import as_samples, check_finite
from ...io.staging import Staging, numbered
from ...io.writing import write_wav
from ...separation.estimators.config import SpatialEstimator
from ...separation.separator import Separator, with_a_method
from ...separation.settings import NAMES
from ..files import Job
from ..inputs import Inputs
from ..outputs import Outputs
from .log import stamp_of_code
from .tuning import TunedMethod

Function = Callable[[RealArray, int, int], ArrayLike]  # of a mixture, its rate and the true count
Given = str | Separator | Mapping[str, Any] | Function
Methods = Given | Iterable[Given] | Mapping[str, Given]
Watch = Callable[[Iteration], object] | None

TRUE_COUNT = "N"
_KINDS = [kind for kind in INTERFACES if kind != "mixer"]


class Separated(NamedTuple):
    files: list[Path]
    microphones: list[int]  # at which each is heard
    objective: str = ""


def label_methods(methods: Methods) -> dict[str, "BenchMethod"]:
    if isinstance(methods, Mapping):
        labels, given = [str(label) for label in methods], list(methods.values())
    else:
        is_one = isinstance(methods, str) or not isinstance(methods, Iterable)
        given = [methods] if is_one else list(methods)  # type: ignore[arg-type]
        labels = [
            each if isinstance(each, str) else getattr(each, "__name__", f"method {number}")
            for number, each in enumerate(given, 1)
        ]
    if not given:
        raise InputError("give at least one method")
    check_distinct("the method", labels)
    return dict(zip(labels, map(_as_method, given), strict=True))


def _as_method(given: Given) -> "BenchMethod":
    if isinstance(given, str | Separator):
        given = {"method": given}
    if callable(given):
        seed = _parameters(given).get("seed", 0)
        is_seeded = isinstance(given, partial) and "seed" in given.keywords
        return _FunctionMethod(given, int(seed) if isinstance(seed, Integral) else None, is_seeded)
    if not isinstance(given, Mapping):
        raise InputError(
            f"a method must be a name, a Separator, its keywords or a function, not {given!r}"
        )
    keywords = dict(given)
    if isinstance(keywords.get("method"), str):
        keywords = _parse_parts(keywords.pop("method")) | keywords
    gets_true_count = keywords.get("n_sources") == TRUE_COUNT
    if gets_true_count:
        del keywords["n_sources"]
    keywords = with_a_method(keywords)
    method = TunedMethod.of(keywords.pop("method", "auto"), keywords)
    return _SeparatorMethod(method, gets_true_count)


def _parse_parts(text: str) -> dict[str, Any]:
    """Read text such as ``ilrma+staged`` or ``nmf:n_bases=4+iss``. A preset must come first."""
    methods, keywords = registered("method"), {}
    specs = [text] if text in methods else re.split(r"\+(?=\s*[^\W\d])", text)
    if specs[0].strip() in methods:
        keywords["method"] = specs.pop(0).strip()
    for spec in specs:
        name = spec.partition(":")[0].strip()
        kinds = [kind for kind in _KINDS if name in registered(kind)]
        if name in methods and not kinds:
            raise InputError(
                f"in {text!r}, the method {name} must come first and takes no settings: give them "
                "to a part, as in ilrma+nmf:n_bases=4"
            )
        if not kinds:
            parts = [each for kind in _KINDS for each in registered(kind)]
            raise unknown("method or part", name, [*dict.fromkeys([*methods, *parts])])
        keyword = kinds[0].replace("diarizer", "guide")
        if keyword in keywords:
            raise InputError(f"{text!r} has more than one {kinds[0]}")
        if kinds[1:]:
            raise InputError(f"{name!r} is a {' and a '.join(kinds)}: give it by its keyword")
        keywords[keyword] = spec
    return keywords


@dataclass(frozen=True)
class _SeparatorMethod:
    method: TunedMethod
    gets_true_count: bool

    @property
    def seed(self) -> int | None:
        seed = self.method._known("seed")
        return None if seed is None else int(seed)

    @property
    def is_seeded(self) -> bool:
        """Whether the caller chose its seed."""
        return "seed" in self.method.overrides or bool(self.seed)

    def with_seed(self, seed: int) -> "_SeparatorMethod":
        return self.set("seed", seed)

    def sweepable(self) -> list[str]:
        """Name its parts' settings, each also as ``model.n_bases``, and the keywords."""
        of_parts = self.method.part_settings()
        return [*(key.partition(".")[2] for key in of_parts), *of_parts, *NAMES]

    def set(self, name: str, value: object) -> "_SeparatorMethod":
        method = self.method
        if name in NAMES:
            overrides = TunedMethod.of("auto", method.overrides | {name: value}).overrides
            is_told = self.gets_true_count and name != "n_sources"
            return _SeparatorMethod(replace(method, overrides=overrides), is_told)
        key, *others = (k for k in method.part_settings() if name in (k, k.partition(".")[2]))
        if others:
            raise InputError(f"two parts have the setting {name}: sweep {key} or {others[0]}")
        if key in method.tuning:
            raise InputError(f"{key} is swept twice: give all its values at once")
        return replace(self, method=method.tuned(key, value))

    def stamp(self) -> object:
        """Return what tells this method from any other, and from itself after a change of code."""
        method = self.method
        settings = vars(method.base) if isinstance(method.base, Separator) else {}
        parts = [each for each in (settings | method.overrides).values() if isinstance(each, Part)]
        code = sorted({stamp_of_code(each) for each in [method.base, *parts]})
        callback = method._known("callback")  # which may end a run early
        extras = method.explicit_defaults(), write_settings(method.tuning)
        more = filter(None, [*extras, callback and _stamp_of_function(callback)])
        return method.as_text(), method.reset_as_text(), self.gets_true_count, code, *more

    def separate(
        self, mixture: Path, n_sources: int, folder: Path, watch: Watch = None
    ) -> Separated:
        method, inputs = replace(self.method, watch=watch), Inputs.of(mixture, None, False)
        if self.gets_true_count:
            method = replace(method, overrides=method.overrides | {"n_sources": n_sources})
        job = Job(inputs, folder, method, Outputs(), mixture.stem, mixture.stem)
        with OutputStaging(folder, overwrite=True) as staging:
            result = job.run(staging)
        assert result.separator
        config = result.separator._config
        objective = f"{describe(config.estimator.model)} on {config.stft}"
        if isinstance(config.estimator, SpatialEstimator):
            objective = f"{describe(config.estimator.spatial)} with {objective}"
        return Separated(result.sources, result.microphones, objective)


@dataclass(frozen=True)
class _FunctionMethod:
    function: Function
    seed: int | None = 0
    is_seeded: bool = False

    def with_seed(self, seed: int) -> "_FunctionMethod":
        return self.set("seed", seed) if "seed" in self.sweepable() else replace(self, seed=seed)

    def sweepable(self) -> list[str]:
        return list(_parameters(self.function))

    def set(self, name: str, value: Any) -> "_FunctionMethod":
        changed = replace(self, function=partial(self.function, **{name: value}))
        if name == "seed":
            return replace(changed, seed=check_integer("seed", value, 0), is_seeded=True)
        return changed

    def stamp(self) -> object:
        return _stamp_of_function(self.function)

    def separate(
        self, mixture: Path, n_sources: int, folder: Path, watch: Watch = None
    ) -> Separated:
        (samples,), rate = load_signals([mixture])
        result = self.function(samples, rate, n_sources)
        sources = as_samples(result, "its result", "source").astype(np.float64)
        check_finite(sources, 0, rate, "its source")
        if sources.shape[1] != samples.shape[1]:
            raise InputError(f"it gave {sources.shape[1]} samples for {samples.shape[1]}")
        paths = numbered(folder, "source", len(sources))
        with Staging(overwrite=True) as staging:
            for path, source in zip(paths, sources, strict=True):
                write_wav(staging, path, source, rate)
        return Separated(paths, [0] * len(paths))


def _stamp_of_function(function: object) -> object:
    return hashlib.sha256(cloudpickle.dumps(function)).hexdigest(), stamp_of_code(function)


def _parameters(function: Function) -> dict[str, Any]:
    """Return the defaults of a function's parameters after the three that the bench gives."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # as for some compiled functions
        return {}
    return {
        each.name: each.default
        for n, each in enumerate(parameters)
        if each.kind == each.KEYWORD_ONLY or (n > 2 and each.kind == each.POSITIONAL_OR_KEYWORD)
    }


BenchMethod = _SeparatorMethod | _FunctionMethod
