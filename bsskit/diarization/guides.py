"""A guide: who speaks when, as a first guess."""

import hashlib
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any
from unicodedata import normalize

import numpy as np

from ..core.arrays import IndexArray, RealArray
from ..core.errors import InputError
from ..core.grid import Grid, bin_spacing
from ..core.wording import option
from ..io.naming import distinct, numbered_name
from .turns import Meter, Turn, find_turns, merged

_MOST_NAMES = 64
_RAGGED = 0.2  # seconds, by which a diariser's ends are off
_ELSEWHERE = 0.003  # how likely a talker is outside their turns: enough for a word that was missed


@dataclass(frozen=True, repr=False)
class Guide:
    names: tuple[str, ...]
    turns: tuple[Turn, ...]  # in the order in which they begin
    is_anonymous: bool = False  # the names neither order the tracks nor name them

    @classmethod
    def of(cls, turns: Iterable[Any], origin: str = "the guide") -> "Guide":
        """From (name, start, end). The names take the order of their letters and numbers."""
        if not isinstance(turns, Iterable):
            raise InputError(f"{origin} must give turns (name, start, end), not {turns!r}")
        checked = [_checked(turn, origin) for turn in turns]
        names = sorted({name for name, _, _ in checked}, key=_in_natural_order)
        if not 0 < len(names) <= _MOST_NAMES:
            raise InputError(
                f"{origin} must name from 1 to {_MOST_NAMES} talkers, not {len(names)}"
            )
        found = (Turn(names.index(name), start, end) for name, start, end in checked)
        return cls(tuple(names), in_order(found))

    def __repr__(self) -> str:
        """A batch's receipts tell guides apart by this."""
        digest = hashlib.sha256(ascii((self.names, self.turns)).encode()).hexdigest()[:16]
        return f"{len(self.turns)} turns of {len(self.names)} talkers ({digest})"

    def count_for(self, n_sources: object) -> int:
        if n_sources not in (None, "auto", len(self.names)):
            raise InputError(
                f"the guide names {len(self.names)} talkers, not {n_sources}: leave out "
                + option("n_sources", "--sources")
            )
        return len(self.names)

    @property
    def overlap(self) -> float:
        """The share of the time with a turn in which there are several."""
        times = np.array([turn[1:] for turn in self.turns]).ravel()
        order = np.argsort(times, kind="stable")
        counts, lengths = np.where(order % 2, -1, 1).cumsum()[:-1], np.diff(times[order])
        return float(lengths @ (counts > 1) / (lengths @ (counts > 0) + 1e-30))

    def only(self, sources: IndexArray) -> "Guide":
        places = {source: place for place, source in enumerate(sources.tolist())}
        turns = (t._replace(source=places[t.source]) for t in self.turns if t.source in places)
        return replace(self, names=tuple(self.names[n] for n in places), turns=tuple(turns))

    def speaking(self, grid: Grid, margin: float = 0.0) -> RealArray:
        """(source, frame): 1 for the frames whose centres are in a turn, or so near one."""
        flags = np.zeros((len(self.names), len(grid.times)))
        for source, start, end in self.turns:
            flags[source, slice(*np.searchsorted(grid.times, [start - margin, end + margin]))] = 1
        return flags

    def activity(self, grid: Grid) -> RealArray:
        """(source, frame): how likely each is to sound."""
        quarter_window = 0.25 / bin_spacing(grid.frequencies)
        return self.speaking(grid, _RAGGED + quarter_window).clip(_ELSEWHERE)


def in_order(turns: Iterable[Turn]) -> tuple[Turn, ...]:
    return tuple(sorted(set(turns), key=lambda turn: (turn.start, turn.end, turn.source)))


def _checked(turn: Any, origin: str) -> tuple[str, float, float]:
    if isinstance(turn, Turn):  # of an earlier result
        turn = numbered_name(turn.source), turn.start, turn.end
    fields = tuple(turn) if isinstance(turn, Iterable) and not isinstance(turn, str) else ()
    if len(fields) == 3 and all(isinstance(time, Real) for time in fields[1:]):
        name, start, end = normalize("NFC", str(fields[0])), float(fields[1]), float(fields[2])
        if name.strip() and 0 <= start <= end < math.inf:
            return name, start, end
    raise InputError(f"each turn of {origin} must be (name, start, end) in seconds, not {turn!r}")


def _in_natural_order(name: str) -> list[tuple[int, str]]:
    words = re.findall(r"\d{1,18}|\D+", name)
    return [*((int(w), "") if w.isdecimal() else (-1, w.casefold()) for w in words), (-2, name)]


def names_of(guide: Guide | None, n_outputs: int) -> list[str]:
    """Outputs beyond the guide's talkers are channels that did not hear the room."""
    own = [] if not guide or guide.is_anonymous or len(guide.names) > n_outputs else [*guide.names]
    return own + distinct(map(numbered_name, range(len(own), n_outputs)), taken=own)


def turns_of(heard: Guide | None, meter: Meter, order: IndexArray, *, guided: bool) -> list[Turn]:
    """Those that were heard, each on its track. Other tracks' go by their levels."""
    by_level = find_turns(meter, order)
    if not heard or len(heard.names) > len(order):
        return by_level
    sources = np.arange(len(heard.names)) if guided else _loudest_in(heard, meter)
    tracks = np.argsort(order)[sources].tolist()
    turns = [turn._replace(source=tracks[turn.source]) for turn in heard.turns]
    return merged([*turns, *(turn for turn in by_level if turn.source not in tracks)])


def _loudest_in(heard: Guide, meter: Meter) -> IndexArray:
    """For each talker, the source that has most of its power in their turns."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    talkers, *times = np.array(heard.turns).T
    starts, ends = np.round(np.multiply(times, meter.rate)).astype(np.int64)
    whole = meter.between(np.array([0]), np.array([meter.n_samples]))
    shares = meter.between(starts, ends) / (whole + 1e-300)
    own = shares[: len(heard.names)] @ (talkers[:, None] == np.arange(len(heard.names)))
    return linear_sum_assignment(own.T, maximize=True)[1]
