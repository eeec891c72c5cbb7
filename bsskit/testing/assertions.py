"""What the checks of several kinds of part have in common."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..core.arrays import ComplexArray
from .contents import snapshot

# Rounding in a cost or a bound, relative to the size of its terms
ROUNDING = 1e-8


class Violation(AssertionError):
    """A part did not do what it should."""


class Remark(Exception):
    """Something that the author should know, though it breaks no promise."""


class Unsuitable(Exception):
    """The example is not for this check."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise Violation(message)


def require_array(array: Any, shape: tuple[int, ...], what: str) -> None:
    require(np.shape(array) == shape, f"{what} has the shape {np.shape(array)} instead of {shape}")
    require(np.isfinite(array).all(), f"{what} has NaN or infinity")


def require_demixing(demixing: Any, shape: tuple[int, ...]) -> None:
    require_array(demixing, shape, "the demixing")
    require(np.isfinite(np.linalg.slogdet(demixing)[1]).all(), "a demixing matrix is singular")


def require_no_rise(before: float, after: float, n_terms: int, what: str) -> None:
    require(np.isfinite(after), f"{what} led to a value of {after}")
    slack = ROUNDING * (abs(before) + n_terms)
    require(after <= before + slack, f"{what} raised it from {before:.10g} to {after:.10g}")


def require_recovered(found: Any, truth: ComplexArray, least: float, what: str) -> None:
    """Both are (source, microphone, bin, frame). Each bin must come within ``least`` dB."""
    require_array(found, truth.shape, what)
    errors = (abs(found - truth) ** 2).sum(axis=3) / (abs(truth) ** 2).sum(axis=3)
    source, microphone, i = np.unravel_index(errors.argmax(), errors.shape)
    where = f"source {source}" + f" at microphone {microphone}" * (truth.shape[1] > 1)
    snr = -10 * np.log10(errors.max() + 1e-30)
    require(snr >= least, f"in {what}, {where} has an SNR of {snr:.1f} dB in bin {i}, not {least}")


@contextmanager
def unmodified(**inputs: Any) -> Iterator[None]:
    before = {name: _snapshot(value) for name, value in inputs.items()}
    yield
    for name, value in inputs.items():
        require(_snapshot(value) == before[name], f"the {name} was modified in place")


def require_reproducible(part: Any, run: Callable[[Any], Any]) -> None:
    """``run`` takes a part, seeds any generator afresh, and returns arrays."""
    with unmodified(part=part):
        first, second = run(part), run(part)
    require(_same(first, second), "the same inputs and seed gave two different results")
    require(
        _same(first, run(pickle.loads(pickle.dumps(part)))), "a pickled copy gave another result"
    )


def _same(first: Any, second: Any) -> bool:
    return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(first, second, strict=True))


def _snapshot(value: Any) -> bytes:
    try:
        return snapshot(value)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise Violation(f"a {type(value).__name__} does not pickle: {error}") from error
