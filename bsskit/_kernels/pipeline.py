"""A shorter way through Numba's compiler, which a first run has to wait for.

Numba optimises each helper three times and makes machine code of it, then does it all again in
every caller. Here only kernels are optimised, once, and without the search for vectors that lanes
have made needless.
"""

import gc
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from .scratch import free_on_return


class _Code(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _HelperCode(_Code):
    """It is only ever linked into a kernel, so it has no address and no environment."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _KernelCode(_Code):
    def add_ir_module(self, module: Any) -> None:
        free_on_return(module)
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        passes, builder = _passes(self, 2)
        passes.run(self._final_module, builder)


def _passes(code: Any, level: int) -> tuple[Any, Any]:
    import os

    options = llvm.create_pipeline_tuning_options(
        speed_level=int(os.environ.get("LV", 2)) if level else 0
    )
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    builder = llvm.create_pass_builder(code._codegen._tm, options)
    return builder.getModulePassManager(), builder


class HelperCompiler(Compiler):
    code: type[_Code] = _HelperCode

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.code(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class KernelCompiler(HelperCompiler):
    code = _KernelCode

    def compile_extra(self, function: Any) -> Any:
        """The compiler makes so many objects that collecting takes a tenth of its time."""
        collects = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collects:
                gc.enable()
