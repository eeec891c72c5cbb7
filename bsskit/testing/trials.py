"""Running one check under Hypothesis, on problems of the sizes that the part takes."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import hypothesis
from hypothesis import Phase
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable, UnsatisfiedAssumption

from ..core.errors import check_choice, check_integer
from ..core.limits import MAX_CHANNELS
from . import strategies
from .assertions import Remark, Unsuitable, Violation, arrays_in
from .example import MOST_BINS, Example
from .failures import CheckFailure, WarningNotes, explained, is_refusal
from .suites import Check

_USUAL_CHANNELS = 2, 3, 4, 5, 6  # the counts to try
_USUAL_BINS = sorted(
    [2**power + 1 for power in range(3, 14)] + [161, 201, 241, 321, 401, 481, 601, 961]
)
_ANY_BINS = 11, 14  # the counts to try on a part that is tied to none
_FULL_COUNT_BINS = 50  # larger problems get fewer examples
_N_GLANCED = 4  # examples for each check, in the first pass
_SHRINK_SECONDS = 4.0  # of the processor, after which the simplest failure so far will do

_Trial = Callable[[Example], object]


@dataclass(frozen=True)
class Sizes:
    """The problems that a part takes: some are tied to a number of bins or microphones."""

    channels: tuple[int, ...] = _USUAL_CHANNELS
    n_bins: int | None = None
    rate: int | None = None

    def __str__(self) -> str:
        limits = [f"{self.n_bins} bins"] if self.n_bins else []
        if self.channels != _USUAL_CHANNELS:
            limits.insert(0, f"{' or '.join(map(str, self.channels))} channels")
        return " and ".join(limits)

    def fit(self, example: Example) -> Example:
        """Return the nearest example of such a size."""
        count = min(self.channels, key=lambda count: abs(count - example.n_channels))
        more_frames = 6 * max(count - example.n_channels, 0) if example.delivered else 0
        return replace(
            example,
            n_channels=count,
            n_bins=self.n_bins or example.n_bins,
            n_frames=example.n_frames + more_frames,
            rate=self.rate or example.rate,
        )


def find_sizes(
    part: object, trial: _Trial, n_channels: int | None, n_bins: int | None, rate: int | None
) -> Sizes | None:
    """Try sizes out, unless they are given. Return None if the part runs on none.

    A part is tied to a size if it refuses the others, or if it holds arrays of that size and fails
    on the others. Any other failure is left for the checks to report.
    """
    held = sorted({length for array in arrays_in(part) for length in array.shape})
    counts = (n_channels,) if n_channels else _USUAL_CHANNELS
    rarer = sorted({7, 8, 16, *(n for n in held if 6 < n <= MAX_CHANNELS)})

    def candidates() -> Iterator[Sizes]:
        yield Sizes(counts, n_bins, rate)
        for length in [] if n_bins else held:
            if 6 < length <= MOST_BINS:
                yield Sizes(counts, length, rate)
        if refuses:
            yield Sizes(counts if n_channels else tuple(rarer), n_bins, rate)
            yield from (Sizes(counts, length, rate) for length in _USUAL_BINS if not n_bins)

    refuses = False
    for sizes in candidates():
        errors = {count: _error(trial, sizes, count) for count in sizes.channels}
        refused = {count for count, error in errors.items() if error and is_refusal(error)}
        refuses |= bool(refused)
        if running := {count for count, error in errors.items() if not error}:
            taken = running if running <= set(held) else errors.keys() - refused
            return replace(sizes, channels=tuple(sorted(taken)))
    return None


def _error(trial: _Trial, sizes: Sizes, n_channels: int) -> Exception | None:
    for n_bins in [sizes.n_bins] if sizes.n_bins else _ANY_BINS:
        example = Example(n_channels=n_channels, n_bins=n_bins, n_frames=64, delivered=True)
        try:
            trial(sizes.fit(example))
        except (Violation, Unsuitable):
            pass
        except Exception as error:
            return error
    return None


class NothingTaken(CheckFailure):
    """A part refused every example."""


class _ShrunkEnough(BaseException):
    """Ends a search. Hypothesis would take an `Exception` for another failure."""


@dataclass(frozen=True)
class Trials:
    n_examples: int
    seed: int
    replay: str | None
    strict: bool
    sizes: Sizes
    warnings: WarningNotes
    _passed: set[tuple[str, Example]] = field(default_factory=set)  # the easy examples so far

    def __post_init__(self) -> None:
        check_integer("examples", self.n_examples, 1)
        check_integer("seed", self.seed, 0)
        check_choice("strict", self.strict, (True, False))

    def glance(self, check: Check, parts: st.SearchStrategy[Any]) -> None:
        """Run a check on a few examples with the fewest channels, which show most faults."""
        sizes = replace(self.sizes, channels=self.sizes.channels[:1])
        few = replace(self, n_examples=min(self.n_examples, _N_GLANCED), strict=False, sizes=sizes)
        with suppress(Remark, NothingTaken):  # the full run tells of those
            few.run(replace(check, easy=check.easy[:1]), parts)

    def run(self, check: Check, parts: st.SearchStrategy[Any]) -> None:
        """Raise `CheckFailure`, or the check's `Remark`."""
        if check.easy:
            for example in dict.fromkeys(map(self.sizes.fit, check.easy)):
                if (check.name, example) not in self._passed:
                    self._search(check, parts, st.just(example), min(self.n_examples, 3))
                    self._passed.add((check.name, example))
        elif self.replay is not None:
            self._search(check, parts, st.just(Example.parse(self.replay)), self.n_examples)
        else:
            delivered = strategies.delivered_examples(check.fewest_bins)
            self._search(check, parts, delivered.map(self.sizes.fit), self._count(check.share))
            if self.strict:
                hard = strategies.examples()
                self._search(check, parts, hard.map(self.sizes.fit), self._count(1))

    def _count(self, share: float) -> int:
        share *= min(_FULL_COUNT_BINS / (self.sizes.n_bins or 1), 1)
        return min(max(round(share * self.n_examples), 8), self.n_examples)

    def _search(
        self,
        check: Check,
        parts: st.SearchStrategy[Any],
        problems: st.SearchStrategy[Example],
        n_examples: int,
    ) -> None:
        failures: list[tuple[BaseException, Any, Example]] = []
        refusals: list[BaseException] = []
        remarks: list[Remark] = []
        taken: list[Example] = []
        deadlines: list[float] = []

        # Seeded by the check too, so that the pairings do not all meet the same few examples.
        @hypothesis.seed(f"{self.seed} {check.name}")
        @settings(n_examples, shrink=not check.foreign)
        @hypothesis.given(parts, problems)
        def test(part: Any, example: Example) -> None:
            if deadlines and time.process_time() > deadlines[0]:
                raise _ShrunkEnough
            hypothesis.assume(taken or len(refusals) < check.patience)
            try:
                self.warnings.run(check.function, part, example)
                taken.append(example)
            except UnsatisfiedAssumption:
                raise
            except Remark as remark:
                remarks.append(remark)
            except (Exception, SystemExit) as error:
                if isinstance(error, Unsuitable) or is_refusal(error):
                    refusals.append(error)
                    hypothesis.reject()
                failures.append((error, part, example))
                deadlines.append(time.process_time() + _SHRINK_SECONDS)
                raise

        try:
            test()
        except Unsatisfiable:
            why = f", such as with: {refusals[-1]}" if refusals else ""
            raise NothingTaken(check.name, f"the part refused every example{why}", None) from None
        except (Exception, SystemExit, _ShrunkEnough):
            if not failures:
                raise
            raise explained(check.name, *failures[-1]) from failures[-1][0]  # the simplest
        if remarks:
            raise remarks[0]


def settings(n_examples: int, *, shrink: bool = True) -> hypothesis.settings:
    return hypothesis.settings(
        max_examples=n_examples,
        database=None,
        deadline=None,  # the first example may wait for the compiler
        derandomize=False,
        report_multiple_bugs=False,
        phases=[Phase.generate, Phase.shrink] if shrink else [Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
