"""The examples and the docs' code run, and the references are complete."""

import inspect
import re
import runpy
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from helpers import (
    RATE,
    ROOT,
    TURNS,
    babble,
    bursts,
    podcast,
    read_sources,
    scene,
    snr,
    taking_turns,
    write,
)

import bsskit
from bsskit import cli, testing

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
RELEASE = "4e77d32"
RELEASED_PAGES = ["README.md"] + [
    f"docs/{name}.md"
    for name in (
        "batch",
        "bench",
        "commands",
        "composing",
        "echoes",
        "moving",
        "performance",
        "recordings",
        "speech",
        "verifying",
    )
]


def blocks(page):
    text = page if isinstance(page, str) else page.read_text("utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def commands(code):
    return [
        shlex.split(line, comments=True)[1:]
        for line in code.splitlines()
        if line.startswith("bsskit ")
    ]


@pytest.mark.parametrize(
    "page",
    [
        page
        for page in PAGES
        if page.name != "plugins.md" and {"python", "sh"} & dict(blocks(page)).keys()
    ],
    ids=lambda page: page.name,
)
def test_the_code_in_a_page(page, command):
    run_the_code_in(page, command)


@pytest.mark.slow
@pytest.mark.parametrize("name", RELEASED_PAGES)
def test_the_code_in_a_page_of_the_last_release(name, command):
    try:
        page = subprocess.check_output(["git", "show", f"{RELEASE}:{name}"], cwd=ROOT).decode()
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this copy lacks the history")
    assert {"python", "sh"} & dict(blocks(page)).keys()
    run_the_code_in(page, command)


def write_dry_talkers():
    Path("dry").mkdir()
    for n, voice in enumerate(bursts()):
        write(f"dry/{n}.wav", voice)


def run_the_code_in(page, command):
    pair = scene(sound=babble)
    Path("corpus").mkdir()
    for name in "mix.wav", "later.wav", "corpus/talk.wav":
        write(name, pair.mixture)
    for name, samples in zip(
        ["mic1", "mic2", "first", "second"], [*pair.mixture, *bursts()], strict=True
    ):
        write(f"{name}.wav", samples)
    write_dry_talkers()
    namespace = {}
    for language, code in blocks(page):
        if language == "python":
            exec(code, namespace)
        for words in commands(code) if language == "sh" else []:
            command(*words)
    for name, function in namespace.items():
        if name.startswith("test_"):
            function()


def test_the_plugin_tutorial(command, install):
    (_, module), (_, project), *steps = blocks(ROOT / "docs/plugins.md")[:4]
    assert '[project.entry-points.bsskit]\ncauchy = "bsskit_cauchy"' in project
    install("cauchy", module)
    printed = [command(*words).out for _, code in steps for words in commands(code)]
    assert printed[1].endswith("cauchy keeps its promises.\n")
    assert len(read_sources("out")) == 2
    assert float(printed[-1].split()[-2]) > 5  # the mean SDR improvement


@pytest.mark.slow
def test_the_tutorials_model_without_a_package(capsys, monkeypatch, tmp_path):
    (_, module), *_, (_, script) = blocks(ROOT / "docs/plugins.md")
    (tmp_path / "bsskit_cauchy.py").write_text(module, "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    write_dry_talkers()
    exec(script, namespace := {})
    del sys.modules["bsskit_cauchy"]
    assert "precision bounds the cost" in capsys.readouterr().out
    assert namespace["found"].gains("mine").min() > 0


def added_in_the_tutorial(name, command, install, *earlier):
    """Add the part of this name to the tutorial's module, and run the commands that follow it."""
    (_, module), *steps = blocks(ROOT / "docs/plugins.md")
    (place,) = (k for k, (_, code) in enumerate(steps) if f'return {{"{name}"' in code)
    install("cauchy", module + steps[place][1])
    checking, *using = commands(steps[place + 1][1])
    assert command(*checking).out.endswith(f"{name} keeps its promises.\n")
    return [command(*words).out for words in [*earlier, *using]][-1]


@pytest.mark.parametrize("name", ["directions", "sharp-masks"])
@pytest.mark.slow
def test_the_tutorials_spatial_model_and_renderer(name, command, install):
    scores = added_in_the_tutorial(name, command, install, ["demo", "-o", "demo"])
    assert float(scores.split()[-2]) > 7  # the mean SDR improvement


@pytest.mark.slow
def test_the_tutorials_diarizer(command, install):
    mixed = bsskit.mix(taking_turns(TURNS, 12, babble), RATE, bsskit.Convolutive(rt60=0.05), snr=35)
    write("meeting.wav", mixed.mixture)
    added_in_the_tutorial("phases", command, install)
    assert min(snr(image[:1], read_sources("talkers")) for image in mixed.images) > 15
    assert "talker_3" in Path("talkers/turns.rttm").read_text("utf-8")


@pytest.mark.slow
def test_the_tutorials_deliberate_fault_is_caught(command, install):
    (_, module), *_ = blocks(ROOT / "docs/plugins.md")
    install("cauchy", module.replace("slope = (n_bins + 0.5)", "slope = (n_bins + 1.5)"))
    assert "precision touches the cost" in command("check", "cauchy", status=1).out


@pytest.mark.parametrize(
    ("name", "ending"),
    [
        ("compose", r"staged: SDR [12]\d\.\d dB"),
        ("custom_part", r"SDR [2-9]\d\.\d dB"),
        ("verify", "caught: precision bounds"),
        ("supervised_nmf", r"source 1: SNR [12]\d\.\d dB\n.* source 2: SNR [12]\d\.\d dB"),
        ("momentum", r"40 plain steps in [12]\d\n"),
        ("mask_beamformer", r"SDR of (1[3-9]|2\d)\.\d dB"),
        ("guided", r"s: ann, not cy\n(.* s: \w+\n){4}(\w+'s track: SNR (2[5-9]|3\d)\.\d dB\n){3}"),
        ("watch", r"stopped after \d\d? iterations at (1[5-9]|2\d)\.\d dB"),
    ],
)
@pytest.mark.usefixtures("fresh_registry")
@pytest.mark.slow
def test_examples(name, ending, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(ROOT / "examples"), *sys.path])
    runpy.run_path(str(ROOT / f"examples/{name}.py"), run_name="__main__")
    assert re.search(ending, capsys.readouterr().out)


@pytest.mark.slow
def test_the_mask_beamformer_passes_the_kit(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    testing.check(import_module("mask_beamformer").MaskMVDR(), examples=5)


@pytest.mark.slow
def test_the_recipe_for_a_transcript(command):
    names = ["Ann Lee Jr.", "rest", "cy"]
    paths = [write(f"{name}.wav", track) for name, track in zip(names, podcast()[0], strict=True)]
    options = "--method", "speech", "--name", "{name}", "--format", "wav16", "--labels"
    command("separate", *paths, "-o", "talk", *options)
    example = runpy.run_path(str(ROOT / "examples/transcript.py"))
    rows = example["transcript"](Path("talk"), lambda x: f"{len(x) / 16000}")
    speakers, seconds = zip(*(row[6:].split(": ") for row in rows), strict=True)
    assert list(speakers) == [names[n] for n, _, _ in TURNS]
    lengths = [end - start + 0.4 for _, start, end in TURNS]
    assert list(map(float, seconds)) == pytest.approx(lengths, abs=0.4)
    guesses = iter(["cy", "en", "en", "nl"])
    assert example["language_of"](Path("talk"), lambda x: next(guesses)) == "en"


def test_the_references_name_everything():
    for page, names in {
        "api.md": bsskit.__all__,
        "verifying.md": testing.__all__,
        "commands.md": [
            flag
            for entry in cli.bsskit.commands.values()
            for option in entry.params
            for flag in option.opts
            if flag[0] == "-"
        ],
    }.items():
        text = (ROOT / "docs" / page).read_text("utf-8")
        assert [name for name in names if not re.search(rf"`{name}\b", text)] == []


def public_callables():
    """Each comes with all that it inherits its description from."""
    for module in bsskit, testing:
        for name in module.__all__:
            if not isinstance(thing := getattr(module, name), type):
                yield name, thing, [thing]
            elif not issubclass(thing, Exception) and thing is not bsskit.Samples:  # a protocol
                yield name, thing, [*thing.__mro__[:-1], thing.__init__]
                for member, method in inspect.getmembers(thing, inspect.isroutine):
                    if member[0] != "_" and getattr(method, "__module__", None):
                        bases = [base for base in thing.__mro__ if hasattr(base, member)]
                        yield f"{name}.{member}", method, [getattr(b, member) for b in bases]


def test_help_explains_each_argument_of_each_public_name():
    for name, each, described_by in public_callables():
        if name == "hookimpl":  # pluggy's
            continue
        text = " ".join(inspect.getdoc(owner) or "" for owner in described_by)
        assert text.strip(), name
        for argument in inspect.signature(each).parameters:
            if argument[0] != "_" and argument != "self":
                assert re.search(rf"\b{argument}(: |`)", text), f"{name}: {argument}"


def test_the_bibliography_has_just_the_papers_that_the_docstrings_cite():
    source = " ".join(" ".join(p.read_text("utf-8").split()) for p in ROOT.glob("bsskit/**/*.py"))
    citation = r"(?:Le )?[A-Z][\w-]+(?: et al\.| and [A-Z][\w-]+)? (?:19|20)\d\d"
    listed = re.findall(
        rf"(?m)^- ({citation})\.", (ROOT / "docs/bibliography.md").read_text("utf-8")
    )
    assert set(re.findall(rf"({citation})[);,]", source)) == set(listed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', page.read_text("utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
            ]
