"""Matrices as parameters: nested lists that JSON can hold, checked and factorised."""

from typing import Annotated, Any

import numpy as np

from ris_gym.arrays import Complex
from ris_gym.checks import Range

MAX_DIMENSION = 256
MAX_ENTRY = 1e12

Dimension = Annotated[int, Range(1, MAX_DIMENSION)]
Matrix = tuple[tuple[float | complex | tuple[float, float], ...], ...]
"""Rows of entries. An entry is a number, or a pair of its real and imaginary parts."""

_ROUNDING = 1e-9
"""A covariance may miss being Hermitian and positive semidefinite by this relative amount."""


def without_complex(value: Any) -> Any:
    """Nested tuples with each complex number as a pair, or as a real number if it is one."""
    if isinstance(value, complex):
        return (value.real, value.imag) if value.imag else value.real
    return tuple(map(without_complex, value)) if isinstance(value, tuple) else value


def to_array(name: str, matrix: Matrix, rows: int, columns: int, why: str) -> Complex:
    """The matrix as an array. `why` tells a user what sets its shape."""
    if not 1 <= len(matrix) <= MAX_DIMENSION:
        raise ValueError(f"{name} must have 1 to {MAX_DIMENSION} rows, got {len(matrix)}.")
    lengths = sorted({len(row) for row in matrix})
    if (len(matrix), lengths) != (rows, [columns]):
        raise ValueError(
            f"{name} must have shape ({rows}, {columns}) to fit {why}, "
            f"got {len(matrix)} rows of length {' or '.join(map(str, lengths))}."
        )
    array = np.array([[complex(*np.atleast_1d(entry)) for entry in row] for row in matrix])
    if np.abs(array).max() > MAX_ENTRY:
        raise ValueError(f"{name} must have no entry larger than {MAX_ENTRY:g}.")
    return array


def covariance_root(name: str, covariance: Complex) -> Complex:
    """The Hermitian square root of a user's covariance, which may be singular."""
    allowance = _ROUNDING * np.abs(covariance).max()
    if np.abs(covariance - covariance.conj().T).max() > allowance:
        raise ValueError(f"{name} must be Hermitian: equal to its conjugate transpose.")
    values, vectors = np.linalg.eigh(covariance)
    if values[0] < -allowance:
        raise ValueError(
            f"{name} must be positive semidefinite, but has the eigenvalue {values[0]:.3g}."
        )
    return (vectors * np.sqrt(values.clip(0))) @ vectors.conj().T
