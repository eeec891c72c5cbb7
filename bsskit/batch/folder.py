"""Finding a folder's recordings, and keeping the summary."""

import json
import os
import re
from collections import Counter
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..audio.reading import is_audio
from ..audio.staging import PathLike, Staging
from ..core.cores import MOST_THREADS
from ..core.errors import InputError, check_integer, import_extra, warn_caller
from ..files import Job
from ..plan import Plan
from ..separator import Separator
from .runners import run_locally, run_on_dask
from .task import RECEIPT, Outcome, Task

# Such a file counts even if it cannot be opened, so that its failure is reported.
_ENDINGS = re.compile(
    r"\.(wave?|w64|rf64|flac|aif[fc]?|caf|nist|sph|au|og[ga]|opus|mp[34]|m4[av]|aac|wma|wv|ac3"
    r"|mov|mk[av]|webm|avi|mts)",
    re.IGNORECASE,
)


def separate_folder(
    in_folder: PathLike,
    out_folder: PathLike,
    method: str | Separator = "auto",
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    images: bool = False,
    report: bool = False,
    turns: bool = False,
    overwrite: bool = False,
    progress: Callable[[Outcome, int], object] | None = None,
    **settings: Any,
) -> list[Outcome]:
    """Separate every recording below a folder: ``a/b.wav`` goes to ``a/b/source_1.wav`` and so on.

    A rerun skips what is done. ``progress`` gets each outcome and the number of files. The outcomes
    are also written to ``summary.jsonl``. Other keywords are those of `separate_file`.
    """
    if workers is not None:
        check_integer("workers", workers, 1, MOST_THREADS)
        if scheduler:
            raise InputError("a scheduler has its own workers: give either workers or a scheduler")
    if report:
        import_extra("matplotlib", "report", "the report")
    plan, extras = Plan.of(method, settings), {"images": images, "report": report, "turns": turns}
    stamp = plan.as_text() | {name: "True" for name in extras if extras[name]}
    source, root = Path(in_folder).resolve(), Path(out_folder).resolve()
    tasks = []
    for name, folder in _output_folders(_find_recordings(source, root)).items():
        if source.is_relative_to(root) and (root / folder).is_relative_to(source):
            raise InputError(
                f"the outputs of {name} would land among the inputs: choose another folder"
            )
        job = Job([source / name], root / folder, plan, images=images, report=report, turns=turns)
        tasks.append(Task(name.as_posix(), job, root, stamp, overwrite))
    summary = root / "summary.jsonl"
    with Staging(overwrite=True) as staging:
        staging.probe(summary)

    outcomes: dict[str, Outcome] = {}
    try:
        with closing(_run(tasks, workers, scheduler)) as runner:
            for outcome in runner:
                outcomes[outcome.input] = outcome
                if progress:
                    progress(outcome, len(tasks))
    finally:  # an interrupted run leaves its record too
        in_order = [outcomes[task.name] for task in tasks if task.name in outcomes]
        if in_order:
            with Staging(overwrite=True) as staging:
                lines = (json.dumps(asdict(outcome)) + "\n" for outcome in in_order)
                staging.draft(summary).write_text("".join(lines))
    return in_order


def _run(
    tasks: list[Task], workers: int | None, scheduler: str | None
) -> Generator[Outcome, None, None]:
    remaining = []
    for task in tasks:
        if outcome := task.earlier_outcome():
            yield outcome
        else:
            remaining.append(task)
    yield from run_on_dask(remaining, scheduler) if scheduler else run_locally(remaining, workers)


def _find_recordings(source: Path, root: Path) -> list[Path]:
    if not source.is_dir():
        raise InputError(f"{source} is not a folder; for one recording, use `bsskit separate`")
    if source == root:
        raise InputError("the output folder is the input folder: choose another")
    found = []
    for folder, subfolders, names in os.walk(
        source, onerror=lambda error: warn_caller(f"skipped a folder: {error}")
    ):
        subfolders[:] = [
            name for name in subfolders if name[0] != "." and Path(folder, name) != root
        ]
        if RECEIPT in names and "source_1.wav" in names:  # another batch's output
            continue
        for path in (Path(folder, name) for name in names if name[0] != "."):
            if _ENDINGS.fullmatch(path.suffix) or (path.is_file() and is_audio(path)):
                found.append(path.relative_to(source))
    if not found:
        raise InputError(f"there is no audio file in or below {source}")
    return sorted(found)


def _output_folders(names: list[Path]) -> dict[Path, Path]:
    """Drop each name's ending, unless two recordings would then share a folder."""
    uses = Counter(str(form).casefold() for name in names for form in {name, name.with_suffix("")})
    return {
        name: name.with_suffix("") if uses[str(name.with_suffix("")).casefold()] == 1 else name
        for name in names
    }
