"""Complex arithmetic for one slot, on real and imaginary parts that are stored apart.

A planar vector has shape (2, columns), and a batch of planar matrices (slots, 2, rows, columns).
Loops over them vectorise, where loops over complex arrays hardly do.
"""

import math

import numpy as np

from ris_gym.arrays import Complex, Real
from ris_gym.compiled import kernel

_LINE = 8
"""The doubles in a cache line."""

_SINE = tuple((-1) ** i / math.factorial(2 * i + 1) for i in reversed(range(8)))
_COSINE = tuple((-1) ** i / math.factorial(2 * i) for i in reversed(range(9)))


def planar(*matrices: Complex, padded: bool = False) -> Real:
    """Batches of complex matrices, side by side, as one planar batch.

    If `padded`, columns of zeros follow, so that every row starts a cache line.
    """
    slots, rows = matrices[0].shape[:2]
    columns = sum(matrix.shape[2] for matrix in matrices)
    packed = aligned((slots, 2, rows, columns + padded * (-columns % _LINE)))
    packed[..., columns:] = 0
    column = 0
    for matrix in matrices:
        _unzip(np.ascontiguousarray(matrix), packed, column)
        column += matrix.shape[2]
    return packed


@kernel
def aligned(shape: tuple[int, ...]) -> Real:
    """An empty array that starts a cache line, so that no vector load straddles two."""
    size = 1
    for length in shape:
        size *= length
    buffer = np.empty(size + _LINE)
    start = -(np.int64(buffer.ctypes.data) // 8) % _LINE
    return buffer[start : start + size].reshape(shape)


@kernel
def _unzip(matrices: Complex, packed: Real, column: int) -> None:
    for slot in range(len(matrices)):
        for row in range(matrices.shape[1]):
            re, im = packed[slot, 0, row, column:], packed[slot, 1, row, column:]
            for i in range(matrices.shape[2]):
                re[i], im[i] = matrices[slot, row, i].real, matrices[slot, row, i].imag


@kernel
def cos_sin(angle: float) -> tuple[float, float]:
    """Both to 1e-15 within a few turns of zero. Unlike the C library's, this vectorises."""
    quarter = (angle - 2 * np.pi * np.rint(angle / (2 * np.pi))) / 4
    square, cosine, sine = quarter * quarter, 0.0, 0.0
    for coefficient in _COSINE:
        cosine = cosine * square + coefficient
    for coefficient in _SINE:
        sine = sine * square + coefficient
    sine *= quarter
    cosine, sine = cosine * cosine - sine * sine, 2 * cosine * sine
    return cosine * cosine - sine * sine, 2 * cosine * sine


@kernel
def dot_rows(matrices: Real, slot: int, vector: Real, out: Complex) -> None:
    """out = matrix @ vector, over the matrix's columns: the planar vector may be longer."""
    rows = matrices.shape[2]
    # Two rows at a time halve the overhead of these short loops. An odd last row is done twice.
    for first in range(0, rows, 2):
        second = min(first + 1, rows - 1)
        first_re = first_im = second_re = second_im = 0.0
        for i in range(matrices.shape[3]):
            re, im = vector[0, i], vector[1, i]
            first_re += matrices[slot, 0, first, i] * re - matrices[slot, 1, first, i] * im
            first_im += matrices[slot, 0, first, i] * im + matrices[slot, 1, first, i] * re
            second_re += matrices[slot, 0, second, i] * re - matrices[slot, 1, second, i] * im
            second_im += matrices[slot, 0, second, i] * im + matrices[slot, 1, second, i] * re
        out[first], out[second] = complex(first_re, first_im), complex(second_re, second_im)


@kernel
def mix_rows(weights: Complex, matrices: Real, slot: int, out: Real) -> None:
    """out = weights @ matrix, as a planar vector."""
    rows = matrices.shape[2]
    for i in range(matrices.shape[3]):
        out[0, i] = out[1, i] = 0.0
    for first in range(0, rows, 2):
        second = min(first + 1, rows - 1)
        a, b = weights[first], weights[second] if second > first else 0j
        if a == 0 and b == 0:
            continue
        for i in range(matrices.shape[3]):
            a_re, a_im = matrices[slot, 0, first, i], matrices[slot, 1, first, i]
            b_re, b_im = matrices[slot, 0, second, i], matrices[slot, 1, second, i]
            out[0, i] += a.real * a_re - a.imag * a_im + b.real * b_re - b.imag * b_im
            out[1, i] += a.real * a_im + a.imag * a_re + b.real * b_im + b.imag * b_re


@kernel
def multiply(vector: Real, factors: Real, length: int) -> None:
    """Multiply the first entries of one planar vector by those of another, in place."""
    for i in range(length):
        re, im = vector[0, i], vector[1, i]
        vector[0, i] = re * factors[0, i] - im * factors[1, i]
        vector[1, i] = re * factors[1, i] + im * factors[0, i]
