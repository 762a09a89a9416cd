"""The shortest vector under linear inequalities, by Goldfarb and Idnani's dual active set."""

import math

import numpy as np

from ris_gym.arrays import Real
from ris_gym.compiled import kernel

_VIOLATION = 1e-10
_DEPENDENT = 1e-26
_ROUNDING = 1e-15


@kernel
def least_norm(rows: Real, levels: Real, cutoff: float) -> tuple[float, Real]:
    """Minimise ‖x‖² subject to rows @ x ≥ levels.

    Args:
        rows: Shape (constraints, n), each of norm one.
        levels: Shape (constraints,).
        cutoff: The search stops as soon as the minimum is known to exceed this.

    Returns:
        A lower bound on the minimum, proven by multipliers however the search ended, and x. The
        bound equals ‖x‖² up to rounding, unless it is above the cutoff or there is no solution,
        which makes it enormous.
    """
    count, size = rows.shape
    most = min(count, size) + 1
    # The active rows are factor.T @ basis, with an orthonormal basis and a triangular factor.
    basis, factor = np.empty((most, size)), np.empty((most, most))
    members, multipliers = np.empty(most, dtype=np.int64), np.empty(most)
    point, shift = np.zeros(size), np.empty(most)
    active, energy, entering = 0, 0.0, -1
    for _ in range(20 * count + 20):
        if entering < 0:
            entering = _most_violated(rows, levels, point, _VIOLATION * math.sqrt(energy))
            if entering < 0 or energy > cutoff:
                entering = -1
                break
            members[active], multipliers[active] = entering, 0.0
        remainder = _orthogonalize(rows, entering, basis, factor, active, shift)
        violation = levels[entering]
        for i in range(size):
            violation -= rows[entering, i] * point[i]
        length, leaving = max(violation, 0.0) / max(remainder, _DEPENDENT), -1
        for j in range(active):
            if shift[j] > 1e-12 and multipliers[j] < length * shift[j]:
                length, leaving = multipliers[j] / shift[j], j
        for j in range(active):
            multipliers[j] = max(multipliers[j] - length * shift[j], 0.0)
        multipliers[active] += length
        if leaving < 0 and (remainder <= _DEPENDENT or active == most - 1):
            break
        energy = 0.0
        for i in range(size):
            point[i] += length * basis[active, i]
            energy += point[i] ** 2
        if leaving < 0:
            factor[active, active] = math.sqrt(remainder)
            for i in range(size):
                basis[active, i] /= math.sqrt(remainder)
            active, entering = active + 1, -1
        else:
            _remove(leaving, active, basis, factor, members, multipliers)
            active -= 1
    return _dual_bound(rows, levels, members, multipliers, active + (entering >= 0)), point


@kernel
def _most_violated(rows: Real, levels: Real, point: Real, worst: float) -> int:
    found = -1
    for row in range(len(rows)):
        violation = levels[row]
        for i in range(len(point)):
            violation -= rows[row, i] * point[i]
        if violation > worst:
            worst, found = violation, row
    return found


@kernel
def _orthogonalize(
    rows: Real, entering: int, basis: Real, factor: Real, active: int, shift: Real
) -> float:
    """Split a row into `shift` times the active rows and a remainder, whose ‖·‖² is returned.

    The remainder becomes the next row of `basis`, and its coordinates the next column of `factor`.
    """
    size, remainder = rows.shape[1], 1.0
    for i in range(size):
        basis[active, i] = rows[entering, i]
    for j in range(active):
        factor[j, active] = 0.0
    for _ in range(2):
        for j in range(active):
            along = 0.0
            for i in range(size):
                along += basis[j, i] * basis[active, i]
            factor[j, active] += along
            for i in range(size):
                basis[active, i] -= along * basis[j, i]
        remainder = 0.0
        for i in range(size):
            remainder += basis[active, i] ** 2
        if remainder > 1e-4:  # Otherwise digits were lost, and a second pass restores them.
            break
    for j in range(active - 1, -1, -1):
        value = factor[j, active]
        for later in range(j + 1, active):
            value -= factor[j, later] * shift[later]
        shift[j] = value / factor[j, j]
    return remainder


@kernel
def _remove(
    leaving: int, active: int, basis: Real, factor: Real, members: Real, multipliers: Real
) -> None:
    """Drop an active row, and make the factor triangular again by Givens rotations."""
    for j in range(leaving, active):
        members[j], multipliers[j] = members[j + 1], multipliers[j + 1]
    for j in range(leaving, active - 1):
        for above in range(j + 2):
            factor[above, j] = factor[above, j + 1]
    for j in range(leaving, active - 1):
        radius = math.sqrt(factor[j, j] ** 2 + factor[j + 1, j] ** 2)
        cos, sin = factor[j, j] / radius, factor[j + 1, j] / radius
        _rotate(factor, j, j, active - 1, cos, sin)
        _rotate(basis, j, 0, basis.shape[1], cos, sin)


@kernel
def _rotate(matrix: Real, row: int, first: int, end: int, cos: float, sin: float) -> None:
    for i in range(first, end):
        upper, lower = matrix[row, i], matrix[row + 1, i]
        matrix[row, i], matrix[row + 1, i] = cos * upper + sin * lower, cos * lower - sin * upper


@kernel
def _dual_bound(rows: Real, levels: Real, members: Real, multipliers: Real, count: int) -> float:
    """For any u ≥ 0, every feasible x has ‖x‖·‖rowsᵀu‖ ≥ levels·u."""
    level, total, energy = 0.0, 0.0, 0.0
    for j in range(count):
        level += multipliers[j] * levels[members[j]]
        total += multipliers[j]
    for i in range(rows.shape[1]):
        entry = 0.0
        for j in range(count):
            entry += multipliers[j] * rows[members[j], i]
        energy += entry**2
    return (level / (math.sqrt(energy) + _ROUNDING * total)) ** 2 if level > 0 else 0.0
