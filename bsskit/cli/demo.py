from pathlib import Path

import click

import bsskit

from . import _options
from ._console import print_scores, say

_RT60 = 0.25


@click.command()
@click.option(
    "-o",
    "--output",
    type=_options.PATH,
    metavar="FOLDER",
    help="Where to write.  [default: a new folder, bsskit-demo]",
)
@click.option("--overwrite", is_flag=True, help="Replace earlier outputs.")
def demo(output: Path | None, overwrite: bool) -> None:
    """Mix two voices in a reverberant room, separate them and score the result."""
    from ..io.manifest import OutputStaging
    from ..io.staging import numbered
    from ..io.writing import write_wav
    from ..tools.mixing import demo_voices, write_mix

    folder = output or _new_folder(overwrite)
    with OutputStaging(folder, overwrite=overwrite) as staging:
        staging.probe(folder / "mixture.wav")
        voices, rate = demo_voices()
        say(f"Mixing two voices in a room with an RT60 of {_RT60} s, and separating them...")
        mixed = bsskit.mix(voices, rate, bsskit.Convolutive(rt60=_RT60))
        sources = bsskit.separate(mixed.mixture, rate).sources
        write_mix(staging, mixed, rate)
        for target, source in zip(numbered(folder, "source", 2), sources, strict=True):
            write_wav(staging, target, source, rate)

    scores = bsskit.evaluate(mixed.images[:, 0], sources, mixed.mixture)
    print_scores(scores, numbered(folder, "image", 2), numbered(folder, "source", 2))
    assert scores.sdr_improvement is not None
    say(f"SDR improvement: {scores.sdr_improvement.mean():.1f} dB")
    say(f"Listen to {folder / 'mixture.wav'}, then to source_1.wav and source_2.wav beside it.")


def _new_folder(overwrite: bool) -> Path:
    folder, number = Path("bsskit-demo"), 1
    while folder.exists() and not overwrite:
        number += 1
        folder = Path(f"bsskit-demo-{number}")
    return folder
