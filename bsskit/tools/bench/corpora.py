"""What a folder holds: recorded cases, a corpus of mixtures, or dry talkers."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError, check_integer, option, warn
from ...io.reading import open_audio
from ...io.staging import PathLike
from ..batch.search import audio_files
from ..mixing import DEMO_VOICES
from .audio import without_kept_audio
from .cases import Case, Mixing, RecordedCase, RemixedCase, Talker

_DEFAULT_N_CASES = 20
_ONLY_THE_DEMO = (
    "these are only the demo's two synthetic voices, which show that a method runs, but little of "
    "how it does on people: give a folder of talkers"
)

# The folders of mixtures in WSJ0-2mix and LibriMix, the best first. `mix_single` lacks a talker.
_MIXTURE_FOLDERS = "mix", "mix_clean", "mix_both"
_ANY_MIXTURE_FOLDER = re.compile(r"mix(_\w+)?", re.IGNORECASE)
_MIXTURE_NAME = re.compile(r"\d+-\d+-\d{4}_\d.*|\w{8}_-?[\d.]+_\w{8}_.*")  # LibriMix, WSJ0-2mix

# In these patterns the group is the talker. These two are sure wherever a file lies.
_TALKER_IN_PATH = re.compile(
    r".*/(\d+)-\d+-\d{4}"  # LibriSpeech
    r"|.*/cmu_us_([a-z]+)_arctic/.*",
    re.IGNORECASE,
)
# The others are only for files that no folder tells apart.
_TALKER_IN_NAME = re.compile(
    r"(arctic)_[ab]\d{4}|cmu_arctic_us_([a-z]+)_[ab]\d{4}"
    r"|([ps]\d+)_\d{3}(?:_mic\d)?"  # VCTK
    r"|(\d\d[0-9a-z])[aco]\d[0-9a-z]{3}",  # WSJ0
    re.IGNORECASE,
)


def find_cases(
    folder: PathLike | None, count: int | None, mixing: dict[str, Any]
) -> Sequence[Case]:
    """Return at most `count` cases. `mixing` has the keywords of `Mixing` that were given."""
    if count is not None:
        check_integer("n_cases", count, 1, 10**6)
    root = DEMO_VOICES if folder is None else Path(folder).resolve()
    if not root.is_dir():
        raise InputError(f"{folder} is not a folder; to score one recording, use `bsskit evaluate`")
    files = without_kept_audio(root, audio_files(root))
    recorded = recorded_cases(root, files)
    corpus = [] if recorded else _corpus_cases(root, files)
    if not (recorded or corpus):
        cases = Mixing(**mixing).cases(find_talkers(root, files), count or _DEFAULT_N_CASES)
        if folder is None:
            warn(_ONLY_THE_DEMO)
        return cases
    if corpus and open_audio(corpus[0].mixture or corpus[0].images[0]).n_channels == 1:
        return _remixed(corpus, count or _DEFAULT_N_CASES, mixing)
    if mixing:
        raise InputError(f"the cases in {folder} are mixed already: leave out {', '.join(mixing)}")
    return (recorded or corpus)[:count]


def recorded_cases(root: Path, files: list[Path]) -> list[RecordedCase]:
    """Make a case of each folder with files `image_N`, as `bsskit mix` writes them."""
    images: dict[Path, list[tuple[int, Path]]] = {}
    for file in files:
        if match := re.fullmatch(r"image_([0-9]+)", file.stem):
            images.setdefault(file.parent, []).append((int(match[1]), root / file))
    mixtures = {file.parent: root / file for file in files if file.stem == "mixture"}
    others = {file.parent for file in files if images and not images.keys() & set(file.parents)}
    if others:
        warn(
            f"{len(others)} of the folders with sound, such as {root / min(others)}, have no "
            "image_1.wav, so they are no cases"
        )
    return [
        RecordedCase(
            root.name if list(images) == [Path()] else folder.as_posix(),
            tuple(path for _, path in sorted(own)),
            mixtures.get(folder),
        )
        for folder, own in images.items()
    ]


def _corpus_cases(root: Path, files: list[Path]) -> list[RecordedCase]:
    """Make a case of each name in folders s1, s2, … that hold the sources of mixtures."""
    sets: dict[Path, dict[str, dict[str, Path]]] = {}  # files by set, by folder and by stem
    for file in files:
        folders = sets.setdefault(file.parent.parent, {})
        folders.setdefault(file.parent.name.lower(), {})[file.stem] = root / file
    # Talkers' own folders may be called s1 and s2 as well.
    sets = {
        place: folders
        for place, folders in sets.items()
        if {"s1", "s2"} <= folders.keys()
        and (
            any(map(_ANY_MIXTURE_FOLDER.fullmatch, folders))
            or all(map(_MIXTURE_NAME.fullmatch, folders["s1"]))
        )
    }
    if not sets:
        return []
    if len(sets) > 1:
        raise InputError(
            f"{root} holds {len(sets)} sets of mixtures, which may repeat each other: give one "
            f"of them, such as {root / min(sets)}"
        )
    (folders,) = sets.values()
    numbers = sorted(int(name[1:]) for name in folders if re.fullmatch(r"s[1-9]", name))
    mixture = next((name for name in _MIXTURE_FOLDERS if name in folders), None)
    needed = [f"s{number}" for number in numbers] + ([mixture] if mixture else [])
    stems = [set(folders[name]) for name in needed]
    whole = set.intersection(*stems)
    if lacking := set.union(*stems) - whole:
        reason = f"{len(lacking)} of the mixtures, such as {min(lacking)}, lack a file in one of "
        reason += ", ".join(needed)
        if not whole:
            raise InputError(reason)
        warn(f"{reason}, so they are no cases")
    return [
        RecordedCase(
            stem,
            tuple(folders[f"s{number}"][stem] for number in numbers),
            folders[mixture][stem] if mixture else None,
        )
        for stem in sorted(whole)
    ]


def _remixed(mono: list[RecordedCase], count: int, given: dict[str, Any]) -> list[RemixedCase]:
    """Draw some of a corpus's mono mixtures. Its first ones would all share a talker."""
    n_talkers = len(mono[0].images)
    mixing = Mixing(**given)
    if given.get("n_talkers", n_talkers) != n_talkers:
        keyword = option("n_talkers", "--talkers")
        raise InputError(f"the corpus has {n_talkers} talkers in each mixture: leave out {keyword}")
    warn(
        "the corpus's mixtures have one channel, and separation needs more, so each one's sources "
        "are mixed anew, without its noise: the scores do not compare with those published for it"
    )
    order = np.random.default_rng(mixing.seed).permutation(len(mono))[:count].tolist()
    return [RemixedCase(mono[n].name, mono[n].images, mixing, n) for n in order]


def find_talkers(root: Path, files: list[Path]) -> dict[str, Talker]:
    """Group files by talker: by the names of a known corpus, or where the tree first branches."""
    # CMU Arctic's folder `orig` has the same sentences again, beside a laryngograph's channel.
    files = [file for file in files if not file.match("orig/arctic_*")] or files
    depth = len(Path(os.path.commonpath([file.parent for file in files])).parts)
    talkers: dict[str, list[Path]] = {}
    numbered = []
    for file in files:
        path, is_loose = root / file, len(file.parts) == depth + 1
        if _MIXTURE_NAME.fullmatch(file.stem) or _ANY_MIXTURE_FOLDER.fullmatch(file.parent.name):
            raise InputError(
                f"{path} seems to be part of a corpus of mixtures, not a talker: give the folder "
                "that holds s1, s2 and the mixtures"
            )
        match = _TALKER_IN_PATH.fullmatch(f"/{path.with_suffix('').as_posix()}")
        match = match or (_TALKER_IN_NAME.fullmatch(file.stem) if is_loose else None)
        if is_loose and not match and re.search(r"\d{3}$", file.stem):
            numbered.append(file)
        name = match[match.lastindex or 0] if match else file.parts[depth].removesuffix(file.suffix)
        talkers.setdefault(name, []).append(path)
    if len(numbered) > 1:
        warn(
            f"each file, such as {numbered[0]} and {numbered[1]}, is taken for another talker: if "
            "a talker has several, give each talker a folder"
        )
    return {name: tuple(own) for name, own in talkers.items()}
