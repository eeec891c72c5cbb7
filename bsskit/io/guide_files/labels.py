"""Reading Audacity's labels: a start, an end and a name on each line."""

import math
import re
from collections.abc import Iterable

from ..naming import folded
from .lines import NUMBER, BadLine, Line, fields_of, seconds

# A start and an end. Audacity parts them by a tab, and spreadsheets and people by other signs.
_OPENINGS = {
    separator: re.compile(rf'"?{NUMBER}"?{pattern}"?{NUMBER}"?(?:{pattern}|$)')
    for separator, pattern in {"\t": " *\t\\s*", ";": " *; *", "|": r" *\| *", "": r"\s+"}.items()
} | {",": re.compile(rf'(?:"{NUMBER}"|[\d.]+) *, *(?:"{NUMBER}"|[\d.]+) *(?:,|$)')}


def _separator_of(text: str) -> str | None:
    """Return None unless the line is a label."""
    found = next((each for each, opening in _OPENINGS.items() if opening.match(text)), None)
    # Between other separators, a space within a number groups its thousands.
    return None if found == "" and re.search(r"[\t;|]\s*\d", text) else found


def read_labels(rows: Iterable[tuple[int, str]]) -> list[Line]:
    """From numbered lines of text. Names are typed, so their letter case does not count."""
    lines, spellings = [], dict[str, str]()
    for number, text in rows:
        if text[0] == "\\":  # the frequencies of the label before
            continue
        if (separator := _separator_of(text)) is None:
            raise BadLine(number, "must have a start and an end in seconds, and then a name")
        first, second, *words = fields_of(text, separator)
        start, end = seconds(first), seconds(second)
        if not 0 <= start <= end < math.inf:
            raise BadLine(number, f"must have a start and a later end, not {first} and {second}")
        if start == end:  # a marker, and no turn
            continue
        if not words:
            raise BadLine(number, "has no name: give each label the name of its talker")
        if separator and words[1:]:
            raise BadLine(number, f"has {2 + len(words)} fields, not a start, an end and a name")
        name = " ".join(" ".join(words).split())
        lines.append(Line(spellings.setdefault(folded(name), name), start, end, number))
    return lines
