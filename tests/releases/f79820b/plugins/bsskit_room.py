"""A shoebox room, simulated by pyroomacoustics' image source method."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import NDArray

import bsskit

_HIGHEST_ORDER = 60  # of reflections; time and memory grow with its cube
_STRIDE = 0.02  # metres between the stops on a path; further apart, a fade would dull the sound

Array = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Room(bsskit.Mixer):
    """A shoebox room with a line of microphones near its centre and the sources around it."""

    size: tuple[float, float, float] = (6.0, 5.0, 3.0)  # metres
    rt60: float = 0.3  # seconds
    spacing: float = 0.1  # metres between neighbouring microphones
    distance: float = 1.5  # metres from the array to each source
    angles: tuple[float, ...] | None = None  # degrees from the line; by default drawn, well apart
    n_channels: int | None = None  # by default, one for each source
    paths: tuple[float | tuple[float, ...], ...] | None = None  # the angles that each goes on to

    def __post_init__(self) -> None:
        if np.shape(self.size) != (3,) or not all(0 < length < 1000 for length in self.size):
            raise bsskit.InputError("size must be three lengths in metres, such as (6,5,3)")
        for name in "rt60", "spacing", "distance":
            if not 0 < getattr(self, name) < 100:
                raise bsskit.InputError(f"{name} must be above 0 and below 100")
        if self.n_channels is not None and self.n_channels not in range(1, 33):
            raise bsskit.InputError("n_channels must be an integer from 1 to 32")
        if self.paths is not None and not (
            isinstance(self.paths, tuple | list) and all(map(_are_angles, self.paths))
        ):
            raise bsskit.InputError("paths must hold each source's angles, such as ((),(90,150))")

    def mix(self, sources: Array, rate: int, rng: np.random.Generator) -> bsskit.Mix:
        if self.paths is None:
            responses = self.responses(len(sources), rate, rng)
            return bsskit.Convolutive(responses).mix(sources, rate, rng)
        if len(self.paths) != len(sources):
            raise bsskit.InputError(f"there are {len(self.paths)} paths for {len(sources)} sources")
        centre, angles = self._layout(len(sources), rng)
        n_channels = self.n_channels or len(sources)
        images = np.array(
            [
                self._walk(source, np.append(first, path), centre, n_channels, rate)
                for source, first, path in zip(sources, angles, self.paths, strict=True)
            ]
        )
        return bsskit.Mix(images.sum(axis=0), images)

    def responses(self, n_sources: int, rate: int, rng: np.random.Generator) -> Array:
        """Return impulse responses (source, channel, tap), for where the sources begin."""
        return self._simulate(*self._layout(n_sources, rng), self.n_channels or n_sources, rate)

    def _walk(
        self, source: Array, angles: Array, centre: Array, n_channels: int, rate: int
    ) -> Array:
        """Fade from stop to stop. Each leg of the path takes the same time."""
        from scipy.signal import oaconvolve

        course = np.interp(np.linspace(0, len(angles) - 1, len(source)), range(len(angles)), angles)
        metres = np.radians(np.ptp(course)) * self.distance
        stops = np.linspace(course.min(), course.max(), 1 + int(np.ceil(metres / _STRIDE)))
        places = np.interp(course, stops, range(len(stops)))
        image = np.zeros((n_channels, len(source)))
        for number, stop in enumerate(stops):
            there = source * np.maximum(1 - abs(places - number), 0)
            response = self._simulate(centre, np.array([stop]), n_channels, rate)[0]
            image += oaconvolve(there[None], response, axes=1)[:, : len(source)]
        return image

    def _simulate(self, centre: Array, angles: Array, n_channels: int, rate: int) -> Array:
        import pyroomacoustics as pra  # slow to import, and every bsskit command loads this module

        talkers, microphones = self._positions(centre, angles, n_channels)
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

    def _layout(self, n_sources: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the array's centre, and the sources' angles."""
        # Off the exact centre, where reflections would coincide.
        centre = np.multiply(self.size, rng.uniform(0.46, 0.49, 3))
        drawn = 15 + 150 * (np.arange(n_sources) + rng.uniform(0.3, 0.7, n_sources)) / n_sources
        angles = drawn if self.angles is None else np.atleast_1d(self.angles)
        if len(angles) != n_sources:
            raise bsskit.InputError(f"there are {len(angles)} angles for {n_sources} sources")
        return centre, angles

    def _positions(self, centre: Array, degrees: Array, n_channels: int) -> tuple[Array, Array]:
        offsets, angles = np.arange(n_channels) * self.spacing, np.radians(degrees)
        microphones = centre + np.outer(offsets - offsets.mean(), [1, 0, 0])
        talkers = centre + self.distance * np.stack(
            [np.cos(angles), np.sin(angles), 0 * angles], axis=1
        )

        for points, remedy in (talkers, "distance"), (microphones, "spacing"):
            if not ((points > 0) & (points < self.size)).all():
                raise bsskit.InputError(f"the {remedy} is too large for a room of {self.size} m")
        return talkers, microphones


def _are_angles(path: object) -> bool:
    angles = path if isinstance(path, tuple | list) else [path]
    return all(isinstance(angle, Real) and abs(float(angle)) <= 720 for angle in angles)


@bsskit.hookimpl
def bsskit_mixers() -> dict[str, type[bsskit.Mixer]]:
    return {"room": Room}
