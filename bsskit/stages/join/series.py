"""What the names of files say about microphones, and about the parts of a take."""

import re
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path

Arrangement = list[list[int]]  # for each microphone, the places of its parts among the files

_PART = re.compile(r"(?i)take|part|pt|seg|segment|chunk|split")
_MICROPHONE = re.compile(
    r"(?i)mic|microphone|ch|channel|tr|track|headset|lapel|in|input|speaker|talker|guest|caller"
)


def in_natural_order(path: Path) -> list[tuple[int, str]]:
    """A key that puts take-2 before take-10, and take before take-1."""
    return [(int(word), "") if word.isdecimal() else (-1, word.casefold()) for word in _words(path)]


def order_of_parts(paths: Sequence[Path]) -> list[int]:
    """As given, unless a shell has sorted them and put take-10 before take-2."""
    names, places = list(map(str, paths)), range(len(paths))
    plain = [re.sub(r"[\W_]", "", name) for name in names]  # as most locales compare them
    is_sorted = names == sorted(names) or plain == sorted(plain)
    if is_sorted and len(set(map(_letters, paths))) == 1:
        return sorted(places, key=lambda k: in_natural_order(paths[k]))
    return list(places)


def arrangements(paths: Sequence[Path]) -> list[Arrangement]:
    """The ways in which the names could tell several microphones in parts, the likeliest first."""
    found: list[Arrangement] = []
    for keys in _keys([_words(path) for path in paths]):
        groups: dict[Hashable, list[int]] = {}
        for place, key in enumerate(keys):
            groups.setdefault(key, []).append(place)
        if 1 < len(groups) < len(paths) and [*groups.values()] not in found:
            found.append([*groups.values()])
    return found


def look_like_parts(one: Path, other: Path) -> bool:
    """They differ in numbers alone, and not in that of a microphone."""
    words = _words(one), _words(other)
    before = [
        words[0][n - 1] for n, pair in enumerate(zip(*words, strict=False)) if len({*pair}) > 1
    ]
    return _letters(one) == _letters(other) and not any(map(_MICROPHONE.fullmatch, before))


def common_name(paths: Sequence[Path]) -> str:
    """For a microphone in these parts: the words that all have, or what precedes the number."""
    first, *others = stems = [path.stem for path in paths]
    if len(set(stems)) == 1:
        return first
    shared = [
        match[0]
        for match in re.finditer(r"[^\s_.-]+[\s_.-]*", first)
        if all(match[0].rstrip(" _.-") in re.split(r"[\s_.-]+", other) for other in others)
    ]
    return "".join(shared).rstrip(" _.-") or first.rstrip("0123456789 _.-") or first


def _letters(path: Path) -> str:
    """What the parts of a take have in common."""
    words = (word for word in _words(path) if not (word.isdecimal() or _PART.fullmatch(word)))
    return " ".join(words).casefold()


def _words(path: Path) -> list[str]:
    return re.findall(r"\d+|[^\d\s_./\\-]+", str(path.with_suffix("")))


def _keys(names: list[list[str]]) -> Iterator[list[tuple[str, ...]]]:
    """What the parts of one microphone may have in common: all words but one, or but few."""
    places = range(max(map(len, names)))

    def numbers_a_microphone(place: int) -> bool:
        return bool(_MICROPHONE.fullmatch("".join(names[0][place - 1 : place])))

    for place in sorted(places, key=lambda place: (numbers_a_microphone(place), -place)):
        yield [(*words[:place], *words[place + 1 :]) for words in names]
    yield [tuple(word for word in words if not word.isdecimal()) for words in names]
    for place in places:
        yield [tuple(words[place : place + 1]) for words in names]
