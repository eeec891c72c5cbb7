"""Finding a folder's recordings, and a place and a name for each."""

import os
import re
from collections import Counter
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ...core.errors import InputError, warn
from ...io.naming import distinct, folded
from ...io.reading import is_audio
from ...preprocess.join.names import natural_order
from .task import read_receipt

# Such a file counts even if it cannot be opened, so that its failure is reported.
_ENDINGS = re.compile(
    r"\.(wave?|w64|rf64|flac|aif[fc]?|caf|nist|sph|au|og[ga]|opus|mp[34]|m4[av]|aac|wma|wv|ac3"
    r"|mov|mk[av]|webm|avi|mts)",
    re.IGNORECASE,
)
_RAW_ENDINGS = ".raw", ".pcm"


class Found(NamedTuple):
    """A recording. Paths are relative to the input and the output folder."""

    path: Path  # its file, or its folder of files
    files: list[Path]
    folder: Path  # for its outputs
    name: str
    recording_id: str  # no other has it
    guide: Path | None  # in full


def find_recordings(source: Path, root: Path, *, takes: bool, raw: bool) -> list[Found]:
    if not source.is_dir():
        raise InputError(f"{source} is not a folder; for one recording, use `bsskit separate`")
    if source == root:
        raise InputError("the output folder is the input folder: choose another")
    groups: dict[Path, list[Path]] = {}
    for file in audio_files(source, root, raw=raw):
        groups.setdefault(file.parent if takes else file, []).append(file)
    paths = sorted(groups)
    folders = paths if takes else _without_endings(paths)
    for path, folder in zip(paths, folders, strict=True):
        if source.is_relative_to(root) and (root / folder).is_relative_to(source):
            raise InputError(
                f"the outputs of {path} would land among the inputs: choose another folder"
            )
    names = [(source / path).name if takes else path.stem for path in paths]
    uses = Counter(map(str.casefold, names))
    ids = distinct(
        name if uses[name.casefold()] == 1 else "_".join(folder.parts) or name
        for name, folder in zip(names, folders, strict=True)
    )
    files = [[groups[path][n] for n in natural_order(groups[path])] for path in paths]
    in_folder = cache(_guides_in)

    def guide_of(path: Path, name: str) -> Path | None:
        """NAME.rttm within the folder of a take, or beside a recording, but not another's."""
        places = [source / path] * takes + [(source / path).parent]
        found = [guide for place in places for guide in in_folder(place).get(folded(name), [])]
        own = (guide for guide in found if guide.stem == name or guide.stem not in names)
        return max(own, key=lambda guide: guide.stem == name, default=None)

    return list(map(Found, paths, files, folders, names, ids, map(guide_of, paths, names)))


def _guides_in(folder: Path) -> dict[str, list[Path]]:
    """Return the RTTM files by their stems, whatever the letter case and the Unicode form."""
    guides: dict[str, list[Path]] = {}
    for path in sorted(folder.glob("*.[rR][tT][tT][mM]")):
        guides.setdefault(folded(path.stem), []).extend([path] * path.is_file())
    return guides


def audio_files(source: Path, root: Path | None = None, *, raw: bool = False) -> list[Path]:
    """Those in and below a folder, and relative to it, but for those below ``root``."""
    found = []
    for folder, subfolders, names in os.walk(
        source, onerror=lambda error: warn(f"skipped a folder: {error}")
    ):
        subfolders[:] = [
            name for name in subfolders if name[0] != "." and Path(folder, name) != root
        ]
        if read_receipt(Path(folder)):  # another batch's output
            continue
        for path in (Path(folder, name) for name in names if name[0] != "."):
            is_named = _ENDINGS.fullmatch(path.suffix) or (
                raw and path.suffix.lower() in _RAW_ENDINGS
            )
            if is_named or (path.is_file() and is_audio(path)):
                found.append(path.relative_to(source))
    if not found:
        raise InputError(f"there is no audio file in or below {source}")
    return sorted(found)


def _without_endings(names: list[Path]) -> list[Path]:
    """Unless two recordings would then share a folder."""
    uses = Counter(str(form).casefold() for name in names for form in {name, name.with_suffix("")})
    return [
        name.with_suffix("") if uses[str(name.with_suffix("")).casefold()] == 1 else name
        for name in names
    ]
