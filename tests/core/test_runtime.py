"""Threads, forks, the cache of compiled code, and the command's start."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import RATE, scene, small_problem
from threadpoolctl import threadpool_info, threadpool_limits

import bsskit
from bsskit.cli._precompile import _PROGRAM
from bsskit.core import limits
from bsskit.core.kernels.cache import Store
from bsskit.core.parallel import in_parallel, serial_blas
from bsskit.dsp.spatial.observations import average_bins

X = small_problem(3, 1201, 30)[1]
ONE_KERNEL = "import bsskit; print(bsskit.Estimates([[[2]]], [[[3]]]).power.item())"


def separated(model):
    return bsskit.Separator(model, n_iter=3, start="staged").separate_stft(X).sources


def python(code, **options):
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert run.returncode == 0, run.stderr
    return run


@pytest.fixture(autouse=True)
def _several_threads():
    usual = bsskit.get_threads()
    bsskit.set_threads(2)
    yield
    bsskit.set_threads(usual)


@pytest.mark.parametrize("model", ["laplace", "nmf", "t-psdtf"])
@pytest.mark.slow
def test_the_number_of_threads_changes_no_bit(model):
    expected = separated(model)
    for count in 1, 3, 7:
        bsskit.set_threads(count)
        assert np.array_equal(separated(model), expected)


def test_calls_from_several_threads(pair):
    expected = bsskit.separate(pair.mixture, RATE).sources
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda _: bsskit.separate(pair.mixture, RATE).sources, range(6))
        assert all(np.array_equal(sources, expected) for sources in results)


@pytest.mark.skipif(sys.platform != "linux", reason="fork is only safe on Linux")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_workers_forked_after_a_separation():
    expected = separated("nmf")
    with multiprocessing.get_context("fork").Pool(2) as pool:
        results = pool.map_async(separated, ["nmf"] * 2).get(timeout=120)
    assert all(np.array_equal(sources, expected) for sources in results)


@pytest.mark.parametrize("failing_start", [0, 32])
def test_an_error_on_either_thread_reaches_the_caller(failing_start):
    def task(start, stop):
        if start == failing_start:
            raise MemoryError

    expected = separated("nmf")
    with pytest.raises(MemoryError):
        in_parallel(task, 64)
    assert np.array_equal(separated("nmf"), expected)


@pytest.mark.slow
def test_an_interrupted_program_waits_for_its_threads():
    """Python would end one in the middle of an FFT, which aborts the process."""
    code = """
import time, bsskit, numpy, scipy.fft
from bsskit.core.parallel import for_each

def work(is_caller):
    if is_caller:
        raise KeyboardInterrupt
    started = time.monotonic()
    while time.monotonic() < started + 1:
        scipy.fft.rfft(numpy.ones(2**16))
    print("finished")

bsskit.set_threads(2)
try:
    for_each(work, [False, True])
except KeyboardInterrupt:
    pass
"""
    assert python(code).stdout == "finished\n"


def test_an_interruption_is_not_lost_in_the_compiler(tmp_path, mix_file):
    code = """
import signal, bsskit.cli
from numba.core.codegen import JITCodeLibrary

usual = JITCodeLibrary._object_compiled_hook

def interrupted(module, machine_code):
    if module.name == "_fill_stereo":
        signal.raise_signal(signal.SIGTERM)
    usual(module, machine_code)

JITCodeLibrary._object_compiled_hook = interrupted
bsskit.cli.run()
"""
    words = [sys.executable, "-c", code, "separate", mix_file, "-o", tmp_path / "out"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "BSSKIT_THREADS": "1"}
    run = subprocess.run(words, capture_output=True, text=True, env=environment)
    assert (run.stderr.splitlines()[1:], run.returncode) == (["", "interrupted"], 130)


def test_threads_from_the_environment():
    code = "import bsskit; print(bsskit.get_threads())"
    assert python(code, env=os.environ | {"BSSKIT_THREADS": "5"}).stdout == "5\n"


def test_absurdly_many_threads_are_refused(command, mix_file):
    assert "from 1 to 1024" in command("separate", mix_file, "--threads", 100000, status=2).err


@pytest.mark.skipif(os.name != "posix", reason="needs the peak memory")
@pytest.mark.parametrize(
    "loss",
    [
        "sys.modules['bsskit.core.kernels.shortcuts'] = None",
        "shortcuts.llvm = None",  # which only kernels need, and late
        "shortcuts._HelperCode._ensure_finalized = property(lambda code: code._gone)",
    ],
)
@pytest.mark.slow
@pytest.mark.cold
def test_the_stock_compiler_stands_in_and_frees_scratch_memory_too(tmp_path, loss):
    code = f"""
import resource, sys, numpy, bsskit
from bsskit.core.kernels import shortcuts

{loss}
x, peaks = numpy.ones((2, 1, 200_000)), []
for _ in range(100):
    energy = bsskit.Estimates([[[1, 2], [3, 4]]], x).energy
    peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
print(*energy[:, 0], peaks[-1] < 1.1 * peaks[10])
"""
    run = python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})
    assert run.stdout == "9.0 49.0 True\n"


@pytest.mark.slow
@pytest.mark.cold
def test_only_the_first_run_compiles_until_a_shared_source_changes(tmp_path):
    shutil.copytree(Path(bsskit.__file__).parent, tmp_path / "bsskit")
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}, "cwd": tmp_path}
    assert "compiling" in python(ONE_KERNEL, **options).stderr
    assert python(ONE_KERNEL, **options).stderr == ""
    entries = set(tmp_path.rglob("*.nbc"))
    assert python(ONE_KERNEL.replace("3]]]", "3]]], dtype='float32'"), **options).stderr == ""
    assert set(tmp_path.rglob("*.nbc")) > entries  # it compiled, but has said so once already
    with (tmp_path / "bsskit/core/kernels/rows.py").open("a") as callee:
        callee.write("# edited\n")
    assert "compiling" in python(ONE_KERNEL, **options).stderr


@pytest.mark.slow
@pytest.mark.cold
def test_the_process_that_compiles_ahead_leaves_the_notice_to_the_user(tmp_path):
    ahead = _PROGRAM.replace("precompile(sys.argv[2:n])", ONE_KERNEL)
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    assert (
        python(f"import sys; sys.argv[1:] = ['0', *sys.path]{ahead}", **options).stdout == "36.0\n"
    )
    other_kernel = ONE_KERNEL.replace("3]]]", "3]]], dtype='float32'")
    assert "compiling" in python(other_kernel, **options).stderr


def test_an_install_where_nothing_can_be_written(tmp_path):
    # Files in place of the folders stop even root from writing there.
    ignore = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(bsskit.__file__).parent, tmp_path / "bsskit", ignore=ignore)
    for folder in [package, *filter(Path.is_dir, package.rglob("*"))]:
        (folder / "__pycache__").touch()
    (tmp_path / "file").touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "file"))
    assert python(ONE_KERNEL, env=os.environ | nowhere, cwd=tmp_path).stdout == "36.0\n"


@pytest.mark.skipif(os.name != "posix", reason="needs resource limits")
def test_a_cache_on_a_full_disk(tmp_path):
    full_disk = "import numba, resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10)); "
    run = python(
        full_disk + ONE_KERNEL,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert run.stdout == "36.0\n"


@pytest.mark.parametrize("words", [["--help"], ["separate", "--help"], ["--version"]])
def test_help_imports_neither_numba_nor_scipy(words):
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bsskit", *words], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert run.returncode == 0
    assert "click" in imported
    assert not imported & {"numba", "scipy"}


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_a_progress_bar_shows_on_a_terminal_only(command, mix_file):
    import fcntl
    import struct
    import termios

    words = ["separate", str(mix_file), "--method", "ilrma", "--overwrite"]
    assert "%|" not in command(*words).err
    at_once = "from bsskit import cli; from bsskit.core import progress as p; p._FIRST_SECONDS = 0"
    reader, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    subprocess.run(
        [sys.executable, "-c", f"{at_once}; cli.run()", *words],
        stderr=terminal,
        check=True,
        timeout=120,
    )
    os.write(terminal, b"end")
    assert b"%|" in os.read(reader, 4096)
    os.close(reader), os.close(terminal)


def test_a_fault_or_a_name_cannot_upset_the_terminal(command, monkeypatch):
    assert "\\x1b[2J" in command("separate", "\x1b[2J.wav", status=2).err
    monkeypatch.delenv("BSSKIT_DEBUG")
    monkeypatch.setattr("bsskit.tools.inputs.open_tracks", lambda *_, **__: 1 / 0)
    assert command("separate", "a.wav", status=1).err.startswith("unexpected ZeroDivisionError")


def test_every_public_name_imports():
    assert all(getattr(bsskit, name) for name in bsskit.__all__)


@pytest.mark.parametrize("kept", [0, 0.5])
@pytest.mark.slow
@pytest.mark.cold
def test_a_damaged_cache_is_compiled_anew(tmp_path, kept):
    options = {"env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    python(ONE_KERNEL, **options)
    for path in filter(Path.is_file, tmp_path.rglob("*")):
        os.truncate(path, int(kept * path.stat().st_size))
    assert python(ONE_KERNEL, **options).stdout == "36.0\n"
    assert python(ONE_KERNEL, **options).stderr == ""


def test_the_cache_never_gives_the_code_of_other_sources_or_processors(tmp_path):
    old, new = (Store(tmp_path, "kernel", stamp) for stamp in (1, 2))
    old.save(("signature", "one processor"), "old code")
    old.save(("signature", "another"), "its code")
    assert old.load(("signature", "one processor")) == "old code"
    assert old.load(("signature", "a third")) is None
    assert new.load(("signature", "one processor")) is None  # as after a save that failed


def test_without_the_compiler(mix_file):
    words = [sys.executable, "-m", "bsskit", "separate", mix_file]
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    run = subprocess.run(words, env=env, cwd=mix_file.parent, capture_output=True, text=True)
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert "unset NUMBA_DISABLE_JIT" in run.stderr


@pytest.mark.parametrize(
    ("line", "setting"),
    [("0::/a/b", "a/memory.max"), ("4:memory:/a/b", "memory/memory.limit_in_bytes")],
)
def test_the_memory_limit_heeds_cgroups_and_other_jobs(tmp_path, monkeypatch, line, setting):
    for name, text in {"own": line, "a/b/memory.max": "max", setting: "100000000"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.delenv("BSSKIT_MEMORY_GB", raising=False)
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "_cgroup_limits", limits._cgroup_limits.__wrapped__)
    assert limits.memory_limit() == 5e7
    with limits.sharing_memory(4):
        assert limits.memory_limit() == 1.25e7


def test_kernels_free_their_scratch_memory_or_say_that_there_is_none():
    resource = pytest.importorskip("resource")
    W, x = small_problem(2, 1, 200_000)  # a call takes 6 MB
    peaks = []
    for _ in range(100):
        assert bsskit.Estimates(W, x).energy.all()
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    assert peaks[-1] < 1.1 * peaks[10]
    with pytest.raises(MemoryError):
        average_bins(0, 2**55, huge := np.ones((0, 1, 2**55)), np.ones((0, 0)), 1, huge)


def test_blas_gets_its_threads_back(pair):
    with threadpool_limits(2):
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda _: bsskit.separate(pair.mixture, RATE), range(3)))
        assert blas_threads() == {2}


@pytest.mark.slow
def test_the_number_of_threads_changes_no_bit_of_a_whole_run():
    mixture = scene(3, 4, seconds=3).mixture
    expected = bsskit.separate(mixture, RATE, n_sources="auto").sources
    for count in 1, 5:
        bsskit.set_threads(count)
        assert np.array_equal(bsskit.separate(mixture, RATE, n_sources="auto").sources, expected)


def blas_threads():
    return {library["num_threads"] for library in threadpool_info()}


@pytest.mark.skipif(sys.platform != "linux", reason="fork is only safe on Linux")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_blas_gets_its_threads_back_in_a_forked_worker():
    with threadpool_limits(2), serial_blas(), multiprocessing.get_context("fork").Pool(1) as pool:
        assert 1 in blas_threads()
        assert pool.apply(blas_threads) == {2}


def test_the_memory_limit_needs_only_the_names_that_every_system_has(monkeypatch):
    from bsskit.core import limits

    monkeypatch.delenv("BSSKIT_MEMORY_GB", raising=False)
    monkeypatch.setattr(
        os, "sysconf", {"SC_PHYS_PAGES": 10, "SC_PAGESIZE": 4096}.get, raising=False
    )
    assert limits.memory_limit() == 5 * 4096


def test_intel_macs_get_the_last_numba_with_a_wheel():
    from importlib.metadata import requires

    from packaging.requirements import Requirement

    def allows(version, machine):
        system = {"sys_platform": "darwin", "platform_machine": machine, "extra": ""}
        pins = [each for each in map(Requirement, requires("bsskit")) if each.name == "numba"]
        return all(
            version in p.specifier for p in pins if not p.marker or p.marker.evaluate(system)
        )

    assert allows("0.62.1", "x86_64")
    assert (allows("0.63.0", "x86_64"), allows("0.63.0", "arm64")) == (False, True)
