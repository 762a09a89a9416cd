"""The decorator of every Numba kernel. Numba is slow to import, so import kernels on first use."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from ris_gym.compiled.dispatcher import Kernel

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """Compile on first call, and cache the result on disk wherever a folder can be written.

    Kernels use one thread, because Numba's thread pool kills a child that is forked later.
    Pass them writable, contiguous arrays: any other kind compiles a second copy. A closure over
    other kernels is cached; a kernel that takes another as an argument is not.
    """
    if getattr(numba.config, "DISABLE_JIT", False):
        return function
    return cast(F, Kernel(function, {}, dict(_OPTIONS)))
