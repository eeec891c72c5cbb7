"""What was learned, as a renderer is told it."""

from dataclasses import dataclass, replace
from typing import Any

from .arrays import ComplexArray, IndexArray
from .errors import InputError
from .estimates import Estimates


@dataclass(frozen=True, eq=False)
class Fitted:
    model: Any
    state: Any
    estimates: Estimates


@dataclass(frozen=True, eq=False)
class Learned:
    """Filters for all bins and microphones, in the parts' order of sources, and their model."""

    demixing: ComplexArray  # (bin, source, microphone)
    mixing: ComplexArray  # (bin, microphone, source)
    reference: int  # the microphone at which the sources are heard
    _fitted: Fitted | None = None  # saved filters come without

    @property
    def model(self) -> Any:
        return self._require_model().model

    @property
    def state(self) -> Any:
        """The model's last state."""
        return self._require_model().state

    @property
    def estimates(self) -> Estimates:
        """The last estimates as the model saw them: they give the state's grid and scale."""
        return self._require_model().estimates

    def _require_model(self) -> Fitted:
        if self._fitted is None:
            raise InputError(
                "this renderer needs the source model, which saved filters do not hold: "
                "go on from them with start=filters (--start FILE) instead"
            )
        return self._fitted


def reordered(learned: Learned, order: IndexArray) -> Learned:
    """Number the filters like the sources, unless a renderer has made other sources of them."""
    if len(order) != learned.demixing.shape[1]:
        return learned
    return replace(learned, demixing=learned.demixing[:, order], mixing=learned.mixing[..., order])
