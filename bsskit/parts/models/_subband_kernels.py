"""The pass over the bands of the subband model."""

from ...core.arrays import RealArray
from ...core.kernels.jit import kernel
from ...core.kernels.memory import groups_of, load, real_like, store
from ...core.kernels.rows import sum_of_logs


@kernel
def weigh(
    start: int,
    stop: int,
    cells: RealArray,
    sizes: RealArray,
    floor: float,
    weights: RealArray,
    logs: RealArray,
) -> None:
    """An item is a band: cell b and the one before, if there are such, of sizes[b] bins in all.

    Set logs[b] to Σ log of its variances. A cell's weight is the mean of 1 / variance in its bands.
    """
    n_sources, n_cells, groups = len(cells), cells.shape[1], groups_of(cells)
    variances, halves = real_like(cells, n_sources, groups), real_like(cells, n_sources, groups)
    for b in range(start - (start > 0), stop):
        scale = 1 / sizes[b]
        for n in range(n_sources):
            for g in range(groups):
                power = load(cells, n, b, g) if b < n_cells else 0.0
                power += load(cells, n, b - 1, g) if b else 0.0
                variances[n, g] = power * scale + floor
                half = 0.5 / variances[n, g]
                if b and b >= start:
                    store(halves[n, g] + half, weights, n, b - 1, g)
                halves[n, g] = half
        if b >= start and len(logs):
            logs[b] = sum_of_logs(variances, cells)
