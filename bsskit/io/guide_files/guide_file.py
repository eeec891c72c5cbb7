"""A guide file, and which of its lines are about a recording."""

import codecs
import csv
import hashlib
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import dropwhile
from pathlib import Path

from ...core.errors import InputError
from ..naming import folded, spelled
from . import rttm
from .labels import read_labels
from .lines import BadLine, Line

_LARGEST = 2**28  # bytes
# An empty row or a comment, but not a spreadsheet's error or an empty first cell
_NO_CONTENT = re.compile(r'[\s,;|"]*$|#(?![A-Z/0]+[!?]|N/A)|;(?!"?\d)')
_ENDING = re.compile(r"(?i)\.(wav|flac|mp[34]|m4a|ogg|opus)$")
# A number with decimals, a cell that is a number, or two numbers at the start
_TIME = re.compile(r'(?<![\d.])\d+[.,．]\d+(?![\d.])|(^|[\t,;|])"?[\d:]+"?([\t,;|]|$)|^[\d:]+ +\d')


@dataclass(frozen=True, repr=False)
class GuideFile:
    """The turns in an RTTM file or in a file of labels."""

    path: str
    lines: tuple[tuple[str, tuple[Line, ...]], ...]  # by the recording's id; labels have ""
    is_chosen: bool = field(default=False, compare=False)  # by a batch, for one recording

    @classmethod
    def read(cls, path: Path) -> "GuideFile":
        texts = (text.lstrip("\ufeff").strip() for text in re.split(r"\r\n?|\n", _text_of(path)))
        rows = [(n, text) for n, text in enumerate(texts, 1) if not _NO_CONTENT.match(text)]
        rows = list(dropwhile(lambda row: _is_a_title(row[1]), rows))
        try:
            is_rttm = any(rttm.OPENING.match(text) for _, text in rows)
            found = rttm.read_rttm(rows) if is_rttm else {"": read_labels(rows)}
        except BadLine as error:
            raise InputError(f"line {error.args[0]} of {path} {error.args[1]}") from None
        except csv.Error as error:
            raise InputError(f"{path} is no guide: {error}") from None
        if not any(found.values()):
            raise InputError(f"{path} has no SPEAKER line and no label: it is no guide")
        return cls(str(path), tuple((name, tuple(lines)) for name, lines in found.items()))

    def __repr__(self) -> str:
        """A batch's receipts tell guides apart by this."""
        turns = [
            ("" if self.is_chosen else name, sorted(line[:3] for line in lines))
            for name, lines in self.lines
        ]
        return f"RTTM {hashlib.sha256(ascii(turns).encode()).hexdigest()[:16]}"

    @property
    def turns(self) -> list[Line]:
        return [line for _, lines in self.lines for line in lines]

    def is_about(self, ids: Collection[str]) -> bool:
        """Whether it names a recording that goes by one of these names."""
        return bool(self._matches(ids))

    def only(self, ids: Collection[str], *, any_lone: bool = True) -> "GuideFile":
        """Keep the recording that goes by one of these names, or with `any_lone` a lone one."""
        recordings = list(dict(self.lines))
        is_lone = len(set(map(folded, recordings))) == 1
        if names := self._matches(ids) or recordings * (is_lone and any_lone):
            lines = (line for name, each in self.lines if name in names for line in each)
            return GuideFile(self.path, ((names[0], tuple(lines)),), is_chosen=True)
        if recordings == [""]:
            raise InputError(f"{self.path} holds labels, which can guide only one recording")
        listed = ", ".join(recordings[:10]) + ", ..." * (len(recordings) > 10)
        if is_lone:
            raise InputError(f"{self.path} is about another recording, {listed}")
        none = f", and none is {next(iter(ids))}" if ids else ""
        raise InputError(
            f"{self.path} is about several recordings ({listed}){none}: keep the lines of one"
        )

    def _matches(self, ids: Collection[str]) -> list[str]:
        """An id may differ in its Unicode form. Failing that, in letter case or an ending too."""
        for key in spelled, lambda name: folded(_ENDING.sub("", name)):
            for wanted in ids:
                if found := [name for name, _ in self.lines if name and key(name) == key(wanted)]:
                    return found
        return []


def _is_a_title(text: str) -> bool:
    """Or a row of headings. What holds a time may be a turn, and is not passed over."""
    is_rttm = rttm.OPENING.match(text) and re.match(r'"?[A-Z]{2}', text)
    return not (is_rttm or _TIME.search(text))


def _text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST)
    except OSError as error:
        raise InputError(f"cannot read the guide {path}: {error.strerror}") from error
    is_wide = data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    try:
        return data.decode("utf-16" if is_wide else "utf-8")
    except UnicodeDecodeError as error:
        number = 1 + data.count(b"\n", 0, error.start)
        raise InputError(f"line {number} of {path} is not UTF-8 text: save it as that") from None
