"""The plots of a comparison. They need the ``report`` extra."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..metrics import METRICS
from .table import Comparison, Row

_MAX_LABEL_LETTERS = 48
_DODGE = 0.2  # of a step, over which a sweep's curves are spread so that their bars show
_LINES = "-", "--", ":", "-."  # each for a round of the ten colours


def plot_scores(found: Comparison) -> Figure:
    figure = Figure(figsize=(10, 0.9 + 0.45 * len(found.methods)), layout="constrained")
    scores, differences = figure.subplots(1, 2, sharey=True)
    first, *_ = by_case = [found.scores(row.method).mean(axis=1) for row in found.methods]
    spread = np.linspace(-0.2, 0.2, len(found.cases))
    for n, (row, own) in enumerate(zip(found.methods, by_case, strict=True)):
        dots = {"color": f"C{n}", "alpha": 0.5}
        scores.plot(own, n + spread, ".", **dots)
        scores.plot(row.mean, n, "k|", markersize=18)
        if row.difference is not None:
            differences.plot(own - first, n + spread, ".", **dots)
            differences.plot(row.interval or [row.difference] * 2, [n, n], "k-")
            differences.plot(row.difference, n, "k|", markersize=18)
    differences.axvline(0, color="grey", linewidth=0.8)
    scores.set_yticks(range(len(found.methods)), _labels(found))
    scores.set(xlabel=METRICS[found.metrics[0]].title, ylim=(len(found.methods) - 0.5, -0.5))
    differences.set(xlabel="difference from the first, with its 95% interval")
    return figure


def plot_times(found: Comparison) -> Figure:
    figure = _beside_a_legend(len(found.methods))
    axes = figure.subplots()
    for n, (row, label) in enumerate(zip(found.methods, _labels(found), strict=True)):
        axes.plot(row.seconds or np.nan, row.mean, "o", color=f"C{n}", label=label)
    title = METRICS[found.metrics[0]].title
    axes.set(xlabel="median time of a run (s)", ylabel=title, xlim=(0, None))
    figure.legend(loc="outside right upper")
    return figure


def plot_sweep(found: Comparison, setting: str) -> Figure:
    """Draw a curve for each method and each choice of the other settings.

    The values are evenly spaced, as they may be words or infinite. A method that lacks the setting
    is a level line.
    """
    curves: dict[str, list[Row]] = {}
    for row in found.methods:
        others = (f"{name}={text}" for name, text in row.settings.items() if name != setting)
        curves.setdefault(" ".join([row.base, *others]), []).append(row)
    texts = [*dict.fromkeys(r.settings[setting] for r in found.methods if setting in r.settings)]
    figure = _beside_a_legend(len(curves))
    axes = figure.subplots()
    for n, (label, rows) in enumerate(curves.items()):
        style: dict[str, Any] = {"color": f"C{n}", "label": _plain(label)}
        if setting in rows[0].settings:
            places = [texts.index(row.settings[setting]) for row in rows]
            line = "o" + _LINES[n // 10 % 4]
        else:
            places, line, rows = [0, len(texts) - 1], "_:", rows * 2
        shifted = np.add(places, _DODGE * ((n + 0.5) / len(curves) - 0.5))
        means, deviations = np.transpose([(row.mean, row.seed_deviation or 0) for row in rows])
        axes.plot(shifted, means, line, **style)
        axes.vlines(shifted, means - deviations, means + deviations, f"C{n}", alpha=0.5)
    axes.set_xticks(range(len(texts)), list(map(_plain, texts)))
    bars = "; a bar is ± the seeds' standard deviation" * (found.n_seeds > 1)
    axes.set_title(found.title() + bars, fontsize="small")
    axes.set(xlabel=_plain(setting), ylabel=METRICS[found.metrics[0]].title)
    figure.legend(loc="outside right upper")
    return figure


def plot_costs(found: Comparison) -> Figure | None:
    """Draw the mean cost against the mean time, for the methods that have a cost in every run."""
    curves, objectives = {}, {}
    for n, row in enumerate(found.methods):
        runs = found.counted_runs(row.method)
        if length := min(len(run.costs) for run in runs):
            curves[n] = np.mean([run.costs[:length] for run in runs], axis=0).T
            objectives[n] = [run.objective for run in runs]
    if not curves:
        return None
    figure, labels, highest = _beside_a_legend(len(curves)), _labels(found), 1.0
    axes = figure.subplots()
    for n, (seconds, costs) in curves.items():
        lowest = min(curves[k][1].min() for k in curves if objectives[k] == objectives[n])
        style = _LINES[n // 10 % 4] if len(costs) > 1 else "o"
        axes.plot(seconds, costs - lowest, style, color=f"C{n}", label=labels[n])
        highest = max(highest, costs.max() - lowest)
    # The first iterations span a thousand times more than the last.
    axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(highest) - 3))
    axes.set(xlabel="time (s)", ylabel="cost above the model's lowest")
    axes.set(xlim=(0, None), ylim=(0, None))
    figure.legend(loc="outside right upper")
    return figure


def _beside_a_legend(n_entries: int) -> Figure:
    return Figure(figsize=(10, max(3.6, 0.25 * n_entries)), layout="constrained")


def _labels(found: Comparison) -> list[str]:
    return [f"{n}. {_plain(row.method)}" for n, row in enumerate(found.methods, 1)]


def _plain(name: str) -> str:
    """Reduce a name to ASCII, as no font has all letters, and keep Matplotlib from reading it.

    A dollar would begin a formula, and a first underscore would hide the name from a legend.
    """
    letters = "".join(filter(str.isprintable, name.encode("ascii", "replace").decode()))
    if len(letters) > _MAX_LABEL_LETTERS:  # a sweep's settings are at the end
        half = _MAX_LABEL_LETTERS // 2
        letters = f"{letters[: half - 3]}...{letters[-half:]}"
    return " " * letters.startswith("_") + letters.replace("$", r"\$")
