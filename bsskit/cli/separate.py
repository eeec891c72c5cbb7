from collections.abc import Sequence
from contextlib import nullcontext
from itertools import pairwise
from pathlib import Path
from typing import Any

import click

import bsskit

from . import _options
from ._console import bar_of_a_separation, print_table, say
from ._help import GroupedCommand
from ._options import PATH
from ._rehearsal import rehearsing

_NOT_FOR_LEARNING = {
    *("raw", "join", "channels", "sync", "renderer", "max_reduction", "save_filters", "overwrite"),
    *("format", "name", "images", "rest", "turns", "labels", "report"),
}


@click.command(cls=GroupedCommand)
@click.argument("files", nargs=-1, required=True, type=click.Path(readable=False, allow_dash=True))
@_options.output(default="separated")
@_options.separation
@click.option(
    "-r",
    "--reference",
    "truths",
    multiple=True,
    type=PATH,
    help="A true source, for the report's scores. Repeat it, or give a folder of image_N files.",
)
@click.option("--save-filters", type=PATH, metavar="FILE", help="Also save the learned filters.")
@click.option(
    "--filters", type=PATH, metavar="FILE", help="Apply saved filters instead of learning new ones."
)
@click.option("--threads", type=int, metavar="N", help="How many threads.  [default: one a core]")
def separate(
    files: tuple[str, ...],
    output: Path,
    truths: tuple[Path, ...],
    filters: Path | None,
    threads: int | None,
    **options: Any,
) -> None:
    """Separate a recording: one file, one file a microphone, or - for standard input.

    Writes source_1.wav, source_2.wav and so on. For people talking, use
    --method speech. Put + between files that follow each other in time, or let --join find out.
    """
    if threads is not None:
        bsskit.set_threads(threads)
    with rehearsing(files) if options["method"] == "speech" else nullcontext():
        result = _separated(files, output, truths, filters, options)
    _tell(result, options)


def _separated(
    files: tuple[str, ...],
    output: Path,
    truths: tuple[Path, ...],
    filters: Path | None,
    options: dict[str, Any],
) -> "bsskit.FileResult":
    keywords = _options.separation_keywords(options)
    if filters and keywords.keys() - _NOT_FOR_LEARNING:
        raise bsskit.InputError(
            "saved filters are applied as they are: give no options for learning"
        )
    if filters:
        keywords["method"] = bsskit.Filters.load(filters)
    keywords["references"] = _options.expand_folders(truths, "image")
    with bar_of_a_separation():
        return bsskit.separate_file(_in_rows(files), output, **keywords)


def _in_rows(words: tuple[str, ...]) -> Sequence[str | list[str]]:
    """Read `a + b c` as [[a, b], [c]]."""
    if "+" not in words:
        return words
    rows: list[list[str]] = []
    for before, word in pairwise(["", *words, "+" * (words[-1] == "+")]):
        if word == "+" and before in ("", "+"):
            raise bsskit.InputError("+ must stand between two files that follow each other in time")
        if before == "+":
            rows[-1].append(word)
        elif word not in ("", "+"):
            rows.append([word])
    return rows


def _tell(result: "bsskit.FileResult", options: dict[str, Any]) -> None:
    from ..tools.tracks import as_table

    is_speech = options["method"] == "speech"
    would_follow = is_speech and options["moving"] is None
    limit = result.separator and result.separator.max_frames
    # Frames are left out for a channel fault too, which has had its own word.
    is_long = limit and result.grid and result.grid.whole_shape[1] > limit
    if is_long and result.share_of_frames < 1 and not would_follow:
        say(
            "This is a long recording: the filters were learned from "
            f"{result.share_of_frames:.1%} of its frames, spread over its length, and applied as "
            "a stream. The sources must stay in place; if they do not, use --moving.",
            error=True,
        )
    if result.separator and result.separator.guard:
        say(f"The guard replaced {result.guard_share:.1%} of the steps.", error=True)
    for line in result.layout:
        say(line, error=True)
    for path in result.written:
        say(str(path))
    speech = is_speech or any(options[name] for name in ("guide", "turns", "labels"))
    print_table(as_table(result.tracks, speech=speech), n_left=4, error=True)
