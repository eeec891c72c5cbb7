"""What the bench cannot show of the paper by Kondo et al.: rises of the cost, and swapped bins.

docs/paper.md has the bench's command for the scores.
"""

import argparse
import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from cases import RATE, cases, images_of, improvement
from harness import one_process_a_core, print_table
from matplotlib.figure import Figure

import bsskit
from bsskit.core.arrays import RealArray

CURVES: dict[str, dict[str, Any]] = {
    f"fixed-point IP, h = {h}": {"method": "ipsdta", "updater": f"fixed-point:n_steps={h}"}
    for h in (1, 2, 4, 6)
} | {"VCD": {"method": "t-ipsdta", "model": "t-psdtf:n_bases=2,dof=inf"}}
PLOTTED_CASES = "pair-male-130ms-1m", "pair-female-250ms-1m-a"
SWAPPED_CASES = "pair-female-130ms-5cm", "pair-female-250ms-1m-a"

Costs = dict[tuple[int, str, str], RealArray]  # by seed, case and curve


def costs_of(job: tuple[int, str, str]) -> RealArray:
    seed, name, label = job
    warnings.simplefilter("ignore", bsskit.BsskitWarning)  # the conventional IPSDTA's
    return bsskit.separate(images_of(name).sum(axis=0), RATE, **CURVES[label], seed=seed).costs


def from_the_true_order(name: str) -> list[str]:
    """Run t-IPSDTA, and go on from its filters as they are, and with the bins in true order."""
    images, mixture = images_of(name)[:, 0], images_of(name).sum(axis=0)
    first = bsskit.separate(mixture, RATE, "t-ipsdta")
    W, stft = first.demixing, first.separator.stft
    y, truth = bsskit.Estimates(W, stft.forward(mixture, RATE)).values, stft.forward(images, RATE)
    straight, crossed = ((abs(each - truth) ** 2).sum(axis=(0, 2)) for each in (y, y[::-1]))
    starts = W, np.where((crossed < straight)[:, None, None], W[:, ::-1], W)
    results = [bsskit.separate(mixture, RATE, "t-ipsdta", start=start) for start in starts]
    gains = (f"{improvement(images, mixture[0], each.sources):.1f}" for each in results)
    return [f"`{name}`", *gains, f"{results[0].costs[-1] - results[1].costs[-1]:,.0f}"]


def plot_costs(costs: Costs) -> Figure:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, name in zip(figure.subplots(1, 2), PLOTTED_CASES, strict=True):
        # The first iterations span a hundred times more than the rest.
        base = min(min(costs[0, name, label]) for label in CURVES) - 1e4
        for label in CURVES:
            style = {"color": "black", "linewidth": 2} if label == "VCD" else {"linewidth": 1}
            axes.semilogy(costs[0, name, label] - base, label=label, **style)
        axes.set(title=name, xlabel="iteration", ylabel="cost − lowest cost + 10⁴")
    axes.legend()
    return figure


def print_rises(curves: Costs) -> None:
    rows = []
    for label in CURVES:
        costs = np.array([curve for job, curve in curves.items() if job[2] == label])
        rises = np.diff(costs) > 0
        count = f"{rises.any(axis=1).sum()} of {len(costs)}"
        when = ", ".join(map(str, np.flatnonzero(rises.any(axis=0)) + 1))
        rows.append([label, count, when, f"{costs[:, -1].mean():.4g}"])
    print_table(["K = 2, Gaussian", "runs with a rise", "in iteration", "mean final cost"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plot", type=Path, help="the picture to write")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    names = [case.name for case in cases("pair-*-130ms-*") + cases("pair-*-250ms-*")]
    jobs = list(itertools.product(range(options.seeds), names, CURVES))
    with one_process_a_core() as pool:
        costs = dict(zip(jobs, pool.map(costs_of, jobs), strict=True))
        rows = list(pool.map(from_the_true_order, SWAPPED_CASES))
    plot_costs(costs).savefig(options.plot, dpi=110)
    print_rises(costs)
    print_table(["pair", "as they are", "in the true order", "fall of the cost"], rows)


if __name__ == "__main__":
    main()
