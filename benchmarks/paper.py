"""The experiment of Kondo et al. on the eight SiSEC live pairs: cost curves and SDR improvement.

Each run is appended to runs.jsonl in the output folder, so an interrupted experiment resumes.
"""

import argparse
import itertools
import json
import warnings
from pathlib import Path
from typing import Any

import loky
from cases import case_names, load_case

import bsskit

BASES = 2, 4, 6, 8, 10
DOFS = "1", "10", "100", "1000", "inf"
FIXED_POINT_STEPS = 1, 2, 4, 6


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


def run(job: tuple[int, str, str]) -> dict[str, Any]:
    seed, name, label = job
    case = load_case(name)
    has_curve = label.startswith("h = ") or label == "ν = inf/2"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bsskit.BsskitWarning)  # the conventional IPSDTA's
        settings = variants()[label] | {"seed": seed, "track_cost": has_curve}
        result = bsskit.separate(case.mixture, case.rate, **settings)
    return {"job": job, "sdr": case.improvement(result.sources), "costs": result.costs.tolist()}


def run_all(log: Path, n_seeds: int) -> list[dict[str, Any]]:
    names = case_names("pair-*-130ms-*") + case_names("pair-*-250ms-*")
    jobs = list(itertools.product(range(n_seeds), names, variants()))
    earlier = map(json.loads, log.read_text().splitlines()) if log.exists() else []
    runs = {tuple(record["job"]): record for record in earlier}
    serial = {"BSSKIT_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with log.open("a") as file, loky.ProcessPoolExecutor(env=serial) as pool:
        for record in pool.map(run, [job for job in jobs if job not in runs]):
            runs[record["job"]] = record
            print(json.dumps(record), file=file, flush=True)
    return [runs[job] for job in jobs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the runs and the plots")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    run_all(options.folder / "runs.jsonl", options.seeds)


if __name__ == "__main__":
    main()
