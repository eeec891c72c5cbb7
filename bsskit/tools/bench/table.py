"""Summarize the runs of a bench in a row for each method."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ...core.arrays import RealArray
from ...core.errors import check_choice
from ..metrics import METRICS
from .log import Run
from .sweep import Variant

_CONFIDENCE = 0.95


@dataclass(frozen=True)
class Row:
    """One method's figures, by the first metric. A run's score is the mean over its sources.

    Attributes:
        method: The method's label, with any swept settings.
        mean: The mean score.
        worst: The lowest score of a run.
        difference: The mean difference from the first method, or None for that method.
        interval: The 95% interval of that difference, given two or more cases or seeds.
        counted_right: The number of runs with one output a source.
        failed: The number of runs in which the method failed.
        seconds: The median time of the runs that did not fail.
        seed_deviation: The standard deviation of the seeds' means, given two or more seeds.
        means: The mean score by each metric.
        base: The method's label without the swept settings.
        settings: The value of each swept setting that the method has, as text.
    """

    method: str
    mean: float
    worst: float
    difference: float | None
    interval: tuple[float, float] | None
    counted_right: int
    failed: int
    seconds: float | None
    seed_deviation: float | None
    means: dict[str, float]
    base: str
    settings: dict[str, str]


@dataclass(frozen=True)
class Comparison:
    """The scores that `bench` returns.

    Attributes:
        cases: The names of the cases that could be scored.
        methods: A row of figures for each method, and for each value of its swept settings.
        runs: All runs, by case, then by method and then by seed.
        notes: Warnings that a reader of the figures should know of.
        metrics: The names of the metrics. The rows' figures are by the first.
        n_seeds: The number of runs of a method on a case.
    """

    cases: list[str]
    methods: list[Row]
    runs: list[Run]
    notes: list[str]
    metrics: list[str] = field(default_factory=lambda: ["sdr"])
    n_seeds: int = 1

    @classmethod
    def of(
        cls, runs: list[Run], variants: Sequence[Variant], metrics: list[str], n_seeds: int
    ) -> "Comparison":
        """Summarize `runs` of the `variants` by the `metrics`, for `n_seeds` seeds.

        A case that was unusable in any run is left out.
        """
        unusable = {run.case for run in runs if run.status == "unusable"}
        cases = [*dict.fromkeys(run.case for run in runs if run.case not in unusable)]
        found = cls(cases, [], runs, [], metrics, n_seeds)
        found.methods.extend(found._row(each, variants[0]) for each in variants)
        return found

    def counted_runs(self, method: str | None = None) -> list[Run]:
        """Return the runs on the cases that could be scored: all, or those of one `method`."""
        cases = set(self.cases)
        return [run for run in self.runs if run.case in cases and method in (None, run.method)]

    def scores(self, method: str, metric: str | None = None) -> RealArray:
        """Return the scores (case, seed) of the `method` by a `metric`; by default, the first."""
        metric = metric or self.metrics[0]
        check_choice("the metric", metric, dict.fromkeys([*self.metrics, "sdr"]))
        if not (scores := [run.score(metric) for run in self.counted_runs(method)]):
            check_choice("the method", method, [row.method for row in self.methods])
        return np.reshape(scores, (-1, self.n_seeds))

    def gains(self, method: str) -> RealArray:
        """Return the SDR improvements in dB of the `method`, as (case,), averaged over seeds."""
        return self.scores(method, "sdr").mean(axis=1)

    def as_dict(self) -> dict[str, Any]:
        """Return all fields in a form that JSON can hold."""
        runs = [asdict(run) | {"gain": run.gain} for run in self.runs]
        return asdict(self) | {"runs": runs}

    def title(self) -> str:
        """Return what the table's figures are, and of how many cases and seeds."""
        cases = f"{len(self.cases)} case{'s' * (len(self.cases) > 1)}"
        seeds = f" with {self.n_seeds} seeds each" * (self.n_seeds > 1)
        return f"{METRICS[self.metrics[0]].title}, on {cases}{seeds}"

    def table(self) -> list[list[str]]:
        """Return rows of text cells: the headings, and then a row for each method."""
        rows = [self._cells(row) for row in self.methods]
        return [list(rows[0]), *(list(cells.values()) for cells in rows)]

    def _cells(self, row: Row) -> dict[str, str]:
        first, *others = (METRICS[name] for name in self.metrics)
        cells = {"method": row.method, "mean": first.format(row.mean)}
        if row.seed_deviation is not None:
            cells["sd of seeds"] = first.format(row.seed_deviation)
        return cells | {
            "worst": first.format(row.worst),
            "difference": "" if row.difference is None else first.format(row.difference, "+"),
            "95% interval": " to ".join(first.format(end, "+") for end in row.interval or ()),
            **{metric.heading: metric.format(row.means[metric.name]) for metric in others},
            "counts right": f"{row.counted_right} of {len(self.cases) * self.n_seeds}",
            "failed": str(row.failed),
            "time": "" if row.seconds is None else f"{row.seconds:.2f} s",
        }

    def _row(self, variant: Variant, first: Variant) -> Row:
        runs, scores = self.counted_runs(variant.label), self.scores(variant.label)
        scored = [run for run in runs if run.status != "failed"]
        differences = None if variant is first else scores - self.scores(first.label)
        return Row(
            method=variant.label,
            mean=float(scores.mean()),
            worst=float(scores.min()),
            difference=None if differences is None else float(differences.mean()),
            interval=None if differences is None else interval_of_the_mean(differences),
            counted_right=sum(run.n_outputs == len(run.gains) for run in scored),
            failed=len(runs) - len(scored),
            seconds=float(np.median([run.seconds for run in scored])) if scored else None,
            seed_deviation=float(scores.mean(axis=0).std(ddof=1)) if self.n_seeds > 1 else None,
            means={name: float(self.scores(variant.label, name).mean()) for name in self.metrics},
            base=variant.base,
            settings=variant.settings,
        )


def interval_of_the_mean(values: RealArray) -> tuple[float, float] | None:
    """Return Student's 95% interval for values (case, seed), with both drawn at random.

    The runs are not independent: a case's share its difficulty, and a seed's share their first
    state. So this is a two-way analysis of variance, with approximate degrees of freedom
    (Satterthwaite 1946). It is never narrower than the interval of the cases' means alone.
    """
    from scipy.special import stdtrit  # slow to import

    if values.size < 2:
        return None
    values = values.T if len(values) == 1 else values  # of one case, only the seeds vary
    (n_cases, n_seeds), mean = values.shape, float(values.mean())
    by_case, by_seed = values.mean(axis=1, keepdims=True), values.mean(axis=0)
    variance, dof = by_case.var(ddof=1) / n_cases, n_cases - 1.0
    if n_seeds > 1:
        dofs = np.array([n_cases - 1, n_seeds - 1, (n_cases - 1) * (n_seeds - 1)])
        of_seeds = by_seed.var(ddof=1) / n_seeds
        of_both = ((values - by_case - by_seed + mean) ** 2).sum() / dofs[2] / values.size
        if of_seeds > of_both:
            terms = np.array([variance, of_seeds, -of_both])
            variance = terms.sum()
            dof = np.clip(1 / ((terms / variance) ** 2 / dofs).sum(), 1, dof)
    reach = float(stdtrit(dof, (1 + _CONFIDENCE) / 2) * variance**0.5)
    return mean - reach, mean + reach
