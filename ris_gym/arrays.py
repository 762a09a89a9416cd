"""Array types, units, and the small operations that every formula uses.

Formulas take NumPy arrays or torch tensors. They use operators, the methods that both kinds share,
and the functions of `namespace`. What the array API lacks, or does slowly, is here.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[Any]
Complex = NDArray[Any]
Mask = NDArray[np.bool_]
Array = Any
"""A NumPy array or a tensor, where callers of either kind go on with their own methods."""

TINY = 1e-300
"""Added under a division or a logarithm, so that an exact zero gives a finite result."""

_TINY_SINGLE = 1e-36


def namespace(array: Any) -> Any:
    """The array API's functions for an array: NumPy itself, or torch behind the same names."""
    return np if type(array) is np.ndarray else _namespace_of(type(array))


def _find_namespace(kind: type) -> Any:
    if any((base.__module__, base.__name__) == ("torch", "Tensor") for base in kind.__mro__):
        from array_api_compat import torch

        return torch
    return np


_namespace_of: Any = functools.cache(_find_namespace)


def is_tensor(value: Any) -> bool:
    return type(value) is not np.ndarray and _namespace_of(type(value)) is not np


def is_single(array: Any) -> bool:
    """Whether it is a tensor of single precision. NumPy's formulas always run in double."""
    return is_tensor(array) and array.dtype.to_real().itemsize < 8


def is_complex(array: Any) -> bool:
    return bool(array.is_complex() if is_tensor(array) else np.iscomplexobj(array))


def has_values(array: Any) -> bool:
    """False on torch's `meta` device, where nothing may branch on a value."""
    return not getattr(array, "is_meta", False)


def tiny(array: Any) -> float:
    """`TINY`, or its like in single precision, where that would be zero."""
    return _TINY_SINGLE if type(array) is not np.ndarray and is_single(array) else TINY


def at_least(values: Real, floor: Any) -> Real:
    """The values, raised to a floor. A positive one does not underflow in their precision."""
    if not is_tensor(values):
        return np.maximum(values, floor)
    least = tiny(values)
    if is_tensor(floor):
        return values.clip(floor.clip(least))
    return values.clip(max(floor, least) if floor > 0 else floor)


def at_most(values: Real, ceiling: float) -> Real:
    return values.clip(None, ceiling) if is_tensor(values) else np.minimum(values, ceiling)


def largest(values: Any, keepdims: bool = False) -> Real:
    """The maximum along the last axis."""
    return (values.amax if is_tensor(values) else values.max)(-1, keepdims=keepdims)


def smallest(values: Any, keepdims: bool = False) -> Real:
    """The minimum along the last axis."""
    return (values.amin if is_tensor(values) else values.min)(-1, keepdims=keepdims)


def like(values: Any, array: Any) -> Any:
    """The values as the same kind of array as `array`: on its device, and in its precision."""
    if type(array) is np.ndarray or (xp := namespace(array)) is np:
        return values
    if not is_tensor(values):
        values = xp.from_numpy(np.array(values, order="C"))
    if values.is_complex():
        return values.to(array.device, array.dtype.to_complex())
    return values.to(array.device, array.dtype.to_real() if values.is_floating_point() else None)


def constant(array: Any) -> Any:
    """The same values, through which no gradient flows."""
    return array.detach() if is_tensor(array) else array


def to_numpy(array: Any) -> NDArray[Any]:
    """An array of a tensor's values, in double precision."""
    if not is_tensor(array):
        return np.asarray(array)
    found = array.numpy(force=True)
    return found.astype(np.promote_types(found.dtype, float)) if found.dtype.kind in "fc" else found


def abs_squared(values: Complex) -> Real:
    if is_tensor(values):
        return (values * values.conj()).real
    return values.real**2 + values.imag**2


def phasors(angles: Real) -> Complex:
    """exp(j·angles): the reflection coefficients of an ideal surface."""
    if type(angles) is np.ndarray and angles.dtype.kind == "f":
        return np.exp(1j * angles)
    if is_complex(angles):
        raise ValueError("phases must be real angles in radians, not complex coefficients.")
    xp = namespace(angles)
    if xp is np:
        return np.exp(1j * np.asarray(angles))
    return xp.complex(xp.cos(angles), xp.sin(angles))


def times(first: Any, second: Any) -> Any:
    """The matrix product of a real array and a complex one, which torch's `@` refuses."""
    return first.to(second.dtype) @ second if is_tensor(first) else first @ second


def softmax(logs: Real) -> Real:
    """exp(logs), scaled to sum to one along the last axis."""
    if is_tensor(logs):
        return namespace(logs).softmax(logs, -1)
    weights = np.exp(logs - logs.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)


def run_totals(values: Real, starts: NDArray[Any], lengths: NDArray[Any]) -> Real:
    """For each entry of the last axis, the sum over its run. Runs are consecutive."""
    xp = namespace(values)
    if xp is np:
        return np.add.reduceat(values, starts, axis=-1).repeat(lengths, -1)
    runs = like(np.arange(len(lengths)).repeat(lengths), values)
    return xp.zeros_like(values).index_add(-1, runs, values)[..., runs]


def to_db(ratio: Any) -> Any:
    return 10 * namespace(ratio).log10(ratio)


def from_db(decibels: Any) -> Any:
    return 10 ** (decibels / 10)


def to_dbm(watts: Any) -> Any:
    return to_db(watts) + 30


def from_dbm(dbm: Any) -> Any:
    return from_db(dbm - 30)


def rounded(values: Real) -> Real:
    """The nearest whole numbers, through which no gradient flows."""
    return constant(values).round() if is_tensor(values) else np.rint(values)


def wrap(angles: Real) -> Real:
    """The same angles in [−π, π]."""
    return angles - 2 * math.pi * rounded(constant(angles) / (2 * math.pi))


def as_pairs(values: Complex) -> Real:
    """Real and imaginary parts along a new last axis."""
    xp = namespace(values)
    if xp is np:
        return np.ascontiguousarray(values, dtype=np.complex128)[..., None].view(np.float64)
    return xp.view_as_real(xp.resolve_conj(values))


def from_pairs(pairs: Any) -> Complex:
    """The inverse of `as_pairs`."""
    xp = namespace(pairs)
    if xp is np:
        return np.ascontiguousarray(pairs, dtype=np.float64).view(np.complex128)[..., 0]
    return xp.view_as_complex(pairs.clone(memory_format=xp.contiguous_format))


def complex_normal(rng: np.random.Generator, *shape: int) -> Complex:
    """Independent CN(0, 1) draws."""
    return from_pairs(rng.standard_normal((*shape, 2)) * np.sqrt(0.5))
