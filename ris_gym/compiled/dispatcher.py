"""Kernels whose machine code does not depend on what else the process has compiled or loaded.

Numba links a copy of every callee into its caller, optimises it again there, and at load time
keeps whichever copy the process met first. The copies may add in different orders, so a result
would depend on the state of the cache. Here each kernel keeps its own copies to itself.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from ris_gym.compiled.cache import KernelCache
from ris_gym.compiled.fingerprint import fingerprint

_SUBROUTINES: dict[Any, Any] = {}
"""Numba's own helpers, such as complex division. It shares them between all functions, although
each is compiled with the `fastmath` of its first caller, which may be the user's."""


class _SealedLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            # The runtime's functions keep their names, by which Numba prunes reference counts.
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.name += ".own"
                function.linkage = Linkage.internal


class _SealingCompiler(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _SealedLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        # Numba numbers symbols in order of compilation, so two closures could share a name.
        state.func_id.unique_id = int(fingerprint(state.func_id.func, state.args)[:15], 16)
        return super().define_pipelines()


class Kernel(CPUDispatcher):
    """What `numba.njit` returns, with sealed machine code and a cache that is keyed by content."""

    def __init__(self, py_func: Any, locals: Any, targetoptions: dict[str, Any]) -> None:
        super().__init__(py_func, locals, targetoptions, pipeline_class=_SealingCompiler)
        recipe = _SealedLibrary._optimize_final_module, _SealingCompiler.define_pipelines
        self._cache = KernelCache(self, [step.__code__ for step in recipe])

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock:
            shared = self.targetctx.cached_internal_func
            self.targetctx.cached_internal_func = _SUBROUTINES
            try:
                return super().compile(sig)
            finally:
                self.targetctx.cached_internal_func = shared
