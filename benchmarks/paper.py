"""The experiment of Kondo et al. on the eight SiSEC live pairs: cost curves and SDR improvement.

The scores are logged in the output folder, so an interrupted experiment resumes.
"""

import argparse
import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from cases import RATE, cases, images_of
from harness import benched, one_process_a_core, print_table
from matplotlib.figure import Figure

import bsskit
from bsskit.core.arrays import RealArray

BASES = 2, 4, 6, 8, 10
DOFS = "1", "10", "100", "1000", "inf"
FIXED_POINT_STEPS = 1, 2, 4, 6
METHODS = "ILRMA", "IPSDTA", *(f"ν = {dof}" for dof in DOFS)
CURVES = {f"h = {h}/2": f"fixed-point IP, h = {h}" for h in FIXED_POINT_STEPS} | {
    "ν = inf/2": "VCD"
}
PLOTTED_CASES = "pair-male-130ms-1m", "pair-female-250ms-1m-a"


def variants() -> dict[str, dict[str, Any]]:
    """Return the settings of every run but its case and seed, by label."""
    found: dict[str, dict[str, Any]] = {}
    for k in BASES:
        found[f"ILRMA/{k}"] = {"method": "ilrma", "model": f"nmf:n_bases={k}"}
        found[f"IPSDTA/{k}"] = {"method": "ipsdta", "model": f"psdtf:n_bases={k},rule=em"}
        for dof in DOFS:
            model = f"t-psdtf:n_bases={k},dof={dof}"
            found[f"ν = {dof}/{k}"] = {"method": "t-ipsdta", "model": model}
    for h in FIXED_POINT_STEPS:
        found[f"h = {h}/2"] = {"method": "ipsdta", "updater": f"fixed-point:n_steps={h}"}
    return found


Scores = dict[str, RealArray]  # SDR improvements (seed, case), by label
Costs = dict[tuple[int, str, str], RealArray]  # by seed, case and label


def costs_of(job: tuple[int, str, str]) -> RealArray:
    seed, name, label = job
    warnings.simplefilter("ignore", bsskit.BsskitWarning)  # the conventional IPSDTA's
    return bsskit.separate(images_of(name).sum(axis=0), RATE, **variants()[label], seed=seed).costs


def run_all(folder: Path, n_seeds: int) -> tuple[Scores, Costs]:
    pairs, seeds = cases("pair-*-130ms-*") + cases("pair-*-250ms-*"), range(n_seeds)
    methods = {
        f"{label} {seed}": settings | {"seed": seed, "track_cost": False}
        for label, settings in variants().items()
        for seed in seeds
    }
    found = benched(pairs, methods, folder)
    scores = {k: np.array([found.gains(f"{k} {seed}") for seed in seeds]) for k in variants()}
    jobs = list(itertools.product(seeds, found.cases, CURVES))
    with one_process_a_core() as pool:
        return scores, dict(zip(jobs, pool.map(costs_of, jobs), strict=True))


def plot_costs(costs: Costs) -> Figure:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, name in zip(figure.subplots(1, 2), PLOTTED_CASES, strict=True):
        # The first iterations span a hundred times more than the rest.
        base = min(min(costs[0, name, label]) for label in CURVES) - 1e4
        for label, legend in CURVES.items():
            style = {"color": "black", "linewidth": 2} if legend == "VCD" else {"linewidth": 1}
            axes.semilogy(costs[0, name, label] - base, label=legend, **style)
        axes.set(title=name, xlabel="iteration", ylabel="cost − lowest cost + 10⁴")
    axes.legend()
    return figure


def plot_sdr(scores: Scores) -> Figure:
    figure = Figure(figsize=(7.5, 3.8), layout="constrained")
    axes = figure.subplots()
    for method in METHODS:
        is_baseline = not method.startswith("ν")
        legend = method if is_baseline else f"t-IPSDTA, {method.replace('inf', '∞')}"
        means = [scores[f"{method}/{k}"].mean() for k in BASES]
        axes.plot(BASES, means, "s--" if is_baseline else "o-", label=legend)
    axes.set(xlabel="number of bases K", ylabel="mean SDR improvement (dB)", xticks=BASES)
    figure.legend(loc="outside right upper")
    return figure


def print_summary(scores: Scores, curves: Costs) -> None:
    def cell(label: str) -> str:
        by_seed = scores[label].mean(axis=1)
        return f"{by_seed.mean():.1f} ± {by_seed.std(ddof=1) / np.sqrt(len(by_seed)):.1f}"

    rows = [[method, *(cell(f"{method}/{k}") for k in BASES)] for method in METHODS]
    print_table(["SDR improvement in dB, ± its standard error", *(f"K = {k}" for k in BASES)], rows)
    rows = []
    for label, legend in CURVES.items():
        costs = np.array([curve for job, curve in curves.items() if job[2] == label])
        rises = np.diff(costs) > 0
        count = f"{rises.any(axis=1).sum()} of {len(costs)}"
        when = ", ".join(map(str, np.flatnonzero(rises.any(axis=0)) + 1))
        rows.append([legend, count, when, f"{costs[:, -1].mean():.4g}", cell(label)])
    headings = "runs with a rise", "in iteration", "mean final cost", "SDR improvement"
    print_table(["K = 2, Gaussian", *headings], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the runs and the plots")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    scores, costs = run_all(options.folder, options.seeds)
    plot_costs(costs).savefig(options.folder / "paper-costs.png", dpi=110)
    plot_sdr(scores).savefig(options.folder / "paper-sdr.png", dpi=110)
    print_summary(scores, costs)


if __name__ == "__main__":
    main()
