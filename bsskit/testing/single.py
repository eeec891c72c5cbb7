"""The check of a model, an updater or a start in single precision."""

from typing import Any

import numpy as np

from ..core.parts import DemixUpdater, SourceModel, Start
from .assertions import Remark, Unsuitable
from .example import Example
from .problems import Known, learn

_CLOSE = 0.03  # of the filters' size


def agrees_in_single_precision(part: SourceModel | DemixUpdater | Start, example: Example) -> None:
    """No part promises this, so a failure is only a remark."""
    settings: dict[str, Any] = {"model": "laplace", "updater": "vcd", "n_iter": 2}
    kinds = {"model": SourceModel, "updater": DemixUpdater, "start": Start}
    settings |= {name: part for name, kind in kinds.items() if isinstance(part, kind)}
    mixture = Known.of(example, contrast=30).mixture
    try:
        double = learn(mixture, example, **settings).demixing
    except Exception as error:  # the other checks tell why
        raise Unsuitable(str(error)) from error
    try:
        single = learn(mixture, example, **settings, dtype="float32").demixing
    except Exception as error:
        raise Remark(f'with dtype="float32" it fails: {error!r}') from error
    if np.linalg.norm(single - double) > _CLOSE * np.linalg.norm(double):
        raise Remark('with dtype="float32", whose arrays are complex64, it gives other filters')
