"""A comparison as CSV, with a row for each run."""

import csv
from pathlib import Path

from .table import Comparison

_FORMULA_MARKS = "=", "+", "-", "@"


def write_csv(path: Path, found: Comparison) -> None:
    """A run that failed has no time and no scores."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(["method", "case", "seed", "seconds", *found.metrics])
        for run in found.counted_runs():
            figures = [run.seconds, *(round(run.score(metric), 6) for metric in found.metrics)]
            cells = [None] * len(figures) if run.status == "failed" else figures
            writer.writerow([_as_text(run.method), _as_text(run.case), run.seed, *cells])


def _as_text(name: str) -> str:
    """A spreadsheet would run a name such as =1+1, even in quotes, but not after an apostrophe."""
    return f"'{name}" if name.lstrip().startswith(_FORMULA_MARKS) else name
