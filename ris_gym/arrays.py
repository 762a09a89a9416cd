"""Array types, units, and the small operations that every formula uses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[Any]
Complex = NDArray[Any]
Mask = NDArray[np.bool_]

TINY = 1e-300
"""Added under a division or a logarithm, so that an exact zero gives a finite result."""


def abs_squared(values: Complex) -> Real:
    return values.real**2 + values.imag**2


def to_db(ratio: Any) -> Any:
    return 10 * np.log10(ratio)


def from_db(decibels: Any) -> Any:
    return 10 ** (decibels / 10)


def to_dbm(watts: Any) -> Any:
    return to_db(watts) + 30


def from_dbm(dbm: Any) -> Any:
    return from_db(dbm - 30)


def wrap(angles: Real) -> Real:
    """The same angles in [−π, π]."""
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))


def as_pairs(values: Complex) -> Real:
    """Real and imaginary parts along a new last axis."""
    return np.ascontiguousarray(values, dtype=np.complex128)[..., None].view(np.float64)


def from_pairs(pairs: Real) -> Complex:
    """The inverse of `as_pairs`."""
    return np.ascontiguousarray(pairs, dtype=np.float64).view(np.complex128)[..., 0]


def complex_normal(rng: np.random.Generator, *shape: int) -> Complex:
    """Independent CN(0, 1) draws."""
    return from_pairs(rng.standard_normal((*shape, 2)) * np.sqrt(0.5))
