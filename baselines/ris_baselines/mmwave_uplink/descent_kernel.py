"""Compiled L-BFGS on the pooled logarithm of the exact powers.

A point is one real vector: the N phases and then, if users have several antennas, the real and
imaginary part of each entry of their transmit beamformers, at any scale.
"""

import math

import numpy as np

from ris_baselines.numerics import lbfgs_stepper
from ris_gym.arrays import Complex, Real
from ris_gym.compiled import kernel
from ris_gym.kernels.planar import cos_sin
from ris_gym.systems.mmwave_uplink import kernels, slopes


@kernel
def minimize(
    links: tuple[Complex, Complex, Complex, Complex],
    targets: Real,
    cap: float,
    point: Real,
    movable: Real,
    sharpness: float,
    max_iterations: int,
    tolerance: float,
) -> tuple[float, Real, bool]:
    """Descend from a point, in place. Powers are in units of the noise power.

    Args:
        links: `direct`, `device_ris`, and the two factors of `ris_ap`.
        targets: The SINR targets.
        cap: The power cap, or infinity.
        point: Where to start.
        movable: 1 for each entry of the point that is free, and 0 for the others.
        sharpness: The setting of `MmWaveUplink.pool`.
        max_iterations: The most evaluations after the first.
        tolerance: Three accepted steps in a row that each gain less than this end the descent.

    Returns:
        The pooled value at the end, the total power after each evaluation (infinite if no powers
        will do), and whether the descent ended before the limit.
    """
    direct, incident, left, right = links
    users, antennas, elements = len(targets), direct.shape[1], incident.shape[1]
    size = min(users, antennas)
    turns, by_turns = np.empty(elements, np.complex128), np.empty(elements, np.complex128)
    turned, rows = np.empty_like(right), np.empty_like(direct)
    channels = np.empty((users, antennas), np.complex128)
    units, basis = np.empty((users, size), np.complex128), np.empty_like(channels)
    filters, by_units, by_channels = (
        np.empty_like(units),
        np.empty_like(units),
        np.empty_like(basis),
    )
    factor, matrix = np.empty((size, size), np.complex128), np.empty((users, users))
    gains, powers, weights, snrs = np.empty(users), np.empty(users), np.empty(users), targets.copy()
    gradient, search = np.zeros(len(point)), lbfgs_stepper.begin(point)
    trial, reached, total, trace = search.trial, np.inf, np.inf, [0.0][:0]

    for _ in range(max_iterations + 1):
        for n in range(elements):
            turns[n] = complex(*cos_sin(trial[n]))
        for r in range(len(right)):
            for n in range(elements):
                turned[r, n] = right[r, n] * turns[n]
        slopes.combine(direct, incident, left, turned, rows)
        _steer(rows, trial[elements:], channels)
        kernels.reduce_channels(channels, gains, units, basis)
        value = np.inf
        if kernels.settle(units, targets, snrs, factor, filters, matrix):
            for k in range(users):
                powers[k] = snrs[k] / gains[k]
            value = slopes.pool(powers, cap, sharpness, weights)
            slopes.pull_on_units(units, targets, snrs, filters, matrix, weights, by_units)
            kernels.restore_detectors(by_units, gains, basis, by_channels)
            _pull_on_beams(by_channels, channels, trial[elements:], rows, gradient[elements:])
            slopes.pull_on_surface(rows, incident, left, right, by_turns)
            for n in range(elements):
                gradient[n] = (by_turns[n] * turns[n].conjugate()).imag
            for i in range(len(point)):
                gradient[i] *= movable[i]
        elif not trace:
            return value, np.full(1, value), True
        else:
            snrs = targets.copy()
        accepted, finished = lbfgs_stepper.advance(search, value, gradient, tolerance)
        if accepted:
            reached, total = value, powers.sum()
        trace.append(total)
        if finished:
            return reached, np.array(trace), True
    return reached, np.array(trace), False


@kernel
def _beam(beams: Real, user: int, antenna: int, each: int) -> tuple[complex, float]:
    """One entry of a user's unit beamformer, and the reciprocal of the norm that it was given."""
    if each == 1:
        return 1 + 0j, 1.0
    energy, first = 1e-300, 2 * each * user
    for i in range(first, first + 2 * each):
        energy += beams[i] ** 2
    scale = 1 / math.sqrt(energy)
    return complex(beams[first + 2 * antenna], beams[first + 2 * antenna + 1]) * scale, scale


@kernel
def _steer(rows: Complex, beams: Real, channels: Complex) -> None:
    each = len(rows) // len(channels)
    for k in range(len(channels)):
        for m in range(rows.shape[1]):
            channels[k, m] = 0j
        for a in range(each):
            weight = _beam(beams, k, a, each)[0]
            for m in range(rows.shape[1]):
                channels[k, m] += weight * rows[k * each + a, m]


@kernel
def _pull_on_beams(
    by_channels: Complex, channels: Complex, beams: Real, rows: Complex, gradient: Real
) -> None:
    """Fill in the gradient by the beamformers, and overwrite the rows with that by the rows."""
    each = len(rows) // len(channels)
    for k in range(len(channels)):
        radial = kernels.inner(channels, k, by_channels, k).real if each > 1 else 0.0
        for a in range(each):
            row, (weight, scale) = k * each + a, _beam(beams, k, a, each)
            if each > 1:
                pull = (kernels.inner(rows, row, by_channels, k) - radial * weight) * scale
                gradient[2 * row], gradient[2 * row + 1] = pull.real, pull.imag
            for m in range(rows.shape[1]):
                rows[row, m] = weight.conjugate() * by_channels[k, m]
