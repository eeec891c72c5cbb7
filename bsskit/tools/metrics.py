"""The metrics by name, and STOI. The others come from `bss_eval`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from ..core.arrays import RealArray
from ..core.capture import capturing_warnings
from ..core.errors import InputError, import_extra
from ..core.limits import check_memory

USUAL_METRICS = "sdr", "sir", "sar"

_STOI_TOO_SHORT = 1e-5  # what pystoi returns then
_STOI_LEAST_SECONDS = 0.4
_STOI_BYTES_A_SAMPLE = 100


@dataclass(frozen=True)
class Metric:
    name: str
    is_improvement: bool = True  # whether the bench gives it less the mixture's
    is_in_db: bool = True

    @property
    def attribute(self) -> str:
        """Its name among the fields of `Scores`."""
        return self.name.replace("-", "_")

    @property
    def heading(self) -> str:
        return self.name.upper() + " improvement" * self.is_improvement

    @property
    def title(self) -> str:
        return self.heading + " in dB" * self.is_in_db

    def format(self, value: float, sign: str = "") -> str:
        return f"{value:{sign}.{1 if self.is_in_db else 3}f}"


METRICS = {
    metric.name: metric
    for metric in (
        Metric("sdr"),
        Metric("sir"),
        Metric("sar", is_improvement=False),  # a mixture has no artefacts to improve on
        Metric("si-sdr"),
        Metric("stoi", is_improvement=False, is_in_db=False),
    )
}


def checked_metrics(given: str | Iterable[str]) -> list[str]:
    """Return the names as `METRICS` has them, each once, however they were capitalised."""
    known = {name.replace("-", ""): name for name in METRICS}
    names = []
    for text in [given] if isinstance(given, str) else given:
        if not (name := known.get(re.sub("[-_ ]", "", str(text).lower()))):
            raise InputError(f"there is no metric {text!r}; choose from {', '.join(METRICS)}")
        names.append(name)
    if not names:
        raise InputError("give at least one metric")
    if "stoi" in names:
        import_extra("pystoi", "stoi", "STOI")
    return list(dict.fromkeys(names))


def check_room_for_stoi(n_signals: int, n_samples: int) -> None:
    """STOI takes whole signals, unlike the other metrics."""
    check_memory((16 * n_signals + _STOI_BYTES_A_SAMPLE) * n_samples, "score a shorter piece")


def stoi(reference: RealArray, estimate: RealArray, rate: int) -> float:
    """Return the short-time objective intelligibility (Taal et al. 2011), from 0 to 1."""
    pystoi, value = import_extra("pystoi", "stoi", "STOI"), _STOI_TOO_SHORT
    if len(reference) >= _STOI_LEAST_SECONDS * rate:
        with capturing_warnings(lambda _: None):
            value = float(pystoi.stoi(reference, estimate, rate))
    if value == _STOI_TOO_SHORT:
        raise InputError(f"STOI needs references with over {_STOI_LEAST_SECONDS} s of sound")
    return value
