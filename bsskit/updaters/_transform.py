"""What the built-in updaters share: each finds a transform T of the estimates, and W becomes T W.

The published rules are written for the mixture x, but hold as they are for y = W x with the
identity as its demixing matrix. That is much better conditioned, as y is already nearly white.
"""

from collections.abc import Callable

import numpy as np

from .._kernels.blocks import bundle_at
from .._kernels.covariance import covariances
from .._kernels.jit import kernel
from .._kernels.lanes import WIDTH, abs2, lane, real, where
from .._kernels.linalg import form
from .._kernels.memory import view_complex
from .._kernels.threads import in_parallel
from ..core.arrays import ComplexArray, IndexArray, RealArray
from ..core.estimates import Estimates
from ..core.precision import Precision

_BUFFER_BYTES = 2**21

# A filter whose output has less than this share of its inputs' power puts out rounding errors.
_DEEPEST_CANCELLATION = 1e-11


def transform_by_bin(
    rule: Callable[..., None], demixing: ComplexArray, mixture: ComplexArray, precision: Precision
) -> ComplexArray:
    """Step by a rule that treats each bin alone.

    ``rule(Q, T)`` gets complex lanes Q[item, source] and T[item], the identity, which it improves.
    """

    def on_blocks(sizes: IndexArray, G: RealArray, T: RealArray) -> None:
        rule(G.reshape(-1, *G.shape[3:]), T.reshape(-1, *T.shape[2:]))

    return transform_by_block(on_blocks, demixing, mixture, precision, coupled=False)


def transform_by_block(
    rule: Callable[..., None],
    demixing: ComplexArray,
    mixture: ComplexArray,
    precision: Precision,
    *settings: object,
    coupled: bool = True,
) -> ComplexArray:
    """Step by a rule that treats the bins of a block together.

    ``rule(sizes, G, T, *settings)`` gets complex lanes G[item, a, c, source] and T[item, a], for
    the bins a and c of a block of ``sizes[item]``.
    """
    estimates = Estimates(demixing, mixture)
    W, x = estimates.demixing, estimates.mixture
    precision._check_fit(estimates.shape)
    precision._check_fit(x.shape)
    bundles, largest = precision._partition.bundles, precision._partition.largest
    matrix = (len(x), len(x), 2, WIDTH)
    per_bundle = (largest, largest if coupled else 1, len(x), *matrix)
    batch = max(1, _BUFFER_BYTES // (8 * int(np.prod(per_bundle))))
    out = W.copy()

    def task(start: int, stop: int) -> None:
        for first in range(start, stop, batch):
            some = bundles[first : min(first + batch, stop)]
            G, T = np.zeros((len(some), *per_bundle)), np.zeros((len(some), largest, *matrix))
            T.reshape(-1, len(x) ** 2, 2, WIDTH)[:, :: len(x) + 1, 0] = 1
            covariances(some, W, x, precision._entries, precision._scale, G)
            rule(some[:, 4].copy(), G, T, *settings)
            _apply(some, G, T, W, out)

    in_parallel(task, len(bundles))
    return out


@kernel
def _apply(
    bundles: IndexArray,
    covariance: RealArray,
    transform: RealArray,
    W: ComplexArray,
    out: ComplexArray,
) -> None:
    """out = T W, except in blocks that are silent or have too few independent channels.

    There the bound has no minimum. Leaving the whole block as it is cannot raise the cost.
    """
    G, T = view_complex(covariance), view_complex(transform)
    n_channels = W.shape[1]
    for index in range(len(bundles)):
        _, first_bin, _, count, size = bundle_at(bundles, index)
        sound = real(1.0)
        for a in range(size):
            for n in range(n_channels):
                Q, row = G[index, a, min(a, G.shape[2] - 1), n], T[index, a, n]
                inputs = real(0.0)
                for m in range(n_channels):
                    inputs += abs2(row[m]) * real(Q[m, m])
                sound = where(real(form(row, Q, row)) > _DEEPEST_CANCELLATION * inputs, sound, 0.0)
        for b in range(count):
            for a in range(size if lane(sound, b) else 0):
                i = first_bin + b * size + a
                for n in range(n_channels):
                    for m in range(n_channels):
                        value = 0j
                        for k in range(n_channels):
                            re, im = (
                                transform[index, a, n, k, 0, b],
                                transform[index, a, n, k, 1, b],
                            )
                            value += complex(re, im) * W[i, k, m]
                        out[i, n, m] = value
