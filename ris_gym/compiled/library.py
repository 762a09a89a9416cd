"""How a kernel becomes machine code: once, together with all that it calls.

Numba optimises and assembles every callee on its own, does both again within each caller, and at
load time keeps whichever copy the process met first. That is slow, and the copies may add in
different orders, so a result would depend on the state of the cache. Here only a function that
Python calls has machine code, and it keeps its copies of the others to itself.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.targetconfig import ConfigStack


class Library(JITCodeLibrary):
    """The code of a kernel, or of one of the helpers that Numba compiles for it."""

    _is_callee = False

    def add_ir_module(self, ir_module: Any) -> None:
        self._is_callee = ConfigStack().top().no_cpython_wrapper
        for function in ir_module.functions:
            # The wrapper that unpacks Python's arguments is long, but takes no time to run.
            if function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(ir_module)

    @property
    def codegen(self) -> Any:
        """A callee has no address at which Numba could store its environment."""
        return SimpleNamespace(set_env=lambda *_: None) if self._is_callee else self._codegen

    def _optimize_final_module(self) -> None:
        if self._is_callee:
            return
        for function in self._final_module.functions:
            # The runtime's functions keep their names, by which Numba prunes reference counts.
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.name += ".own"
                function.linkage = Linkage.internal
        super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self._is_callee:
            self._finalized = True
        else:
            super()._finalize_final_module()
