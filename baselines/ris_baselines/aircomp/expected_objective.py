"""The compiled objective of `ExpectedMSE`, where that wraps `AirComp` or `RISAirComp`."""

import math
from collections.abc import Sequence

import numpy as np

from ris_baselines.aircomp.expected_mse import ExpectedMSE
from ris_baselines.aircomp.objective import SoftMinimum
from ris_baselines.numerics import lbfgs
from ris_baselines.numerics.scaling import normalized
from ris_baselines.objective import CompiledObjective
from ris_gym import Instance, Links
from ris_gym.arrays import Complex, Real
from ris_gym.compiled import kernel
from ris_gym.parts import find_part
from ris_gym.systems.records import Point

_FLOOR = 1e-60

Arrays = tuple[Complex, Complex, Complex]
Problem = tuple[Arrays, Arrays, Real, Real, float]
"""The estimate, the posterior's mean, its two `spreads`, and the noise over the power limit."""


@kernel
def evaluate(
    problem: Problem, vector: Real, sharpness: float, gradient: Real
) -> tuple[float, float]:
    """`ExpectedMSE.pool` at the phases and the pairs of m in `vector`. Fills in the gradient."""
    estimate, mean, flat, beamed, noise = problem
    devices, (antennas, elements) = len(flat), estimate[2].shape
    conjugate, turns = np.empty(antennas, np.complex128), np.empty(elements, np.complex128)
    for i in range(antennas):
        conjugate[i] = complex(vector[elements + 2 * i], -vector[elements + 2 * i + 1])
    for n in range(elements):
        turns[n] = complex(math.cos(vector[n]), math.sin(vector[n]))
    scalars, paths = _forward(estimate, conjugate, turns)
    guesses, guessed_paths = _forward(mean, conjugate, turns)
    energy, beam_energy, weakest = _energy(conjugate), _energy(guessed_paths), np.inf
    for k in range(devices):
        weakest = min(weakest, _squared(scalars[k]) + _FLOOR)

    terms, weights, misalignment, total = np.empty(devices), np.empty(devices), 0.0, 0.0
    for k in range(devices):
        gain, bias = _squared(scalars[k]) + _FLOOR, guesses[k] - scalars[k]
        terms[k] = (flat[k] * energy + beamed[k] * beam_energy + _squared(bias)) / gain
        weights[k] = (weakest / gain) ** sharpness
        misalignment += terms[k]
        total += weights[k]
    noisy = noise * energy / weakest * total ** (1 / sharpness)
    cost = misalignment + noisy

    # The scalars give way to the derivatives of the log cost by them.
    by_energy, by_beam_energy = 2 * noisy / (energy * cost), 0.0
    for k in range(devices):
        inverse, bias = 2 / ((_squared(scalars[k]) + _FLOOR) * cost), guesses[k] - scalars[k]
        by_energy += flat[k] * inverse
        by_beam_energy += beamed[k] * inverse
        guesses[k] = inverse * bias
        scalars[k] = -inverse * (bias + (terms[k] + noisy * weights[k] / total) * scalars[k])
    for i in range(len(vector)):
        gradient[i] = 0.0 if i < elements else by_energy * vector[i]
    _backward(estimate, scalars, turns, paths, 0.0, gradient)
    _backward(mean, guesses, turns, guessed_paths, by_beam_energy, gradient)
    return math.log(cost), math.log(misalignment + noise * energy / weakest)


@kernel
def _forward(links: Arrays, conjugate: Complex, turns: Complex) -> tuple[Complex, Complex]:
    """Each mᴴh_k, and each element's path to the beamformer's output."""
    direct, device_ris, ris_ap = links
    scalars, paths = np.empty(len(direct), np.complex128), np.zeros(len(turns), np.complex128)
    for i in range(len(conjugate)):
        _add(conjugate[i], ris_ap[i], paths)
    for n in range(len(turns)):
        paths[n] *= turns[n]
    for k in range(len(direct)):
        scalars[k] = _dot(direct[k], conjugate) + _dot(device_ris[k], paths)
    return scalars, paths


@kernel
def _backward(
    links: Arrays,
    by_scalars: Complex,
    turns: Complex,
    paths: Complex,
    by_paths: float,
    gradient: Real,
) -> None:
    """Add the gradient that comes through `_forward`'s scalars, and its paths' energy over 2."""
    direct, device_ris, ris_ap = links
    antennas, elements = ris_ap.shape
    straight, back = np.zeros(antennas, np.complex128), np.zeros(elements, np.complex128)
    for k in range(len(by_scalars)):
        _add(by_scalars[k].conjugate(), direct[k], straight)
        _add(by_scalars[k].conjugate(), device_ris[k], back)
    for n in range(elements):
        gradient[n] -= (paths[n] * back[n]).imag
        back[n] = (back[n] + by_paths * paths[n].conjugate()) * turns[n]
    for i in range(antennas):
        slope = straight[i] + _dot(ris_ap[i], back)
        gradient[elements + 2 * i] += slope.real
        gradient[elements + 2 * i + 1] += slope.imag


@kernel
def _energy(values: Complex) -> float:
    total = 0.0
    for value in values:
        total += _squared(value)
    return total


@kernel
def _dot(first: Complex, second: Complex) -> complex:
    total = 0j
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@kernel
def _add(factor: complex, row: Complex, total: Complex) -> None:
    for i in range(len(row)):
        total[i] += factor * row[i]


@kernel
def _squared(value: complex) -> float:
    return value.real**2 + value.imag**2


class ExpectedObjective(CompiledObjective):
    """The problem is at order one. Errors scale with whole links, so elements are not rescaled."""

    minimizer = lbfgs.compiled(evaluate)

    def __init__(
        self, system: ExpectedMSE, instance: Instance, starts: Point, free: Sequence[str]
    ) -> None:
        super().__init__(system, instance, starts, free)
        estimate, scale = instance.links, normalized(instance.links)[1]
        peak = (estimate.has_ris and float(np.abs(estimate.ris_ap).max())) or 1.0

        def arrays(links: Links) -> Arrays:
            device_ris = links.device_ris if links.has_ris else links.direct[:, :0]
            ris_ap = links.ris_ap if links.has_ris else links.direct.T[:, :0]
            return (
                np.ascontiguousarray(links.direct / scale),
                np.ascontiguousarray(device_ris * (peak / scale)),
                np.ascontiguousarray(ris_ap / peak),
            )

        flat, beamed = system.posterior.spreads()
        spreads = flat / scale**2, beamed * (peak / scale) ** 2
        noise = 1 / (system.system.snr * scale**2)
        self.problem = arrays(estimate), arrays(system.posterior.mean), *spreads, noise

    @staticmethod
    def fits(expected: ExpectedMSE) -> bool:
        system = expected.system
        return system.has_ideal_surface and find_part("objective", system) is SoftMinimum
