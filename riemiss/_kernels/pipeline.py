"""Compile functions that only kernels call, without optimising each one on its own.

numba optimises a function together with all that it calls, so the innermost would be optimised,
and their loops unrolled, again at every level. Once, in the kernel, is enough.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _UnoptimizedLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass


class InnerCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        library = _UnoptimizedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library = library
        return super().compile_extra(function)
