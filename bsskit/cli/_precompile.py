"""Compile the later kernels of `speech` in a second process, as a first run mostly waits for them.

The processes share only the cache on disk, in which each entry appears whole or not at all.
"""

import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

# The arguments are the number of files, the files, and where to import from.
_PROGRAM = f"""
import logging, sys
logging.disable()  # nobody hears this process, so it must not use up the notice of compiling
n = int(sys.argv[1]) + 2
sys.path[:] = sys.argv[n:]
from {__name__} import precompile
precompile(sys.argv[2:n])
"""
_MAX_COMPONENTS = 6  # of a spatial model, for a few sources


@contextmanager
def precompiling(files: Sequence[str]) -> Iterator[None]:
    from ..core.kernels.cache import is_yet_to_be_cached
    from ..core.limits import get_threads

    with ExitStack() as stack:
        if get_threads() > 1 and sys.executable and is_yet_to_be_cached("wiener"):
            words = [sys.executable, "-c", _PROGRAM, str(len(files)), *files, *sys.path]
            with suppress(OSError):  # then the run compiles all by itself
                null = subprocess.DEVNULL
                process = subprocess.Popen(words, stdin=null, stdout=null, stderr=null)
                stack.enter_context(process)
                stack.callback(process.kill)
        yield


def precompile(files: Sequence[str]) -> None:
    """Run the last parts first, as the command itself compiles from the first onwards."""
    import numpy as np
    import soundfile

    import bsskit

    from ..core.arrays import DOUBLE, SINGLE, complex_array, identity_demixing
    from ..core.limits import LONG_SECONDS
    from ..dsp.spatial.classes import SpatialClasses
    from ..dsp.spatial.steps import FullRankModel

    bsskit.set_threads(1)
    size, is_long, rng = 2, False, np.random.default_rng(0)
    with suppress(soundfile.LibsndfileError):
        found = [soundfile.info(file) for file in files if os.path.isfile(file)]
        size = min(max(sum(each.channels for each in found), 2), _MAX_COMPONENTS)
        is_long = any(each.duration >= LONG_SECONDS for each in found)
    dtype = SINGLE if is_long else DOUBLE
    x = complex_array(rng.standard_normal((size, 64, 128)).view(np.complex128), dtype)
    W, v = identity_demixing(64, size), np.ones((1, 64, 64), dtype)
    estimates = bsskit.Estimates(W, x, dtype=dtype)

    classes = SpatialClasses(np.arange(64), W, W, W[:, None])
    classes.wiener(x, v, np.zeros((1, 1), np.int64))
    spatial = FullRankModel(x, classes.unit_covariances, v)
    spatial.better_covariances(spatial.sums_and_cost()[0])

    def stepped(model: bsskit.SourceModel) -> bsskit.Precision:
        state = model.step(model.init(estimates, rng), estimates)
        model.cost(state, estimates)
        return model.precision(state, estimates)

    stepped(bsskit.NMF())
    if not is_long:  # the turns of a long recording take the place of demixing filters
        bsskit.IP().step(W, x, stepped(bsskit.Subband()))
        bsskit.Staged().demixing(x, estimates.grid.frequencies, rng)
    bsskit.CACG().init(bsskit.Observation(x, estimates.grid), W[:, None])
