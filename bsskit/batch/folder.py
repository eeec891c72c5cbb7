"""Finding a folder's recordings, and keeping the summary."""

import json
import os
import re
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..audio.reading import is_audio
from ..audio.staging import PathLike, Staging
from ..core.errors import InputError, check_integer, import_extra
from ..files import Job
from ..methods import Plan
from ..separator import Separator, warn_caller
from .runners import run_locally, run_on_dask
from .task import Outcome, Task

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
    overwrite: bool = False,
    progress: Callable[[Outcome, int], object] | None = None,
    **settings: Any,
) -> list[Outcome]:
    """Separate every recording below a folder: ``a/b.wav`` goes to ``a/b/source_1.wav`` and so on.

    A rerun skips what is done. ``progress`` gets each outcome and the number of files. The outcomes
    are also written to ``summary.jsonl``. Other keywords are those of `separate_file`.
    """
    if workers is not None:
        check_integer("workers", workers, 1, 1024)
        if scheduler:
            raise InputError("a scheduler has its own workers: give either workers or a scheduler")
    if report:
        import_extra("matplotlib", "report", "the report")
    plan, root = Plan.of(method, settings), Path(out_folder).resolve()
    stamp = plan.described() | {
        name: "True" for name, wanted in (("images", images), ("report", report)) if wanted
    }
    source = Path(in_folder).resolve()
    tasks = [
        Task(
            name.as_posix(),
            Job([source / name], root / folder, plan, images, report=report),
            root,
            stamp,
            overwrite,
        )
        for name, folder in _output_folders(_find_recordings(source, root)).items()
    ]
    outcomes: dict[str, Outcome] = {}

    def record(outcome: Outcome) -> None:
        outcomes[outcome.input] = outcome
        if progress:
            progress(outcome, len(tasks))

    with Staging(overwrite=True) as staging:
        summary = staging.draft(root / "summary.jsonl")
        for outcome in filter(None, map(Task.earlier_outcome, tasks)):
            record(outcome)
        remaining = [task for task in tasks if task.name not in outcomes]
        with closing(
            run_on_dask(remaining, scheduler) if scheduler else run_locally(remaining, workers)
        ) as runner:
            for outcome in runner:
                record(outcome)
        in_order = [outcomes[task.name] for task in tasks]
        summary.write_text("".join(json.dumps(asdict(outcome)) + "\n" for outcome in in_order))
    return in_order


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
