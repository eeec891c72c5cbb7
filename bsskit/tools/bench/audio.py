"""The tracks that a bench keeps, in a folder for each case, method and seed."""

import shutil
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from ...io.manifest import OutputStaging, read_manifest
from ...io.naming import Template, distinct
from ...io.staging import find_numbered

AUDIO = "audio"


def folder_names(names: Sequence[str]) -> dict[str, str]:
    """Give each name a folder's name of its own, which any file system takes."""
    plain = (Template("{name}").stem(0, name, "") or "_" for name in names)
    return dict(zip(names, distinct(plain), strict=True))


def keep(files: Sequence[Path], folder: Path, key: str) -> None:
    """Copy files into the folder, in place of an earlier run's, and note whose they are."""
    with OutputStaging(folder, overwrite=True) as staging:
        for file in files:
            shutil.copyfile(file, staging.draft(folder / file.name))
            staging.note(folder / file.name, run=key)
        staging.retire([*find_numbered(folder, "source"), *find_numbered(folder, "image")])


def count_kept(folder: Path, key: str) -> int:
    return sum(entry.get("run") == key for entry in read_manifest(folder).values())


def without_kept_audio(root: Path, files: list[Path]) -> list[Path]:
    """Leave out what a bench has kept below `root`, unless there is nothing else."""
    manifest_of = cache(read_manifest)
    others = [f for f in files if "run" not in manifest_of(root / f.parent).get(f.name, {})]
    return others or files
