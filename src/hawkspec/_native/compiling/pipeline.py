"""Numba's compiler without the steps that do nothing for our kernels."""

import gc
from collections.abc import Callable

from numba.core import compiler
from numba.core.codegen import CodeLibrary


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def new_library(self, name: str) -> CodeLibrary:
        library = self.state.targetctx.codegen().create_library(name)
        library.enable_object_caching()
        return library

    def compile_extra(self, function: Callable[..., object]) -> compiler.CompileResult:
        self.state.library, collecting = self.new_library(function.__name__), gc.isenabled()
        gc.disable()  # Compiling makes millions of objects, and nearly all stay alive to its end.
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class HelperCompiler(KernelCompiler):
    """Leaves the code unoptimised and makes no machine code: the kernel that links it does both."""

    def new_library(self, name: str) -> CodeLibrary:
        library = super().new_library(name)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        return library
