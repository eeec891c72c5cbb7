import base64
import hashlib
import io
import re
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, podcast, read_sources, scene, snr, write

import bsskit


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data + " "

    def sources(self, wanted):
        return [attributes["src"] for tag, attributes in self.tags if tag == wanted]

    @property
    def sounds(self):
        contents = (base64.b64decode(url.partition(",")[2]) for url in self.sources("audio"))
        return [soundfile.read(io.BytesIO(content))[0] for content in contents]


def test_the_page_has_everything_and_needs_nothing(command, pair, mix_file):
    for n, image in enumerate(pair.images, 1):
        write(f"image_{n}.wav", image)
    command("separate", mix_file, "-o", "out", "--report", "--reference", ".")
    page = Page("out/report.html")
    assert (len(page.sources("audio")), len(page.sources("img"))) == (6, 4)
    links = [
        value for _, found in page.tags for key, value in found.items() if key in ("src", "href")
    ]
    assert all(link.startswith("data:") for link in links)
    assert "staged:iva_steps=10" in page.text

    sources = read_sources("out")
    scores = bsskit.evaluate(pair.images[:, 0], sources)
    assert all(f" {sdr:.1f} " in page.text for sdr in scores.sdr)
    assert np.corrcoef(page.sounds[4], sources)[0, 1:].round().tolist() == [0, 1]


def test_each_track_comes_with_its_microphone_and_what_was_removed(command):
    mixture = podcast()[0]
    names = [
        write(f"{name}.wav", x) for name, x in zip(["ann", "bob", "eve"], mixture, strict=True)
    ]
    command("separate", *names, "-o", "out", "--report")
    page, tracks = Page("out/report.html"), read_sources("out")
    assert "Microphone 2, in bob.wav" in page.text
    expected = np.stack([mixture, tracks, mixture - tracks], axis=1).reshape(9, -1)
    gain = np.std(page.sounds[0]) / expected[0].std()
    for heard, wanted in zip(page.sounds, expected, strict=True):
        assert snr(gain * wanted[None], heard[None]) > 10


def test_the_browser_may_run_only_the_pages_own_script(command, mix_file):
    command("separate", mix_file, "-o", "out", "--report")
    text = Path("out/report.html").read_text("utf-8")
    (script,) = re.findall("<script>(.*?)</script>", text, re.DOTALL)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    assert f"script-src 'sha256-{digest}'\"" in text


@pytest.mark.skipif(sys.platform == "win32", reason="Windows refuses such names")
def test_a_file_name_stays_text(command, mix_file):
    name = '<script>alert(1)<img src=x> & "$title" $\\frac$.wav'
    command("separate", mix_file.rename(name), "-o", "out", "--report")
    page = Page("out/report.html")
    assert name in page.text
    assert [tag for tag, _ in page.tags].count("script") == 1
    assert "x" not in page.sources("img")


@pytest.mark.slow
def test_the_page_stays_small(command, pair):
    write("long.wav", np.tile(pair.mixture, 150), 6 * RATE, subtype="PCM_16")
    command(
        "separate",
        "long.wav",
        "-o",
        "out",
        "--report",
        "--method",
        "auxiva",
        "--iterations",
        1,
        "--max-frames",
        50,
    )
    assert Path("out/report.html").stat().st_size < 2e6
    assert "players and any scores cover" in Page("out/report.html").text


def test_refusals_come_before_the_work(mix_file, tmp_path, monkeypatch):
    options = {"report": True, "callback": pytest.fail}
    with pytest.raises(bsskit.InputError, match="1 references for 2 estimates"):
        bsskit.separate_file(mix_file, tmp_path, references=[mix_file], **options)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(bsskit.InputError, match=r"bsskit\[report\]"):
        bsskit.separate_file(mix_file, tmp_path, **options)


def test_saved_filters_are_scored_at_their_own_microphone(tmp_path):
    mixed = scene(2, n_channels=3)
    path = write(tmp_path / "mix.wav", mixed.mixture)
    images = [write(tmp_path / f"{n}.wav", image) for n, image in enumerate(mixed.images)]
    separator = bsskit.Separator("subband", start="staged", n_iter=3, n_sources=2, reference=2)
    first = bsskit.separate_file(path, tmp_path / "a", separator, report=True, references=images)
    bsskit.separate_file(path, tmp_path / "b", first.filters, report=True, references=images)
    scores = bsskit.evaluate(mixed.images[:, 2], read_sources(tmp_path / "b"))
    assert all(f" {sdr:.1f} " in Page(tmp_path / "b/report.html").text for sdr in scores.sdr)
