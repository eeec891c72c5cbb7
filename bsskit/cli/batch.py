from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

import click

import bsskit

from ..core.errors import warn
from . import _options
from ._console import progress_bar, say
from ._help import GroupedCommand


@click.command(cls=GroupedCommand)
@click.argument("folder", type=_options.PATH)
@_options.output(default=None)
@_options.separation
@click.option("--takes", is_flag=True, help="Each folder is one recording, as a file a microphone.")
@_options.runner
def batch(folder: Path, output: Path, **options: Any) -> int:
    """Separate every recording in or below a folder.

    Run it again to resume. Exits with 1 if any file failed; summary.jsonl says which and why.
    """
    with progress_bar("file") as advance:

        def show(outcome: bsskit.Outcome, total: int) -> None:
            if outcome.status == "separated":
                for line in outcome.layout:
                    say(f"{outcome.input}: {line}", error=True)
                for text in outcome.warnings:
                    warn(f"{outcome.input}: {text}")
            if outcome.error:
                say(f"failed: {outcome.input}: {outcome.error}", error=True)
            advance(total)

        outcomes = bsskit.separate_folder(
            folder, output, progress=show, **_options.separation_keywords(options)
        )
    counts = Counter(outcome.status for outcome in outcomes)
    say(f"{counts['separated']} separated, {counts['skipped']} skipped, {counts['failed']} failed")
    say(str(output / "summary.jsonl"))
    return 1 if counts["failed"] else 0
