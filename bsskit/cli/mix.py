from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

import bsskit

from . import _options
from ._console import say, warn
from ._options import PATH

if TYPE_CHECKING:
    from ..audio.staging import Staging
    from ..core.arrays import RealArray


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
    from ..audio.reading import load_signals
    from ..audio.staging import Staging

    inputs = [*sources, *responses, *([noise] if noise else [])]
    signals, rate = load_signals(inputs, warn)
    background = signals.pop() if noise else None
    dry, impulses = signals[: len(sources)], signals[len(sources) :]
    for path, signal in zip(sources, dry, strict=True):
        if len(signal) != 1:
            raise bsskit.InputError(f"{path} has {len(signal)} channels: a dry source must be mono")
    if len({len(response) for response in impulses}) > 1:
        raise bsskit.InputError(
            "the responses differ in their number of channels: give one a microphone"
        )
    part = bsskit.create("mixer", mixer, **({"responses": _padded(impulses)} if impulses else {}))
    with Staging(overwrite=overwrite, keep=inputs) as staging:
        staging.probe(output / "mixture.wav")
        mixed = bsskit.mix(_padded(dry)[:, 0], rate, part, seed=seed, snr=snr, noise=background)
        write_mix(staging, output, mixed, rate)
    for path in staging.targets:
        say(str(path))


def write_mix(staging: Staging, folder: Path, mixed: bsskit.Mix, rate: int) -> None:
    from ..audio.staging import find_numbered, numbered
    from ..audio.writing import write_wav

    staging.retire(find_numbered(folder, "image"))
    write_wav(staging, folder / "mixture.wav", mixed.mixture, rate)
    for path, image in zip(numbered(folder, "image", len(mixed.images)), mixed.images, strict=True):
        write_wav(staging, path, image, rate)


def _padded(signals: list[RealArray]) -> RealArray:
    import numpy as np

    longest = max(signal.shape[1] for signal in signals)
    return np.array(
        [np.pad(signal, [(0, 0), (0, longest - signal.shape[1])]) for signal in signals]
    )
