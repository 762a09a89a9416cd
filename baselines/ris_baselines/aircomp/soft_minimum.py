"""Compiled L-BFGS on the soft minimum of the devices' gains |mᴴh_k|² / ‖m‖².

A point is one real vector: the N phases, then the real and the imaginary parts of m. Complex
arrays are split likewise along their first axis, because loops over those vectorise.
"""

import math

import numpy as np

from ris_gym.arrays import Real
from ris_gym.compiled import kernel

_MEMORY = 8
_ARMIJO = 1e-4
_PATIENCE = 3
_FLOOR = 1e-200
_NEGLIGIBLE = 20.0
"""A device whose weight is below exp(−20) of the weakest one's is left out of the sums."""


@kernel
def minimize(
    devices: Real,
    ris_ap: Real,
    point: Real,
    move_phases: bool,
    move_beamformer: bool,
    sharpness: float,
    cushion: float,
    max_iterations: int,
    tolerance: float,
) -> tuple[float, Real, bool]:
    """Descend from a point, in place, by the rules of `numerics.lbfgs.minimize`.

    Args:
        devices: `device_ris` and `direct` side by side, shape (2, K, N + M).
        ris_ap: Shape (2, M, N).
        point: Shape (N + 2M,).
        move_phases: Whether the phases are free.
        move_beamformer: Whether m is free.
        sharpness: The order of the norm that stands in for the largest inverse gain.
        cushion: Added to every gain. It lets a device's mᴴh_k pass through zero, which otherwise
            walls the local optima off from each other.
        max_iterations: The most evaluations.
        tolerance: Three accepted steps in a row that each gain less than this end the descent.

    Returns:
        The smooth value at the end, the log of the largest inverse gain at the start and after
        each evaluation, and whether the descent ended before the limit.
    """
    size, elements = len(point), ris_ap.shape[2]
    work = np.empty((4, 2, max(devices.shape[1], devices.shape[2])))
    gradient, trial_gradient = np.empty(size), np.empty(size)
    trial, step, metric = np.empty(size), np.empty(size), np.empty(size)
    steps, changes = np.empty((_MEMORY, size)), np.empty((_MEMORY, size))
    weights, alphas = np.empty(_MEMORY), np.empty(_MEMORY)

    value, exact = evaluate(devices, ris_ap, point, sharpness, cushion, gradient, work)
    trace = [exact]
    # Each variable is scaled by a guess of its curvature. For a phase that is the strength of its
    # path, which differs from the beamformer's by orders of magnitude.
    energy, mean = 0.0, 0.0
    for n in range(elements):
        metric[n] = math.sqrt(work[2, 0, n] ** 2 + work[2, 1, n] ** 2)
        mean += metric[n] / elements
    for n in range(elements):
        metric[n] = move_phases / (metric[n] + mean + 1e-12)
    for i in range(elements, size):
        energy += point[i] ** 2
    steepness = 1e-24
    for i in range(size):
        if i >= elements:
            metric[i] = move_beamformer * energy / 8
        steepness += metric[i] * gradient[i] ** 2
    scale, length = min(1.0, 1 / math.sqrt(steepness * sharpness)), 1.0
    stored, idle, fresh, converged, slope = 0, 0, True, False, 0.0

    for _ in range(max_iterations):
        if fresh:
            slope = _direction(
                gradient, steps, changes, weights, stored, metric, scale, alphas, step
            )
        if idle >= _PATIENCE or not length * slope < -1e-15:
            converged = True
            break
        for i in range(size):
            trial[i] = point[i] + length * step[i]
        trial_value, trial_exact = evaluate(
            devices, ris_ap, trial, sharpness, cushion, trial_gradient, work
        )
        fresh = trial_value <= value + _ARMIJO * length * slope
        if fresh:
            curvature, spread = 0.0, 1e-300
            for i in range(size):
                change = trial_gradient[i] - gradient[i]
                curvature += length * step[i] * change
                spread += metric[i] * change**2
            if curvature > -1e-10 * length * slope:
                slot = stored % _MEMORY
                for i in range(size):
                    steps[slot, i] = length * step[i]
                    changes[slot, i] = trial_gradient[i] - gradient[i]
                weights[slot], scale, length = 1 / curvature, curvature / spread, 1.0
                stored += 1
            else:
                length *= 2
            for i in range(size):
                point[i], gradient[i] = trial[i], trial_gradient[i]
            idle = idle + 1 if value - trial_value < tolerance else 0
            value, exact = trial_value, trial_exact
        else:
            length *= 0.3
        trace.append(exact)
    return value, np.array(trace), converged


@kernel
def evaluate(
    devices: Real,
    ris_ap: Real,
    point: Real,
    sharpness: float,
    cushion: float,
    gradient: Real,
    work: Real,
) -> tuple[float, float]:
    """The smooth and the exact log of the largest inverse gain. Fills in the first's gradient.

    `work` has shape (4, 2, max(K, N + M)). Its row 2 is left with the derivative by the logarithm
    of each reflection coefficient.
    """
    count, antennas, elements = devices.shape[1], ris_ap.shape[1], ris_ap.shape[2]
    short, turns, paths, pulled = work[0], work[1], work[2], work[3]
    energy = 0.0
    for i in range(antennas):
        short[0, i], short[1, i] = point[elements + i], -point[elements + antennas + i]
        paths[0, elements + i], paths[1, elements + i] = short[0, i], short[1, i]
        energy += short[0, i] ** 2 + short[1, i] ** 2
    _combine_rows(short, ris_ap, paths)
    for n in range(elements):
        turns[0, n], turns[1, n] = _cos_sin(point[n])
    _multiply(paths, turns, elements)
    _dot_rows(devices, paths, short)

    weakest = np.inf
    for k in range(count):
        weakest = min(weakest, short[0, k] ** 2 + short[1, k] ** 2 + _FLOOR)
    exact, floor = math.log(energy / weakest), cushion * energy + _FLOOR
    weakest += cushion * energy
    total, inverses, cutoff = 0.0, 0.0, weakest * math.exp(_NEGLIGIBLE / sharpness)
    for k in range(count):
        gain = short[0, k] ** 2 + short[1, k] ** 2 + floor
        weight = _power(weakest / gain, sharpness) if gain < cutoff else 0.0
        total += weight
        inverses += weight / gain
        short[0, k] *= weight / gain
        short[1, k] *= -weight / gain
    for k in range(count):
        short[0, k] *= -2 / total
        short[1, k] *= -2 / total

    _combine_rows(short, devices, pulled)
    _multiply(paths, pulled, elements)
    _multiply(turns, pulled, elements)
    _dot_rows(ris_ap, turns, short)
    for n in range(elements):
        gradient[n] = -paths[1, n]
    outward = 2 / energy - 2 * cushion * inverses / total
    for part in range(2):
        for i in range(antennas):
            at = elements + part * antennas + i
            gradient[at] = short[part, i] + pulled[part, elements + i] + outward * point[at]
    return math.log(energy / weakest) + math.log(total) / sharpness, exact


@kernel
def _direction(
    gradient: Real,
    steps: Real,
    changes: Real,
    weights: Real,
    stored: int,
    metric: Real,
    scale: float,
    alphas: Real,
    step: Real,
) -> float:
    """The two-loop recursion. Fills in `step`, and returns the slope along it."""
    size, oldest = len(step), max(0, stored - _MEMORY)
    for i in range(size):
        step[i] = -gradient[i]
    for pair in range(stored - 1, oldest - 1, -1):
        slot, alpha = pair % _MEMORY, 0.0
        for i in range(size):
            alpha += steps[slot, i] * step[i]
        alpha *= weights[slot]
        alphas[slot] = alpha
        for i in range(size):
            step[i] -= alpha * changes[slot, i]
    for i in range(size):
        step[i] *= scale * metric[i]
    for pair in range(oldest, stored):
        slot, beta = pair % _MEMORY, 0.0
        for i in range(size):
            beta += changes[slot, i] * step[i]
        beta = alphas[slot] - weights[slot] * beta
        for i in range(size):
            step[i] += beta * steps[slot, i]
    slope = 0.0
    for i in range(size):
        slope += step[i] * gradient[i]
    return slope


@kernel
def _dot_rows(matrix: Real, vector: Real, out: Real) -> None:
    for row in range(matrix.shape[1]):
        real, imag = 0.0, 0.0
        for i in range(matrix.shape[2]):
            real += matrix[0, row, i] * vector[0, i] - matrix[1, row, i] * vector[1, i]
            imag += matrix[0, row, i] * vector[1, i] + matrix[1, row, i] * vector[0, i]
        out[0, row], out[1, row] = real, imag


@kernel
def _combine_rows(factors: Real, matrix: Real, out: Real) -> None:
    for i in range(matrix.shape[2]):
        out[0, i], out[1, i] = 0.0, 0.0
    for row in range(matrix.shape[1]):
        real, imag = factors[0, row], factors[1, row]
        if real != 0 or imag != 0:
            for i in range(matrix.shape[2]):
                first, second = matrix[0, row, i], matrix[1, row, i]
                out[0, i] += real * first - imag * second
                out[1, i] += real * second + imag * first


@kernel
def _multiply(target: Real, factors: Real, length: int) -> None:
    for i in range(length):
        real, imag = target[0, i], target[1, i]
        target[0, i] = real * factors[0, i] - imag * factors[1, i]
        target[1, i] = real * factors[1, i] + imag * factors[0, i]


@kernel
def _power(base: float, exponent: float) -> float:
    """A whole exponent takes a few multiplications, where `pow` takes a logarithm."""
    return base ** int(exponent) if exponent == int(exponent) else base**exponent


@kernel
def _cos_sin(angle: float) -> tuple[float, float]:
    """To 1e-13, from a series at an eighth of the angle. Unlike the library's, it vectorises."""
    x = (angle - 2 * math.pi * np.floor(angle / (2 * math.pi) + 0.5)) / 8
    y = x * x
    sin = x * (1 - y / 6 * (1 - y / 20 * (1 - y / 42 * (1 - y / 72 * (1 - y / 110)))))
    cos = 1 - y / 2 * (1 - y / 12 * (1 - y / 30 * (1 - y / 56 * (1 - y / 90 * (1 - y / 132)))))
    for _ in range(3):
        cos, sin = cos * cos - sin * sin, 2 * sin * cos
    return cos, sin
