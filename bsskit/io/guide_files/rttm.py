"""Reading RTTM, as diarisers and corpora write it."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable

from .lines import NUMBER, BadLine, Line, fields_of, seconds

# NIST's types of line, and the separator if a spreadsheet has saved it
OPENING = re.compile(
    r'(?i)"?(SPEAKER|SPKR-INFO|LEXEME|NON-LEX|NON-SPEECH|SEGMENT|NOSCORE|NO_RT_METADATA|FILLER'
    r'|EDIT|IP|SU|CB|A/P)"?(?:\s*([,;|])|\s|$)'
)
_BLANK = re.compile(r"(?i:<N/?A>?|N/A|none|null)|NA|nan|NaN|-")
_GENERIC = re.compile(r"(?i)speaker|spk|talker|person|voice|guest|participant")


def read_rttm(rows: Iterable[tuple[int, str]]) -> dict[str, list[Line]]:
    """From numbered lines of text, return the turns of each recording by its id."""
    turns: list[tuple[str, list[str], Line]] = []
    for number, text in rows:
        if not (opening := OPENING.match(text)):
            raise BadLine(number, f"is no RTTM: it begins with {text.split()[0][:20]!r}")
        if opening[1].upper() == "SPEAKER":
            separator = opening[2] or "\t" * text.startswith('"SPEAKER"\t')
            fields = fields_of(text if separator else text.partition(";;")[0], separator)
            line = _times(fields, number)
            turns.append((fields[1], fields[7:], line))
    following: dict[str, set[str]] = {}
    for _, (word, *rest), _ in turns:
        following.setdefault(word, set()).update(rest[:1])
    found = defaultdict(list)
    for recording, words, line in turns:
        found[recording].append(line._replace(name=_name(words, following, line.number)))
    return found


def _times(fields: list[str], number: int) -> Line:
    if len(fields) < 8:
        raise BadLine(number, f"has {len(fields)} fields, not 8 to 10")
    start, length = map(seconds, fields[3:5])
    if not (start >= 0 and length >= 0 and math.isfinite(start + length)):
        times = " and ".join(fields[3:5])
        raise BadLine(number, f"must have a start and a length in seconds, not {times}")
    return Line("", start, start + length, number)


def _name(words: list[str], following: dict[str, set[str]], number: int) -> str:
    """Take the confidence and the look-ahead time off the fields from the eighth on.

    Args:
        words: Those fields. A name should be one, but some programs write "Speaker 0".
        following: For each first word of a name, all words that follow it in the file.
        number: Of the line.
    """
    name, tail = list(words), list[str]()
    while name[1:] and len(tail) < 2 and _is_a_value(name[-1]):
        tail.insert(0, name.pop())
    if any(word.upper() == "<NA>" for word in name):
        raise BadLine(number, "must have a name as its eighth field, and at most two more")
    if not (tail and tail[0].isdecimal()):
        return " ".join(name)
    # A whole number is a confidence, or the end of the name.
    values = following[name[0]]
    are_whole = all(value.isdecimal() for value in values)
    if _GENERIC.fullmatch(name[-1]) or (are_whole and len(following) == 1 < len(values)):
        return " ".join([*name, tail[0]])
    if not name[1:] and tail[0] in ("0", "1") and (len(values) == 1 or not are_whole):
        return name[0]
    raise BadLine(
        number,
        f"has {tail[0]} after {' '.join(name)}, which may be a confidence or a part of the name: "
        "write names without white space",
    )


def _is_a_value(word: str) -> bool:
    return bool(_BLANK.fullmatch(word) or re.fullmatch(NUMBER, word))
