import json
from pathlib import Path

import click

from . import _options
from ._console import print_scores, say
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
    from ..tools.evaluation.scores import NO_SIR, check_counts, scores_of
    from ..tools.evaluation.signals import Signals

    truth = _options.expand_folders(truths, "image")
    guesses = _options.expand_folders(estimates, "source")
    check_counts(len(truth), len(guesses))
    heard = [(path, (mic or 1) - 1) for path in [*truth, *guesses, mixture] if path]
    scores = scores_of(Signals.of_files(heard), len(truth))
    if len(truth) == 1:
        say(NO_SIR, error=True)
    if as_json:
        names = {"references": list(map(str, truth)), "estimates": list(map(str, guesses))}
        say(json.dumps(names | scores.as_dict()))
    else:
        print_scores(scores, truth, guesses)
