"""From the runs to a row for each method."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ...core.arrays import RealArray
from .trial import Run

_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Row:
    """Of one method. Scores are SDR improvements in dB, by case."""

    method: str
    mean: float
    worst: float
    difference: float | None  # from the first method, on the same cases
    interval: tuple[float, float] | None  # of that, by Student's t; it takes two cases
    counted_right: int  # the cases with one output a source
    failed: int
    seconds: float | None  # the median, of the runs that did not fail


@dataclass(frozen=True)
class Comparison:
    """What `bench` has found.

    Attributes:
        cases: The names of those that could be scored.
        methods: A row of figures for each method.
        runs: All runs, by case and then by method.
        notes: What a reader of the figures should know.
    """

    cases: list[str]
    methods: list[Row]
    runs: list[Run]
    notes: list[str]

    @classmethod
    def of(cls, runs: list[Run], notes: list[str]) -> "Comparison":
        unusable = {run.case for run in runs if run.status == "unusable"}
        counted = [run for run in runs if run.case not in unusable]
        names = dict.fromkeys(run.method for run in counted)
        first, *others = ([run for run in counted if run.method == name] for name in names)
        rows = [_row(first, None), *(_row(own, _gains(own) - _gains(first)) for own in others)]
        return cls([run.case for run in first], rows, runs, notes)

    def gains(self, method: str) -> RealArray:
        """Its score on each of the cases."""
        cases = set(self.cases)
        return _gains([run for run in self.runs if run.method == method and run.case in cases])

    def as_dict(self) -> dict[str, Any]:
        """Return what JSON can hold."""
        runs = [asdict(run) | {"gain": run.gain} for run in self.runs]
        return asdict(self) | {"runs": runs}

    def table(self) -> list[list[str]]:
        """Return the headings and a row for each method, as text."""
        headings = "method", "mean", "worst", "difference", "95% interval", "counts right"
        return [[*headings, "failed", "time"]] + [
            [
                row.method,
                f"{row.mean:.1f}",
                f"{row.worst:.1f}",
                "" if row.difference is None else f"{row.difference:+.1f}",
                "{:+.1f} to {:+.1f}".format(*row.interval) if row.interval else "",
                f"{row.counted_right} of {len(self.cases)}",
                str(row.failed),
                "" if row.seconds is None else f"{row.seconds:.2f} s",
            ]
            for row in self.methods
        ]


def paired_interval(differences: RealArray) -> tuple[float, float] | None:
    from scipy.special import stdtrit  # slow to import

    if (count := len(differences)) < 2:
        return None
    reach = stdtrit(count - 1, (1 + _CONFIDENCE) / 2) * differences.std(ddof=1) / count**0.5
    return float(differences.mean() - reach), float(differences.mean() + reach)


def _gains(runs: list[Run]) -> RealArray:
    return np.array([run.gain for run in runs])


def _row(runs: list[Run], differences: RealArray | None) -> Row:
    gains, scored = _gains(runs), [run for run in runs if run.status != "failed"]
    return Row(
        method=runs[0].method,
        mean=float(gains.mean()),
        worst=float(gains.min()),
        difference=None if differences is None else float(differences.mean()),
        interval=None if differences is None else paired_interval(differences),
        counted_right=sum(run.n_outputs == len(run.gains) for run in scored),
        failed=len(runs) - len(scored),
        seconds=float(np.median([run.seconds for run in scored])) if scored else None,
    )
