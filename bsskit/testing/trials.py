"""Running one check under Hypothesis."""

from dataclasses import dataclass
from typing import Any

import hypothesis
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable, UnsatisfiedAssumption

from ..core.errors import check_choice, check_integer
from . import strategies
from .assertions import Remark, Unsuitable
from .example import Example
from .failures import CheckFailure, explained, is_refusal
from .sizes import Sizes
from .suites import Check

_USUAL_BINS = 50  # larger problems get fewer examples


class NothingTaken(CheckFailure):
    """A part refused every example."""


@dataclass(frozen=True)
class Trials:
    n_examples: int
    seed: int
    replay: str | None
    strict: bool
    sizes: Sizes

    def __post_init__(self) -> None:
        check_integer("examples", self.n_examples, 1)
        check_integer("seed", self.seed, 0)
        check_choice("strict", self.strict, (True, False))

    def run(self, check: Check, parts: st.SearchStrategy[Any]) -> None:
        """Raise `CheckFailure`, or the check's `Remark`."""
        if check.easy:
            for example in dict.fromkeys(map(self.sizes.fit, check.easy)):
                self._search(check, parts, st.just(example), min(self.n_examples, 3))
        elif self.replay is not None:
            self._search(check, parts, st.just(Example.parse(self.replay)), self.n_examples)
        else:
            delivered = strategies.delivered_examples(check.fewest_bins)
            self._search(check, parts, delivered.map(self.sizes.fit), self._count(check.share))
            if self.strict:
                self._search(
                    check, parts, strategies.examples().map(self.sizes.fit), self._count(1)
                )

    def _count(self, share: float) -> int:
        share *= min(_USUAL_BINS / (self.sizes.n_bins or 1), 1)
        return min(max(round(share * self.n_examples), 8), self.n_examples)

    def _search(
        self,
        check: Check,
        parts: st.SearchStrategy[Any],
        problems: st.SearchStrategy[Example],
        n_examples: int,
    ) -> None:
        failures: list[tuple[BaseException, Any, Example]] = []
        refusals: list[Exception] = []
        remarks: list[Remark] = []
        taken: list[Example] = []

        # Seeded by the check too, so that the pairings do not all meet the same few examples.
        @hypothesis.seed(f"{self.seed} {check.name}")
        @settings(n_examples, shrink=not check.foreign)
        @hypothesis.given(parts, problems)
        def test(part: Any, example: Example) -> None:
            hypothesis.assume(taken or len(refusals) < check.patience)
            try:
                check.function(part, example)
                taken.append(example)
            except UnsatisfiedAssumption:
                raise
            except Remark as remark:
                remarks.append(remark)
            except (Exception, SystemExit) as error:
                if isinstance(error, Exception) and (
                    isinstance(error, Unsuitable) or is_refusal(error)
                ):
                    refusals.append(error)
                    hypothesis.reject()
                failures.append((error, part, example))
                raise

        try:
            test()
        except Unsatisfiable:
            why = f", such as with: {refusals[-1]}" if refusals else ""
            raise NothingTaken(check.name, f"the part refused every example{why}", None) from None
        except (Exception, SystemExit):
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
        phases=[hypothesis.Phase.generate] + [hypothesis.Phase.shrink] * shrink,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
