"""Noise, crowds, echoes and meetings: bsskit beside the peers, on the scenes of the test data."""

import argparse
import json
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from cases import Targets, data_folder
from harness import measure_python, one_process_a_core, print_table, timed
from pystoi import stoi
from scipy.optimize import linear_sum_assignment

import bsskit
from bsskit.core.arrays import ComplexArray, RealArray

RATE = 16000
PEER_STFT, PEER_STEPS = bsskit.STFT(0.256, 0.75, "hann"), 30
_ILRMA_T, _T_PSDTF = {"n_sources": 0, "method": "ilrma-t"}, {"model": "t-psdtf", "updater": "vcd"}
_STAGED = {"n_sources": 0, "method": "t-ipsdta-staged"}
OURS: dict[str, dict[str, Any]] = {  # a count of 0 stands for the true one
    "--sources N": {"n_sources": 0},
    "--sources N --denoise": {"n_sources": 0, "denoise": True},
    "--sources N --method cacgmm": {"n_sources": 0, "method": "cacgmm"},
    "--sources N --method fastmnmf": {"n_sources": 0, "method": "fastmnmf"},
    "--sources N --method mnmf": {"n_sources": 0, "method": "mnmf"},
    "--mic own": {"reference": "own"},
    "--sources N --dereverb": {"n_sources": 0, "dereverb": True},
    "--sources N --moving": {"n_sources": 0, "moving": True},
    "--method wpe": {"method": "wpe"},
    "--sources N --method ilrma-t": _ILRMA_T,
    "--sources N --method ilrma-t --model t-psdtf --updater vcd": _ILRMA_T | _T_PSDTF,
    "--sources N --method t-ipsdta --dereverb": {
        "n_sources": 0,
        "method": "t-ipsdta",
        "dereverb": True,
    },
    "--sources N --method t-ipsdta-staged": _STAGED,
    "--sources N --method t-ipsdta-staged --dereverb": _STAGED | {"dereverb": True},
    "--sources auto": {"n_sources": "auto"},
    "--method speech": {"method": "speech"},
    "--method speech --mic 1": {"method": "speech", "reference": 0},
}
_CROWDED = [
    "--sources N",
    *(f"--sources N --method {method}" for method in ("mnmf", "cacgmm", "fastmnmf")),
    "--sources auto",
    "ssspy cACGMM",
    "pyroomacoustics FastMNMF2",
]
_TOLD_OR_NOT = ["--sources N", "--method speech --mic 1"]
_WITH_THE_PAPERS_MODEL = "--sources N --method t-ipsdta-staged"
CONTENDERS = {
    "crowded": _CROWDED,
    "sisec3": _CROWDED,
    "noisy": [
        "--sources N --denoise",
        *_TOLD_OR_NOT,
        _WITH_THE_PAPERS_MODEL,
        "pyroomacoustics FastMNMF2",
    ],
    "meeting": [*_TOLD_OR_NOT[::-1], "pyroomacoustics OverIVA"],
    "podcast": ["--method speech", "--sources N", "pyroomacoustics ILRMA"],
    "lapels": ["--method speech", "--mic own"],
    "still": [*_TOLD_OR_NOT, _WITH_THE_PAPERS_MODEL, "pyroomacoustics ILRMA"],
    "devices": _TOLD_OR_NOT,
    "echoing": [
        "--sources N",
        *(name for name in OURS if any(word in name for word in ("dereverb", "wpe", "ilrma-t"))),
        "nara_wpe, then pyroomacoustics ILRMA",
    ],
}


def read(folder: Path, stem: str) -> list[RealArray]:
    return [soundfile.read(path, always_2d=True)[0].T for path in sorted(folder.glob(f"{stem}_*"))]


def load(folder: Path) -> tuple[RealArray, Targets, list[int]]:
    """Return the mixture, what is wanted of it, and at which microphones."""
    if images := read(folder, "image"):
        mixture, references = np.sum(images, axis=0), np.array(images)[:, 0]
        microphones = [0] * len(images)
    else:
        mixture, references = (np.concatenate(read(folder, stem)) for stem in ("input", "target"))
        microphones = json.loads((folder / "scene.json").read_text())["mics"]
    return mixture, Targets(references, mixture[microphones]), microphones


def peer_spectra(peer: str, x: ComplexArray, n_sources: int, microphones: set[int]) -> ComplexArray:
    """Each source at each of these microphones, so that the score can choose."""
    from pyroomacoustics import bss
    from ssspy.bss.cacgmm import CACGMM

    np.random.seed(0)  # noqa: NPY002  (pyroomacoustics draws from the global generator)
    if peer == "ssspy cACGMM":
        return CACGMM(n_sources, record_loss=False, rng=np.random.default_rng(0))(x, PEER_STEPS)
    if peer == "pyroomacoustics FastMNMF2":
        return bss.fastmnmf2(x.T, n_src=n_sources, n_iter=100).T  # it is slow to settle
    if peer == "pyroomacoustics OverIVA":
        return bss.auxiva(x.T, n_src=min(n_sources, len(x)), n_iter=PEER_STEPS).T
    x = x[:n_sources] if peer.startswith("nara_wpe") else x
    y = bss.ilrma(x.T, n_iter=PEER_STEPS, n_components=2, proj_back=False)
    return np.concatenate([(y * bss.projection_back(y, x[m].T).conj()).T for m in microphones])


def by_nara_wpe(mixture: RealArray) -> RealArray:
    from nara_wpe.wpe import wpe_v8

    stft = bsskit.STFT(0.064, 0.75, "hann")
    y = wpe_v8(stft.forward(mixture, RATE).swapaxes(0, 1), taps=15, delay=3)
    return stft.inverse(y.swapaxes(0, 1), RATE, mixture.shape[1])


def score(folder: Path, contender: str) -> tuple[float, bool, float]:
    """Return the SDR improvement, whether the count is right, and in noise the STOI."""
    mixture, targets, microphones = load(folder)
    warnings.simplefilter("ignore")
    if contender in OURS:
        settings = OURS[contender]
        if settings.get("n_sources") == 0:
            settings = settings | {"n_sources": targets.n_sources}
        sources = bsskit.separate(mixture, RATE, **settings).sources
    else:
        heard = by_nara_wpe(mixture) if contender.startswith("nara_wpe") else mixture
        x = PEER_STFT.forward(heard, RATE)
        try:
            y = peer_spectra(contender, x, targets.n_sources, set(microphones))
        except np.linalg.LinAlgError:  # no output is no improvement
            y = x[:1]
        sources = PEER_STFT.inverse(y, RATE, mixture.shape[1])
    clarity = np.nan
    if folder.name.startswith("noisy"):
        table = np.array([[stoi(truth, y, RATE) for y in sources] for truth in targets.references])
        clarity = table[linear_sum_assignment(-table)].sum() / targets.n_sources
    return targets.improvement(sources), len(sources) == targets.n_sources, clarity


def quality(scenes: Path, groups: list[str], peers: bool) -> None:
    rows, clarities = [], {}
    with one_process_a_core() as pool:
        for group in groups:
            folders = sorted([*scenes.glob(f"{group}-*"), *data_folder().glob(f"{group}/*/")])
            for name in CONTENDERS[group] if folders else []:
                if peers or name in OURS:
                    found = pool.map(score, folders, [name] * len(folders))
                    gains, right, clarities[group, name] = np.transpose(list(found))
                    counts = "auto" in name or "speech" in name
                    rows.append(
                        [
                            group,
                            f"`{name}`" if name in OURS else name,
                            f"{gains.mean():.1f}",
                            f"{gains.min():.1f}",
                            f"{right.sum():.0f} of {len(right)}" * counts,
                        ]
                    )
    print_table(["scenes", "run", "mean", "worst", "counted right"], rows)
    if ("noisy", "--sources N") in clarities:
        linear, denoised = (clarities["noisy", f"--sources N{flag}"] for flag in ("", " --denoise"))
        print(
            f"STOI in noise: {linear.mean():.2f} linear, {denoised.mean():.2f} denoised; "
            f"the least gain is {(denoised - linear).min():.2f}\n"
        )


def speed(scenes: Path) -> None:
    """The whole command, beside the peer's iterations alone."""
    from pyroomacoustics import bss

    talkers = np.concatenate(read(scenes / "meeting-2", "target"))
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mix.wav")
        command = "-m", "bsskit", "separate", path, "-o", folder, "--overwrite", "--method=speech"
        for n_channels in 2, 4, 8:
            mixer = bsskit.Convolutive(n_channels=n_channels)
            mixture = bsskit.mix(talkers, RATE, mixer, snr=20).mixture
            soundfile.write(path, mixture.T, RATE, "FLOAT")
            seconds = min(measure_python(*command)[0] for _ in range(2))  # the first may compile
            x = PEER_STFT.forward(mixture, RATE).T
            peer = timed(bss.auxiva, x, min(len(talkers), n_channels), PEER_STEPS)
            share = seconds * RATE / mixture.shape[1]
            rows.append(
                [str(n_channels), f"{seconds:.1f} s", f"{share:.2f}", f"{seconds / peer:.2f}"]
            )
    print_table(["microphones", "`speech`", "÷ the recording's length", "÷ OverIVA's time"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", type=Path, help="the folder with crowded-0 and so on")
    parser.add_argument("groups", nargs="*", default=list(CONTENDERS))
    parser.add_argument("--no-peers", action="store_true", help="they take most of the time")
    parser.add_argument("--speed", action="store_true", help="time `speech` instead")
    given = parser.parse_intermixed_args()
    if given.speed:
        speed(given.scenes)
    else:
        quality(given.scenes, given.groups, not given.no_peers)


if __name__ == "__main__":
    main()
