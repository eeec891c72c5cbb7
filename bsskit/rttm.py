"""Reading RTTM, as diarisers and corpora write it."""

import codecs
import hashlib
import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from .core.errors import InputError

# NIST's other types of line
_OTHERS = re.compile(
    r"SPKR-INFO|LEXEME|NON-LEX|NON-SPEECH|SEGMENT|NOSCORE|NO_RT_METADATA|FILLER|EDIT|IP|SU|CB|A/P"
)
_CONFIDENCE = re.compile(r"(?i)<?N/?A>?|nan|none|-|[01]|[-+]?\d*\.\d*(e[-+]?\d+)?|\de-\d+")
_LARGEST = 2**28  # bytes


class Line(NamedTuple):
    name: str
    start: float
    end: float
    number: int


@dataclass(frozen=True, repr=False)
class Rttm:
    path: str
    lines: tuple[tuple[str, tuple[Line, ...]], ...]  # by the recording's id

    @classmethod
    def read(cls, path: Path) -> "Rttm":
        found: dict[str, list[Line]] = {}
        for number, text in enumerate(re.split(r"\r\n?|\n", _text_of(path)), 1):
            fields = text.lstrip("\ufeff").partition(";;")[0].split()
            if fields and fields[0][0] not in ";#" and not _OTHERS.fullmatch(fields[0].upper()):
                found.setdefault("".join(fields[1:2]), []).append(_line(fields, number, path))
        if not found:
            raise InputError(f"{path} has no SPEAKER line: it is no guide")
        return cls(str(path), tuple((name, tuple(lines)) for name, lines in found.items()))

    def __repr__(self) -> str:
        """A batch's receipts tell guides apart by this."""
        turns = [(name, sorted(line[:3] for line in lines)) for name, lines in self.lines]
        return f"RTTM {hashlib.sha256(ascii(turns).encode()).hexdigest()[:16]}"

    def only(self, ids: Collection[str], *, any_lone: bool) -> "Rttm":
        return Rttm(self.path, (("", self.about(ids, any_lone=any_lone)),))

    def about(self, ids: Collection[str], *, any_lone: bool = True) -> tuple[Line, ...]:
        """The lines of the first recording that goes by one of these names, or of a lone one."""
        recordings = dict(self.lines)
        if any_lone and len(recordings) == 1:
            return self.lines[0][1]
        for name in (re.sub(r"\s", "_", name) for name in ids):
            if name in recordings:
                return recordings[name]
        listed = ", ".join(list(recordings)[:10]) + ", ..." * (len(recordings) > 10)
        none = f", and none is {next(iter(ids))}" if ids else ""
        if len(recordings) == 1:
            raise InputError(f"{self.path} is about another recording, {listed}")
        raise InputError(
            f"{self.path} is about several recordings ({listed}){none}: keep the lines of one"
        )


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


def _line(fields: list[str], number: int, path: Path) -> Line:
    def refuse(why: str) -> InputError:
        return InputError(f"line {number} of {path} {why}")

    if fields[0].upper() != "SPEAKER":
        raise refuse(f"is no RTTM: it begins with {fields[0][:20]!r}, not SPEAKER")
    if not 8 <= len(fields) <= 10:
        raise refuse(f"has {len(fields)} fields, not 8 to 10; a name cannot hold white space")
    try:
        start, length = map(float, fields[3:5])
    except ValueError:
        start = length = math.nan
    if not (start >= 0 and length >= 0 and math.isfinite(start + length)):
        raise refuse(f"must have a start and a length in seconds, not {' and '.join(fields[3:5])}")
    if fields[8:] and not _CONFIDENCE.fullmatch(fields[8]):
        raise refuse(f"has {fields[8]!r} for a confidence; a name cannot hold white space")
    if fields[7] == "<NA>":
        raise refuse("has no name in its eighth field")
    return Line(fields[7], start, start + length, number)
