"""Compiled moves and observation rows of `Phases`, `UnitVector`, `Shares` and a whole `UnitBall`.

Each reads its part of a batch of flat actions, or writes its parts of a batch of flat
observations, from the column that it is given.
"""

import math

import numpy as np

from ris_gym.arrays import TINY, Complex, Real
from ris_gym.compiled import kernel
from ris_gym.kernels.planar import cos_sin
from ris_gym.systems.blocks import Shares
from ris_gym.systems.observing import LIMIT, LOG_SCALE, NEGLIGIBLE

_TURN = 2 * math.pi
_LEAST_SHARE = math.exp(-Shares.SPREAD)

_at = np.uint64
"""An index that cannot count from the end, so that a loop over it vectorises."""


@kernel
def clip(actions: Real) -> bool:
    """Limit them to ±1 in place, and return whether they are free of NaN."""
    sound = True
    for slot in range(len(actions)):
        for i in range(actions.shape[1]):
            action = actions[slot, i]
            sound &= action == action
            actions[slot, i] = 1.0 if action > 1 else -1.0 if action < -1 else action
    return sound


@kernel
def move_phases(values: Real, actions: Real, column: int, step: float, moved: Real) -> None:
    for slot in range(len(values)):
        for n in range(values.shape[1]):
            angle = values[slot, n] + actions[slot, _at(column + n)] * step
            moved[slot, n] = angle - _TURN * np.rint(angle / _TURN)


@kernel
def move_unit_vector(
    values: Complex, actions: Real, column: int, step: float, moved: Complex
) -> None:
    size = values.shape[1]
    for slot in range(len(values)):
        energy = 0.0
        for i in range(size):
            modulus, cosine, sine = _polar(values[slot, i])
            along = modulus + actions[slot, _at(column + 2 * i)] * step
            across = actions[slot, _at(column + 2 * i + 1)] * step
            moved[slot, i] = complex(along * cosine - across * sine, along * sine + across * cosine)
            energy += along * along + across * across
        # The zero vector stands for equal entries.
        fill, factor = (0.0, energy) if energy > TINY else (1.0, 1.0 * size)
        factor = 1 / math.sqrt(factor)
        for i in range(size):
            entry = moved[slot, i]
            moved[slot, i] = complex((entry.real + fill) * factor, entry.imag * factor)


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
def move_shares(values: Real, actions: Real, column: int, step: float, moved: Real) -> None:
    for slot in range(len(values)):
        top = total = 0.0
        for i in range(values.shape[1]):
            moved[slot, i] = values[slot, i] * math.exp(actions[slot, column + i] * step)
            top = max(top, moved[slot, i])
        for i in range(values.shape[1]):
            moved[slot, i] = max(moved[slot, i], top * _LEAST_SHARE)
            total += moved[slot, i]
        for i in range(values.shape[1]):
            moved[slot, i] /= total


@kernel
def observe_phases(values: Real, gradients: Complex, out: Real, column: int, width: int) -> None:
    """Write the direction, `width` numbers per element, and then the scale."""
    _, count, size = gradients.shape
    cosines, sines, row = np.empty(size), np.empty(size), np.empty(width * size)
    for slot in range(len(values)):
        for n in range(size):
            cosines[n], sines[n] = cos_sin(values[slot, n])
        for p in range(count):
            if width == 1:
                for n in range(size):
                    gradient = gradients[slot, p, n]
                    row[n] = gradient.real * sines[n] - gradient.imag * cosines[n]
            else:
                for n in range(size):
                    gradient = gradients[slot, p, n]
                    row[2 * n] = gradient.real * sines[n] - gradient.imag * cosines[n]
                    row[2 * n + 1] = -gradient.real * cosines[n] - gradient.imag * sines[n]
            _write_direction(row, out, slot, column, p, count)


@kernel
def observe_unit_vector(
    values: Complex, gradients: Complex, out: Real, column: int, width: int
) -> None:
    """Write the direction, then the scale, and then the state."""
    _, count, size = gradients.shape
    moduli, cosines, sines = np.empty(size), np.empty(size), np.empty(size)
    row, state = np.empty(width * size), column + count * (width * size + 1)
    for slot in range(len(values)):
        for i in range(size):
            moduli[i], cosines[i], sines[i] = _polar(values[slot, i])
            out[slot, _at(state + i)] = _limited(moduli[i] * math.sqrt(size))
        for p in range(count):
            radial = 0.0
            for i in range(size):
                gradient = gradients[slot, p, i]
                row[2 * i] = along = -gradient.real * cosines[i] - gradient.imag * sines[i]
                row[2 * i + 1] = gradient.real * sines[i] - gradient.imag * cosines[i]
                radial += along * moduli[i]
            for i in range(size):
                row[2 * i] -= radial * moduli[i]
            _write_direction(row, out, slot, column, p, count)


@kernel
def observe_unit_ball(
    values: Complex, gradients: Complex, out: Real, column: int, width: int
) -> None:
    """Write the direction, then the scale, and then the state."""
    _, count, size = gradients.shape
    row, spread = np.empty(width * size), math.sqrt(size)
    descent = row.view(np.complex128)
    for slot in range(len(values)):
        value, state = values[slot], out[slot, column + count * (width * size + 1) :]
        norm = _norm(value)
        for i in range(size):
            state[3 * i] = _limited(value[i].real * spread)
            state[3 * i + 1] = _limited(value[i].imag * spread)
            state[3 * i + 2] = norm
        for p in range(count):
            ball_descent(value, gradients[slot, p], descent)
            _write_direction(row, out, slot, column, p, count)


@kernel
def observe_shares(values: Real, best: Real, out: Real, column: int, step: float) -> None:
    """Write the distance to the best shares in steps, and then the state."""
    size = values.shape[1]
    changes = np.empty(size)
    for slot in range(len(values)):
        top = mean = 0.0
        for i in range(size):
            top = max(top, best[slot, i])
        for i in range(size):
            state = math.log(values[slot, i] * size)
            out[slot, column + size + i] = _limited(state / 4)
            changes[i] = math.log(max(best[slot, i], top * _LEAST_SHARE)) - state
            mean += changes[i] / size
        for i in range(size):
            out[slot, column + i] = _limited((changes[i] - mean) / step)


@kernel
def observe_rows(rows: Real, out: Real, column: int) -> None:
    for slot in range(len(rows)):
        for i in range(rows.shape[1]):
            out[slot, _at(column + i)] = _limited(rows[slot, i])


@kernel
def observe_last(previous: Real, timed: bool, time_left: float, out: Real) -> None:
    """Write the last columns: the previous action and, if it is observed, the time left."""
    size = previous.shape[1]
    column = out.shape[1] - size - timed
    for slot in range(len(previous)):
        out[slot, -1] = time_left
        for i in range(size):
            out[slot, _at(column + i)] = previous[slot, i]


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
def _polar(value: complex) -> tuple[float, float, float]:
    """The modulus, and the cosine and sine of the angle, which is 0 at zero."""
    energy = value.real * value.real + value.imag * value.imag
    zero = energy <= TINY
    factor = 1 / math.sqrt(energy + zero)
    return energy * factor, (value.real + zero) * factor, value.imag * factor


@kernel
def _write_direction(row: Real, out: Real, slot: int, column: int, place: int, count: int) -> None:
    """Write one of `count` rows over its RMS and, behind them all, that RMS as it is observed."""
    energy, size = 0.0, len(row)
    for i in range(size):
        energy += row[i] * row[i]
    scale = math.sqrt(energy / size + NEGLIGIBLE * NEGLIGIBLE)
    for i in range(size):
        out[slot, _at(column + place * size + i)] = _limited(row[i] / scale)
    out[slot, column + count * size + place] = _limited(math.log(scale) / LOG_SCALE)


@kernel
def _limited(value: float) -> float:
    value = LIMIT if value > LIMIT else value
    return -LIMIT if value < -LIMIT else value
