"""The sizes of problem that a part takes: some are tied to one number of bins or microphones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from ..core.limits import MAX_CHANNELS
from .assertions import Unsuitable, Violation
from .contents import arrays_in
from .example import Example
from .failures import is_refusal

_USUAL_CHANNELS = 2, 3, 4, 5, 6
_USUAL_BINS = sorted(
    [2**power + 1 for power in range(3, 14)] + [161, 201, 241, 321, 401, 481, 601, 961]
)
_ANY_BINS = 11, 14
_MOST_BINS = 10_000

Trial = Callable[[Example], object]


@dataclass(frozen=True)
class Sizes:
    channels: tuple[int, ...] = _USUAL_CHANNELS
    n_bins: int | None = None
    rate: int | None = None

    def __str__(self) -> str:
        counts = f"{' or '.join(map(str, self.channels))} channels"
        limits = [counts] * (self.channels != _USUAL_CHANNELS)
        return " and ".join(limits + [f"{self.n_bins} bins"] * bool(self.n_bins))

    def fit(self, example: Example) -> Example:
        """Return the nearest example of such a size."""
        count = min(self.channels, key=lambda count: abs(count - example.n_channels))
        more_frames = 6 * max(count - example.n_channels, 0) * example.delivered
        return replace(
            example,
            n_channels=count,
            n_bins=self.n_bins or example.n_bins,
            n_frames=example.n_frames + more_frames,
            rate=self.rate or example.rate,
        )


def find_sizes(
    part: object, trial: Trial, n_channels: int | None, n_bins: int | None, rate: int | None
) -> Sizes | None:
    """Try sizes out, unless they are given. Return None if the part runs on none.

    A part is tied to a size if it refuses the others, or if it holds arrays of that size and fails
    on the others. Any other failure is left for the checks to report.
    """
    held = sorted({length for array in arrays_in(part) for length in array.shape})
    counts = (n_channels,) if n_channels else _USUAL_CHANNELS
    rarer = sorted({7, 8, 16, *(n for n in held if 6 < n <= MAX_CHANNELS)})

    def candidates() -> Iterator[Sizes]:
        yield Sizes(counts, n_bins, rate)
        for length in [] if n_bins else held:
            if 6 < length <= _MOST_BINS:
                yield Sizes(counts, length, rate)
        if refuses:
            yield Sizes(counts if n_channels else tuple(rarer), n_bins, rate)
            yield from (Sizes(counts, length, rate) for length in _USUAL_BINS if not n_bins)

    refuses = False
    for sizes in candidates():
        errors = {count: _error(trial, sizes, count) for count in sizes.channels}
        refused = {count for count, error in errors.items() if error and is_refusal(error)}
        refuses |= bool(refused)
        if running := {count for count, error in errors.items() if not error}:
            taken = running if running <= set(held) else errors.keys() - refused
            return replace(sizes, channels=tuple(sorted(taken)))
    return None


def _error(trial: Trial, sizes: Sizes, n_channels: int) -> Exception | None:
    for n_bins in [sizes.n_bins] if sizes.n_bins else _ANY_BINS:
        example = Example(n_channels=n_channels, n_bins=n_bins, n_frames=64, delivered=True)
        try:
            trial(sizes.fit(example))
        except (Violation, Unsuitable):
            pass
        except Exception as error:
            return error
    return None
