"""The terminal: messages, tables, progress bars and interruptions."""

from __future__ import annotations

import re
import signal
import sys
from _thread import interrupt_main
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Timer
from traceback import walk_stack
from types import FrameType

import bsskit

from ..io.staging import STOP_SIGNALS

_RETRY_SECONDS = 0.02


def say(text: str, *, error: bool = False) -> None:
    """Print above any progress bar. Control characters, as in a file's name, are escaped."""
    escaped = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: ascii(match[0])[1:-1], text)
    stream = sys.stderr if error else sys.stdout
    if "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(escaped, file=stream)
        stream.flush()
    else:
        print(escaped, file=stream, flush=True)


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
def separation_bar() -> Iterator[None]:
    """Show one bar for all steps of a separation, on a terminal only."""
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


def print_scores(
    scores: bsskit.Scores, truths: list[Path], estimates: list[Path], names: Iterable[str] = ()
) -> None:
    from ..tools.metrics import METRICS, USUAL_METRICS

    metrics = [METRICS[name] for name in names or USUAL_METRICS]
    columns = [(each, each.name.upper(), getattr(scores, each.attribute)) for each in metrics]
    for each in metrics:
        gains = getattr(scores, f"{each.attribute}_improvement")
        if gains is not None and each.name != "sar":  # a mixture has no artefacts to improve on
            columns.append((each, f"{each.name.upper()} improvement", gains))
    mean = "mean, in dB" if all(each.is_in_db for each in metrics) else "mean"
    rows = [["reference", "estimate"]]
    rows += [[str(truths[n]), str(estimates[match])] for n, match in enumerate(scores.order)]
    rows += [[mean, ""]]
    for metric, heading, values in columns:
        cells = (f"{value:.{2 if metric.is_in_db else 3}f}" for value in (*values, values.mean()))
        rows = [[*row, cell] for row, cell in zip(rows, [heading, *cells], strict=True)]
    print_table(rows, n_left=2)


def print_table(rows: list[list[str]], n_left: int, *, error: bool = False) -> None:
    """Print the first `n_left` columns flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (f"{cell:{'<' if c < n_left else '>'}{widths[c]}}" for c, cell in enumerate(row))
        say("  ".join(cells).rstrip().replace("\n", "\\n"), error=error)


def raise_on_stop_signals() -> None:
    """Make the signals to stop raise KeyboardInterrupt, so that the command cleans up."""
    for number in STOP_SIGNALS:
        if signal.getsignal(number) is not signal.SIG_IGN:  # as in the background, or under nohup
            signal.signal(number, _interrupt)


def _interrupt(number: int, frame: FrameType | None) -> None:
    """Raise, or retry soon if the compiler is calling from C, where an exception would be lost."""
    modules = (str(each.f_globals.get("__name__")) for each, _ in walk_stack(frame))
    if not any(name.startswith("llvmlite.binding.") for name in modules):
        raise KeyboardInterrupt
    Timer(_RETRY_SECONDS, interrupt_main, [number]).start()
