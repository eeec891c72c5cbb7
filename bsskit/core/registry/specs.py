"""Specs: a part's name and settings as text, such as ``t-psdtf:n_bases=8,dof=1``."""

import ast
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError

_WORDS = {"true": True, "false": False, "none": None, "inf": float("inf")}


def parse(spec: str) -> tuple[str, dict[str, str]]:
    """Split a spec into its name and the text of each setting."""
    name, _, rest = spec.partition(":")
    settings = {}
    # A comma starts a new setting only before "key=", so values may be lists.
    for item in re.split(r",(?=\s*[\w-]+\s*=)", rest) if rest.strip() else []:
        key, equals, text = item.partition("=")
        key = key.strip().replace("-", "_")
        if not equals or key in settings:
            raise InputError(f"cannot read {spec!r}: write name:setting=value,setting=value")
        settings[key] = text.strip()
    return name.strip(), settings


def defaults(factory: Callable[..., object]) -> dict[str, Any]:
    """Return a part's settings; those without a default are ``inspect.Parameter.empty``."""
    return {key: setting.default for key, setting in inspect.signature(factory).parameters.items()}


def build(
    name: str, factory: Callable[..., Any], texts: Mapping[str, str], **values: object
) -> Any:
    """Make a part from settings given as text and as values."""
    known = inspect.signature(factory).parameters
    for key in *texts, *values:
        if key not in known:
            valid = f"its settings are {', '.join(known)}" if known else "it has none"
            raise InputError(f"{name} has no setting {key!r}; {valid}")
    settings = {key: _read(name, known[key], text) for key, text in texts.items()} | values
    try:
        return factory(**settings)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: {error}") from error


def _read(name: str, setting: inspect.Parameter, text: str) -> object:
    # An annotation may be a type or its name; without one, the default shows the type.
    is_annotated = setting.annotation is not setting.empty
    annotation = setting.annotation if is_annotated else type(setting.default)
    kind = getattr(annotation, "__name__", annotation)
    if kind == "str":
        return text
    value = read_value(text)
    if kind == "float" and type(value) is int and abs(value) < 1e300:
        return float(value)
    if kind in ("int", "float", "bool") and type(value).__name__ != kind:
        wanted = {"int": "an integer", "float": "a number", "bool": "true or false"}[kind]
        raise InputError(f"{name}: {setting.name} must be {wanted}, not {text!r}")
    return value


def read_value(text: str) -> Any:
    """Read a Python literal or one of a few words. Anything else stays text."""
    try:
        return _WORDS[text.lower()] if text.lower() in _WORDS else ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return text


def write_settings(settings: Mapping[str, object]) -> list[str]:
    return [f"{key}={write_value(value)}" for key, value in settings.items()]


def write_value(value: object) -> str:
    if value is inspect.Parameter.empty:
        return "?"
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return value if isinstance(value, str) else repr(value).replace(", ", ",")
