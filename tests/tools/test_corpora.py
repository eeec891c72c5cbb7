"""How `bench` reads the layouts of well-known corpora."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from benches import unprocessed
from helpers import RATE, bursts, scene, told, write

import bsskit
from bsskit.tools.bench.corpora import find_talkers

pytestmark = pytest.mark.usefixtures("in_process", "command")
LIBRIMIX = [f"1272-128104-000{n}_2035-147961-001{n}" for n in range(3)]
WSJ0 = [f"050a050{n}_1.7783_442o030z_-1.7783" for n in range(3)]


def write_all(root, signals):
    for name, samples in signals.items():
        (path := Path(root, f"{name}.wav")).parent.mkdir(parents=True, exist_ok=True)
        write(path, samples)


def write_mono_set(root, names, others):
    for n, name in enumerate(names):
        one, two = bursts(2, 2 + n / 4, seed=n) * [[1], [0.5]]
        own = {"s1": one, "s2": two} | dict.fromkeys(others, one + two)
        write_all(root, {f"{folder}/{name}": samples for folder, samples in own.items()})


@pytest.mark.parametrize(
    ("place", "names", "others"),
    [
        ("wav16k/min/test", LIBRIMIX, ["mix_clean", "mix_both", "mix_single", "noise"]),
        ("", WSJ0, ["Mix"]),
        ("tt", WSJ0, []),
        ("", ["a", "b", "c"], ["mix"]),
    ],
)
def test_the_sources_of_mono_mixtures_are_mixed_anew_as_they_are_paired(place, names, others):
    write_mono_set(Path("corpus", place), names, others)
    mixer = bsskit.Instantaneous(np.array([[1, 1], [1, 0.3]]))
    found, notes = told(bsskit.bench, "corpus", "auto", mixer=mixer, output="out", keep_audio=True)
    assert sorted(found.cases) == names
    assert "mixed anew" in notes
    assert found.methods[0].worst > 10
    for name in names:
        sources = [soundfile.read(Path("corpus", place, f"s{n}/{name}.wav"))[0] for n in (1, 2)]
        mixture = soundfile.read(f"out/audio/{name}/mixture.wav")[0]
        assert mixture[:, 0] == pytest.approx(sum(sources), abs=1e-6)
    assert told(bsskit.bench, "corpus", unprocessed, n_cases=2)[0].cases == found.cases[:2]


def test_mixtures_of_several_channels_are_scored_as_they_are():
    mixed = scene(seconds=2)
    own = {"s1": mixed.images[0], "s2": mixed.images[1], "mix": mixed.mixture}
    write_all(
        "tt", {f"{folder}/{WSJ0[0]}": x for folder, x in own.items()} | {"s1/lone": own["s1"]}
    )
    found, notes = told(bsskit.bench, "tt", "auto")
    sources = bsskit.separate(mixed.mixture, RATE).sources
    expected = bsskit.evaluate(mixed.images[:, 0], sources, mixed.mixture).sdr_improvement
    assert found.cases == WSJ0[:1]
    assert found.runs[0].gains == pytest.approx(expected, abs=0.01)
    assert "such as lone, lack a file" in notes


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["corpus"], "holds 2 sets of mixtures"),
        (["corpus/dev/mix_clean"], "part of a corpus of mixtures"),
        (["corpus/dev/s1"], "part of a corpus of mixtures"),
        (["corpus/dev", "--talkers", 3], "has 2 talkers in each mixture"),
        (["cmu_us_aew_arctic"], "needs 2 talkers, but there are only 1"),
    ],
)
def test_what_is_not_several_talkers_is_refused(words, message, command):
    for split in "dev", "test":
        write_mono_set(f"corpus/{split}", LIBRIMIX[:2], ["mix_clean"])
    write_all("cmu_us_aew_arctic/wav", {f"arctic_a000{n}": bursts(1, 1) for n in range(3)})
    assert message in command("bench", *words, status=2).err


def test_talkers_whose_folders_are_called_s1_and_s2_stay_talkers():
    write_all("grid", {f"s{n + 1}/one": voice for n, voice in enumerate(bursts(3, 2))})
    assert bsskit.bench("grid", unprocessed, n_cases=1).cases[0].count("s") == 2


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        (["a.wav", "b.flac"], {"a": 1, "b": 1}),
        (["x/aew/wav/1.wav", "x/aew/wav/2.wav", "x/slt/wav/1.wav"], {"aew": 2, "slt": 1}),
        (
            ["dev/19/1/19-1-0000.flac", "dev/19/2/19-2-0000.flac", "test/7/1/7-1-0000.flac"],
            {"19": 2, "7": 1},
        ),
        (["cmu_us_bdl_arctic/a/1.wav", "cmu_us_bdl_arctic/b/1.wav"], {"bdl": 2}),
        (["wav/arctic_a0001.wav", "wav/arctic_b0002.wav", "orig/arctic_a0001.wav"], {"arctic": 2}),
        (["aew/train/arctic_a0001.wav", "slt/train/arctic_a0001.wav"], {"aew": 1, "slt": 1}),
        (["ann/s1_001.wav", "bob/s1_001.wav"], {"ann": 1, "bob": 1}),
        (["cmu_arctic_us_aew_a0001.wav", "cmu_arctic_us_aew_a0002.wav"], {"aew": 2}),
        (["p225_001.wav", "p225_002_mic1.flac", "s5_001.wav"], {"p225": 2, "s5": 1}),
        (["01vc0201.wav", "01vo030a.wav", "440c0201.wav"], {"01v": 2, "440": 1}),
    ],
)
def test_who_the_talkers_are(files, expected):
    found = find_talkers(Path("/root"), list(map(Path, files)))
    assert {name: len(own) for name, own in found.items()} == expected


def test_numbered_files_that_may_be_one_talkers_draw_a_warning():
    with pytest.warns(bsskit.BsskitWarning, match="is taken for another talker"):
        find_talkers(Path(), [Path("LJ001-0001.wav"), Path("LJ001-0002.wav")])
