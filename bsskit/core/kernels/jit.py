"""The decorators that compile kernels and their helpers."""

import logging
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from .cache import Store, cache_folder, is_first_to_compile

Function = TypeVar("Function", bound=Callable[..., Any])

# Threads get their items in shares of this many, and kernels keep sums apart for each share. The
# order of additions, and so the result, is then the same for any number of threads.
SHARE = 16


class _HelperPipeline:
    """Runs the shortened compiler, or Numba's own if a private name of Numba's has gone."""

    shortened = "HelperCompiler"

    def __init__(self, *settings: Any, **keywords: Any) -> None:
        self._settings, self._keywords = settings, keywords

    def compile_extra(self, function: Any) -> Any:
        try:
            compiler = getattr(import_module(".shortcuts", __package__), self.shortened)
            return compiler(*self._settings, **self._keywords).compile_extra(function)
        except (ImportError, AttributeError):
            return Compiler(*self._settings, **self._keywords).compile_extra(function)


class _KernelPipeline(_HelperPipeline):
    shortened = "KernelCompiler"


# Division by zero gives inf or NaN, which callers look for. Full fastmath would hide them.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_KERNEL = _OPTIONS | {"nogil": True, "pipeline_class": _KernelPipeline}
_HELPER = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _HelperPipeline}

_CACHE_FOLDER = cache_folder()


def is_disabled() -> bool:
    return bool(vars(numba.config)["DISABLE_JIT"])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is serial, releases the GIL and returns no array."""
    if is_disabled():
        return function
    config: Any = numba.config
    usual_folder, config.CACHE_DIR = config.CACHE_DIR, _CACHE_FOLDER
    jit: Any = numba.njit
    try:
        compiled = jit(cache=True, **_KERNEL)(function)
        with suppress(AttributeError):  # Numba's own store will have to do
            cache, source = compiled._cache, compiled._cache._impl
            version = numba.__version__, source.locator.get_source_stamp()
            cache._cache_file = Store(cache.cache_path, source.filename_base, version)
            cache.save_overload = _ignoring_disk_errors(cache.save_overload)
        return compiled
    except RuntimeError:  # no folder is writable: compile in every process
        return jit(**_KERNEL)(function)
    finally:
        config.CACHE_DIR = usual_folder


def _ignoring_disk_errors(save: Callable[..., None]) -> Callable[..., None]:
    """A full disk is no reason to stop: the code is already compiled."""

    def try_to_save(*arguments: object) -> None:
        with suppress(OSError):
            save(*arguments)

    return try_to_save


def helper(function: Function) -> Function:
    """Compile a function that kernels call. It cannot allocate."""
    return register_jitable(**_HELPER)(function)


def inlined(function: Function) -> Function:
    """Compile a helper so small that calling it would cost more than running it."""
    return register_jitable(forceinline=True, **_HELPER)(function)


class _CompilationNotice(event.Listener):
    """Explains the long pause of a first run. Later ones compile little, as for more channels."""

    has_asked = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("bsskit.") and not self.has_asked:
            self.has_asked = True
            log = logging.getLogger("bsskit")
            if log.isEnabledFor(logging.WARNING) and is_first_to_compile():
                log.warning(
                    "bsskit is compiling its kernels for this processor; later runs reuse them."
                )

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
