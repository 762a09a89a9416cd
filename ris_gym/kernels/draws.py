"""Random draws, equal to NumPy's."""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from ris_gym.arrays import Real
from ris_gym.compiled import kernel


@functools.cache
def normal_filler() -> Callable[[np.random.Generator, Real], None]:
    """The compiled `_fill_normal` itself: a dispatch on a generator's type takes microseconds."""
    dispatcher: Any = _fill_normal
    if not numba.extending.is_jitted(dispatcher):  # Under NUMBA_DISABLE_JIT.
        return dispatcher
    return dispatcher.compile((numba.typeof(np.random.default_rng(0)), numba.float64[:, ::1]))


@kernel
def _fill_normal(rng: np.random.Generator, pairs: Real) -> None:
    for i in range(len(pairs)):
        pairs[i, 0] = rng.standard_normal()
        pairs[i, 1] = rng.standard_normal()
