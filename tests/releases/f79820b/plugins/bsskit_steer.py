"""Geometrically constrained IVA: a penalty keeps one direction out of all sources but one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import bsskit


@dataclass(frozen=True, eq=False)
class Aim:
    arrival: NDArray[np.complex128]
    demixing: NDArray[np.complex128]  # at the last step
    penalty: bsskit.Penalty
    inner: Any  # the other model's state


@dataclass(frozen=True)
class Steer(bsskit.SourceModel):
    """Another model, steered so that the talker in a given direction comes out first."""

    positions: Sequence[Any]  # of the microphones, in metres: each x, or (x, y), or (x, y, z)
    azimuth: float  # degrees from the x axis towards the y axis
    elevation: float = 0.0
    weight: float = bsskit.setting(0.02, 1e-3, 100.0)  # of the penalty, in each frame
    model: bsskit.SourceModel | str = "laplace"
    speed: float = 343.0  # of sound, in metres a second

    def __post_init__(self) -> None:
        try:
            points = np.array(self.positions, float).reshape(len(self.positions), -1)
        except (TypeError, ValueError):
            points = np.empty((0, 0))
        if not (
            1 <= points.shape[1] <= 3 and np.isfinite(points).all() and np.ptp(points, 0).any()
        ):
            raise bsskit.InputError(
                "positions must give each microphone its own place in metres, "
                "such as [0,0.05] or [(0,0),(0.05,0),(0,0.05)]"
            )
        if not np.isfinite([self.azimuth, self.elevation]).all():
            raise bsskit.InputError("azimuth and elevation must be finite")
        if not (0 < self.weight <= 1e4 and 1 <= self.speed <= 1e4):
            raise bsskit.InputError(
                "weight must be above 0, speed at least 1, and both at most 1e4"
            )
        object.__setattr__(self, "positions", tuple(map(tuple, points.tolist())))

    @property
    def inner(self) -> bsskit.SourceModel:
        model = self.model
        return model if isinstance(model, bsskit.SourceModel) else bsskit.create("model", model)

    @property
    def descends(self) -> bool:
        return self.inner.descends

    @property
    def coupled(self) -> bool:
        return self.inner.coupled

    @property
    def whole_grid(self) -> bool:
        return self.inner.whole_grid

    def memory(self, shape: tuple[int, int, int]) -> float:
        return self.inner.memory(shape)

    def init(self, estimates: bsskit.Estimates, rng: np.random.Generator) -> Aim:
        n_sources, _, n_frames = estimates.shape
        if n_sources < 2:
            raise bsskit.InputError("steer needs a second source to take all else: ask for two")
        d = self._arrival(estimates)
        # A start may have separated already, and the penalty could not make sources trade places.
        free = _best_listener(estimates.demixing, d)
        weights = self.weight * n_frames * (np.arange(n_sources) != free)
        penalty = bsskit.Penalty(np.einsum("n,ia,ib->niab", weights, d, d.conj()))
        return Aim(d, estimates.demixing, penalty, self.inner.init(estimates, rng))

    def step(self, state: Aim, estimates: bsskit.Estimates) -> Aim:
        inner = self.inner.step(state.inner, estimates)
        return replace(state, demixing=estimates.demixing, inner=inner)

    def cost(self, state: Aim, estimates: bsskit.Estimates) -> float:
        return self.inner.cost(state.inner, estimates) + state.penalty.cost(estimates.demixing)

    def precision(self, state: Aim, estimates: bsskit.Estimates) -> bsskit.Precision:
        precision = self.inner.precision(state.inner, estimates)
        if precision.penalty:
            raise bsskit.InputError(f"steer cannot add to the penalty of {self.inner!r}")
        return precision.penalized(state.penalty)

    def source_order(self, state: Aim) -> list[int]:
        """Under a light penalty, the talker can end up in a source that was meant to miss them."""
        listener = _best_listener(state.demixing, state.arrival)
        return sorted(range(state.demixing.shape[1]), key=lambda n: n != listener)

    def _arrival(self, estimates: bsskit.Estimates) -> NDArray[np.complex128]:
        """A plane wave from the direction, as unit vectors (bin, channel)."""
        points, to_channels = np.array(self.positions), estimates.channels.from_microphones
        if len(points) != to_channels.shape[2]:
            raise bsskit.InputError(
                f"steer has {len(points)} positions for {to_channels.shape[2]} microphones"
            )
        azimuth, elevation = np.radians([self.azimuth, self.elevation])
        level = np.cos(elevation)
        direction = [level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)]
        leads = points @ direction[: points.shape[1]] / self.speed
        at_microphones = np.exp(2j * np.pi * np.outer(estimates.grid.frequencies, leads))
        d = np.einsum("icm,im->ic", to_channels, at_microphones)
        return d / (np.linalg.norm(d, axis=1, keepdims=True) + 1e-300)


def _best_listener(demixing: NDArray[np.complex128], d: NDArray[np.complex128]) -> int:
    """The estimate that takes the largest share of what comes from the direction."""
    heard = abs(np.einsum("inc,ic->in", demixing, d)) ** 2
    heard *= (abs(np.linalg.inv(demixing)) ** 2).sum(axis=1)
    return int((heard / (heard.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0).argmax())


@bsskit.hookimpl
def bsskit_models() -> dict[str, type[bsskit.SourceModel]]:
    return {"steer": Steer}
