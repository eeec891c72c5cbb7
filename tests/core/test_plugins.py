"""Discovery through entry points, and registration in this process."""

import ast
import json
import warnings

import faulty_parts
import pytest
from helpers import ROOT, read_sources, snr

import bsskit

pytestmark = pytest.mark.usefixtures("fresh_registry")

SMOOTH = (ROOT / "plugins/smooth/bsskit_smooth.py").read_text("utf-8")


def test_an_installed_part_works_by_name(install, command, mix_file, pair):
    install("good", SMOOTH)
    command(
        "separate", mix_file, "--model", "smooth:bins=3", "--start", "staged", "--iterations", 3
    )
    assert snr(pair.images[:, 0], read_sources("separated")) > 12
    (listed,) = [
        part
        for part in json.loads(command("plugins", "--json").out)["parts"]
        if part["name"] == "smooth"
    ]
    assert (listed["package"], listed["promises"]) == ("package-good", ["descent"])
    assert (
        "bins=4, frames=1, floor=0.001; promises descent; from package-good"
        in command("plugins").out
    )
    assert (
        "bins, frames, floor"
        in command("separate", mix_file, "--model", "smooth:x=1", status=2).err
    )


@pytest.mark.parametrize(
    ("source", "problem"),
    [
        ("import absent_module", "ModuleNotFoundError"),
        ("def f(:", "SyntaxError"),
        ("raise SystemExit(3)", "SystemExit"),
        ("", "none of the hooks"),
        (SMOOTH.replace("def bsskit_models", "def bsskit_modles"), "bsskit_modles is not a hook"),
        (SMOOTH.replace("@bsskit.hookimpl", ""), "lacks the decorator"),
        (SMOOTH.replace("bsskit_models()", "bsskit_models(x)"), "PluginValidationError"),
        (SMOOTH.replace('"smooth":', '"nmf":'), "'nmf' is already taken by bsskit"),
        (SMOOTH.replace('"smooth":', '"a:b":'), "is no name"),
        (SMOOTH.replace('{"smooth": Smooth}', "[Smooth]"), "must return a dict"),
        (SMOOTH.replace('{"smooth": Smooth}', "1 / 0"), "ZeroDivisionError"),
        (
            SMOOTH.replace("def bsskit_models", "def bsskit_updaters"),
            "subclass of bsskit.DemixUpdater",
        ),
        (SMOOTH.replace("def cost", "def loss"), "lacks cost"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_a_broken_plugin_is_reported_and_the_rest_work(install, source, problem):
    install("bad", source)
    install("good", SMOOTH)
    with pytest.warns(bsskit.BsskitWarning, match=f"plugin 'bad' .package-bad.*{problem}"):
        assert bsskit.create("model", "nmf") == bsskit.NMF()
    assert bsskit.create("model", "smooth:bins=1").bins == 1
    with pytest.raises(bsskit.InputError, match="plugin 'bad'"):
        bsskit.create("model", "missing")


def test_outside_plugins_can_be_turned_off(install, monkeypatch):
    install("bad", "raise RuntimeError")
    install("good", SMOOTH)
    monkeypatch.setenv("BSSKIT_NO_PLUGINS", "1")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "smooth" not in bsskit.registered("model")


def test_a_plugin_may_offer_a_method_and_use_bsskit_as_it_loads(install, pair):
    install(
        "method",
        "import bsskit\n"
        "QUICK = bsskit.Separator('laplace', 'ip', n_iter=2)\n"
        "@bsskit.hookimpl\n"
        "def bsskit_methods(): return {'quick': lambda outline: QUICK}",
    )
    assert len(bsskit.separate(pair.mixture, 16000, "quick").costs) == 3


def test_discovery_starts_again_after_ctrl_c(install, monkeypatch):
    install("slow", "import os\nif 'INTERRUPT' in os.environ: raise KeyboardInterrupt\n" + SMOOTH)
    monkeypatch.setenv("INTERRUPT", "1")
    with pytest.raises(KeyboardInterrupt):
        bsskit.registered("model")
    monkeypatch.delenv("INTERRUPT")
    assert "smooth" in bsskit.registered("model")


def test_registering_in_a_notebook():
    bsskit.register(faulty_parts.StalePi, "mine")
    bsskit.register(faulty_parts.Envelope, "mine")  # the cell is run again
    assert bsskit.Separator("mine").model == faulty_parts.Envelope()
    for arguments, message in [
        ((faulty_parts.Envelope, "nmf"), "already taken"),
        ((faulty_parts.Envelope,), "needs a name"),
        ((faulty_parts.Envelope(), "mine"), "class"),
        ((dict, "mine"), "not a part"),
    ]:
        with pytest.raises(bsskit.InputError, match=message):
            bsskit.register(*arguments)


@pytest.mark.parametrize(
    "path",
    sorted(ROOT.glob("plugins/*/*.py")) + sorted(ROOT.glob("examples/*.py")),
    ids=lambda path: path.name,
)
def test_plugins_and_examples_use_public_names_only(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            names = [getattr(node, "module", None) or alias.name for alias in node.names]
            assert all(name == "bsskit.testing" for name in names if name.startswith("bsskit."))
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "bsskit":
            assert node.attr in bsskit.__all__


def test_the_template_is_short():
    assert len(SMOOTH.splitlines()) < 60
