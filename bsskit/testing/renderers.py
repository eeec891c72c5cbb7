"""Checks of a renderer, with the source model whose state it is given."""

from dataclasses import replace

import numpy as np

from ..core.arrays import ComplexArray
from ..core.learned import Learned
from ..core.parts import Renderer, SourceModel, SpatialModel
from ..parts.updaters.vcd import VCD
from ..preprocess.spectrogram import GivenSpectra
from ..separation.render import as_estimates, blocks_of, count_outputs, rendered_frames
from .assertions import require, require_array, require_recovered, require_reproducible, unmodified
from .example import Example
from .problems import Known, learn, spectra_of

Model = SourceModel | SpatialModel  # whose outcome the renderer is given

_RECOVERED = 15  # dB
_SEAM = 1e-2  # in amplitude
_TURN, _SETTLED = 45, range(20, 38)  # in frames: a renderer may smooth over the ends of a turn


def output_is_finite(model: Model, renderer: Renderer, example: Example) -> None:
    learned, x = _problem(model, renderer, example)
    spectra = spectra_of(x, example)
    arrays = tuple(map(np.dstack, zip(*blocks_of(learned, spectra, x.shape[2]), strict=True)))
    block, x = as_estimates(learned, arrays, spectra.grid), arrays[0]
    given = {"mixture": x, "estimates": block.values, "filters": (learned.demixing, learned.mixing)}
    with unmodified(**given, model_state=learned.state):
        first = renderer.init(learned)
        with unmodified(state=first):
            sources = renderer.sources(renderer.step(first, block), block)
    shape = count_outputs(renderer, len(x)), *x.shape[1:]
    require_array(sources, shape, "the array of sources")


def reproduces_and_pickles(model: Model, renderer: Renderer, example: Example) -> None:
    learned, x = _problem(model, renderer, example)
    require_reproducible(renderer, lambda part: [_tracks(learned, part, spectra_of(x, example))])


def gives_the_known_images(model: Model, renderer: Renderer, example: Example) -> None:
    """From perfect filters, at the last microphone, and far from the scale that the model sees."""
    known, microphone = Known.of(example, 1e4, _TURN), example.n_channels - 1
    x, truth = 30 * known.mixture, 30 * known.images
    start = np.linalg.inv(known.mixing)
    learned = learn(
        x, example, model, VCD(), start=start, n_iter=0, reference=microphone, renderer=renderer
    )
    has_images = (
        count_outputs(renderer, len(x)) == len(x) or type(renderer).images is not Renderer.images
    )
    tracks = _tracks(learned, renderer, spectra_of(x, example), images=has_images)
    settled = np.isin(np.arange(example.n_frames) % _TURN, _SETTLED)
    tracks, truth = tracks[..., settled], truth[..., settled]

    # A renderer may split sources up, or join them.
    heard = truth[:, microphone]
    overlaps = np.einsum("kij,nij->kn", tracks[:, 0], heard.conj()).real
    if len(tracks) >= len(x):
        tracks = np.tensordot(np.eye(len(x))[overlaps.argmax(axis=1)].T, tracks, 1)
    else:
        shares = overlaps / (abs(heard) ** 2).sum(axis=(1, 2))
        truth = np.tensordot(shares >= np.minimum(shares.max(axis=1, keepdims=True), 0.5), truth, 1)
    require_recovered(tracks[:, :1], truth[:, [microphone]], _RECOVERED, "the sources")
    if has_images:
        require_recovered(tracks[:, 1:], truth, _RECOVERED, "the images")


def blocks_leave_no_seam(model: Model, renderer: Renderer, example: Example) -> None:
    x = Known.of(example, 10).mixture
    learned = learn(x, example, model, VCD(), n_iter=3, renderer=renderer)
    whole = _tracks(learned, renderer, spectra_of(x, example))
    pieces = np.concatenate(
        [*rendered_frames(learned, renderer, spectra_of(x, example), False, 13)], axis=3
    )
    require(
        np.linalg.norm(pieces - whole) <= _SEAM * np.linalg.norm(whole),
        "the sources depend on where the blocks end: set `margin`, or carry a state through step()",
    )


def keeps_a_quiet_recording(model: Model, renderer: Renderer, example: Example) -> None:
    """The model sees a levelled mixture, but a renderer sees the recording's own level."""
    x, quiet = Known.of(example, 10).mixture, 2.0**-20  # a power of two changes no rounding
    images = (
        count_outputs(renderer, len(x)) == len(x) or type(renderer).images is not Renderer.images
    )

    def tracks_at(gain: float) -> ComplexArray:
        learned = learn(gain * x, example, model, VCD(), n_iter=3, renderer=renderer)
        return _tracks(learned, renderer, spectra_of(gain * x, example), images=images) / gain

    expected, found = tracks_at(1), tracks_at(quiet)
    require(
        np.linalg.norm(found - expected) <= 1e-2 * np.linalg.norm(expected),
        "a recording that is 120 dB quieter does not give the same tracks 120 dB quieter: "
        "make any floor relative to the power, or as small as np.finfo(float).tiny",
    )


def _problem(model: Model, renderer: Renderer, example: Example) -> tuple[Learned, ComplexArray]:
    """A renderer gets the mixture as it is, silence and all. A hard one cannot be learned from."""
    x, microphone = example.mixture(), example.seed % example.n_channels
    if not example.delivered:
        x = np.tile(x, -(-4 * len(x) // example.n_frames))
        example = replace(example, n_frames=x.shape[2], spread=0, collinear=0)
        example = replace(example, silent_frames=0, silent_bins=0)
    return learn(
        example.mixture(), example, model, VCD(), n_iter=2, reference=microphone, renderer=renderer
    ), x


def _tracks(
    learned: Learned, renderer: Renderer, spectra: GivenSpectra, *, images: bool = False
) -> ComplexArray:
    return np.concatenate([*rendered_frames(learned, renderer, spectra, images)], axis=-1)
