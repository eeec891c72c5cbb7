"""Sweeps: a variant of each method for each value of the settings that it has."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ...core.errors import InputError, check_distinct
from ...core.parts import Part
from ...core.registry.catalogue import describe
from ...core.registry.specs import write_value
from ...separation.settings import NAMES
from .methods import BenchMethod

Sweep = Mapping[str, Iterable[Any]]

_MOST_VARIANTS = 10_000


@dataclass(frozen=True)
class Variant:
    """A method, with a value for each swept setting that it has."""

    base: str  # the method's label
    settings: dict[str, str]  # the values as text
    method: BenchMethod

    @property
    def label(self) -> str:
        return " ".join([self.base, *(f"{name}={text}" for name, text in self.settings.items())])


def variants_of(methods: dict[str, BenchMethod], sweep: Sweep) -> list[Variant]:
    if not isinstance(sweep, Mapping):
        raise InputError(f'sweep must be a dict such as {{"n_bases": [2, 4]}}, not {sweep!r}')
    variants = [Variant(label, {}, method) for label, method in methods.items()]
    # A keyword may choose the part whose setting is swept too, so keywords come first.
    for given in sorted(sweep, key=lambda name: name not in NAMES):
        name, values = str(given).replace("-", "_"), _by_text(given, sweep[given])
        if not any(name in each.method.sweepable() for each in variants):
            known = dict.fromkeys(key for each in variants for key in each.method.sweepable())
            names = ", ".join(key for key in known if "." not in key and key not in NAMES)
            raise InputError(
                f"no method has the setting {name!r}; you can sweep a keyword of Separator such as "
                f"n_iter, or a setting of the parts: {names or 'they have none'}"
            )
        if len(variants) * len(values) > _MOST_VARIANTS:
            raise InputError(f"the sweep has over {_MOST_VARIANTS} rows: give fewer values")
        variants = [new for each in variants for new in _swept(each, name, values)]
    check_distinct("the method", [each.label for each in variants])
    return variants


def _swept(variant: Variant, name: str, values: dict[str, Any]) -> list[Variant]:
    if name not in variant.method.sweepable():
        return [variant]
    return [
        Variant(variant.base, variant.settings | {name: text}, variant.method.set(name, value))
        for text, value in values.items()
    ]


def _by_text(name: str, given: object) -> dict[str, Any]:
    if isinstance(given, str) or not isinstance(given, Iterable) or not (values := list(given)):
        raise InputError(f"the sweep of {name} needs a list of values, not {given!r}")
    texts = [describe(value) if isinstance(value, Part) else write_value(value) for value in values]
    if len(set(texts)) < len(texts):
        raise InputError(f"the sweep has {name}={max(texts, key=texts.count)} twice")
    return dict(zip(texts, values, strict=True))
