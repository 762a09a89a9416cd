"""The compiled step of `AirComp` and `RISAirComp`."""

import math
from typing import Any

import numpy as np

from ris_gym.arrays import TINY, Complex, Real
from ris_gym.compiled import kernel
from ris_gym.kernels import StepKernel
from ris_gym.kernels.links import combined, contiguous, set_phasors
from ris_gym.kernels.products import (
    ADD,
    CONJUGATE,
    SET,
    elementwise,
    matrix_vector,
    vector_matrix,
)
from ris_gym.systems.aggregation import MAX_MSE
from ris_gym.systems.aircomp import AirCompBase
from ris_gym.systems.inner import Schedule, lowest
from ris_gym.systems.records import Assessment, Instance, Linearization, Point


class Kernel(StepKernel):
    """Works from mᴴ·ris_ap, so that a step takes (K + M)·N products rather than K·M·N."""

    def __init__(self, system: AirCompBase, instance: Instance) -> None:
        super().__init__(system, instance)
        self._links = contiguous(instance.links)
        slots, devices, antennas = instance.direct.shape
        self._no_phases, self._feasible = np.empty((slots, 0)), np.ones(slots, dtype=bool)
        self._room = (
            np.empty((3, instance.links.num_elements), dtype=complex),
            np.empty((2, devices), dtype=complex),
            np.empty(antennas, dtype=complex),
        )
        self._pooled: Linearization | None = None

    def evaluate(self, point: Point, sharpness: Real) -> tuple[Assessment, Linearization]:
        phases = point.get("phases", self._no_phases)
        # Arrays that a kernel returns cost a single environment more than the arithmetic does.
        cost, cost_db = np.empty(len(phases)), np.empty(len(phases))
        if self._pooled is None:
            self._pooled = pooled = self._buffers(len(sharpness))
            outputs = pooled.log_terms, *pooled.gradients.values(), *self._room
            self._fixed: Any = *self._links, self.system.snr, sharpness, *outputs
        _evaluate(point["beamformer"], phases, cost, cost_db, *self._fixed)
        return Assessment(cost, cost_db, cost_db, self._feasible), self._pooled

    def respond(self, point: Point, schedule: Schedule) -> Point:
        channels = combined(*self._links, self.system.snap(point)["phases"])
        offsets, floor = np.zeros(channels.shape[:2]), 1 / (self.system.snr * MAX_MSE)
        ends = [steer(channels, offsets, floor, point["beamformer"], run) for run in schedule]
        costs = [log_terms.max(-1) for _, log_terms in ends]
        return point | lowest([{"beamformer": beamformers} for beamformers, _ in ends], costs)

    def _buffers(self, count: int) -> Linearization:
        links = self.instance.links
        slots, devices, antennas = links.direct.shape
        gradients = {
            name: np.empty((slots, count or devices, size), dtype=complex)
            for name, size in (("beamformer", antennas), ("phases", links.num_elements))
        }
        return Linearization(np.empty((slots, devices)), gradients)


@kernel
def _evaluate(
    beamformers: Complex,
    phases: Real,
    cost: Real,
    cost_db: Real,
    direct: Complex,
    device_ris: Complex,
    ris_ap: Complex,
    snr: float,
    sharpness: Real,
    log_terms: Real,
    by_beamformer: Complex,
    by_phases: Complex,
    per_element: Complex,
    per_device: Complex,
    conjugate: Complex,
) -> None:
    """Each `sharpness` is a power of two, in rising order. The last three arrays are room."""
    turns, through, paths = per_element[0], per_element[1], per_element[2]
    slopes, weights = per_device[0], per_device[1]
    for slot in range(len(cost)):
        beamformer, shares, energy = beamformers[slot], log_terms[slot], 0.0
        straight, incident, onward = direct[slot], device_ris[slot], ris_ap[slot]
        for i, entry in enumerate(beamformer):
            conjugate[i] = complex(entry.real, -entry.imag)
            energy += entry.real * entry.real + entry.imag * entry.imag
        set_phasors(phases[slot], turns)
        vector_matrix(conjugate, onward, through, SET)
        elementwise(through, turns, paths, SET)
        matrix_vector(incident, paths, slopes, SET)
        matrix_vector(straight, conjugate, slopes, ADD)
        largest = 0.0
        for k, scalar in enumerate(slopes):
            gain = scalar.real * scalar.real + scalar.imag * scalar.imag
            shares[k] = inverse = 1 / max(gain, energy / (snr * MAX_MSE))
            slopes[k] = complex(-2 * inverse * scalar.real, 2 * inverse * scalar.imag)
            largest = max(largest, inverse)
        cost[slot] = energy * largest / snr
        cost_db[slot] = 10 * math.log10(cost[slot])
        order, top = 1.0, largest
        for row in range(by_phases.shape[1]):
            if len(sharpness):
                # The weights of `System.pool` are powers of the terms: each is squared in turn.
                first, last, total = 0, len(slopes), 1.0
                while order < sharpness[row]:
                    total = _square(shares, top)
                    order, top = 2 * order, 1.0
                for k, slope in enumerate(slopes):
                    weight = shares[k] / total
                    weights[k] = complex(weight * slope.real, weight * slope.imag)
            else:
                first, last, weights[row] = row, row + 1, slopes[row]
                shares[row] = math.log(energy * shares[row] / snr)
            chosen, gradient = weights[first:last], by_beamformer[slot, row]
            for i, entry in enumerate(beamformer):
                gradient[i] = complex(2 / energy * entry.real, 2 / energy * entry.imag)
            vector_matrix(chosen, straight[first:last], gradient, ADD)
            vector_matrix(chosen, incident[first:last], paths, SET)
            elementwise(paths, through, by_phases[slot, row], CONJUGATE)
            elementwise(paths, turns, paths, SET)
            matrix_vector(onward, paths, gradient, ADD)


@kernel
def _square(values: Real, unit: float) -> float:
    """Square values / unit in place, short of underflow, and return their sum."""
    total = 0.0
    for k, value in enumerate(values):
        ratio = max(value / unit, 1e-100)
        values[k] = square = ratio * ratio
        total += square
    return total


@kernel
def steer(
    channels: Complex, offsets: Real, floor: float, start: Complex, steps: Real
) -> tuple[Complex, Real]:
    """One run of the inner method for the terms exp(offsets[k]) / |mᴴh_k|².

    Args:
        channels: The combined channels h_k, shape (slots, K, M).
        offsets: Shape (slots, K).
        floor: The smallest gain that is divided by.
        start: Unit beamformers, shape (slots, M).
        steps: A row for each: the order of the norm that pools the terms, a length, a momentum.

    Returns:
        The beamformers, and the logarithms of their terms.
    """
    slots, num_devices, num_antennas = channels.shape
    beamformers, log_terms = start.copy(), np.empty((slots, num_devices))
    slopes, gains = np.empty(num_devices, dtype=np.complex128), np.empty(num_devices)
    conjugate = np.empty(num_antennas, dtype=np.complex128)
    pulls, velocity = np.empty(2 * num_antennas), np.zeros(2 * num_antennas)
    gradient = pulls.view(np.complex128)
    for slot in range(slots):
        beamformer, logs, matrix = beamformers[slot], log_terms[slot], channels[slot]
        parts = beamformer.view(np.float64)
        for step in range(len(steps) + 1):
            for i in range(num_antennas):
                conjugate[i] = beamformer[i].conjugate()
            matrix_vector(matrix, conjugate, slopes, CONJUGATE)
            for k in range(num_devices):
                gains[k] = max(slopes[k].real ** 2 + slopes[k].imag ** 2, floor)
                logs[k] = offsets[slot, k] - math.log(gains[k])
            if step == len(steps):
                break
            # The gradient is normalised below, so the weights of `System.pool` need not be.
            order, largest = steps[step, 0], -np.inf
            for k in range(num_devices):
                largest = max(largest, order * logs[k])
            for k in range(num_devices):
                weight = -math.exp(order * logs[k] - largest) / gains[k]
                slopes[k] = complex(weight * slopes[k].real, weight * slopes[k].imag)
            vector_matrix(slopes, matrix, gradient, SET)
            factor, momentum = 1 / _make_tangent(pulls, parts), steps[step, 2] if step else 0.0
            for i in range(len(parts)):
                pulls[i] = velocity[i] = momentum * velocity[i] + factor * pulls[i]
            length = steps[step, 1] / _make_tangent(pulls, parts)
            energy = 0.0
            for i in range(len(parts)):
                parts[i] -= length * pulls[i]
                energy += parts[i] ** 2
            for i in range(len(parts)):
                parts[i] /= math.sqrt(energy)
    return beamformers, log_terms


@kernel
def _make_tangent(vector: Real, unit: Real) -> float:
    """Remove the part along a unit vector, in place, and return the norm of the rest."""
    radial = energy = 0.0
    for i in range(len(unit)):
        radial += unit[i] * vector[i]
    for i in range(len(unit)):
        vector[i] -= radial * unit[i]
        energy += vector[i] ** 2
    return math.sqrt(energy + TINY)
