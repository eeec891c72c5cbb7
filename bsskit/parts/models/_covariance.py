"""The low-rank covariance that the PSDTF models share."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core.arrays import DOUBLE, ComplexArray, IndexArray, RealArray, real_array
from ...core.errors import InputError
from ...core.kernels.blocks import Partition, unpacked
from ...core.parallel import in_parallel
from ...core.precision import Precision, from_entries
from . import _psdtf_kernels as kernels
from ._factors import Factors


@dataclass(frozen=True, eq=False)
class Covariance(Factors[Precision]):
    """The state of a PSDTF model: R = Σ_k v_k U_k + εI."""

    partition: Partition = field(repr=False)
    packed_bases: RealArray = field(repr=False)  # U: (source, entry, basis)
    activations: RealArray  # v: (source, basis, frame)
    floor: float
    dtype: np.dtype[Any] = DOUBLE  # of the inverse; the factors stay double

    def __post_init__(self) -> None:
        """Anyone may replace the activations, and the kernels check nothing."""
        U, v = self.packed_bases, real_array(self.activations)
        if v.ndim != 3 or v.shape[:2] != U.shape[::2]:
            raise InputError(f"(source, basis) = {U.shape[::2]} do not fit activations {v.shape}")
        vars(self).update(activations=v, floor=float(self.floor))

    @property
    def edges(self) -> IndexArray:
        """Block b covers the bins from ``edges[b]`` up to ``edges[b + 1]``."""
        return self.partition.edges.copy()

    @property
    def bases(self) -> ComplexArray:
        """U as (source, block, basis, size, size). Zeros pad the blocks to the largest size."""
        partition, (n_sources, _, n_bases) = self.partition, self.packed_bases.shape
        largest = partition.largest
        U = np.zeros((n_sources, partition.n_blocks, n_bases, largest, largest), np.complex128)
        for size in np.unique(partition.sizes):
            (blocks,) = np.nonzero(partition.sizes == size)
            entries = self.packed_bases[:, partition.offsets[blocks, None] + np.arange(size**2)]
            U[:, blocks, :, :size, :size] = unpacked(entries.swapaxes(2, 3), size)
        return U

    @property
    def spectra(self) -> RealArray:
        """The diagonal of U, laid out like the bases of NMF: (source, bin, basis)."""
        return self.packed_bases[:, self.partition.diagonal]

    def _invert(self) -> tuple[Precision, float]:
        U, v = real_array(self.packed_bases, self.dtype), real_array(self.activations, self.dtype)
        bundles = self.partition.bundles
        P, log_det = np.empty((*U.shape[:2], v.shape[2]), self.dtype), np.zeros(len(bundles))
        in_parallel(kernels.invert_covariances, len(bundles), bundles, U, v, self.floor, P, log_det)
        return from_entries(self.partition, P), float(log_det.sum())
