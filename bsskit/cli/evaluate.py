import json
from pathlib import Path

import click

import bsskit

from . import _options
from ._console import print_scores, say, warn
from ._options import PATH


@click.command()
@click.argument("estimates", nargs=-1, required=True, type=PATH)
@click.option(
    "-r",
    "--reference",
    "truths",
    multiple=True,
    required=True,
    type=PATH,
    help="A true source. Repeat it, or give a folder of image_N files.",
)
@click.option(
    "-m", "--mixture", type=PATH, help="The recording, to report the improvement over it."
)
@_options.microphone
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
def evaluate(
    estimates: tuple[Path, ...],
    truths: tuple[Path, ...],
    mixture: Path | None,
    mic: int | None,
    as_json: bool,
) -> None:
    """Score separated sources by SDR, SIR and SAR.

    ESTIMATES are files, or a folder that `bsskit separate` wrote.
    """
    from ..audio.reading import load_heard
    from ..evaluation import NO_SIR

    truth, guesses = (
        _options.expand_folders(truths, "image"),
        _options.expand_folders(estimates, "source"),
    )
    signals, _ = load_heard([*truth, *guesses, *filter(None, [mixture])], (mic or 1) - 1, warn)
    end = len(truth) + len(guesses)
    scores = bsskit.evaluate(
        signals[: len(truth)], signals[len(truth) : end], signals[end] if mixture else None
    )
    if len(truth) == 1:
        say(NO_SIR, error=True)
    if as_json:
        names = {"references": list(map(str, truth)), "estimates": list(map(str, guesses))}
        say(json.dumps(names | scores.as_dict()))
    else:
        print_scores(scores, truth, guesses)
