"""Telling the author what went wrong, and where."""

import re
import traceback
from collections.abc import Callable, Iterable
from types import FrameType
from typing import Any

from ..core.capture import capturing_warnings
from ..core.errors import InputError, option
from ..core.registry.catalogue import describe
from .assertions import Violation
from .example import Example

_CALLERS = tuple(
    f"bsskit.{name}." for name in ("core", "preprocess", "diarization", "separation", "testing")
)

_HINTS = {
    r"solve1?: Input operand": "for a stack of vectors, write solve(A, b[..., None])[..., 0]",
    r"^LinAlgError": (
        "a matrix is singular: put a floor in the cost, or keep the old value where that happens"
    ),
    r"FrozenInstanceError": "a part is frozen: keep what changes in the state",
    r"read-only": "copy an array before you change it",
    r"NoneType": "init() and step() must return the state, and precision() a Precision",
    r"Cannot cast|ComplexWarning|not 'complex'": "spectra and filters are complex; weights real",
    r"broadcast|shape|mismatch|out of bounds|axis|axes|subscripts|dimension": (
        "estimates are (source, bin, frame) and demixing (bin, source, channel). Some bins and "
        "frames may be missing: index by estimates.grid, or set `whole_grid = True`. If the part "
        "is tied to one size, say so with {size}"
    ),
    r"^AttributeError": (
        "docs/api.md lists what a part is given. If a renderer reads one model's state, name it "
        "with {model}"
    ),
    r"divide by zero|invalid value|overflow|ZeroDivision|domain error": (
        "put a floor inside the cost, as in log(variance + ε)"
    ),
}


class CheckFailure(AssertionError):
    """A part failed a check.

    Attributes:
        check: The name of the check.
        reason: What went wrong.
        example: The simplest problem found on which the part fails, if there is one.
        part: The part, with the settings with which it failed.
    """

    def __init__(
        self, check: str, reason: str, example: Example | None, part: object = None
    ) -> None:
        super().__init__(check, reason, example)
        self.check, self.reason, self.example, self.part = check, reason, example, part

    def __str__(self) -> str:
        where = f"\nsmallest example: {self.example}" if self.example else ""
        return f"{self.check}: {self.reason}{where}"


def explained(check: str, error: BaseException, given: object, example: Example) -> CheckFailure:
    """Turn an error into a failure. Only a violation is reported under the name of the check."""
    parts = given if isinstance(given, tuple) else (given,)
    who = " with ".join(map(_name, parts))
    if isinstance(error, Violation):
        return CheckFailure(check, f"{error} ({who})", example, given)
    if isinstance(error, InputError) and error.__cause__ and not is_refusal(error):
        error = error.__cause__  # what the loop has reworded for its users
    text = f"{type(error).__name__}: {error}"
    hints = [f"hint: {hint}" for pattern, hint in _HINTS.items() if re.search(pattern, text)]
    size = option("n_bins= or n_channels=", "--bins or --channels")
    hints = [hint.format(size=size, model=option("model=", "--model")) for hint in hints]
    frames = list(traceback.walk_tb(error.__traceback__))
    lines = [f"{text} ({who})", *_authors_line(frames, parts), *hints[:1]]
    if check.startswith("with the "):
        lines[0] += f", {check}"
    return CheckFailure("an exception was raised", "\n".join(lines), example, given)


class WarningNotes:
    """Tells each warning once, with the author's line and the first example that caused it."""

    def __init__(self, noted: Callable[[str], object]) -> None:
        self._noted, self._told = noted, set[tuple[str, ...]]()

    def run(
        self, function: Callable[[Any, Example], None], given: object, example: Example
    ) -> None:
        parts = given if isinstance(given, tuple) else (given,)

        def tell(warning: Warning | str) -> None:
            frames = list(traceback.walk_stack(None))[::-1]
            text, place = f"{type(warning).__name__}: {warning}", _authors_line(frames, parts)
            if (text, *place) not in self._told:
                self._told.add((text, *place))
                who = " with ".join(map(_name, parts))
                self._noted("\n".join([f"{text} ({who})", *place, f"example: {example}"]))

        with capturing_warnings(tell):
            function(given, example)


def is_refusal(error: BaseException) -> bool:
    """Tell whether the part itself said that it is not made for such an input."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return isinstance(error, InputError) and not _module(frame).startswith(_CALLERS)


def _authors_line(frames: list[tuple[FrameType, int]], parts: Iterable[object]) -> list[str]:
    """Return the innermost line in a plugin's own package, or else in a built-in part."""
    packages = {cls.__module__.partition(".")[0] for part in parts for cls in type(part).__mro__}
    for wanted in packages - {"bsskit", "abc", "builtins"}, {"bsskit"}:
        own = [
            (frame, line)
            for frame, line in frames
            if _module(frame).partition(".")[0] in wanted
            and not _module(frame).startswith(_CALLERS)
        ]
        if own:
            return ["".join(traceback.StackSummary.extract(own[-1:]).format()).rstrip()]
    return []


def _name(part: object) -> str:
    return re.sub(r"^<\S*?(\w+) object at \w+>$", r"\1", describe(part))


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))
