"""Read: from what the caller has to a recording that is known to be finite."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..audio.reading import AudioFile, common_rate
from ..audio.recording import BLOCK_SAMPLES, Recording, as_samples
from ..core.arrays import ComplexArray, RealArray, complex_array
from ..core.errors import InputError, Warn
from ..core.limits import MAX_CHANNELS, check_channels


def read_array(mixture: ArrayLike, rate: int) -> Recording:
    samples = as_samples(mixture, "the mixture", "channel")
    check_channels(len(samples))
    starts = range(0, samples.shape[1], BLOCK_SAMPLES)
    return Recording.survey(
        lambda: (samples[:, s : s + BLOCK_SAMPLES].astype(np.float64) for s in starts), rate
    )


def read_files(files: Sequence[AudioFile], warn: Warn) -> Recording:
    """Take the channels of the files, in order, as one recording."""
    rate = common_rate(files)
    lengths: set[int] = set()

    def read() -> Iterator[RealArray]:
        if len(files) == 1:
            return files[0].read()
        return _side_by_side([file.read() for file in files], lengths)

    recording = Recording.survey(read, rate)
    if len(lengths) > 1:
        warn(
            f"the files differ in length, so all are cut to the shortest: {recording.seconds:.3f} s"
        )
    return recording


def read_spectrogram(spectrogram: ArrayLike) -> ComplexArray:
    try:
        array = np.asarray(spectrogram)
    except ValueError:
        raise InputError("the spectrogram's channels must have one shape: (bin, frame)") from None
    if array.ndim != 3 or array.dtype.kind not in "iufc" or not array.size:
        raise InputError(
            f"the spectrogram must be (channel, bin, frame), not {array.dtype} {array.shape}"
        )
    if len(array) > MAX_CHANNELS >= array.shape[2]:
        raise InputError(
            f"the spectrogram {array.shape} must be transposed to (channel, bin, frame)"
        )
    check_channels(len(array))
    for channel, values in enumerate(array):
        if len(places := np.argwhere(~(abs(values) < 1e40))):
            raise InputError(
                f"the spectrogram has NaN, infinity or a huge value at (channel, bin, frame) = "
                f"{(channel, *places[0].tolist())}"
            )
    return complex_array(array)


def _side_by_side(streams: list[Iterator[RealArray]], lengths: set[int]) -> Iterator[RealArray]:
    """Stack streams of unlike blocks until one ends. ``lengths`` gets what each had left then."""
    nothing = np.empty((0, 0))
    pending = [nothing] * len(streams)
    while True:
        pending = [
            rest if rest.size else next(stream, nothing)
            for rest, stream in zip(pending, streams, strict=True)
        ]
        if not (count := min(block.shape[1] for block in pending)):
            lengths.update(block.shape[1] for block in pending)
            return
        yield np.concatenate([block[:, :count] for block in pending])
        pending = [block[:, count:] for block in pending]
