"""Compiled gradients of the exact powers, for one instance. Steps and solvers both use them.

`ris_ap` is held as leftᵀ·right, with `left` (R, M) and `right` (R, N). Drawn channels have R = 1,
so the surface then costs K·N products rather than K·M·N.
"""

import math

import numpy as np

from ris_gym.arrays import Complex, Real
from ris_gym.compiled import kernel
from ris_gym.systems.mmwave_uplink.kernels import inner


@kernel
def factorize(ris_ap: Complex) -> tuple[Complex, Complex]:
    """`left` and `right` for a batch: of rank one if every matrix is, to rounding, or else I."""
    count, antennas, elements = ris_ap.shape
    left = np.empty((count, 1, antennas), np.complex128)
    right = np.empty((count, 1, elements), np.complex128)
    rank_one = True
    for slot in range(count):
        matrix, strongest, energy = ris_ap[slot], 0, 0.0
        for m in range(antennas):
            row_energy = inner(matrix, m, matrix, m).real
            if row_energy > energy:
                strongest, energy = m, row_energy
        for n in range(elements):
            right[slot, 0, n] = matrix[strongest, n]
        rest = 0.0
        for m in range(antennas):
            multiple = inner(matrix, strongest, matrix, m) * (1 / (energy + 1e-300))
            left[slot, 0, m] = multiple
            for n in range(elements):
                error = matrix[m, n] - multiple * matrix[strongest, n]
                rest += error.real**2 + error.imag**2
        rank_one &= rest <= 1e-27 * antennas * energy
    if rank_one:
        return left, right
    left = np.zeros((count, antennas, antennas), np.complex128)
    for slot in range(count):
        for m in range(antennas):
            left[slot, m, m] = 1
    return left, ris_ap


@kernel
def combine(
    direct: Complex, incident: Complex, left: Complex, turned: Complex, out: Complex
) -> None:
    """The combined channels, where `turned` is `right` times the reflection coefficients."""
    for k in range(len(direct)):
        for m in range(direct.shape[1]):
            out[k, m] = direct[k, m]
        for r in range(len(left)):
            reflected = 0j
            for n in range(incident.shape[1]):
                reflected += turned[r, n] * incident[k, n]
            for m in range(direct.shape[1]):
                out[k, m] += reflected * left[r, m]


@kernel
def pool(powers: Real, cap: float, sharpness: float, weights: Real) -> float:
    """What `MmWaveUplink.pool` gives for the logarithms of these powers."""
    total, largest = 0.0, cap
    for k in range(len(powers)):
        total += powers[k]
        largest = max(largest, powers[k])
    if cap == math.inf or sharpness == 1:
        for k in range(len(powers)):
            weights[k] = powers[k] / total
        return math.log(total)
    spread = (cap / largest) ** sharpness
    for k in range(len(powers)):
        weights[k] = (powers[k] / largest) ** sharpness
        spread += weights[k]
    penalty = math.sqrt(sharpness) - 1
    for k in range(len(powers)):
        weights[k] = powers[k] / total + penalty * weights[k] / spread
    return math.log(total) + penalty * (math.log(largest / cap) + math.log(spread) / sharpness)


@kernel
def gradient_by_units(
    units: Complex,
    targets: Real,
    snrs: Real,
    filters: Complex,
    matrix: Real,
    weights: Real,
    out: Complex,
) -> None:
    """The gradient of Σ weights_k·log p_k by the units, from what `settle` left.

    The weights are overwritten with the multipliers λ = (I − Q)⁻ᵀ(weights / x).
    """
    users, size = units.shape
    for i in range(users):
        entry = weights[i] / snrs[i]
        for j in range(i):
            entry -= matrix[j, i] * weights[j]
        weights[i] = entry / matrix[i, i]
    for i in range(users - 2, -1, -1):
        for j in range(i + 1, users):
            weights[i] -= matrix[j, i] * weights[j]
    for j in range(users):
        own = -2 * weights[j] * snrs[j]
        for m in range(size):
            out[j, m] = own * filters[j, m]
        for k in range(users):
            if k != j:
                leak = (2 * weights[k] * targets[k] * snrs[j]) * inner(filters, k, units, j)
                for m in range(size):
                    out[j, m] += leak * filters[k, m]


@kernel
def gradient_by_surface(
    by_channels: Complex, incident: Complex, left: Complex, right: Complex, out: Complex
) -> None:
    """The gradient by the reflection coefficients, from that by the combined channels."""
    for n in range(len(out)):
        out[n] = 0j
    for r in range(len(left)):
        for k in range(len(incident)):
            along = inner(left, r, by_channels, k)
            for n in range(len(out)):
                out[n] += along * (right[r, n] * incident[k, n]).conjugate()
