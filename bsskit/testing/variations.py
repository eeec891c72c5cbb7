"""A part with other settings, from the ranges that it declares."""

import inspect
import math
from typing import Any

import hypothesis
from hypothesis import strategies as st

from ..core.settings import Span, declared_ranges


def varied(part: Any) -> st.SearchStrategy[Any]:
    """Failures shrink towards the settings that were given."""
    names = inspect.signature(type(part)).parameters
    ranges = {key: values for key, values in declared_ranges(type(part)).items() if key in names}
    if not ranges or not all(hasattr(part, name) for name in names):
        return st.just(part)

    def rebuilt(changes: dict[str, Any]) -> Any:
        try:
            return type(part)(**{name: getattr(part, name) for name in names} | changes)
        except ValueError:  # the ranges may hold values that do not go together
            hypothesis.reject()

    changes = {key: st.just(getattr(part, key)) | _values(values) for key, values in ranges.items()}
    return st.fixed_dictionaries(changes).map(rebuilt)


def _values(values: Span | tuple[Any, ...]) -> st.SearchStrategy[Any]:
    if not isinstance(values, Span):
        return st.sampled_from(values)
    low, high = values.low, values.high
    is_wide = low > 0 and high > 30 * low

    def at(percent: int) -> float:
        share = percent / 100
        value = low * math.pow(high / low, share) if is_wide else low + share * (high - low)
        if isinstance(low, int) and isinstance(high, int):
            return round(value)
        return float(min(max(float(f"{value:.3g}"), low), high))

    return (st.sampled_from([0, 100]) | st.sampled_from(range(101))).map(at)
