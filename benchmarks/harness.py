"""What the benchmarks share: tables, pools, and measuring whole processes."""

import os
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import loky


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print Markdown, ready for the docs."""
    for row in headings, ["---"] * len(headings), *rows:
        print("| " + " | ".join(row) + " |", flush=True)
    print()


def one_process_a_core(n_cores: int | None = None) -> Any:
    one_thread = dict.fromkeys(["BSSKIT_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"], "1")
    return loky.ProcessPoolExecutor(n_cores, env=one_thread)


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
