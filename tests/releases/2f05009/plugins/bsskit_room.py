"""A shoebox room, simulated by pyroomacoustics' image source method."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import bsskit

_HIGHEST_ORDER = 60  # of reflections; time and memory grow with its cube


@dataclass(frozen=True, kw_only=True)
class Room(bsskit.Mixer):
    """A shoebox room with a line of microphones near its centre and the sources around it."""

    size: tuple[float, float, float] = (6.0, 5.0, 3.0)  # metres
    rt60: float = 0.3  # seconds
    spacing: float = 0.1  # metres between neighbouring microphones
    distance: float = 1.5  # metres from the array to each source
    angles: tuple[float, ...] | None = None  # degrees from the line; by default drawn, well apart
    n_channels: int | None = None  # by default, one for each source

    def __post_init__(self) -> None:
        if np.shape(self.size) != (3,) or not all(0 < length < 1000 for length in self.size):
            raise bsskit.InputError("size must be three lengths in metres, such as (6,5,3)")
        for name in "rt60", "spacing", "distance":
            if not 0 < getattr(self, name) < 100:
                raise bsskit.InputError(f"{name} must be above 0 and below 100")
        if self.n_channels is not None and self.n_channels not in range(1, 33):
            raise bsskit.InputError("n_channels must be an integer from 1 to 32")

    def mix(self, sources: NDArray[np.float64], rate: int, rng: np.random.Generator) -> bsskit.Mix:
        return bsskit.Convolutive(self.responses(len(sources), rate, rng)).mix(sources, rate, rng)

    def responses(self, n_sources: int, rate: int, rng: np.random.Generator) -> NDArray[np.float64]:
        """Return impulse responses (source, channel, tap)."""
        import pyroomacoustics as pra  # slow to import, and every bsskit command loads this module

        talkers, microphones = self._positions(n_sources, rng)
        try:
            absorption, order = pra.inverse_sabine(self.rt60, self.size)
        except ValueError:
            raise bsskit.InputError(
                f"no walls make this room as dry as {self.rt60} s: raise rt60"
            ) from None
        room = pra.ShoeBox(
            self.size,
            fs=rate,
            materials=pra.Material(absorption),
            max_order=min(order, _HIGHEST_ORDER),
        )
        room.add_microphone_array(microphones.T)
        for position in talkers:
            room.add_source(position)
        room.compute_rir()

        longest = max(len(taps) for heard in room.rir for taps in heard)
        padded = [[np.pad(taps, (0, longest - len(taps))) for taps in heard] for heard in room.rir]
        return np.array(padded, np.float64).swapaxes(0, 1)

    def _positions(
        self, n_sources: int, rng: np.random.Generator
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        # Off the exact centre, where reflections would coincide.
        centre = np.multiply(self.size, rng.uniform(0.46, 0.49, 3))
        offsets = np.arange(self.n_channels or n_sources) * self.spacing
        microphones = centre + np.outer(offsets - offsets.mean(), [1, 0, 0])

        drawn = 15 + 150 * (np.arange(n_sources) + rng.uniform(0.3, 0.7, n_sources)) / n_sources
        angles = np.radians(drawn if self.angles is None else np.atleast_1d(self.angles))
        if len(angles) != n_sources:
            raise bsskit.InputError(f"there are {len(angles)} angles for {n_sources} sources")
        talkers = centre + self.distance * np.stack(
            [np.cos(angles), np.sin(angles), 0 * angles], axis=1
        )

        for points, remedy in (talkers, "distance"), (microphones, "spacing"):
            if not ((points > 0) & (points < self.size)).all():
                raise bsskit.InputError(f"the {remedy} is too large for a room of {self.size} m")
        return talkers, microphones


@bsskit.hookimpl
def bsskit_mixers() -> dict[str, type[bsskit.Mixer]]:
    return {"room": Room}
