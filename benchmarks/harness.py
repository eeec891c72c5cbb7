"""What the benchmarks share: the bench, tables, pools, and measuring whole processes."""

import os
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import loky

from bsskit import Comparison
from bsskit.cli.scores import keywords_of
from bsskit.tools.bench.cases import Case
from bsskit.tools.bench.comparison import Experiment

THREAD_VARIABLES = "BSSKIT_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"


def benched(cases: Sequence[Case], methods: Mapping[str, Any]) -> Comparison:
    """Text is read as by `bsskit bench --method`."""
    given = {name: keywords_of(m) if isinstance(m, str) else m for name, m in methods.items()}
    found = Experiment.of(cases, given).run()
    for run in found.runs:
        if run.error:
            print(f"{run.method} on {run.case} gains nothing: {run.error}", file=sys.stderr)
    return found


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print Markdown, ready for the docs."""
    for row in headings, ["---"] * len(headings), *rows:
        print("| " + " | ".join(row) + " |", flush=True)
    print()


def one_process_a_core(n_cores: int | None = None) -> Any:
    return loky.ProcessPoolExecutor(n_cores, env=dict.fromkeys(THREAD_VARIABLES, "1"))


# A child starts with its parent's peak memory, so a small parent stands in between.
_MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def measure_python(
    *words: object, cwd: Path | None = None, **environment: str
) -> tuple[float, float]:
    """Run Python with these arguments. Return its seconds and its peak memory in MB."""
    command = [sys.executable, "-c", _MEASURE, sys.executable, *map(str, words)]
    run = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    if run.returncode:
        sys.exit(run.stderr)
    seconds, peak = map(float, run.stdout.split())
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def timed(function: Any, *arguments: object) -> float:
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started
