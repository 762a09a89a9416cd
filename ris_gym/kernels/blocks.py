"""Compiled moves and observation rows of `Phases`, `UnitVector` and a `UnitBall` of one part.

Each reads its part of a batch of flat actions, or writes its parts of a batch of flat
observations, from the column that it is given.
"""

import math

import numpy as np

from ris_gym.arrays import TINY, Complex, Real
from ris_gym.compiled import kernel
from ris_gym.kernels.planar import cos_sin
from ris_gym.systems.observing import LIMIT, LOG_SCALE, NEGLIGIBLE


@kernel
def move_phases(values: Real, actions: Real, column: int, step: float, moved: Real) -> None:
    for slot in range(len(values)):
        turns = actions[slot, column:]
        for n in range(values.shape[1]):
            angle = values[slot, n] + turns[n] * step
            moved[slot, n] = angle - 2 * np.pi * np.rint(angle / (2 * np.pi))


@kernel
def move_unit_vector(
    values: Complex, actions: Real, column: int, step: float, moved: Complex
) -> None:
    for slot in range(len(values)):
        pairs = actions[slot, column:]
        for i in range(values.shape[1]):
            offset = complex(pairs[2 * i] * step, pairs[2 * i + 1] * step)
            moved[slot, i] = values[slot, i] + _frame(values[slot, i]) * offset
        normalize(moved[slot])


@kernel
def move_unit_ball(
    values: Complex, actions: Real, column: int, step: float, moved: Complex
) -> None:
    for slot in range(len(values)):
        pairs = actions[slot, column:]
        for i in range(values.shape[1]):
            moved[slot, i] = values[slot, i] + complex(pairs[2 * i] * step, pairs[2 * i + 1] * step)
        into_ball(moved[slot])


@kernel
def observe_phases(values: Real, gradients: Complex, out: Real, column: int) -> None:
    """Write the direction, one number per element, and then the scale."""
    _, count, size = gradients.shape
    turns, row = np.empty((2, size)), np.empty(size)
    for slot in range(len(values)):
        for n in range(size):
            turns[0, n], turns[1, n] = cos_sin(values[slot, n])
        for p in range(count):
            for n in range(size):
                gradient = gradients[slot, p, n]
                row[n] = gradient.real * turns[1, n] - gradient.imag * turns[0, n]
            scale = _write_direction(row, out[slot, column + p * size :])
            out[slot, column + count * size + p] = scale


@kernel
def observe_unit_vector(values: Complex, gradients: Complex, out: Real, column: int) -> None:
    """Write the direction, two numbers per entry, then the scale, and then the state."""
    _, count, size = gradients.shape
    frames, row = np.empty(size, dtype=np.complex128), np.empty(2 * size)
    scales = column + 2 * count * size
    for slot in range(len(values)):
        for i in range(size):
            frames[i] = _frame(values[slot, i]).conjugate()
            modulus = (values[slot, i] * frames[i]).real
            out[slot, scales + count + i] = min(modulus * math.sqrt(size), LIMIT)
        for p in range(count):
            radial = 0.0
            for i in range(size):
                radial += (values[slot, i].conjugate() * gradients[slot, p, i]).real
            for i in range(size):
                descent = (radial * values[slot, i] - gradients[slot, p, i]) * frames[i]
                row[2 * i], row[2 * i + 1] = descent.real, descent.imag
            out[slot, scales + p] = _write_direction(row, out[slot, column + 2 * p * size :])


@kernel
def observe_unit_ball(values: Complex, gradients: Complex, out: Real, column: int) -> None:
    """Write the direction, two numbers per entry, then the scale, and then the state."""
    _, count, size = gradients.shape
    row, scales, spread = np.empty(2 * size), column + 2 * count * size, math.sqrt(size)
    descent = row.view(np.complex128)
    for slot in range(len(values)):
        value, state = values[slot], out[slot, scales + count :]
        norm = _norm(value)
        for i in range(size):
            state[3 * i] = min(max(value[i].real * spread, -LIMIT), LIMIT)
            state[3 * i + 1] = min(max(value[i].imag * spread, -LIMIT), LIMIT)
            state[3 * i + 2] = norm
        for p in range(count):
            ball_descent(value, gradients[slot, p], descent)
            out[slot, scales + p] = _write_direction(row, out[slot, column + 2 * p * size :])


@kernel
def ball_descent(value: Complex, gradient: Complex, out: Complex) -> float:
    """Fill in `UnitBall.descent`, and return its norm."""
    outward = 0.0
    for i in range(len(value)):
        outward -= value[i].real * gradient[i].real + value[i].imag * gradient[i].imag
    outward = max(outward, 0.0) if _norm(value) > 1 - 1e-9 else 0.0
    for i in range(len(value)):
        out[i] = -gradient[i] - complex(outward * value[i].real, outward * value[i].imag)
    return _norm(out)


@kernel
def into_ball(vector: Complex) -> None:
    """Scale to norm one, in place, if the norm is larger."""
    factor = 1 / max(_norm(vector), 1.0)
    for i in range(len(vector)):
        vector[i] = complex(factor * vector[i].real, factor * vector[i].imag)


@kernel
def _norm(vector: Complex) -> float:
    energy = TINY
    for i in range(len(vector)):
        energy += vector[i].real ** 2 + vector[i].imag ** 2
    return math.sqrt(energy)


@kernel
def normalize(vector: Complex) -> None:
    """Scale to norm one, in place. The zero vector stands for equal entries."""
    energy = 0.0
    for i in range(len(vector)):
        energy += vector[i].real ** 2 + vector[i].imag ** 2
    factor = 1 / math.sqrt(energy + TINY)
    for i in range(len(vector)):
        vector[i] = vector[i] * factor if energy > TINY else len(vector) ** -0.5


@kernel
def _frame(value: complex) -> complex:
    energy = value.real**2 + value.imag**2
    return value * (1 / math.sqrt(energy)) if energy > TINY else 1 + 0j


@kernel
def _write_direction(row: Real, out: Real) -> float:
    """Write the row over its RMS, and return that RMS as it is observed."""
    energy = 0.0
    for i in range(len(row)):
        energy += row[i] ** 2
    scale = math.sqrt(energy / len(row) + NEGLIGIBLE**2)
    factor = 1 / scale
    for i in range(len(row)):
        out[i] = min(max(row[i] * factor, -LIMIT), LIMIT)
    return min(math.log(scale) / LOG_SCALE, LIMIT)
