"""Mirror-Prox for the largest of affine functions, over a ball or a product of discs.

This is Algorithm 2 of Fang et al., "Over-the-Air Computation via Reconfigurable Intelligent
Surface". It seeks the saddle point of yᵀ(Px + q), with weights y on the simplex.
"""

import math

import numpy as np

from ris_gym.arrays import Real
from ris_gym.compiled import kernel


@kernel
def mirror_prox(
    slopes: Real,
    offsets: Real,
    point: Real,
    weights: Real,
    discs: bool,
    tolerance: float,
    max_steps: int,
) -> tuple[Real, Real]:
    """Minimise the largest of slopes @ x + offsets, and return the means of x and y over the run.

    Args:
        slopes: P, shape (K, 2n).
        offsets: q, shape (K,).
        point: The first x: n real parts, then n imaginary parts.
        weights: The first y, all positive.
        discs: Whether each complex entry has modulus at most one, rather than the whole vector.
        tolerance: It stops once the Bregman distance of a step is below this.
        max_steps: Or after so many steps.
    """
    count, size = slopes.shape
    steepest = 0.0
    for k in range(count):
        energy = 0.0
        for i in range(size):
            energy += slopes[k, i] ** 2
        steepest = max(steepest, energy)
    if steepest == 0:
        return point.copy(), weights.copy()
    rate = 0.5 / math.sqrt(steepest)

    x, y = point.copy(), weights.copy()
    probe_x, probe_y, next_x, next_y = x.copy(), y.copy(), x.copy(), y.copy()
    mean_x, mean_y = np.zeros(size), np.zeros(count)
    for step in range(1, max_steps + 1):
        _prox(slopes, offsets, x, y, x, y, discs, rate, probe_x, probe_y)
        distance = _prox(slopes, offsets, x, y, probe_x, probe_y, discs, rate, next_x, next_y)
        for i in range(size):
            distance += (next_x[i] - x[i]) ** 2 / 2
            x[i] = next_x[i]
            mean_x[i] += (x[i] - mean_x[i]) / step
        for k in range(count):
            y[k] = next_y[k]
            mean_y[k] += (y[k] - mean_y[k]) / step
        if distance < tolerance:
            break
    return mean_x, mean_y


@kernel
def _prox(
    slopes: Real,
    offsets: Real,
    x: Real,
    y: Real,
    at_x: Real,
    at_y: Real,
    discs: bool,
    rate: float,
    new_x: Real,
    new_y: Real,
) -> float:
    """A step from (x, y) along the field at (at_x, at_y), by eqs. 36 to 40.

    Returns:
        The Bregman distance of the weights, Σ y log(y / new y).
    """
    count, size = slopes.shape
    for i in range(size):
        new_x[i] = x[i]
    # Four rows share each pass over x, which would otherwise be most of the memory traffic.
    for k in range(0, count - 3, 4):
        a, b, c, d = offsets[k], offsets[k + 1], offsets[k + 2], offsets[k + 3]
        y0, y1, y2, y3 = at_y[k], at_y[k + 1], at_y[k + 2], at_y[k + 3]
        for i in range(size):
            p0, p1, p2, p3 = slopes[k, i], slopes[k + 1, i], slopes[k + 2, i], slopes[k + 3, i]
            a, b, c, d = a + p0 * at_x[i], b + p1 * at_x[i], c + p2 * at_x[i], d + p3 * at_x[i]
            new_x[i] -= rate * (y0 * p0 + y1 * p1 + y2 * p2 + y3 * p3)
        new_y[k], new_y[k + 1], new_y[k + 2], new_y[k + 3] = a, b, c, d
    for k in range(count - count % 4, count):
        value, step = offsets[k], rate * at_y[k]
        for i in range(size):
            value += slopes[k, i] * at_x[i]
            new_x[i] -= step * slopes[k, i]
        new_y[k] = value
    highest, total, distance = -np.inf, 0.0, 0.0
    for k in range(count):
        highest = max(highest, new_y[k])
    for k in range(count):
        fall = rate * (highest - new_y[k])
        distance += y[k] * fall
        new_y[k] = y[k] * _decay(fall) + 1e-100  # Never zero, nor subnormal.
        total += new_y[k]
    for k in range(count):
        new_y[k] /= total
    _project(new_x, discs)
    return distance + math.log(total)


@kernel
def _project(x: Real, discs: bool) -> None:
    half = len(x) // 2
    if discs:
        real, imag = x[:half], x[half:]
        for i in range(half):
            shrink = 1 / math.sqrt(max(real[i] ** 2 + imag[i] ** 2, 1.0))
            real[i] *= shrink
            imag[i] *= shrink
    else:
        energy = 0.0
        for i in range(len(x)):
            energy += x[i] ** 2
        for i in range(len(x)):
            x[i] /= math.sqrt(max(energy, 1.0))


@kernel
def _decay(x: float) -> float:
    """exp(−x) for x ≥ 0, within 1e-13. Unlike the library's, this series vectorises."""
    y = min(x, 40.0) / 64
    value = 1 - y / 5 * (1 - y / 6 * (1 - y / 7 * (1 - y / 8)))
    value = 1 - y * (1 - y / 2 * (1 - y / 3 * (1 - y / 4 * value)))
    for _ in range(6):
        value *= value
    return value
