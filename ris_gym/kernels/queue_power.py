"""The least total power for given SINR targets, from the Gram matrix of the users' channels.

The queue's searches call this thousands of times a slot, and three users or fewer have formulas
that are several times faster than MVDR. What is charged comes from `power_control.exact_powers`.
Channels are in units of the noise's amplitude, and a user whose target is 0 is silent.
"""

import math

import numpy as np

from ris_gym.arrays import Complex, Real
from ris_gym.compiled import kernel
from ris_gym.systems.mmwave_uplink.kernels import eliminate
from ris_gym.systems.mmwave_uplink.power_control import MAX_SNR
from ris_gym.systems.mmwave_uplink.scoring import CEILING_WATTS

_SETTLED = 3e-4
"""Newton's method stops at this relative step. The error is then about its square."""

_MAX_ROUNDS = 60
_LEAST_MINOR = 1e-13


@kernel
def squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def _needed(
    target: float, xa: float, xb: float, to_a: float, to_b: float, between: float, volume: float
) -> tuple[float, float, float]:
    """The SNR that one user needs beside two others at SNRs xa and xb, and its two derivatives.

    `to_a`, `to_b`, `between` and `volume` are principal minors of the unit channels' Gram matrix.
    """
    scale = 1 / (1 + to_a * xa + to_b * xb + volume * xa * xb)
    snr = target * (1 + xa + xb + between * xa * xb) * scale
    by_a = (target * (1 + between * xb) - snr * (to_a + volume * xb)) * scale
    by_b = (target * (1 + between * xa) - snr * (to_b + volume * xa)) * scale
    return snr, by_a, by_b


@kernel
def _crowd_power(gram: Complex, targets: Real, count: int) -> float:
    """Newton's method for any `count` of senders, through B = (I + √P·G·√P)⁻¹.

    User k's SINR is 1/B_kk − 1, and |B_kj|² measures what j leaks into it.
    """
    senders, powers, ratios = np.empty(count, np.int64), np.empty(count), np.empty(count)
    inverse, balance = np.empty((count, count), np.complex128), np.empty((count, count))
    n = 0
    for k in range(len(targets)):
        if targets[k] > 0:
            senders[n], powers[n] = k, 8 * targets[k] / gram[k, k].real
            n += 1
    for _ in range(_MAX_ROUNDS):
        for i in range(n):
            for j in range(n):
                inverse[i, j] = gram[senders[i], senders[j]] * math.sqrt(powers[i] * powers[j])
            inverse[i, i] += 1
        for i in range(n):  # Gauss–Jordan, in place.
            pivot = 1 / inverse[i, i].real
            inverse[i, i] = 1
            for j in range(n):
                inverse[i, j] *= pivot
            for k in range(n):
                if k != i:
                    factor, inverse[k, i] = inverse[k, i], 0
                    for j in range(n):
                        inverse[k, j] -= factor * inverse[i, j]
        for i in range(n):
            error = inverse[i, i].real
            weight = targets[senders[i]] / (1 - error) ** 2
            ratios[i] = weight * error
            for j in range(n):
                balance[i, j] = -weight * squared(inverse[i, j])
                ratios[i] += balance[i, j]
            balance[i, i] = 1
        enough = eliminate(balance, ratios)
        total = change = snrs = 0.0
        for i in range(n):
            error = inverse[i, i].real
            ratio = ratios[i] if enough else 2 + 2 * targets[senders[i]] * error / (1 - error)
            powers[i] *= ratio
            total, change = total + powers[i], max(change, abs(ratio - 1))
            snrs += powers[i] * gram[senders[i], senders[i]].real
        if not 0 < snrs < 100 * MAX_SNR:
            break
        if change < _SETTLED:
            return min(total, CEILING_WATTS) if snrs <= MAX_SNR else CEILING_WATTS
    return CEILING_WATTS


@kernel
def least_power(gram: Complex, targets: Real, antennas: int) -> float:
    """In watts, under MVDR. It is `CEILING_WATTS` where no lower powers meet the targets."""
    count = i = j = k = 0
    for user in range(len(targets)):
        if targets[user] > 0:
            count, i, j, k = count + 1, user, i, j
    if count == 0:
        return 0.0
    if count > antennas:
        load = 0.0
        for user in range(len(targets)):
            load += targets[user] / (1 + targets[user])
        if load >= antennas:
            return CEILING_WATTS
    if count > 3 or count == 3 > antennas:
        return _crowd_power(gram, targets, count)
    ti, tj, tk = targets[i], targets[j], targets[k]
    ci, cj, ck = 1 / gram[i, i].real, 1 / gram[j, j].real, 1 / gram[k, k].real
    xi, xj, xk = ti, 0.0, 0.0
    dij = max(1 - squared(gram[i, j]) * ci * cj, _LEAST_MINOR)
    if count == 2:
        a, b, c = dij * (1 + tj), 1 + dij * (tj - ti) - ti * tj, ti * (1 + tj)
        root = math.sqrt(b * b + 4 * a * c)
        xi = 2 * c / (root + b) if b > 0 else (root - b) / (2 * a)
        xj = tj * (1 + xi) / (1 + dij * xi)
    elif count == 3:
        dik = max(1 - squared(gram[i, k]) * ci * ck, _LEAST_MINOR)
        djk = max(1 - squared(gram[j, k]) * cj * ck, _LEAST_MINOR)
        cycle = (gram[i, j] * gram[j, k] * gram[k, i]).real * ci * cj * ck
        volume = max(dij + dik + djk - 2 + 2 * cycle, _LEAST_MINOR)
        # Zero forcing needs more than MVDR, and Newton's method falls from there.
        xi, xj, xk = ti * djk / volume, tj * dik / volume, tk * dij / volume
        for _ in range(_MAX_ROUNDS):
            fi, ij, ik = _needed(ti, xj, xk, dij, dik, djk, volume)
            fj, ji, jk = _needed(tj, xi, xk, dij, djk, dik, volume)
            fk, ki, kj = _needed(tk, xi, xj, dik, djk, dij, volume)
            ei = fi - xi
            ej, ek = fj - xj + ji * ei, fk - xk + ki * ei
            jj, jk, kj, kk = 1 - ji * ij, jk + ji * ik, kj + ki * ij, 1 - ki * ik
            scale = 1 / (jj * kk - jk * kj)
            sj, sk = (kk * ej + jk * ek) * scale, (kj * ej + jj * ek) * scale
            si = ei + ij * sj + ik * sk
            xi, xj, xk = xi + si, xj + sj, xk + sk
            if abs(si) < _SETTLED * xi and abs(sj) < _SETTLED * xj and abs(sk) < _SETTLED * xk:
                break
    power = min(xi * ci + xj * cj + xk * ck, CEILING_WATTS)
    return power if 0 < xi + xj + xk <= MAX_SNR else CEILING_WATTS
