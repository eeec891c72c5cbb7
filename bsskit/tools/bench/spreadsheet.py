"""A comparison as CSV, with a row for each run."""

import csv
from collections.abc import Iterable
from pathlib import Path

from .log import RunId
from .table import Comparison

_COLUMNS = "method", "case", "seed", "seconds"
_FORMULA_MARKS = "=", "+", "-", "@"


def write_csv(path: Path, found: Comparison) -> None:
    """A run that failed has no time and no scores."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow([*_COLUMNS, *found.metrics])
        for run in found.counted_runs():
            figures = [run.seconds, *(round(run.score(metric), 6) for metric in found.metrics)]
            cells = [None] * len(figures) if run.status == "failed" else figures
            writer.writerow([_as_text(run.method), _as_text(run.case), run.seed, *cells])


def holds_only(path: Path, runs: Iterable[RunId], metrics: list[str]) -> bool:
    """Tell whether a file is a CSV that a bench with these runs and metrics would only extend."""
    planned = {(_as_text(m), _as_text(c), "" if seed is None else str(seed)) for c, m, seed in runs}
    try:
        with path.open(encoding="utf-8", newline="") as file:
            headings, *rows = csv.reader(file)
    except (OSError, ValueError, csv.Error):
        return False
    is_known = tuple(headings[: len(_COLUMNS)]) == _COLUMNS and {*headings} <= {*_COLUMNS, *metrics}
    return is_known and all(tuple(row[:3]) in planned for row in rows)


def _as_text(name: str) -> str:
    """A spreadsheet would run a name such as =1+1, even in quotes, but not after an apostrophe."""
    return f"'{name}" if name.lstrip().startswith(_FORMULA_MARKS) else name
