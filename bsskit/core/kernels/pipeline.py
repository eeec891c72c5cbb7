"""Which compiler runs: the shortened one, or Numba's own if a private name of Numba's has gone."""

from importlib import import_module
from typing import Any

from numba.core.compiler import Compiler


class HelperPipeline:
    shortened = "HelperCompiler"

    def __init__(self, *settings: Any, **keywords: Any) -> None:
        self._settings, self._keywords = settings, keywords

    def compile_extra(self, function: Any) -> Any:
        try:
            compiler = getattr(import_module(".shortcuts", __package__), self.shortened)
            return compiler(*self._settings, **self._keywords).compile_extra(function)
        except (ImportError, AttributeError):
            return Compiler(*self._settings, **self._keywords).compile_extra(function)


class KernelPipeline(HelperPipeline):
    shortened = "KernelCompiler"
