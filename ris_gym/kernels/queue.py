"""One slot of the queued uplink: its channels, phases for given rates, and rates for given prices.

The onward link has rank one, and the antennas' basis is turned so that it arrives on the first.
Coefficients θ then change only z_k = direct[k, 0] + cascade[k]·Σ_n steering[k, n]·θ_n.
"""

import math

import numpy as np

from ris_gym.arrays import Complex, Mask, Real
from ris_gym.compiled import kernel
from ris_gym.kernels.queue_power import least_power, squared

PHASE_STEPS = 8

_GAIN_FLOOR = 1e-60
_RIVAL_SNR = 10.0
_NUDGE = 1e-3
"""The relative step of a finite difference."""


@kernel
def _turn(direct: complex, cascade: complex) -> complex:
    """The common phase that adds a user's reflection to its direct link."""
    product = direct * cascade.conjugate() + 1e-150
    return product * (1 / math.sqrt(squared(product)))


@kernel
def _fill_aside(direct: Complex, aside: Complex) -> None:
    """The Gram matrix of what the surface cannot change."""
    for i in range(len(direct)):
        for j in range(len(direct)):
            entry = complex(_GAIN_FLOOR if i == j else 0.0)
            for m in range(1, direct.shape[1]):
                entry += direct[i, m].conjugate() * direct[j, m]
            aside[i, j] = entry


@kernel
def _fill_gram(aside: Complex, z: Complex, gram: Complex) -> None:
    for i in range(len(z)):
        for j in range(len(z)):
            gram[i, j] = aside[i, j] + z[i].conjugate() * z[j]


@kernel
def channels(
    obstructed: Complex,
    sight: Complex,
    reach: Real,
    overlap: Complex,
    fading: Complex,
    blocked: Mask,
) -> tuple[Complex, Complex, Complex]:
    """The arrays of `Channel`, from those of `Geometry`. Each has as many consecutive rows."""
    count, (geometries, users, paths, antennas) = len(fading), obstructed.shape
    direct = np.empty((count, users, antennas), np.complex128)
    cascade = np.empty((count, users), np.complex128)
    grams = np.empty((count, users, users, users), np.complex128)
    aside, z = np.empty((users, users), np.complex128), np.empty(users, np.complex128)
    for b in range(count):
        geometry = b * geometries // count
        for k in range(users):
            cascade[b, k] = reach[geometry, k] * fading[b, users * paths + k] * fading[b, -1]
            for m in range(antennas):
                entry = 0j if blocked[b, k] else sight[geometry, k, m] * fading[b, k * paths]
                for path in range(paths if blocked[b, k] else 0):
                    entry += obstructed[geometry, k, path, m] * fading[b, k * paths + path]
                direct[b, k, m] = entry
        _fill_aside(direct[b], aside)
        for beam in range(users):
            turn = _turn(direct[b, beam, 0], cascade[b, beam])
            for k in range(users):
                z[k] = direct[b, k, 0] + cascade[b, k] * overlap[geometry, k, beam] * turn
            _fill_gram(aside, z, grams[b, beam])
    return direct, cascade, grams


@kernel
def separations(grams: Complex) -> Real:
    """For each beam k and user j, the share of j's gain that is left, and that gain itself.

    User j nulls user k. User k meets all the others at `_RIVAL_SNR`, under MVDR, so that it keeps
    something among more users than antennas. Shape (count, K, K, 2).
    """
    count, users = grams.shape[:2]
    found, rest = np.empty((count, users, users, 2)), np.empty((users, users), np.complex128)
    for b in range(count):
        for k in range(users):
            for i in range(users):
                for j in range(users):
                    rest[i, j] = grams[b, k, i, j]
            for other in range(users):
                if other != k:
                    noise = grams[b, k, other, other].real / _RIVAL_SNR
                    pivot = 1 / (rest[other, other].real + noise)
                    for i in range(users):
                        if i > other or i == k:
                            factor = rest[i, other] * pivot
                            for j in range(users):
                                rest[i, j] -= factor * rest[other, j] if j != other else 0j
            for j in range(users):
                gain = grams[b, k, j, j].real
                shared = squared(grams[b, k, k, j]) / grams[b, k, k, k].real
                left = max(rest[k, k].real if j == k else gain - shared, 0.0)
                found[b, k, j, 0], found[b, k, j, 1] = left / gain, left
    return found


@kernel
def steer(
    direct: Complex,
    cascade: Complex,
    steering: Complex,
    grams: Complex,
    targets: Real,
    theta: Complex,
    gram: Complex,
) -> float:
    """Fill in coefficients `theta` for the targets, and their `gram`, and return the power.

    It starts from the best beam that points at one sender, and takes Polak–Ribière steps.
    """
    (users, antennas), size = direct.shape, len(theta)
    power, beam, senders = np.inf, 0, 0
    for k in range(users):
        if targets[k] > 0:
            senders += 1
            pointed = least_power(grams[k], targets, antennas)
            if pointed < power:
                power, beam = pointed, k
    turn = size * _turn(direct[beam, 0], cascade[beam])
    for n in range(size):
        theta[n] = steering[beam, n].conjugate() * turn
    for i in range(users):
        for j in range(users):
            gram[i, j] = grams[beam, i, j]
    if senders < 2:
        return power if senders else 0.0

    aside, tried = np.empty((users, users), np.complex128), np.empty((users, users), np.complex128)
    z, trial, work = (
        np.empty(users, np.complex128),
        np.empty(size, np.complex128),
        np.zeros((3, size)),
    )
    slope, last_slope, way = work[0], work[1], work[2]
    _fill_aside(direct, aside)
    length, scale = 0.2, 0.0
    for step in range(PHASE_STEPS + 1):
        for n in range(size):
            # A turn by 2·atan(t), which needs no sine.
            t = length * scale * way[n]
            trial[n] = theta[n] * complex(1 - t * t, 2 * t) * (1 / (1 + t * t))
        for k in range(users):
            total = 0j
            for n in range(size):
                total += steering[k, n] * trial[n]
            z[k] = direct[k, 0] + cascade[k] * total
        if step:
            _fill_gram(aside, z, tried)
            found = least_power(tried, targets, antennas)
            if not found < power:
                length *= 0.35
                continue
            power, length = found, 1.2 * length
            _fill_gram(aside, z, gram)
            for n in range(size):
                theta[n] = trial[n]
        if step == PHASE_STEPS:
            break
        for n in range(size):
            last_slope[n], slope[n] = slope[n], 0.0
        for k in range(users):
            if targets[k] > 0:
                centre, nudge, fall = z[k], _NUDGE * math.sqrt(gram[k, k].real), 0j
                for axis in (1 + 0j, 1j):
                    z[k] = centre + nudge * axis
                    _fill_gram(aside, z, tried)
                    fall += (power - least_power(tried, targets, antennas)) * axis
                z[k], weight = centre, fall.conjugate() * cascade[k] * (1 / (nudge * power))
                for n in range(size):
                    slope[n] -= (weight * steering[k, n] * theta[n]).imag
        old, mixed, norm = 1e-200, 0.0, 1e-200
        for n in range(size):
            old, mixed = old + last_slope[n] ** 2, mixed + slope[n] * (slope[n] - last_slope[n])
        kept = min(max(mixed / old, 0.0), 2.0)
        for n in range(size):
            way[n] = kept * way[n] + slope[n]
            norm += way[n] ** 2
        scale = math.sqrt(size / norm)
    return power


@kernel
def steer_batch(
    direct: Complex, cascade: Complex, steering: Complex, grams: Complex, targets: Real
) -> Complex:
    """The coefficients of `steer`, shape (count, N)."""
    count, users, size = steering.shape
    thetas, gram = np.empty((count, size), np.complex128), np.empty((users, users), np.complex128)
    for b in range(count):
        steer(direct[b], cascade[b], steering[b], grams[b], targets[b], thetas[b], gram)
    return thetas


@kernel
def descend(
    gram: Complex,
    antennas: int,
    ladder: Real,
    later: Real,
    limits: Real,
    levels: Real,
    first: int,
    targets: Real,
) -> float:
    """Minimise the power plus Σ later[k, levels[k]] on one channel, a user at a time.

    Args:
        gram: The channel.
        antennas: M.
        ladder: The SINR target of each level.
        later: What each user's leftovers cost after each level, shape (K, levels).
        limits: Each user's least and greatest level, shape (K, 2).
        levels: The start, which is overwritten with the result.
        first: The user that moves first.
        targets: Room for K numbers.
    """
    users = len(levels)
    for k in range(users):
        targets[k] = ladder[levels[k]]
    power, unmoved = least_power(gram, targets, antennas), 0
    for visit in range(8 * users):
        k = (first + visit) % users
        start, start_power, alone = levels[k], power, 1 / gram[k, k].real
        known, known_target = 0.0, 0.0
        for level in range(limits[k, 0], limits[k, 1] + 1):
            best = power + later[k, levels[k]]
            # Power rises with a target at least as fast as it would without interference.
            if level == start:
                known, known_target = start_power, ladder[level]
            elif level == limits[k, 0] or (
                known + (ladder[level] - known_target) * alone + later[k, level] < best
            ):
                targets[k] = known_target = ladder[level]
                known = least_power(gram, targets, antennas)
                if known + later[k, level] < best:
                    power, levels[k] = known, level
        targets[k] = ladder[levels[k]]
        unmoved = unmoved + 1 if levels[k] == start else 1
        if unmoved == users:
            break
    for k in range(users):
        power += later[k, levels[k]]
    return power


@kernel
def choose_levels(grams: Complex, antennas: int, ladder: Real, later: Real, limits: Real) -> Real:
    """For a batch, the best levels that `descend` finds on any beam that points at a backlog."""
    count, users = grams.shape[:2]
    chosen = np.zeros((count, users), np.int64)
    levels, targets = np.empty(users, np.int64), np.empty(users)
    for b in range(count):
        best = np.inf
        for beam in range(users):
            if limits[b, beam, 1] > 0:
                for k in range(users):
                    levels[k] = limits[b, k, 0]
                cost = descend(
                    grams[b, beam], antennas, ladder, later[b], limits[b], levels, beam, targets
                )
                if cost < best:
                    best = cost
                    for k in range(users):
                        chosen[b, k] = levels[k]
    return chosen
