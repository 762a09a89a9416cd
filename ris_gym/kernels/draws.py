"""Random draws for a batch of NumPy's generators, equal to their own to the last bit.

One call serves the whole batch, through the `bitgen_t` that NumPy offers to extensions.
"""

import ctypes
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable
from numba.np.random import _constants
from numpy.typing import NDArray

from ris_gym.arrays import Real
from ris_gym.compiled import kernel

_NEXT_WORD = ctypes.CFUNCTYPE(ctypes.c_uint64, ctypes.c_void_p)
_open_capsule = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)

# The tables of Marsaglia and Tsang's ziggurat, as NumPy has them. A ninth bit picks the sign.
_SCALES = np.concatenate([_constants.wi_double, -_constants.wi_double])
_CORES, _HEIGHTS = _constants.ki_double.astype(np.int64), _constants.fi_double
_TAIL, _PER_TAIL = _constants.ziggurat_nor_r, _constants.ziggurat_nor_inv_r


def addresses(generators: Sequence[np.random.Generator]) -> NDArray[np.int64]:
    """For each PCG64 generator, those of its state and its `next_uint64`, valid while it lives."""
    structures = (_open_capsule(rng.bit_generator.capsule, b"BitGenerator") for rng in generators)
    return np.array([(ctypes.c_ssize_t * 2).from_address(at)[:] for at in structures], np.int64)


@kernel
def fill(deviation: float, sources: NDArray[np.int64], uniform: Real, normal: Real) -> None:
    """For each of the `addresses`, a row of `random`, and then one of `standard_normal`, scaled."""
    for slot in range(len(sources)):
        state, function = sources[slot, 0], sources[slot, 1]
        for i in range(uniform.shape[1]):
            uniform[slot, i] = _uniform(state, function)
        for i in range(normal.shape[1]):
            normal[slot, i] = _normal(state, function)
        for i in range(normal.shape[1]):
            normal[slot, i] *= deviation


@kernel
def _uniform(state: int, function: int) -> float:
    return (_next_word(state, function) >> 11 & 2**53 - 1) * 2.0**-53


@kernel
def _normal(state: int, function: int) -> float:
    """NumPy branches on the sign, and half of its time goes on guessing that wrong."""
    while True:
        word = _next_word(state, function)
        layer, size = word & 255, word >> 9 & 2**52 - 1
        value = size * _SCALES[word & 511]
        if size < _CORES[layer]:
            return value
        while layer == 0:
            beyond = -_PER_TAIL * math.log1p(-_uniform(state, function))
            if -2 * math.log1p(-_uniform(state, function)) > beyond * beyond:
                return -(_TAIL + beyond) if size & 256 else _TAIL + beyond
        rise = (_HEIGHTS[layer - 1] - _HEIGHTS[layer]) * _uniform(state, function)
        if rise + _HEIGHTS[layer] < math.exp(-0.5 * value * value):
            return value


def _next_word(state: int, function: int) -> int:
    """64 random bits. Within a kernel they are a signed number."""
    return _NEXT_WORD(int(function))(int(state))


type_callable(_next_word)(lambda context: lambda state, function: types.int64)


@lower_builtin(_next_word, types.int64, types.int64)
def _call_next_word(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    state, function = values
    pointer = ir.IntType(8).as_pointer()
    kind = ir.FunctionType(state.type, [pointer]).as_pointer()
    return builder.call(builder.inttoptr(function, kind), [builder.inttoptr(state, pointer)])
