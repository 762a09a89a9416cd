"""Kernels whose machine code does not depend on what else the process has compiled or loaded."""

import contextlib
import functools
import gc
import sys
from collections.abc import Iterator
from typing import Any

from numba.core import types
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from ris_gym.compiled.cache import KernelCache
from ris_gym.compiled.fingerprint import fingerprint, note_compilation
from ris_gym.compiled.library import Library

NOTICE = "ris-gym: compiling kernels, which takes some seconds. They are then cached on disk."

_SUBROUTINES: dict[Any, Any] = {}
"""Numba's own helpers, such as complex division. It shares them between all functions, although
each is compiled with the `fastmath` of its first caller, which may be the user's."""


class _Compiler(Compiler):
    def define_pipelines(self) -> Any:
        _announce()
        # Numba numbers symbols in order of compilation, so two closures could share a name.
        func_id = self.state.func_id
        func_id.unique_id = int(fingerprint(func_id.func, self.state.args)[:15], 16)
        return super().define_pipelines()


class Kernel(CPUDispatcher):
    """What `numba.njit` returns, with sealed machine code and a cache that is keyed by content."""

    def __init__(self, py_func: Any, locals: Any, targetoptions: dict[str, Any]) -> None:
        super().__init__(py_func, locals, targetoptions, pipeline_class=_Compiler)
        self._cache = KernelCache(self, [Library, _Compiler.define_pipelines.__code__])

    def compile(self, sig: Any) -> Any:
        with _compiling(self):
            return super().compile(sig)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """Other kernels call a twin, which has no machine code of its own."""
        self._twin = _Callee(self.py_func, {}, self.targetoptions | {"no_cpython_wrapper": True})
        self._twin.kernel = self
        return types.Dispatcher(self._twin)


class _Callee(CPUDispatcher):
    kernel: Any

    def compile(self, sig: Any) -> Any:
        with _compiling(self):
            if sig not in self.overloads:
                note_compilation(self.kernel)
            return super().compile(sig)


@contextlib.contextmanager
def _compiling(dispatcher: Any) -> Iterator[None]:
    """Numba makes our kind of library, and no time goes on collecting its many small objects."""
    context, codegen = dispatcher.targetctx, dispatcher.targetctx.codegen()
    with global_compiler_lock:
        shared, collecting = (context.cached_internal_func, codegen._library_class), gc.isenabled()
        gc.disable()
        try:
            _start_runtime(context)
            context.cached_internal_func, codegen._library_class = _SUBROUTINES, Library
            yield
        finally:
            context.cached_internal_func, codegen._library_class = shared
            if collecting:
                gc.enable()


@functools.cache
def _start_runtime(context: Any) -> None:
    context.refresh()


@functools.cache
def _announce() -> None:
    """Once in a process, and only to someone who is watching."""
    if sys.stderr is not None and sys.stderr.isatty():
        print(NOTICE, file=sys.stderr)
