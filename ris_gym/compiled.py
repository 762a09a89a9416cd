"""The decorator of every Numba kernel. Numba is slow to import, so import kernels on first use."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    "nogil": True,
}


def kernel(function: F) -> F:
    """Compile on first call, and cache the result on disk wherever a folder can be written.

    Kernels use one thread, because Numba's thread pool kills a child that is forked later.
    Pass them writable, contiguous arrays: any other kind compiles a second copy.
    """
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_OPTIONS)(function))
