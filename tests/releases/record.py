"""Record what a release gives and stores: run it with that release installed, on a new folder.

Set BSSKIT_NO_PLUGINS=1.
"""

import os
import shutil
import sys
import tempfile
import warnings
from importlib.resources import files
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile

import bsskit

METHODS = "auto", "t-ipsdta", "ipsdta", "ilrma", "auxiva"
THINNED = slice(None, None, 37)  # of the samples, to keep the record small


def separators():
    """Each is run on the mixture, as a single recording and as a batch."""
    return {
        "method": ("ilrma", {"n_iter": 5, "seed": 3}),
        "separator": (bsskit.Separator("t-psdtf:n_bases=2", "ip", guard=True, n_iter=5), {}),
    }


def outcomes(mixture, rate):
    found = {}
    for method in METHODS:
        for seed, n_channels in (0, 2), (7, 3):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "the cost may rise")
                result = bsskit.separate(
                    mixture[:n_channels], rate, method, seed=seed, n_iter=10, n_sources=2
                )
            found[f"{method} {seed} sources"] = result.sources[:, THINNED]
            found[f"{method} {seed} costs"] = result.costs
    return found


def portable_bench():
    """Bench into `out` in the working folder, with keys that are the same on any machine."""
    Path("talkers").mkdir()
    for n, voice in enumerate(np.random.default_rng(0).normal(size=(2, 16000))):
        soundfile.write(path := f"talkers/{n}.wav", 0.1 * voice * np.hanning(16000) ** n, 8000)
        os.utime(path, (0, 0))
    methods = {
        "preset": "auxiva",
        "parts": {"method": "nmf:n_bases=3+iss", "n_iter": 2, "n_sources": "N"},
        "separator": bsskit.Separator("gauss", "ip", n_iter=2),
    }
    with mock.patch.object(Path, "resolve", lambda path: path):
        return bsskit.bench("talkers", methods, n_cases=2, snr=30, output="out")


def record(folder):
    names = "first.ogg", "second.ogg"
    voices = [soundfile.read(files("bsskit.cli") / "demo_sources" / name) for name in names]
    rate = voices[0][1] // 2  # an octave lower, for filters of half the size
    dry = np.array([samples[: 3 * rate] for samples, _ in voices])
    mixed = bsskit.mix(dry, rate, bsskit.Convolutive(rt60=0.1, n_channels=3)).mixture
    path = folder / "corpus/voices.flac"
    path.parent.mkdir()
    soundfile.write(path, 0.9 * mixed.T / abs(mixed).max(), rate)

    mixture = soundfile.read(path)[0].T
    found = outcomes(mixture, rate)
    for name, (method, settings) in separators().items():
        result = bsskit.separate(mixture, rate, method, **settings)
        result.filters.save(folder / f"{name}.npz")
        found[f"{name} sources"] = result.sources[:, THINNED]
        with tempfile.TemporaryDirectory() as out:
            bsskit.separate_folder(path.parent, out, method, **settings)
            (folder / f"{name}.json").write_bytes(Path(out, "voices/receipt.json").read_bytes())
    np.savez(folder / "results.npz", **found)

    with tempfile.TemporaryDirectory() as out:
        bsskit.bench(methods=["auxiva", "ilrma"], n_cases=2, output=out)
        shutil.copy(Path(out, "runs.jsonl"), folder)

    with tempfile.TemporaryDirectory() as out:
        os.chdir(out)
        portable_bench()
        shutil.copy("out/runs.jsonl", folder / "portable-runs.jsonl")
        os.chdir(folder)


if __name__ == "__main__":
    import record_talkers

    target = Path(sys.argv[1]).resolve()
    record(target)
    record_talkers.record(target)
