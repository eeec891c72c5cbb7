"""From dry sources to a recording."""

import numpy as np
from numpy.typing import ArrayLike

from .audio.recording import as_samples, check_finite
from .audio.stft import check_rate
from .core.errors import check_integer
from .core.parts import Mix, Mixer
from .registry.catalogue import resolve


def mix(
    sources: ArrayLike, rate: int, mixer: Mixer | str = "convolutive", *, seed: int | None = 0
) -> Mix:
    """Mix sources (source, sample) with a mixer or its spec."""
    chosen = resolve(Mixer, mixer)
    rate = check_rate(rate)
    samples = as_samples(sources, "the array of sources", "source").astype(np.float64)
    check_finite(samples, 0, rate, "source")
    if seed is not None:
        check_integer("seed", seed, 0)
    return chosen.mix(samples, rate, np.random.default_rng(seed))
