"""Errors and warnings, and the checks of settings that raise them."""

import importlib
import math
import warnings
from collections.abc import Callable, Collection
from contextlib import AbstractContextManager
from contextvars import ContextVar
from numbers import Integral, Real
from types import ModuleType

from .wording import setting


class InputError(ValueError):
    """Something that the caller can put right: a recording, a file, a setting or a part."""


class BsskitWarning(UserWarning):
    """The work goes on, but the caller should know something."""


Listener = Callable[[str], str | None]  # returns what is to be passed on of a warning
_listeners: ContextVar[tuple[Listener, ...]] = ContextVar("listeners", default=())


class Advice(str):
    """A warning with remedies, each under the name of the option or the method that it needs."""

    finding: str
    remedies: dict[str, str]

    def __new__(cls, finding: str, **remedies: str) -> "Advice":
        text = f"{finding}: {'; '.join(remedies.values())}" if remedies else finding
        advice = super().__new__(cls, text)
        advice.finding, advice.remedies = finding, remedies
        return advice

    def without(self, in_use: Collection[str]) -> str:
        left = {name: text for name, text in self.remedies.items() if name not in in_use}
        return str(Advice(self.finding, **left))


def warn(message: str) -> None:
    """Tell the user something. It is a `BsskitWarning`, unless a listener takes it."""
    passed_on: str | None = message
    for listener in reversed(_listeners.get()):
        passed_on = passed_on and listener(passed_on)
    if passed_on:
        warnings.warn(str(passed_on), BsskitWarning, stacklevel=2)


def listening(listener: Listener) -> AbstractContextManager[None]:
    """Within this context, and in this thread alone, the listener gets each warning first."""
    return setting(_listeners, (*_listeners.get(), listener))


def once() -> Listener:
    """A listener that passes each text on only the first time."""
    told: set[str] = set()

    def unless_told(message: str) -> str | None:
        is_new = message not in told
        told.add(message)
        return message if is_new else None

    return unless_told


def check_integer(name: str, value: object, low: int, high: float = math.inf) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and low <= int(value) <= high:
        return int(value)
    span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
    raise InputError(f"{name} must be an integer {span}, not {value!r}")


def check_number(name: str, value: object, low: float, high: float) -> float:
    if isinstance(value, Real) and not isinstance(value, bool) and low <= float(value) <= high:
        return float(value)
    raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra: install bsskit[{extra}] ({error})"
        ) from error
