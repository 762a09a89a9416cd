"""One sensor's best precoder when all else is fixed (Theorem 3), and loops of such updates.

The paper decomposes a matrix of order N_i·J_i. In each variant that matrix is a Kronecker product
with W = D·Dᴴ, where D = H_iᴴG, plus at most a term that acts on the columns alone. So, given the
right basis for the columns, its eigenvalues are w_k·a_j + c_j, and only D needs decomposing.
"""

import math
from typing import NamedTuple

import numpy as np

from ris_gym.arrays import Complex, Real
from ris_gym.compiled import kernel
from ris_gym.systems.sensor_network import kernels
from ris_gym.systems.sensor_network.kernels import Network, Work, scaled, squared

_RANK = 1e-20
"""An eigenvalue of W below this, relative to the largest, is rounding noise."""
_ORTHOGONAL = 1e-26
_MAX_ROUNDS = 60

RECEIVER = -1
"""In an order of updates, this stands for G."""


class Rule(NamedTuple):
    """A kind of update, in the basis of a `Network`.

    Attributes:
        curvature: a_j, for each row of the network's factors.
        damping: c_j, the weight of the proximal term.
        approximate: Whether the sensor's own signal is frozen at its last value (eq. 25).
        bisect: Whether the multiplier is found by Lemma 1's bisection.
    """

    curvature: Real
    damping: Real
    approximate: bool
    bisect: bool


@kernel
def iterate(
    network: Network,
    rule: Rule,
    direct: Complex,
    point: Complex,
    work: Work,
    order: np.ndarray,
    sweeps: int,
    inner_tolerance: float,
    max_iterations: int,
    tolerance: float,
) -> tuple[Real, bool]:
    """Outer iterations, in place. Returns the MSE before and after each, and whether it settled.

    Each makes `sweeps` passes through `order`, whose entries are sensors or `RECEIVER`, and then
    updates the receiver. A pass that lowers the MSE by under `inner_tolerance` of it is the last.
    """
    firsts, size = network.firsts, len(network.source)
    mixing, shares, colour = work.mixing, work.shares, work.colour
    height, width = 0, network.factors.shape[1] - size
    for i in range(len(shares)):
        height = max(height, firsts[i + 1, 0] - firsts[i, 0])
    room = np.empty((2 * size + width, max(height, width)), dtype=np.complex128)
    spectrum = np.empty((3, (size + 1) * width))
    costs = [kernels.evaluate(network, direct, point, work)]
    for _ in range(max_iterations):
        error, colour_is_current = math.inf, True
        for _ in range(sweeps):
            for step in range(len(order)):
                i = order[step]
                if i == RECEIVER:
                    if colour_is_current:
                        kernels.wiener(network, work)
                    else:
                        kernels.receive(network, work)
                    colour_is_current = True
                    continue
                # Where the receiver comes next, only this sensor's part of the noise is renewed.
                colour_is_current &= step + 1 < len(order) and order[step + 1] == RECEIVER
                start, stop = size + firsts[i, 1], size + firsts[i + 1, 1]
                if colour_is_current:
                    kernels.add_covariance(colour, mixing, start, stop, -1.0)
                if not rule.approximate:
                    _add_share(mixing, shares, i, -1.0)
                update(network, rule, direct, point, i, work, room, spectrum)
                if rule.approximate:
                    _add_share(mixing, shares, i, -1.0)
                kernels.send(network, direct, point, i, work)
                _add_share(mixing, shares, i, 1.0)
                if colour_is_current:
                    kernels.add_covariance(colour, mixing, start, stop, 1.0)
            if inner_tolerance > 0:
                before, error = error, _error_at_receiver(network, work)
                if before - error < inner_tolerance * costs[-1]:
                    break
        costs.append(kernels.receive(network, work))
        if abs(costs[-2] - costs[-1]) < tolerance * costs[-1]:
            return np.array(costs), True
    return np.array(costs), False


@kernel
def _error_at_receiver(network: Network, work: Work) -> float:
    """The MSE under the present receiver, less the part that the channel's noise adds."""
    size, total = len(network.source), 0.0
    for row in range(len(work.mixing)):
        for k in range(size):
            error = network.source[k, row] if row < size else 0j
            for m in range(work.mixing.shape[1]):
                error -= work.receiver[k, m].conjugate() * work.mixing[row, m]
            total += squared(error)
    return total


@kernel
def update(
    network: Network,
    rule: Rule,
    direct: Complex,
    point: Complex,
    i: int,
    work: Work,
    room: Complex,
    spectrum: Real,
) -> None:
    """Algorithm 2: replace X_i by the least-power minimiser, given the signal in `work.mixing`."""
    firsts, size = network.firsts, len(network.source)
    row, first, at = firsts[i, 0], firsts[i, 1], firsts[i, 2]
    height, width = firsts[i + 1, 0] - row, firsts[i + 1, 1] - first
    # `room` holds the columns of D, then the coefficients p, then the columns of b.
    _linear_term(network, direct, i, work, room)
    _orthonormalize(room, size, height, spectrum[2])
    for j in range(width):
        column, damping, outside = 2 * size + j, rule.damping[first + j], 0.0
        for n in range(height):
            room[column, n] += scaled(point[at + n * width + j], damping)
        for k in range(size):
            inner = 0j
            for n in range(height):
                inner += room[k, n].conjugate() * room[column, n]
            room[size + k, j] = inner
            spectrum[0, k * width + j] = spectrum[2, k] * rule.curvature[first + j] + damping
            spectrum[1, k * width + j] = squared(inner)
        # Only the proximal term reaches outside the range of D.
        for n in range(height if damping else 0):
            for k in range(size):
                room[column, n] -= room[k, n] * room[size + k, j]
            outside += squared(room[column, n])
        spectrum[0, size * width + j], spectrum[1, size * width + j] = damping, outside
    count = (size + 1) * width
    multiplier = _bisected(spectrum, count) if rule.bisect else _multiplier(spectrum, count)
    for j in range(width):
        for k in range(size + 1):
            received = spectrum[1, k * width + j] > 0
            spectrum[2, k] = 1 / (spectrum[0, k * width + j] + multiplier) if received else 0.0
        for n in range(height):
            entry = scaled(room[2 * size + j, n], spectrum[2, size])
            for k in range(size):
                entry += room[k, n] * scaled(room[size + k, j], spectrum[2, k])
            point[at + n * width + j] = entry


@kernel
def _linear_term(network: Network, direct: Complex, i: int, work: Work, room: Complex) -> None:
    """D = H_iᴴG in the first K rows of `room`, and b = D·(I − GᴴT)·Σ_s·K_iᴴ from row 2K on."""
    firsts, factors, source = network.firsts, network.factors, network.source
    receiver, mixing, errors, size = work.receiver, work.mixing, work.errors, len(source)
    row, first = firsts[i, 0], firsts[i, 1]
    height, width = firsts[i + 1, 0] - row, firsts[i + 1, 1] - first
    for k in range(size):
        for n in range(height):
            total = 0j
            for m in range(direct.shape[1]):
                total += direct[row + n, m].conjugate() * receiver[k, m]
            room[k, n] = total
        for c in range(size):
            total = source[k, c]
            for m in range(direct.shape[1]):
                total -= receiver[k, m].conjugate() * mixing[c, m]
            errors[c, k] = total
        for j in range(width):
            total = 0j
            for c in range(size):
                total += errors[c, k] * factors[first + j, c].conjugate()
            room[size + k, j] = total
    for j in range(width):
        for n in range(height):
            total = 0j
            for k in range(size):
                total += room[k, n] * room[size + k, j]
            room[2 * size + j, n] = total


@kernel
def _orthonormalize(rows: Complex, count: int, length: int, values: Real) -> None:
    """One-sided Jacobi: turn the columns of D into eigenvectors of W, or zeros, and set `values`.

    At these sizes it is several times quicker than a call of LAPACK.
    """
    largest = 0.0
    for _ in range(_MAX_ROUNDS):
        for a in range(count):
            energy = 0.0
            for n in range(length):
                energy += squared(rows[a, n])
            values[a], largest = energy, max(largest, energy)
        worst = 0.0
        for a in range(count):
            for b in range(a):
                if min(values[a], values[b]) > _RANK**1.5 * largest:
                    worst = max(worst, _rotate(rows, a, b, length, values))
        # Convergence is quadratic, so a round of small turns leaves nothing to turn.
        if worst**2 < _ORTHOGONAL:
            break
    for a in range(count):
        values[a] *= values[a] > _RANK * largest
        factor = 1 / math.sqrt(values[a]) if values[a] > 0 else 0.0
        for n in range(length):
            rows[a, n] = scaled(rows[a, n], factor)


@kernel
def _rotate(rows: Complex, a: int, b: int, length: int, values: Real) -> float:
    """Make two rows orthogonal, and return the squared cosine that they had."""
    inner = 0j
    for n in range(length):
        inner += rows[a, n].conjugate() * rows[b, n]
    overlap = squared(inner)
    cosine = overlap / values[a] / values[b]
    if not cosine > _ORTHOGONAL:
        return 0.0
    half = (values[b] - values[a]) / 2
    ratio = 1 / (half + math.copysign(math.sqrt(half**2 + overlap), half))
    keep = 1 / math.sqrt(1 + ratio**2 * overlap)
    turn = scaled(inner, ratio * keep)
    for n in range(length):
        old = rows[a, n]
        rows[a, n] = scaled(old, keep) - turn.conjugate() * rows[b, n]
        rows[b, n] = scaled(rows[b, n], keep) + turn * old
    values[a] -= ratio * overlap
    values[b] += ratio * overlap
    return cosine


@kernel
def _multiplier(spectrum: Real, count: int) -> float:
    """The least μ ≥ 0 with Σ|p_k|²/(λ_k + μ)² ≤ 1, for λ and |p|² in the first rows of `spectrum`.

    The paper bisects. Newton's method on the inverse root of that sum, from below, rises to the
    same μ in a few steps.
    """
    multiplier = 0.0
    for k in range(count):
        multiplier = max(multiplier, math.sqrt(spectrum[1, k]) - spectrum[0, k])
    for _ in range(_MAX_ROUNDS):
        power, slope = 0.0, 0.0
        for k in range(count):
            if spectrum[1, k] > 0:
                inverse = 1 / (spectrum[0, k] + multiplier)
                term = spectrum[1, k] * inverse * inverse
                power += term
                slope += term * inverse
        if power < 1 + 1e-13:
            break
        multiplier += power * (math.sqrt(power) - 1) / slope
    return multiplier


@kernel
def _bisected(spectrum: Real, count: int) -> float:
    """The same μ, by bisection between the bounds of Lemma 1."""
    energy, least, most = 0.0, math.inf, 0.0
    for k in range(count):
        if spectrum[1, k] > 0:
            energy += spectrum[1, k]
            least, most = min(least, spectrum[0, k]), max(most, spectrum[0, k])
    if least > 0 and _power(spectrum, count, 0.0) <= 1:
        return 0.0
    low, high = max(math.sqrt(energy) - most, 0.0), math.sqrt(energy) - least
    for _ in range(2 * _MAX_ROUNDS):
        middle = (low + high) / 2
        low, high = (middle, high) if _power(spectrum, count, middle) > 1 else (low, middle)
        if high - low <= 1e-14 * high:
            break
    return high


@kernel
def _power(spectrum: Real, count: int, multiplier: float) -> float:
    power = 0.0
    for k in range(count):
        if spectrum[1, k] > 0:
            power += spectrum[1, k] / (spectrum[0, k] + multiplier) ** 2
    return power


@kernel
def _add_share(mixing: Complex, shares: Complex, i: int, sign: float) -> None:
    for k in range(shares.shape[1]):
        for m in range(shares.shape[2]):
            mixing[k, m] += scaled(shares[i, k, m], sign)
