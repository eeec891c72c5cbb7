"""The decorators that compile."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

from .folder import cache_folder
from .pipeline import HelperPipeline, KernelPipeline
from .store import Store

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives inf or NaN, which callers look for. Full fastmath would hide them.
_OPTIONS = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_KERNEL = _OPTIONS | {"nogil": True, "pipeline_class": KernelPipeline}
_HELPER = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": HelperPipeline}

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
            stamp = source.locator.get_source_stamp()
            cache._cache_file = Store(cache.cache_path, source.filename_base, stamp)
            cache.save_overload = _if_possible(cache.save_overload)
        return compiled
    except RuntimeError:  # no folder is writable: compile in every process
        return jit(**_KERNEL)(function)
    finally:
        config.CACHE_DIR = usual_folder


def _if_possible(save: Callable[..., None]) -> Callable[..., None]:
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
    """Explains the pause, once. Numba sends no event for code that it finds in the cache."""

    given = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("bsskit.") and not self.given:
            self.given = True
            logging.getLogger("bsskit").warning(
                "bsskit is compiling its kernels for this processor; later runs reuse them."
            )

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
