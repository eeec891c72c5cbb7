"""IDLMA (Makishima et al., 2019): a network says how loud each source should be at each point."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

import bsskit

Array = NDArray[np.float64]

_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}
_SILENCE = 1e-12  # keeps the variance of an empty bin above zero


@dataclass(frozen=True, eq=False)
class Prediction:
    variance: Array  # (source, bin, frame)
    age: int = 0  # in steps


@dataclass(frozen=True)
class Neural(bsskit.SourceModel):
    """IDLMA: an ONNX network, from magnitudes to cleaner ones, gives each source's variance."""

    network: str | Sequence[str]  # one file for all sources, or one for each
    layout: str = ""  # the network's axes, such as "1tf"; by default guessed from its shape
    every: int = 5  # iterations for each run of the network
    floor: float = 1e-3  # relative to the mean of each bin

    whole_grid = True

    def __post_init__(self) -> None:
        is_one = not isinstance(self.network, list | tuple)
        paths = [str(self.network)] if is_one else list(map(str, self.network))
        for path in paths:
            if not os.path.isfile(path):
                raise bsskit.InputError(f"there is no network file {path}")
        if self.layout and sorted(self.layout.replace("1", "")) != ["f", "t"]:
            raise bsskit.InputError("layout must have one f, one t and any 1s, such as 1tf")
        if not (self.every >= 1 and 0 < self.floor <= 1):
            raise bsskit.InputError("every must be at least 1, and floor above 0 and at most 1")
        object.__setattr__(self, "network", paths[0] if is_one else tuple(paths))

    def init(self, estimates: bsskit.Estimates, rng: np.random.Generator) -> Prediction:
        return self._predict(estimates)

    def step(self, state: Prediction, estimates: bsskit.Estimates) -> Prediction:
        age = state.age + 1
        return Prediction(state.variance, age) if age < self.every else self._predict(estimates)

    def cost(self, state: Prediction, estimates: bsskit.Estimates) -> float:
        return float((np.log(state.variance) + estimates.power / state.variance).sum())

    def precision(self, state: Prediction, estimates: bsskit.Estimates) -> bsskit.Precision:
        return bsskit.Precision.diagonal(1 / state.variance)

    def source_order(self, state: Prediction) -> range | None:
        return None if isinstance(self.network, str) else range(len(self.network))

    def _predict(self, estimates: bsskit.Estimates) -> Prediction:
        n_sources = estimates.shape[0]
        paths = [self.network] * n_sources if isinstance(self.network, str) else self.network
        if len(paths) != n_sources:
            raise bsskit.InputError(f"there are {len(paths)} networks for {n_sources} sources")
        power = np.empty(estimates.shape)
        for n, magnitudes in enumerate(_magnitudes(estimates)):
            for stretch in estimates.grid.stretches:
                power[n, :, stretch] = _run(paths[n], self.layout, magnitudes[:, stretch]) ** 2
        # Separation leaves each bin's gain open, so only the course over time counts.
        course = power / (power.mean(axis=2, keepdims=True) + 1e-300) + self.floor
        level = (estimates.power / course).mean(axis=2, keepdims=True)
        return Prediction(level * course + _SILENCE)


def _magnitudes(estimates: bsskit.Estimates) -> Array:
    """As the reference hears each estimate; or, if it cannot yet, as the other microphones do."""
    gains = abs(estimates.mixing).max(axis=1).T[:, :, None]
    is_heard = estimates.mixing[:, estimates.channels.reference].T[:, :, None] != 0
    return np.where(is_heard, abs(estimates.heard), gains * abs(estimates.values))


def _run(path: str, layout: str, magnitudes: Array) -> Array:
    """From (bin, frame) to the same, in pieces if the network takes a fixed number of frames."""
    session, (n_bins, n_frames) = _load(path, os.stat(path).st_mtime_ns), magnitudes.shape
    (port,) = session.get_inputs()
    layout = layout or _guess_layout(port.shape, n_bins)
    if port.shape and len(layout) != len(port.shape):
        raise bsskit.InputError(f"{path} takes the shape {port.shape}, which is not {layout}")
    fixed = {axis: n for axis, n in zip(layout, port.shape, strict=False) if isinstance(n, int)}
    if fixed.get("f", n_bins) != n_bins:
        raise bsskit.InputError(
            f"{path} takes {fixed['f']} bins and the STFT has {n_bins}: use the rate and the "
            f"window ({2 * fixed['f'] - 2} samples) that it was trained with (--stft)"
        )
    length, axes = fixed.get("t", n_frames), (layout.index("f"), layout.index("t"))
    padded = np.pad(magnitudes, [(0, 0), (0, -n_frames % length)])
    outputs = []
    for piece in np.split(padded, padded.shape[1] // length, axis=1):
        given = np.moveaxis(piece.reshape(*piece.shape, *[1] * (len(layout) - 2)), (0, 1), axes)
        try:
            made = session.run(None, {port.name: np.ascontiguousarray(given, _TYPES[port.type])})[0]
        except Exception as error:  # onnxruntime's errors share no base class
            raise bsskit.InputError(f"{path} failed on the shape {given.shape}: {error}") from error
        if made.shape != given.shape or not np.isfinite(made).all():
            raise bsskit.InputError(f"{path} must give finite magnitudes of shape {given.shape}")
        outputs.append(np.moveaxis(made, axes, (0, 1)).reshape(piece.shape))
    return np.concatenate(outputs, axis=1, dtype=np.float64)[:, :n_frames]


def _guess_layout(shape: list[Any], n_bins: int) -> str:
    """Bins and frames are the last two axes, and the bins are the one that fits, else the fixed."""
    before, last = [None, None, *shape][-2:]
    bins_first = last != n_bins and (
        before == n_bins or (isinstance(before, int) and not isinstance(last, int))
    )
    return "1" * (len(shape) - 2) + ("ft" if bins_first else "tf")


@lru_cache(maxsize=32)
def _load(path: str, modified: int) -> Any:
    import onnxruntime  # slow to import, and every bsskit command loads this module

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = bsskit.get_threads(), 4
    try:
        session = onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])
    except Exception as error:
        raise bsskit.InputError(f"{path} is no ONNX network that can run here: {error}") from error
    if [port.type in _TYPES for port in session.get_inputs()] != [True]:
        raise bsskit.InputError(f"{path} must have one input, of floating-point magnitudes")
    return session


@bsskit.hookimpl
def bsskit_models() -> dict[str, type[bsskit.SourceModel]]:
    return {"neural": Neural}
