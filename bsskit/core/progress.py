"""How far a separation has come, as a share of its time.

The time that is left is the current step's, by its own pace so far, and a forecast of the later
ones. A forecast that proves wrong changes the bar's speed, but never makes it jump or go back.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Tell = Callable[[str, float], None]  # a step's name, and the share of the whole that is done

_FIRST_SECONDS = 1.0  # in which paces are only measured
_TRUST = 0.05  # in a step's forecast, until it is overrun: as if so much had run at that pace
_MOST_BY_READING = 0.9  # of a step, as it may read more often than expected


class _Progress:
    def __init__(self, tell: Tell, clock: Callable[[], float]) -> None:
        self._tell, self._clock, self._thread = tell, clock, threading.get_ident()
        self._start = self._step_start = self._last = clock()
        self.forecast: dict[str, float] = {}
        self.n_samples, self._done = 0.0, 0.0
        self._step, self._passes, self._read = "", 0.0, 0

    def begin(self, step: str, passes: float) -> None:
        self._step, self._passes, self._read, self._step_start = step, passes, 0, self._clock()
        self.reached(0)

    def read(self, n_samples: int) -> None:
        if self._passes:
            self._read += n_samples
            self.reached(min(self._read / (self._passes * self.n_samples + 1), _MOST_BY_READING))

    def reached(self, share: float) -> None:
        now, steps = self._clock(), list(self.forecast)
        is_heard = threading.get_ident() == self._thread and now >= self._start + _FIRST_SECONDS
        if not (is_heard and self._step in steps):
            return
        own, *later = (self.forecast[step] for step in steps[steps.index(self._step) :])
        elapsed = now - self._step_start
        trust = _TRUST if elapsed < own else _TRUST / 100
        whole = (elapsed + trust * own) / (share + trust)
        passed, self._last = now - self._last, now
        self._done += (1 - self._done) * passed / (passed + whole * (1 - share) + sum(later) + 1e-9)
        self._tell(self._step, self._done)


_followed: ContextVar[_Progress | None] = ContextVar("followed", default=None)


@contextmanager
def following(tell: Tell, clock: Callable[[], float] = time.monotonic) -> Iterator[None]:
    token = _followed.set(_Progress(tell, clock))
    try:
        yield
    finally:
        _followed.reset(token)


def is_followed() -> bool:
    return _followed.get() is not None


def expect(n_samples: float, forecast: dict[str, float]) -> None:
    """The recording's samples over all channels, and the seconds of the steps in their order."""
    if progress := _followed.get():
        progress.n_samples, progress.forecast = n_samples, forecast


def begin(step: str, passes: float = 0) -> None:
    """A step that reads the recording so many times is paced by that. Others call `reached`."""
    if progress := _followed.get():
        progress.begin(step, passes)


def read(n_samples: int) -> None:
    if progress := _followed.get():
        progress.read(n_samples)


def reached(share: float) -> None:
    """Of the current step."""
    if progress := _followed.get():
        progress.reached(share)
