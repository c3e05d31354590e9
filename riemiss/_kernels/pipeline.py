"""Compile functions that only kernels call, without optimising or emitting each one on its own.

numba optimises a function together with all that it calls, so the innermost would be optimised,
and their loops unrolled, again at every level. Once, in the kernel, is enough.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


def _set_linkage(module: Any, linkage: str) -> None:
    for function in module.functions:
        if not function.is_declaration:
            function.linkage = linkage


class _UnoptimizedLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        self._for_callers = self._final_module.clone()
        _set_linkage(self._for_callers, "linkonce_odr")
        # If this copy were emitted, kernels would call it in the place of their optimised ones.
        _set_linkage(self._final_module, "available_externally")

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        return self._for_callers


# They are private to numba. A release without them compiles in its own, slower way.
_HOOKS = "_optimize_final_module", "_get_module_for_linking"


class InnerCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        if all(hasattr(JITCodeLibrary, hook) for hook in _HOOKS):
            codegen = self.state.targetctx.codegen()
            self.state.library = _UnoptimizedLibrary(codegen, function.__qualname__)
        return super().compile_extra(function)
