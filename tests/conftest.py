import gc
import os
import signal
import sys
import warnings
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import pytest
from benches import write_case
from helpers import bursts, scene, write
from hypothesis import HealthCheck, settings

import bsskit
from bsskit import cli
from bsskit.core.registry import catalogue
from bsskit.io.staging import STOP_SIGNALS

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis also draws literals from whichever modules are imported by then, so the examples would
# depend on the order of the tests. The oldest version that we support draws none.
with suppress(ImportError):
    from hypothesis.internal.conjecture import providers
    from hypothesis.internal.constants_ast import Constants

    providers._get_local_constants = Constants


def pytest_configure():
    """The workers inherit this. They fill the cores, so BLAS's threads would only wait."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each subprocess would compile bsskit anew
    gc.set_threshold(50_000)  # Numba's many objects make each collection slow


@pytest.fixture(autouse=True, scope="session")
def _built_in_parts_only():
    """Whatever plugins are installed must not change what these tests see."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BSSKIT_NO_PLUGINS", "1")
        patch.setattr(catalogue, "_registry", None)
        yield


@pytest.fixture(autouse=True, scope="session")
def _same_package_in_subprocesses():
    """They run in other folders, where they might find another copy and compile it too."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", str(Path(bsskit.__file__).parents[1]), prepend=os.pathsep)
        yield


@pytest.fixture(autouse=True, scope="session")
def _one_thread_a_worker():
    """The workers fill the cores already. Tests of threads set their own count."""
    if "PYTEST_XDIST_WORKER" in os.environ:
        bsskit.set_threads(1)


@pytest.fixture
def fresh_registry(monkeypatch):
    monkeypatch.setattr(catalogue, "_registry", None)


@pytest.fixture(scope="session")
def pair():
    return scene()


@pytest.fixture
def mix_file(tmp_path, pair):
    return write(tmp_path / "mix.wav", pair.mixture)


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Run `bsskit` in this process, in a scratch folder. Faults are not caught."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BSSKIT_DEBUG", "1")
    handlers = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    threads = bsskit.get_threads()

    def run(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["bsskit", *map(str, words)])
        with warnings.catch_warnings():
            warnings.simplefilter("always", bsskit.BsskitWarning)
            with pytest.raises(SystemExit) as ending:
                cli.main()
        printed = capsys.readouterr()
        assert (ending.value.code or 0) == status, printed
        return SimpleNamespace(out=printed.out, err=printed.err)

    yield run
    for number, handler in handlers.items():
        signal.signal(number, handler)
    bsskit.set_threads(threads)


@pytest.fixture
def install(tmp_path, monkeypatch, fresh_registry):
    """Lay a package out as pip would, and hide those that really are installed."""
    site = tmp_path / "site"
    site.mkdir()
    monkeypatch.syspath_prepend(site)
    monkeypatch.delenv("BSSKIT_NO_PLUGINS")
    monkeypatch.setattr(
        "bsskit.core.registry.catalogue.entry_points",
        lambda group: [
            point
            for point in metadata.entry_points(group=group)
            if point.module.startswith("module_")
        ],
    )

    def add(name, source):
        (site / f"module_{name}.py").write_text(source, "utf-8")
        info = site / f"package_{name}-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Name: package-{name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[bsskit]\n{name} = module_{name}\n")

    yield add
    for module in site.glob("*.py"):
        sys.modules.pop(module.stem, None)


@pytest.fixture
def in_process(monkeypatch):
    """Run a bench without workers, which take seconds to start."""

    def run_all(tasks, workers, scheduler, record):
        for task in tasks:
            record(task.run())

    monkeypatch.setattr("bsskit.tools.bench.comparison.run_all", run_all)


@pytest.fixture
def cases(tmp_path):
    mixes = [scene(seconds=3, seed=seed) for seed in range(3)]
    for n, mixed in enumerate(mixes):
        write_case(tmp_path / "cases" / f"day/{n}", mixed, with_mixture=n > 0)
    return mixes


@pytest.fixture
def talkers(tmp_path):
    (folder := tmp_path / "talkers").mkdir()
    for name, voice in zip("abc", bursts(3, 5), strict=True):
        write(folder / f"{name}.wav", voice)
    return folder
