"""The arithmetic of `fusion`, compiled, for one instance at a time.

`direct` is `links.direct`, and `point` the whitened precoders X_i with their rows end to end.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ris_gym.arrays import Complex
from ris_gym.compiled import kernel
from ris_gym.systems.sensor_network.fusion import LOADING, Fusion, Matrices, adjoint


class Network(NamedTuple):
    """A `Fusion` as the kernels take it.

    Attributes:
        firsts: Where each sensor begins, and where the last ends, shape (L + 1, 3): among the
            rows of `direct`, among the rows of `factors`, and in a point.
        factors: For each sensor, J_i rows [K_i·Σ_s^½, Σ_i^½] as its X_i meets them.
        source: Σ_s^½.
        noise_power: σ₀².
    """

    firsts: NDArray[Any]
    factors: Complex
    source: Complex
    noise_power: float


class Work(NamedTuple):
    """The state of one evaluation.

    Attributes:
        mixing: The transpose of `Fusion.mixing`, shape (K + ΣJ_i, M).
        shares: Each sensor's part of its first K rows, shape (L, K, M).
        colour: The covariance of the sensors' noise at the antennas, as a lower triangle.
        receiver: The transpose of G, shape (K, M).
        errors: The transpose of `Fusion.errors`, shape (K + ΣJ_i, K).
        factor: Room for a Cholesky factor.
        rows: Room for K + 2·max J_i rows of length M.
    """

    mixing: Complex
    shares: Complex
    colour: Complex
    receiver: Complex
    errors: Complex
    factor: Complex
    rows: Complex


def pack(fusion: Fusion, bases: Matrices | None = None) -> Network:
    """The network for points of the X_i, or of the X_i·V_i if unitary `bases` V_i are given."""
    sizes = [(*sensor.shape, math.prod(sensor.shape)) for sensor in fusion.sensors]
    firsts = np.cumsum([(0, 0, 0), *sizes], axis=0)
    width = len(fusion.source) + max(size[1] for size in sizes)
    factors = np.zeros((firsts[-1, 1], width), dtype=complex)
    for i, sensor in enumerate(fusion.sensors):
        own = sensor.to_physical @ np.hstack([sensor.signal, sensor.noise])
        own = own if bases is None else adjoint(bases[i]) @ own
        factors[firsts[i, 1] : firsts[i + 1, 1], : own.shape[1]] = own
    return Network(firsts, factors, fusion.source.copy(), float(fusion.noise_power))


@functools.lru_cache(maxsize=8)
def packed(fusion: Fusion) -> Network:
    """`pack` without bases, kept for the next call."""
    return pack(fusion)


def workspace(network: Network, antennas: int) -> Work:
    size, count = len(network.source), len(network.firsts) - 1
    columns, square = size + len(network.factors), (antennas, antennas)
    shapes = (columns, antennas), (count, size, antennas), square, (size, antennas), (columns, size)
    room = square, (2 * network.factors.shape[1] - size, antennas)
    return Work(*(np.zeros(shape, dtype=complex) for shape in (*shapes, *room)))


@kernel
def evaluate(network: Network, direct: Complex, point: Complex, work: Work) -> float:
    """The MSE under the Wiener receiver. It fills in all of `work`."""
    for i in range(len(work.shares)):
        send(network, direct, point, i, work)
    return receive(network, work)


@kernel
def send(network: Network, direct: Complex, point: Complex, i: int, work: Work) -> None:
    """Set sensor i's share of the signal, and its rows of noise in `work.mixing`."""
    firsts, factors, size = network.firsts, network.factors, len(network.source)
    row, first, at = firsts[i, 0], firsts[i, 1], firsts[i, 2]
    height, width = firsts[i + 1, 0] - row, firsts[i + 1, 1] - first
    path, shares, mixing = work.rows, work.shares, work.mixing
    for m in range(direct.shape[1]):
        for j in range(width):
            total = 0j
            for n in range(height):
                total += direct[row + n, m] * point[at + n * width + j]
            path[j, m] = total
        for k in range(size + width):
            total = 0j
            for j in range(width):
                total += path[j, m] * factors[first + j, k]
            if k < size:
                shares[i, k, m] = total
            else:
                mixing[first + k, m] = total


@kernel
def receive(network: Network, work: Work) -> float:
    """Add up what the sensors sent, set the Wiener receiver, and return its MSE."""
    mixing, shares, size = work.mixing, work.shares, len(network.source)
    for k in range(size):
        for m in range(mixing.shape[1]):
            total = 0j
            for i in range(len(shares)):
                total += shares[i, k, m]
            mixing[k, m] = total
    work.colour.fill(0)
    add_covariance(work.colour, mixing, size, len(mixing), 1.0)
    wiener(network, work)
    return mse(network, work)


@kernel
def add_covariance(lower: Complex, mixing: Complex, start: int, stop: int, sign: float) -> None:
    """Add to a lower triangle the covariance that some rows of `mixing` cause, or take it away."""
    for a in range(len(lower)):
        for b in range(a + 1):
            total = 0j
            for row in range(start, stop):
                total += mixing[row, a] * mixing[row, b].conjugate()
            lower[a, b] += complex(sign * total.real, sign * total.imag)


@kernel
def wiener(network: Network, work: Work) -> None:
    """Eq. 9, by Cholesky's method. The factor's diagonal holds the inverses of its pivots."""
    factor, receiver, source, mixing = work.factor, work.receiver, network.source, work.mixing
    size, antennas, colour = len(source), len(factor), work.colour
    for a in range(antennas):
        for b in range(a + 1):
            factor[a, b] = colour[a, b]
    add_covariance(factor, mixing, 0, size, 1.0)
    received = 0.0
    for a in range(antennas):
        received += factor[a, a].real
    noise = max(network.noise_power, LOADING * received)
    for a in range(antennas):
        for b in range(a + 1):
            rest = factor[a, b]
            for c in range(b):
                rest -= factor[a, c] * factor[b, c].conjugate()
            if b < a:
                factor[a, b] = scaled(rest, factor[b, b].real)
            else:
                factor[a, a] = 1 / math.sqrt(max(rest.real, 0.0) + noise)
    for k in range(size):
        for a in range(antennas):
            rest = 0j
            for c in range(size):
                rest += mixing[c, a] * source[c, k]
            for b in range(a):
                rest -= factor[a, b] * receiver[k, b]
            receiver[k, a] = scaled(rest, factor[a, a].real)
        for a in range(antennas - 1, -1, -1):
            rest = receiver[k, a]
            for b in range(a + 1, antennas):
                rest -= factor[b, a].conjugate() * receiver[k, b]
            receiver[k, a] = scaled(rest, factor[a, a].real)


@kernel
def mse(network: Network, work: Work) -> float:
    """Eq. 6 for `work.receiver`, which need not be Wiener's. It sets `work.errors`."""
    mixing, receiver, errors, source = work.mixing, work.receiver, work.errors, network.source
    total = 0.0
    for k in range(len(receiver)):
        for row in range(len(mixing)):
            error = -source[k, row] if row < len(source) else 0j
            for m in range(mixing.shape[1]):
                error += receiver[k, m].conjugate() * mixing[row, m]
            errors[row, k] = error
            total += squared(error)
        for m in range(mixing.shape[1]):
            total += network.noise_power * squared(receiver[k, m])
    return total


@kernel
def gradient(network: Network, direct: Complex, work: Work, scale: float, out: Complex) -> None:
    """After `evaluate`: `scale` times the gradient of the MSE by the point."""
    firsts, factors, size = network.firsts, network.factors, len(network.source)
    receiver, errors, rows, antennas = work.receiver, work.errors, work.rows, direct.shape[1]
    paths = factors.shape[1]
    for i in range(len(firsts) - 1):
        row, first, at = firsts[i, 0], firsts[i, 1], firsts[i, 2]
        height, width = firsts[i + 1, 0] - row, firsts[i + 1, 1] - first
        # The gradient by the signal's rows of `mixing` is the same for every sensor.
        for c in range(size if i else 0, size + width):
            own = c if c < size else first + c
            for m in range(antennas):
                total = 0j
                for k in range(size):
                    total += receiver[k, m] * errors[own, k]
                rows[c, m] = total
        for j in range(width):
            for m in range(antennas):
                total = 0j
                for c in range(size + width):
                    total += rows[c, m] * factors[first + j, c].conjugate()
                rows[paths + j, m] = total
            for n in range(height):
                total = 0j
                for m in range(antennas):
                    total += direct[row + n, m].conjugate() * rows[paths + j, m]
                out[at + n * width + j] = scaled(total, 2 * scale)


@kernel
def squared(value: complex) -> float:
    return value.real**2 + value.imag**2


@kernel
def scaled(value: complex, factor: float) -> complex:
    """Two multiplications, where `value * factor` takes four."""
    return complex(value.real * factor, value.imag * factor)
