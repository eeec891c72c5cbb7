"""The tracks that a bench keeps, in a folder for each case, method and seed."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from ...io.manifest import OutputStaging, read_manifest
from ...io.naming import Template, distinct
from ...io.staging import find_numbered
from .log import LOG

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


def is_kept_audio(root: Path, file: Path) -> bool:
    """Tell whether a file below `root` is from a bench whose output folder is there too."""
    folders = (root / above for above in file.parents[:-1])
    return any(each.name == AUDIO and (each.parent / LOG).is_file() for each in folders)
