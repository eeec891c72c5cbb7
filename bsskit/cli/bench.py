from __future__ import annotations

import json
import shlex
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import bsskit

from . import _options
from ._console import print_table, progress_bar, say

if TYPE_CHECKING:
    from ..tools.bench.trial import Run


@click.command()
@click.argument("folder", required=False, type=_options.PATH)
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="METHOD",
    help="A preset, or parts such as nmf:n_bases=4+iss, and then any options of `separate`, as in "
    '"auto --sources N", where N is the true count. Repeat it.  [default: auto, ilrma, auxiva]',
)
@click.option("--cases", "n_cases", type=int, metavar="N", help="How many.  [default: 20, or all]")
@click.option("--mixer", metavar="SPEC", help="For dry talkers.  [default: convolutive]")
@click.option("--talkers", "n_talkers", type=int, metavar="N", help="In a case.  [default: 2]")
@click.option("--seconds", type=float, help="Of a case, at most.  [default: 10]")
@click.option("--snr", type=float, metavar="DB", help="Add pink noise, this far below the talkers.")
@click.option("--seed", type=int, metavar="S", help="Draws the cases.  [default: 0]")
@_options.output(default="bsskit-bench")
@click.option("--report", is_flag=True, help="Also write report.html, with plots.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@_options.runner
def bench(folder: Path | None, methods: tuple[str, ...], as_json: bool, **options: Any) -> int:
    """Compare methods by their SDR improvement.

    FOLDER holds dry talkers, a file or a folder each, or cases as `bsskit mix` writes them. Run it
    again to resume. Exits with 1 if a method failed or a case was left out.
    """
    from ..tools.bench.comparison import USUAL_METHODS

    if len(set(methods)) < len(methods):
        raise bsskit.InputError(f"the method {max(methods, key=methods.count)} is given twice")
    contenders, failures = {text: keywords_of(text) for text in methods}, set()
    with progress_bar("run") as advance:

        def show(run: Run, total: int) -> None:
            if run.status == "failed" and (run.method, run.error) not in failures:
                failures.add((run.method, run.error))
                say(f"failed: {run.method} on {run.case}: {run.error}", error=True)
            advance(total)

        found = bsskit.bench(folder, contenders or USUAL_METHODS, progress=show, **options)
    counts = Counter(run.status for run in found.runs)
    if as_json:
        say(json.dumps(found.as_dict()))
    else:
        say(f"SDR improvement in dB, on {len(found.cases)} case{'s' * (len(found.cases) > 1)}")
        print_table(found.table(), n_left=1)
    _tell_the_rest(found, options["output"], options["report"])
    return 1 if counts["failed"] or counts["unusable"] else 0


def _tell_the_rest(found: bsskit.Comparison, output: Path, has_report: bool) -> None:
    for row in found.methods:
        if warned := [run for run in found.runs if run.method == row.method and run.warnings]:
            count, first = f"{len(warned)} of {len(found.cases)}", warned[0].warnings[0]
            say(f"warning: {row.method} warned on {count} cases, such as: {first}", error=True)
    if n_resumed := sum(run.status == "resumed" for run in found.runs):
        say(f"{n_resumed} runs were resumed from {output}; --overwrite repeats them", error=True)
    if has_report:
        say(str(output / "report.html"), error=True)


@click.command(add_help_option=False)
@click.argument("parts", required=False)
@_options.separation
def _method(**options: Any) -> None:
    """What may stand in one --method."""


def keywords_of(text: str) -> dict[str, Any]:
    from ..tools.bench.contenders import TRUE_COUNT

    try:
        words = shlex.split(text.replace("\\", "\\\\").replace("--sources=", "--sources "))
        told = [n for n in range(len(words)) if words[n : n + 2] == ["--sources", TRUE_COUNT]]
        others = [word for n, word in enumerate(words) if not {n, n - 1} & set(told)]
        options = _method.make_context("--method", others).params
    except (ValueError, click.UsageError) as error:
        reason = error.format_message() if isinstance(error, click.UsageError) else error
        raise bsskit.InputError(f"cannot read the method {text!r}: {reason}") from error
    parts = options.pop("parts")
    if not words or (parts and options["method"]):
        raise bsskit.InputError(f"{text!r} must name one method, or give options of `separate`")
    keywords = _options.given_keywords(options | {"method": parts or options["method"]})
    return keywords | ({"n_sources": TRUE_COUNT} if told else {})
