from typing import Any

from ..guides import Guide


def as_guide(given: Any) -> Any:
    return given if isinstance(given, Guide) else Guide.of(given)
