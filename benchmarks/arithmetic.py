"""How near the main kernel, the sums S and T of the basis step, comes to the processor's limit."""

import numpy as np
from harness import timed

import bsskit
from bsskit.core.arrays import ComplexArray, identity_demixing
from bsskit.core.kernels.jit import kernel
from bsskit.core.kernels.lanes import WIDTH, total
from bsskit.core.kernels.memory import real_lanes
from bsskit.core.precision import packed
from bsskit.parts.models._psdtf_kernels import basis_sums

# Operations for one source, pair of bins and frame, with 2 channels and 8 bases:
# y = W x, then z = P y and z zᴴ, then the products with the activations.
_OPERATIONS = 28 + 32 + 2 * 4 * 8 * 2


@kernel
def _multiply_and_add(n_steps: int, factor: float) -> float:
    """Six independent chains in registers keep the arithmetic units full."""
    zero = real_lanes(1)[0]
    a, b, c, d, e, f = zero + 1, zero + 2, zero + 3, zero + 4, zero + 5, zero + 6
    for _ in range(n_steps):
        a, b, c = a * factor + 1, b * factor + 1, c * factor + 1
        d, e, f = d * factor + 1, e * factor + 1, f * factor + 1
    return total(a + b + c + d + e + f)


def share_of_peak(x: ComplexArray) -> str:
    """Both are the best of many runs on one thread."""
    n_steps = 300_000
    peak = 2 * 6 * WIDTH * n_steps / min(timed(_multiply_and_add, n_steps, 0.5) for _ in range(200))

    W = identity_demixing(x.shape[1], len(x))
    state = bsskit.TPSDTF().init(bsskit.Estimates(W, x), np.random.default_rng(0))
    bundles, sums = state.partition.bundles, np.empty((2, *state.packed_bases.shape))
    _, P, _, pi = packed(state.inverse, x.shape)
    inputs = bundles, W, x, P, state.activations, pi
    seconds = min(timed(basis_sums, 0, len(bundles), *inputs, *sums) for _ in range(200))
    rate = _OPERATIONS * x.size / 2 / seconds
    return f"main kernel: {rate / 1e9:.0f} of {peak / 1e9:.0f} GFLOP/s a core ({rate / peak:.0%})"
