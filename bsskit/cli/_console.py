"""Messages, tables and progress bars."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..tools.evaluation.scores import Scores


def say(text: str, *, error: bool = False) -> None:
    """Print above any progress bar. A file's name cannot smuggle in commands to the terminal."""
    tame = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: ascii(match[0])[1:-1], text)
    stream = sys.stderr if error else sys.stdout
    if "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(tame, file=stream)
        stream.flush()
    else:
        print(tame, file=stream, flush=True)


def print_warning(text: str) -> None:
    say(f"warning: {text}", error=True)


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int], None]]:
    """Give a function that counts one of a total. The bar shows on a terminal only."""
    if not sys.stderr.isatty():
        yield lambda total: None
        return
    from tqdm import tqdm

    with tqdm(unit=unit, leave=False, delay=0.01) as bar:

        def advance(total: int) -> None:
            bar.total = total
            bar.update()

        yield advance


@contextmanager
def bar_of_a_separation() -> Iterator[None]:
    """One bar for all its steps, on a terminal only."""
    if not sys.stderr.isatty():
        yield
        return
    from tqdm import tqdm

    from ..core.progress import following

    form = "{desc:16}{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=1, leave=False, delay=0.01, bar_format=form, miniters=0, smoothing=0) as bar:

        def show(step: str, done: float) -> None:
            bar.set_description_str(step, refresh=False)
            bar.update(done - bar.n)

        with following(show):
            yield


def print_scores(scores: Scores, truths: Sequence[object], estimates: Sequence[object]) -> None:
    columns = {"SDR": scores.sdr, "SIR": scores.sir, "SAR": scores.sar}
    if scores.sdr_improvement is not None and scores.sir_improvement is not None:
        columns |= {
            "SDR improvement": scores.sdr_improvement,
            "SIR improvement": scores.sir_improvement,
        }
    rows = [["reference", "estimate", *columns]]
    for n, match in enumerate(scores.order):
        rows.append(
            [
                str(truths[n]),
                str(estimates[match]),
                *(f"{dB[n]:.2f}" for dB in columns.values()),
            ]
        )
    rows.append(["mean, in dB", "", *(f"{dB.mean():.2f}" for dB in columns.values())])
    print_table(rows, n_left=2)


def print_table(rows: list[list[str]], n_left: int, *, error: bool = False) -> None:
    """So many columns are flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (f"{cell:{'<' if c < n_left else '>'}{widths[c]}}" for c, cell in enumerate(row))
        say("  ".join(cells).rstrip().replace("\n", "\\n"), error=error)
