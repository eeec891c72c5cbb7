"""The mean SDR improvement of each method and of the peers, on the cases in $BSSKIT_DATA."""

import argparse
import itertools
import warnings
from functools import partial

import numpy as np
from cases import Case, case_names, load_case
from harness import one_process_a_core, print_table

import bsskit
from bsskit.core.arrays import ComplexArray, RealArray

GROUPS = "pair", "trio", "quad", "array", "music"
OURS = {
    "auto": {},
    "t-ipsdta-staged": {"method": "t-ipsdta-staged"},
    "t-ipsdta": {"method": "t-ipsdta"},
    "t-ipsdta --start staged": {"method": "t-ipsdta", "start": "staged"},
    "ipsdta": {"method": "ipsdta"},
    "ilrma": {"method": "ilrma"},
    "ilrma --start staged": {"method": "ilrma", "start": "staged"},
    "auxiva": {"method": "auxiva"},
}
PEERS = (
    "pyroomacoustics AuxIVA",
    "pyroomacoustics ILRMA",
    "pyroomacoustics FastMNMF2",
    "ssspy ILRMA",
)
PEER_STFT = bsskit.STFT(0.256, 0.75, "hann")


def peer_sources(peer: str, case: Case) -> RealArray:
    """100 iterations. ILRMA has two bases, and takes the outer microphones of an array."""
    from pyroomacoustics import bss
    from ssspy.bss.ilrma import GaussILRMA

    np.random.seed(0)  # noqa: NPY002  (pyroomacoustics draws from the global generator)
    x = PEER_STFT.forward(case.mixture, case.rate)
    outer = x[np.linspace(0, len(x) - 1, case.n_sources).astype(int)]
    y: ComplexArray
    if peer == "pyroomacoustics AuxIVA":
        y = bss.auxiva(x.T, n_src=case.n_sources, n_iter=100).T
    elif peer == "pyroomacoustics ILRMA":
        y = bss.ilrma(outer.T, n_iter=100, n_components=2).T
    elif peer == "pyroomacoustics FastMNMF2":
        y = bss.fastmnmf2(x.T, n_src=case.n_sources, n_iter=100).T
    else:
        y = GaussILRMA(2, record_loss=False, rng=np.random.default_rng(0))(outer, n_iter=100)
    return PEER_STFT.inverse(y, case.rate, case.mixture.shape[1])


def score(dtype: str, job: tuple[str, int, str]) -> float:
    contender, seed, name = job
    case = load_case(name)
    warnings.simplefilter("ignore")
    if contender in PEERS:
        try:
            return case.improvement(peer_sources(contender, case))
        except (np.linalg.LinAlgError, ValueError):  # no output is no improvement
            return 0.0
    settings = OURS[contender] | {"n_sources": case.n_sources, "seed": seed, "dtype": dtype}
    return case.improvement(bsskit.separate(case.mixture, case.rate, **settings).sources)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peers", action="store_true", help="they take most of the time")
    parser.add_argument("--dtype", default="float64", help="of bsskit's runs")
    given = parser.parse_args()
    contenders = [*OURS, *([] if given.no_peers else PEERS)]
    groups = {group: case_names(f"{group}-*") for group in GROUPS}
    jobs = [
        *itertools.product(contenders, [0], case_names()),
        *itertools.product(["auto"], [1, 2], groups["pair"]),
    ]
    with one_process_a_core() as pool:
        scores = dict(zip(jobs, pool.map(partial(score, given.dtype), jobs), strict=True))

    def row(contender: str) -> list[str]:
        found = [[scores[contender, 0, name] for name in names] for names in groups.values()]
        return [contender, *(f"{np.mean(group):.1f}" for group in found), f"{min(found[0]):.1f}"]

    headings = [f"{group} ({len(names)})" for group, names in groups.items()]
    print_table(["SDR improvement in dB", *headings, "worst pair"], map(row, contenders))
    means = [np.mean([scores["auto", seed, name] for name in groups["pair"]]) for seed in range(3)]
    print(f"auto's mean on the pairs moves by {np.ptp(means):.2f} dB over three seeds")


if __name__ == "__main__":
    main()
