"""Names of sources, and of the files that hold them. A name never becomes a path."""

import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, count

from ..core.errors import InputError

USUAL_TEMPLATE = "source_{n}"

_FIELD = re.compile(r"\{(n(?::0[1-9]d?)?|name|input)\}")
_UNFIT = re.compile(r'[\x00-\x1f\x7f-\x9f/\\:*?"<>|]')  # on some system or other
_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)")  # of Windows
_MOST_TRACKS = 99
_LONGEST = 230  # bytes, which leaves room for a number and an ending


def numbered_name(index: int) -> str:
    return f"source_{index + 1}"


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """Number those that repeat, as a file system or an RTTM file would see it."""
    names = list(names)
    used, wanted, found = set(map(folded, taken)), set(map(folded, names)), []
    for name in names:
        others = (f"{name}_{n}" for n in count(2) if folded(f"{name}_{n}") not in wanted)
        found.append(next(each for each in chain([name], others) if folded(each) not in used))
        used.add(folded(found[-1]))
    return found


def spelled(name: str) -> str:
    """In one Unicode form, and without the white space that RTTM cannot hold."""
    return re.sub(r"\s", "_", unicodedata.normalize("NFC", name))


def folded(name: str) -> str:
    """The same, and whatever its letter case."""
    return spelled(name).casefold()


@dataclass(frozen=True)
class Template:
    """For the tracks' file names, without their ending."""

    text: str

    @classmethod
    def of(cls, text: object, suffix: str) -> "Template":
        if not isinstance(text, str) or not (stem := text.removesuffix(suffix)).strip():
            raise InputError(f"name must be a template such as {USUAL_TEMPLATE!r}, not {text!r}")
        fixed = _FIELD.sub("_", stem)
        if "{" in fixed or "}" in fixed:
            raise InputError(f"the name {text!r} may hold only {{n}}, {{name}} and {{input}}")
        if _UNFIT.search(fixed) or fixed[0] == "." or len(os.fsencode(fixed)) > _LONGEST // 2:
            raise InputError(
                f"the name {text!r} must be a short, plain file name; the folder is given apart"
            )
        return cls(stem)

    def check_count(self, n_tracks: int) -> None:
        if n_tracks > 1 and set(_FIELD.findall(self.text)) <= {"input"}:
            raise InputError(
                f"the name {self.text!r} needs {{n}} or {{name}}, to tell the tracks apart"
            )

    def stem(self, index: int, name: str, input_name: str) -> str:
        room = (_LONGEST - len(os.fsencode(self.text))) // max(len(self._names), 1)
        values = {"name": _shortened(name, room), "input": _shortened(input_name, room)}
        stem = _UNFIT.sub("_", self.text.format(n=index + 1, **values))
        stem = re.sub(r"^[.\s-]|[.\s]$", "_", stem)  # or it would be hidden, or pass for an option
        return f"_{stem}" if _DEVICE.match(stem) else stem

    def image_stem(self, stem: str) -> str:
        """Not "image_1", which `bsskit mix` gives the true ones."""
        return stem.replace("_", "_image_") if self.text == USUAL_TEMPLATE else f"{stem}_image"

    def possible_stems(
        self, names: Sequence[str], input_name: str, n_tracks: int = _MOST_TRACKS
    ) -> set[str]:
        """Those of any run with so many tracks, whose sources have these names or none."""
        tracks = {
            self.stem(index, name, input_name)
            for index in range(n_tracks)
            for name in [numbered_name(index), *names]
        }
        return tracks | set(map(self.image_stem, tracks))

    @property
    def _names(self) -> list[str]:
        return [field for field in _FIELD.findall(self.text) if field in ("name", "input")]


def _shortened(name: str, n_bytes: int) -> str:
    while len(os.fsencode(name)) > max(n_bytes, 1):
        name = name[:-1]
    return name
