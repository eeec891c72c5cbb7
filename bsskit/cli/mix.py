from pathlib import Path

import click

import bsskit

from . import _options
from ._console import say
from ._options import PATH


@click.command()
@click.argument("sources", nargs=-1, required=True, type=PATH)
@_options.output(default="mixed")
@click.option(
    "--mixer",
    default="convolutive",
    show_default=True,
    metavar="SPEC",
    help="Such as convolutive:rt60=0.3.",
)
@click.option(
    "--response",
    "responses",
    multiple=True,
    type=PATH,
    help="A source's impulse responses, a channel for each microphone. Give one for each source.",
)
@click.option(
    "--snr", type=float, metavar="DB", help="Add a background, this far below the sources."
)
@click.option("--noise", type=PATH, metavar="FILE", help="That background.  [default: pink noise]")
@click.option("--seed", default=0, show_default=True, help="For a mixer that draws its room.")
def mix(
    sources: tuple[Path, ...],
    output: Path,
    overwrite: bool,
    mixer: str,
    responses: tuple[Path, ...],
    snr: float | None,
    noise: Path | None,
    seed: int,
) -> None:
    """Mix dry sources, one mono file each, into a recording.

    Writes mixture.wav, and image_1.wav and so on: each source as the microphones hear it.
    """
    from ..io.manifest import OutputStaging
    from ..io.reading import load_signals
    from ..tools.mixing import padded, write_mix

    inputs = [*sources, *responses, *([noise] if noise else [])]
    signals, rate = load_signals(inputs)
    background = signals.pop() if noise else None
    dry, impulses = signals[: len(sources)], signals[len(sources) :]
    for path, signal in zip(sources, dry, strict=True):
        if len(signal) != 1:
            raise bsskit.InputError(f"{path} has {len(signal)} channels: a dry source must be mono")
    if len({len(response) for response in impulses}) > 1:
        raise bsskit.InputError(
            "the responses differ in their number of channels: give one a microphone"
        )
    part = bsskit.create("mixer", mixer, **({"responses": padded(impulses)} if impulses else {}))
    with OutputStaging(output, overwrite=overwrite, keep=inputs) as staging:
        staging.probe(output / "mixture.wav")
        mixed = bsskit.mix(padded(dry)[:, 0], rate, part, seed=seed, snr=snr, noise=background)
        write_mix(staging, mixed, rate)
    for path in staging.targets:
        say(str(path))
