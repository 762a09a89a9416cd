"""The compiled copy of `least_powers`, which steps and solvers use."""

import math

import numpy as np

from ris_gym.arrays import Complex, Mask, Real
from ris_gym.compiled import kernel
from ris_gym.systems.mmwave_uplink.least_powers import GAIN_FLOOR, MAX_ROUNDS, MAX_SNR

_TOLERANCE = 1e-6
"""The change at which powers count as settled. Their error is then about its square."""


@kernel
def inner(first: Complex, i: int, second: Complex, j: int) -> complex:
    """first[i]ᴴ·second[j]."""
    total = 0j
    for m in range(first.shape[1]):
        total += first[i, m].conjugate() * second[j, m]
    return total


@kernel
def reduce_channels(channels: Complex, gains: Real, units: Complex, basis: Complex) -> None:
    """Fill in ‖h_k‖², and the h_k/‖h_k‖ as `units` (K, R), where R = min(K, M).

    With more antennas than users, units are coordinates in an orthonormal `basis` (R, M).
    """
    users, antennas = channels.shape
    for k in range(users):
        gains[k] = inner(channels, k, channels, k).real + GAIN_FLOOR
        scale = 1 / math.sqrt(gains[k])
        if antennas <= users:
            for m in range(antennas):
                units[k, m] = channels[k, m] * scale
            continue
        for m in range(antennas):
            basis[k, m] = channels[k, m] * scale
        for j in range(users):
            units[k, j] = inner(basis, j, basis, k) if j < k else 0j
            for m in range(antennas if j < k else 0):
                basis[k, m] -= units[k, j] * basis[j, m]
        rest = math.sqrt(inner(basis, k, basis, k).real)
        units[k, k] = rest if rest > 1e-9 else 0.0
        scale = 1 / rest if rest > 1e-9 else 0.0
        for m in range(antennas):
            basis[k, m] *= scale


@kernel
def restore_detectors(filters: Complex, gains: Real, basis: Complex, detectors: Complex) -> None:
    """Detectors for the channels themselves, from those for their units."""
    users, antennas = detectors.shape
    for k in range(users):
        scale = 1 / math.sqrt(gains[k])
        for m in range(antennas):
            detectors[k, m] = filters[k, m] * scale if antennas <= users else 0j
        for j in range(users if antennas > users else 0):
            weight = filters[k, j] * scale
            for m in range(antennas):
                detectors[k, m] += weight * basis[j, m]


@kernel
def mvdr(units: Complex, snrs: Real, factor: Complex, filters: Complex) -> None:
    """Fill in the filters of eq. 22, through the Cholesky `factor` of I + Σ x_j u_j u_jᴴ."""
    users, size = units.shape
    for i in range(size):
        for j in range(i + 1):
            entry = 0j
            for k in range(users):
                entry += min(snrs[k], MAX_SNR) * (units[k, i] * units[k, j].conjugate())
            for m in range(j):
                entry -= factor[i, m] * factor[j, m].conjugate()
            # The diagonal holds reciprocals. Only rounding could take a pivot below one.
            if j < i:
                factor[i, j] = entry * factor[j, j].real
            else:
                factor[i, i] = 1 / math.sqrt(1 + max(entry.real, 0.0))
    for k in range(users):
        response = 1e-100
        for i in range(size):
            entry = units[k, i]
            for m in range(i):
                entry -= factor[i, m] * filters[k, m]
            entry *= factor[i, i].real
            filters[k, i] = entry
            response += entry.real**2 + entry.imag**2
        scale = 1 / response
        for i in range(size - 1, -1, -1):
            entry = filters[k, i] * scale
            for m in range(i + 1, size):
                entry -= factor[m, i].conjugate() * filters[k, m]
            filters[k, i] = entry * factor[i, i].real


@kernel
def eliminate(matrix: Real, vector: Real) -> bool:
    """Overwrite I − Q with its LU factors, and the vector with (I − Q)⁻¹ times it.

    Returns False, early, unless Q's spectral radius is below one: then every pivot is positive.
    """
    size = len(vector)
    for i in range(size):
        if not matrix[i, i] > 0:
            return False
        for k in range(i + 1, size):
            ratio = matrix[k, i] / matrix[i, i]
            matrix[k, i] = ratio
            vector[k] -= ratio * vector[i]
            for j in range(i + 1, size):
                matrix[k, j] -= ratio * matrix[i, j]
    for i in range(size - 1, -1, -1):
        entry = vector[i]
        for j in range(i + 1, size):
            entry -= matrix[i, j] * vector[j]
        vector[i] = entry / matrix[i, i]
    return True


@kernel
def settle(
    units: Complex, targets: Real, snrs: Real, factor: Complex, filters: Complex, matrix: Real
) -> bool:
    """Take any positive `snrs` to the least that meet the targets, and say whether they exist.

    It leaves their MVDR `filters`, and the LU factors of I − Q in `matrix`.
    """
    users, size = units.shape
    load = 0.0
    for k in range(users):
        load += targets[k] / (1 + targets[k])
    if load >= size:
        return False
    exact, grown, enough = np.empty(users), np.empty(users), False
    for _ in range(MAX_ROUNDS):
        mvdr(units, snrs, factor, filters)
        for k in range(users):
            exact[k] = targets[k] * inner(filters, k, filters, k).real
            if not exact[k] > 0:
                return False
            grown[k] = snrs[k] + exact[k]
            for j in range(users):
                leak = inner(filters, k, units, j) if j != k else 0j
                coupling = targets[k] * (leak.real**2 + leak.imag**2)
                matrix[k, j] = 1.0 if j == k else -coupling
                grown[k] += coupling * snrs[j]
        was_enough, enough = enough, eliminate(matrix, exact)
        rise = fall = largest = 0.0
        for k in range(users):
            updated = exact[k] if enough else grown[k]
            rise, fall = max(rise, updated / snrs[k] - 1), max(fall, 1 - updated / snrs[k])
            snrs[k], largest = updated, max(largest, updated)
        # Once powers are enough they can only fall, so a rise is then rounding.
        if enough and fall < _TOLERANCE and (was_enough or rise < _TOLERANCE):
            return largest <= MAX_SNR
        if not enough and largest > MAX_SNR:
            return False
    return False


@kernel
def exact_powers(channels: Complex, targets: Real, noise: float) -> tuple[Real, Complex, Mask]:
    """The powers, their detectors, and whether they exist, for a batch."""
    count, users, antennas = channels.shape
    size = min(users, antennas)
    powers, finite = np.empty((count, users)), np.empty(count, np.bool_)
    detectors = np.empty_like(channels)
    units, filters = np.empty((users, size), np.complex128), np.empty((users, size), np.complex128)
    basis, factor = np.empty((size, antennas), np.complex128), np.empty((size, size), np.complex128)
    gains, snrs, matrix = np.empty(users), np.empty(users), np.empty((users, users))
    for slot in range(count):
        reduce_channels(channels[slot], gains, units, basis)
        for k in range(users):
            snrs[k] = targets[slot, k]
        finite[slot] = settle(units, targets[slot], snrs, factor, filters, matrix)
        if not finite[slot]:
            for k in range(users):
                snrs[k] = min(targets[slot, k], MAX_SNR)
            mvdr(units, snrs, factor, filters)
        restore_detectors(filters, gains, basis, detectors[slot])
        for k in range(users):
            powers[slot, k] = snrs[k] * noise / gains[k]
    return powers, detectors, finite


@kernel
def mvdr_detectors(channels: Complex, powers: Real, noise: float) -> Complex:
    """The best detectors for given powers, for a batch."""
    count, users, antennas = channels.shape
    size = min(users, antennas)
    detectors = np.empty_like(channels)
    units, filters = np.empty((users, size), np.complex128), np.empty((users, size), np.complex128)
    basis, factor = np.empty((size, antennas), np.complex128), np.empty((size, size), np.complex128)
    gains, snrs = np.empty(users), np.empty(users)
    for slot in range(count):
        reduce_channels(channels[slot], gains, units, basis)
        for k in range(users):
            snrs[k] = powers[slot, k] * gains[k] / noise
        mvdr(units, snrs, factor, filters)
        restore_detectors(filters, gains, basis, detectors[slot])
    return detectors
