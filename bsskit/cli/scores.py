"""The commands `evaluate` and `bench`."""

from __future__ import annotations

import json
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import bsskit

from ..core.errors import check_distinct
from . import _options
from ._console import print_scores, print_table, progress_bar, say
from ._options import PATH, flag, option

if TYPE_CHECKING:
    from ..tools.bench.log import Run

_json = flag("--json", "Print JSON instead of a table.", name="as_json")


def _metric(default: str) -> Any:
    text = f"sdr, sir, sar, si-sdr or stoi. Repeat it for more.  [default: {default}]"
    return option("--metric NAME", text, name="metrics", multiple=True)


@click.command()
@click.argument("estimates", nargs=-1, required=True, type=PATH)
@option(
    "-r --reference",
    "A true source. Repeat it, or give a folder of image_N files.",
    PATH,
    name="truths",
    multiple=True,
    required=True,
)
@option("-m --mixture", "The recording, to report the improvement over it.", PATH)
@_options.microphone
@_metric("sdr, sir, sar")
@_json
def evaluate(
    estimates: tuple[Path, ...],
    truths: tuple[Path, ...],
    mixture: Path | None,
    mic: int | None,
    metrics: tuple[str, ...],
    as_json: bool,
) -> None:
    """Score separated sources against the true ones.

    ESTIMATES are files, or a folder that `bsskit separate` wrote.
    """
    from ..io.reading import open_audio
    from ..tools.bss_eval import NO_SIR, channel_reader, check_counts, score_signals
    from ..tools.metrics import USUAL_METRICS, checked_metrics

    chosen = checked_metrics(metrics or USUAL_METRICS)
    references = _options.expand_folders(truths, "image")
    separated = _options.expand_folders(estimates, "source")
    check_counts(len(references), len(separated))
    channels = [(path, (mic or 1) - 1) for path in [*references, *separated, mixture] if path]
    read = channel_reader(channels)
    scores = score_signals(read, len(references), chosen, open_audio(references[0]).rate)
    if len(references) == 1 and "sir" in chosen:
        say(NO_SIR, error=True)
    if as_json:
        names = {"references": list(map(str, references)), "estimates": list(map(str, separated))}
        say(json.dumps(names | scores.as_dict()))
    else:
        print_scores(scores, references, separated, chosen)


@click.command()
@click.argument("folder", required=False, type=PATH)
@option(
    "--method METHOD",
    "A preset, or parts such as nmf:n_bases=4+iss, and then any options of `separate`, as in "
    '"auto --sources N", where N is the true count. Repeat it.  [default: auto, ilrma, auxiva]',
    name="methods",
    multiple=True,
)
@option("--cases N", "How many.  [default: 20, or all]", int, name="n_cases")
@option("--mixer SPEC", "For dry talkers.  [default: convolutive]")
@option("--talkers N", "In a case.  [default: 2]", int, name="n_talkers")
@option("--seconds", "Of a case, at most.  [default: 10]", float)
@option("--snr DB", "Add pink noise, this far below the talkers.", float)
@option("--seed S", "Draws the cases.  [default: 0]", int)
@option("--seeds N", "Run each method with the seeds 0 to N - 1.", int, name="n_seeds")
@option(
    "--sweep NAME=A,B",
    "A row for each value of a setting, such as n_bases=2,4. Repeat it for all combinations.",
    multiple=True,
)
@_metric("sdr")
@_options.output(default="bsskit-bench")
@flag("--report", "Also write report.html, with plots.")
@option("--csv FILE", "Also write this table, with a row for each run.", PATH)
@flag("--keep-audio", "Also keep each run's tracks.")
@_json
@_options.runner
def bench(folder: Path | None, methods: tuple[str, ...], as_json: bool, **options: Any) -> int:
    """Compare methods on the same cases, by the first metric.

    FOLDER holds dry talkers, a file or a folder each; or cases as `bsskit mix` writes them; or a
    set of LibriMix or WSJ0-2mix. Run it again to resume. Exits with 1 if a method failed or a case
    was left out.
    """
    from ..tools.bench.comparison import DEFAULT_METHODS

    check_distinct("the method", methods)
    keywords, failures = {text: keywords_of(text) for text in methods}, set()
    options |= {"sweep": _sweep_of(options["sweep"]), "metrics": options["metrics"] or "sdr"}
    with progress_bar("run") as advance:

        def show(run: Run, total: int) -> None:
            if run.status == "failed" and (run.method, run.error) not in failures:
                failures.add((run.method, run.error))
                say(f"failed: {run.method} on {run.case}: {run.error}", error=True)
            advance(total)

        found = bsskit.bench(folder, keywords or DEFAULT_METHODS, progress=show, **options)
    if as_json:
        say(json.dumps(found.as_dict()))
    else:
        say(found.title())
        print_table(found.table(), n_left=1)
    _print_remarks(found, options)
    return 1 if any(run.status in ("failed", "unusable") for run in found.runs) else 0


def _sweep_of(texts: tuple[str, ...]) -> dict[str, list[Any]]:
    from ..core.registry.specs import read_value

    sweep = {}
    for text in texts:
        name, _, listed = (piece.strip() for piece in text.partition("="))
        values = [value.strip() for value in listed.split(",") if value.strip()]
        if not (name and values):
            raise bsskit.InputError(f"cannot read the sweep {text!r}: write it as n_bases=2,4")
        if name in sweep:
            raise bsskit.InputError(f"{name} is swept twice: give all its values at once")
        sweep[name] = list(map(read_value, values))
    return sweep


def _print_remarks(found: bsskit.Comparison, options: dict[str, Any]) -> None:
    from ..tools.bench.audio import AUDIO
    from ..tools.outputs import PAGE

    output = options["output"]
    bases = {row.method: row.base for row in found.methods}
    for base in dict.fromkeys(bases.values()):
        if warned := [run for run in found.runs if bases[run.method] == base and run.warnings]:
            count = f"{len({run.case for run in warned})} of {len(found.cases)} cases"
            say(f"warning: {base} warned on {count}, such as: {warned[0].warnings[0]}", error=True)
    if n_resumed := sum(run.status == "resumed" for run in found.runs):
        say(f"{n_resumed} runs were resumed from {output}; --overwrite repeats them", error=True)
    written = {"csv": options["csv"], "keep_audio": output / AUDIO, "report": output / PAGE}
    for name, path in written.items():
        if options[name]:
            say(str(path), error=True)


@click.command(add_help_option=False)
@click.argument("parts", required=False)
@_options.separation
def _method(**options: Any) -> None:
    """What may stand in one --method."""


def keywords_of(text: str) -> dict[str, Any]:
    """Read the text of one --method as keywords of `separate`."""
    from ..tools.bench.methods import TRUE_COUNT

    try:
        words = shlex.split(text.replace("\\", "\\\\").replace("--sources=", "--sources "))
        # The parser would refuse `--sources N`, so those pairs of words are taken out.
        pairs = [n for n in range(len(words)) if words[n : n + 2] == ["--sources", TRUE_COUNT]]
        others = [word for n, word in enumerate(words) if not {n, n - 1} & set(pairs)]
        options = _method.make_context("--method", others).params
    except (ValueError, click.UsageError) as error:
        reason = error.format_message() if isinstance(error, click.UsageError) else error
        raise bsskit.InputError(f"cannot read the method {text!r}: {reason}") from error
    parts = options.pop("parts")
    if not words or (parts and options["method"]):
        raise bsskit.InputError(f"{text!r} must name one method, or give options of `separate`")
    keywords = _options.separation_keywords(options | {"method": parts or options["method"]})
    return keywords | ({"n_sources": TRUE_COUNT} if pairs else {})
