"""A proven lower bound on the MSE, from sensors that pool their observations and their power.

Let ŝ be the best linear estimate of s from all observations. Whatever a sensor sends is a linear
function of ŝ plus a part that is uncorrelated with s, and that only adds noise. The first part
can carry at most a share β_i of the sensor's power. For any weights w_i > 0, one transmitter that
knows ŝ and obeys Σ w_i·power_i ≤ Σ w_i·β_i·P_i therefore does at least as well as the network.
Its least MSE follows by water-filling, and the weights are then tuned to raise it.
"""

import functools

import numpy as np

from ris_gym.arrays import TINY, Complex, Real, abs_squared
from ris_gym.systems.base import TOLERANCE
from ris_gym.systems.sensor_network import SensorInstance, SensorNetwork
from ris_gym.systems.sensor_network.fusion import Fusion, adjoint, energy

_ROUNDS = 16
_MARGIN = 1e-9
"""Taken off for rounding."""


def lower_bound(system: SensorNetwork, instance: SensorInstance) -> float:
    floor, variances, budgets = pooled_statistics(system.fusion)
    counts = system.antenna_counts
    # In these units each sensor's budget and the noise are both one.
    rows = (
        instance.direct * np.repeat(np.sqrt(budgets / system.fusion.noise_power), counts)[:, None]
    )
    weights, best = np.full(len(counts), 1 / len(counts)), 0.0
    for _ in range(_ROUNDS):
        weighted = rows / np.repeat(np.sqrt(weights), counts)[:, None]
        directions, amplitudes, _ = np.linalg.svd(weighted, full_matrices=False)
        gains = np.pad(amplitudes**2, (0, len(variances)))[: len(variances)]
        powers = water_fill(variances, gains)
        best = max(best, float((variances / (1 + gains * powers)).sum()))
        # A sensor that the pooled transmitter overloads gets a higher price.
        spent = abs_squared(directions[:, : len(powers)]) @ powers[: len(amplitudes)]
        weights = np.sqrt(weights * np.add.reduceat(spent, np.cumsum(counts) - counts)) + 1e-9
        weights /= weights.sum()
    return (floor + best) * (1 - _MARGIN)


def water_fill(variances: Real, gains: Real) -> Real:
    """The x ≥ 0 of sum one that minimise Σ d_k/(1 + l_k·x_k), for descending d and l."""
    merits = np.sqrt(variances * gains)
    powers = np.zeros(len(gains))
    for count in range(np.count_nonzero(merits > TINY), 0, -1):
        merit, inverse = merits[:count], 1 / gains[:count]
        # Written with differences of merits, so that a tiny gain does not round the budget away.
        lead = (merit[:, None] - merit) @ inverse
        share = inverse * (merit + lead) / (merit @ inverse)
        if share[-1] > 0:
            powers[:count] = share
            break
    return powers


@functools.lru_cache(maxsize=8)
def pooled_statistics(fusion: Fusion) -> tuple[float, Real, Real]:
    """The MSE of ŝ, the descending eigenvalues of its covariance, and each β_i·P_i."""
    error = _error_root(fusion)
    known, directions = np.linalg.eigh(np.eye(len(error)) - error @ adjoint(error))
    known = known.clip(0)
    variances = np.linalg.svd(fusion.source @ directions * np.sqrt(known), compute_uv=False) ** 2
    # A direction that the observations all but miss carries nothing, and is too noisy to divide by.
    seen = known > _MARGIN
    to_estimate = directions[:, seen] / np.sqrt(known[seen])
    budgets = [
        np.linalg.norm(sensor.to_physical @ sensor.signal @ to_estimate, 2) ** 2
        if seen.any()
        else sensor.power
        for sensor in fusion.sensors
    ]
    return float(energy(fusion.source @ error)), variances, np.array(budgets) * (1 + 2 * TOLERANCE)


def _error_root(fusion: Fusion) -> Complex:
    """E such that E·Eᴴ is the covariance of the whitened source's error, given all sensors."""
    error = np.eye(len(fusion.source), dtype=complex)
    for sensor in fusion.sensors:
        observed = sensor.to_physical @ np.hstack([sensor.signal @ error, sensor.noise])
        _, roots, directions = np.linalg.svd(observed / np.sqrt(sensor.power))
        unseen = directions[np.count_nonzero(roots > 1e-14) :, : error.shape[1]]
        error = adjoint(np.linalg.qr(unseen @ adjoint(error)).R)
    return error
