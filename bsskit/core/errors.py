"""Errors and warnings, worded for their reader, and the checks of settings that raise them."""

import importlib
import math
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from types import ModuleType
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str], str | None]  # returns what is to be passed on of a warning

_listeners: ContextVar[tuple[Listener, ...]] = ContextVar("listeners", default=())
ON_COMMAND_LINE = ContextVar("on_command_line", default=False)
# The file of each of the caller's channels, if there are several files
CHANNEL_FILES: ContextVar[Sequence[str]] = ContextVar("channel_files", default=())


class InputError(ValueError):
    """An error that the caller can put right: in a recording, a file, a setting or a part."""


class BsskitWarning(UserWarning):
    """A warning that the work goes on, but that the caller should know something."""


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


@contextmanager
def scoped(variable: ContextVar[T], value: T) -> Iterator[None]:
    """Give a context variable a value for the length of a ``with`` block."""
    before = variable.set(value)
    try:
        yield
    finally:
        variable.reset(before)


def warn(message: str) -> None:
    """Tell the user something. It is a `BsskitWarning`, unless a listener takes it."""
    passed_on: str | None = message
    for listener in reversed(_listeners.get()):
        passed_on = passed_on and listener(passed_on)
    if passed_on:
        warnings.warn(str(passed_on), BsskitWarning, stacklevel=2)


def listening(listener: Listener) -> AbstractContextManager[None]:
    """Within this context, and in this thread alone, the listener gets each warning first."""
    return scoped(_listeners, (*_listeners.get(), listener))


def once() -> Listener:
    """Return a listener that passes each text on only the first time."""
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


def check_distinct(what: str, names: Sequence[str]) -> None:
    if len(set(names)) < len(names):
        raise InputError(f"{what} {max(names, key=names.count)} is given twice")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra: install bsskit[{extra}] ({error})"
        ) from error


def option(keyword: str, flag: str) -> str:
    """Return the form that the reader can use, such as ``n_sources=3`` or ``--sources 3``."""
    return flag if ON_COMMAND_LINE.get() else keyword


def sources_option(count: int) -> str:
    return option(f"n_sources={count}", f"--sources {count}")


def speech_option() -> str:
    return option("the method speech", "--method speech")


def channels_option(indices: Sequence[int]) -> str:
    numbers = ",".join(str(index + 1) for index in indices)
    return option(f"channels={list(indices)}", f"--channels {numbers}")


def channel_name(index: int) -> str:
    """Name one channel. Python counts from 0, so there a bare number comes with its index."""
    has_a_file = index < len(CHANNEL_FILES.get())
    return channel_names([index]) + ("" if has_a_file else option(f" (index {index})", ""))


def channel_names(indices: Sequence[int], word: str = "channel") -> str:
    """Name channels by number, counted through all files, or by the file that holds just them."""
    files = CHANNEL_FILES.get()
    if max(indices) >= len(files):
        numbers = ", ".join(str(n + 1) for n in indices)
        return f"{word}s {numbers}" if len(indices) > 1 else f"{word} {numbers}"
    others = {file for n, file in enumerate(files) if n not in indices}
    names = (f"{word} {n + 1} (in {files[n]})" if files[n] in others else files[n] for n in indices)
    return ", ".join(dict.fromkeys(names))
