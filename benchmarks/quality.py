"""The mean SDR improvement of each method and of the peers, on the cases in $BSSKIT_DATA."""

import argparse

import numpy as np
import peers
from cases import cases
from harness import benched, print_table

GROUPS = "pair", "trio", "quad", "array", "music"
OURS = (
    *("auto", "t-ipsdta-staged", "t-ipsdta", "t-ipsdta+staged"),
    *("ipsdta", "ilrma", "ilrma+staged", "auxiva"),
)
PEERS = {
    "pyroomacoustics AuxIVA": peers.peer(peers.auxiva, 100),
    "pyroomacoustics ILRMA": peers.peer(peers.ilrma, 100),
    "pyroomacoustics FastMNMF2": peers.peer(peers.fastmnmf2, 100),
    "ssspy ILRMA": peers.peer(peers.ssspy_ilrma, 100),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", default=OURS, help="as for `bsskit bench`")
    parser.add_argument("--no-peers", action="store_true", help="they take most of the time")
    parser.add_argument("--dtype", default="float64", help="of bsskit's runs")
    given = parser.parse_args()
    ours = {name: f"{name} --sources N --dtype {given.dtype}" for name in given.methods}
    found = benched(cases(), ours | ({} if given.no_peers else PEERS))
    groups = [np.char.startswith(found.cases, group) for group in GROUPS]

    def row(method: str) -> list[str]:
        gains = [found.gains(method)[group] for group in groups]
        return [method, *(f"{each.mean():.1f}" for each in gains), f"{gains[0].min():.1f}"]

    headings = [f"{name} ({group.sum()})" for name, group in zip(GROUPS, groups, strict=True)]
    rows = [row(each.method) for each in found.methods]
    print_table(["SDR improvement in dB", *headings, "worst pair"], rows)


if __name__ == "__main__":
    main()
