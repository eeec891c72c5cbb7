"""The paper's conditions in a simulated room: does t-IPSDTA beat ILRMA at 5 cm?

Needs the room plugin. The talkers are CMU Arctic's, from $BSSKIT_DATA. A rerun resumes.
"""

import argparse
import itertools
from pathlib import Path

from cases import data_folder
from harness import print_table

import bsskit

ROOM = "room:size=(4.45,3.55,2.5),distance=1"
SPACINGS, RT60S = (0.05, 1.0), (0.13, 0.25)
METHODS = "ilrma", "t-ipsdta", "ipsdta"  # each with the paper's best settings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the runs")
    parser.add_argument("--cases", type=int, default=40, help="in each condition")
    parser.add_argument("--workers", type=int)
    given, rows = parser.parse_args(), []
    for spacing, rt60 in itertools.product(SPACINGS, RT60S):
        ilrma, ours, conventional = bsskit.bench(
            data_folder() / "ingredients/talkers",
            METHODS,
            n_cases=given.cases,
            mixer=f"{ROOM},spacing={spacing},rt60={rt60}",
            output=given.folder,
            workers=given.workers,
        ).methods
        means = (f"{row.mean:.1f}" for row in (ilrma, conventional, ours))
        lead = "{:+.1f} ({:+.1f} to {:+.1f})".format(ours.difference, *ours.interval)
        rows.append([f"{spacing:g} m", f"{1000 * rt60:g} ms", *means, lead])
    print_table(["spacing", "RT60", "ILRMA", "IPSDTA", "t-IPSDTA", "its lead over ILRMA"], rows)


if __name__ == "__main__":
    main()
