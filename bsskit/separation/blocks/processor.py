"""What tells one way of following from another."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

from ...core.arrays import ComplexArray, RealArray
from ...core.errors import listening
from ...diarization.guides import Guide
from ...diarization.scene import Scene
from ...preprocess.screening.channels import Screening
from ...preprocess.spectrogram import Spectra
from ..estimators.config import Config
from ..estimators.fit import Fit, Watcher
from ..estimators.fitting import learn
from ..estimators.problem import prepare

_FEWEST_FRAMES, _FRAMES_A_CHANNEL = 16, 4  # set by trial on the moving scenes


def fewest_frames(spectra: Spectra) -> int:
    """In a block."""
    return max(_FEWEST_FRAMES, _FRAMES_A_CHANNEL * spectra.n_channels)


class BlockProcessor(ABC):
    """Separates the blocks of a recording in turn, and keeps each source in its track."""

    spans: list[range]  # each block's frames. They overlap, and leave none out.
    n_at_once = 1  # blocks whose tracks may be asked for side by side

    @abstractmethod
    def rendered(
        self, x: ComplexArray, span: range, images: bool
    ) -> Iterator[tuple[ComplexArray, RealArray]]:
        """Its tracks (source, track, bin, frame) in order, with each frame's weight."""

    def told(self, whole: Fit) -> Fit:
        """Once all blocks are done: the fit whose costs and state the result gives."""
        return whole


def learn_block(
    config: Config,
    block: Spectra,
    screening: Screening,
    guide: Guide | None = None,
    watch: Watcher | None = None,
) -> Fit:
    """Taps, the sources' own microphones and warnings are the whole recording's affair."""
    config = replace(config, own=False, dereverb=None, block_seconds=None)
    scene = Scene.without_counting(block, screening, guide)
    with listening(lambda _: None):
        problem = prepare(config, block, scene)
    return replace(learn(problem, watch), evidence=None)
