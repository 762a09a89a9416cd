"""The compiled step of `Downlink`, and the arithmetic that its compiled objective shares."""

import math
from typing import Any

import numpy as np

from ris_gym.arrays import Complex, Real
from ris_gym.compiled import kernel
from ris_gym.kernels import StepKernel
from ris_gym.kernels.blocks import ball_descent, into_ball
from ris_gym.kernels.links import combined, contiguous, set_channels, set_phasors
from ris_gym.kernels.products import ADD, SET, elementwise, matrix_vector, vector_matrix
from ris_gym.systems.downlink import MIN_RATE, Downlink
from ris_gym.systems.inner import Schedule, lowest
from ris_gym.systems.records import Assessment, Instance, Linearization, Point


class Kernel(StepKernel):
    """One pass over the links gives the channels, and one more each row of the gradient."""

    def __init__(self, system: Downlink, instance: Instance) -> None:
        super().__init__(system, instance)
        links = instance.links
        self._links = contiguous(links)
        self._goal: Any = (
            system.user_weights,
            system.objective == "min",
            system.noise / system.power,
        )
        self._feasible = np.ones(len(links), dtype=bool)
        self._pooled: Linearization | None = None

    def evaluate(self, point: Point, sharpness: Real) -> tuple[Assessment, Linearization]:
        pooled = self._pooled = self._pooled or self._buffers(len(sharpness))
        phases, precoders = point["phases"], np.ascontiguousarray(point["precoders"])
        totals, user_rates = np.empty((3, len(phases))), np.empty(precoders.shape[:2])
        outputs = totals, user_rates, pooled.log_terms, *pooled.gradients.values()
        _evaluate(*self._links + self._goal + (phases, precoders, sharpness) + outputs)
        rate, cost, cost_db = totals
        details = {"rate": rate, "user_rates": user_rates}
        return Assessment(cost, cost_db, cost_db, self._feasible, details), pooled

    def respond(self, point: Point, schedule: Schedule) -> Point:
        channels = combined(*self._links, self.system.snap(point)["phases"])
        ends = [point["precoders"].copy() for _ in schedule]
        rates = [_steer(channels, *self._goal + both) for both in zip(ends, schedule, strict=True)]
        return point | lowest([{"precoders": end} for end in ends], [-rate for rate in rates])

    def _buffers(self, count: int) -> Linearization:
        slots, system = len(self._feasible), self.system
        terms = system.num_devices if system.has_device_terms else 1
        gradients = {
            name: np.empty((slots, count or terms, *block.shape), dtype=complex)
            for name, block in system.blocks.items()
        }
        features = system.features(self.instance.links)
        return Linearization(np.empty((slots, terms)), gradients, features=features)


@kernel
def _evaluate(
    direct: Complex,
    device_ris: Complex,
    ris_ap: Complex,
    weights: Real,
    least: bool,
    noise: float,
    phases: Real,
    precoders: Complex,
    sharpness: Real,
    totals: Real,
    user_rates: Real,
    log_terms: Real,
    by_phases: Complex,
    by_precoders: Complex,
) -> None:
    """`totals` gets the rate, the cost and the cost in dB."""
    work = workspace(direct.shape[1], direct.shape[2], phases.shape[1])
    turns, paths, channels, _, _, rates, factors = work
    for slot in range(len(phases)):
        set_phasors(phases[slot], turns)
        set_channels(direct[slot], device_ris[slot], ris_ap[slot], turns, paths, channels)
        receive(channels, precoders[slot], noise, work)
        for row in range(by_phases.shape[1]):
            order = sharpness[row] if len(sharpness) else 1.0
            rate = pool(rates, weights, least, order, factors)[1]
            if len(sharpness) == 0:
                for k in range(len(rates)):
                    factors[k] = -weights[k] / (weights[k] * rates[k] + MIN_RATE) * (k == row)
            gradient_by_precoders(channels, work, by_precoders[slot, row])
            gradient_by_surface(
                device_ris[slot], ris_ap[slot], precoders[slot], work, by_phases[slot, row]
            )
        totals[0, slot], totals[1, slot] = rate, 1 / (rate + MIN_RATE)
        log_terms[slot, 0] = math.log(totals[1, slot])
        totals[2, slot] = 10 / math.log(10) * log_terms[slot, 0]
        for k in range(len(rates)):
            user_rates[slot, k] = rates[k]
            if least:
                log_terms[slot, k] = -math.log(weights[k] * rates[k] + MIN_RATE)


@kernel
def _steer(
    channels: Complex,
    weights: Real,
    least: bool,
    noise: float,
    precoders: Complex,
    steps: Real,
) -> Real:
    """One run of the inner method on the channels. It moves the precoders, and gives the rates.

    A row of `steps` holds a sharpness, a length and a momentum.
    """
    work, rates = workspace(channels.shape[1], channels.shape[2], 0), np.empty(len(precoders))
    gradient, velocity = np.empty_like(work[2]), np.empty(work[2].size, np.complex128)
    slopes, direction = gradient.reshape(-1), np.empty_like(velocity)
    for slot in range(len(precoders)):
        value = precoders[slot].reshape(-1)
        for step in range(len(steps) + 1):
            receive(channels[slot], precoders[slot], noise, work)
            sharpness = steps[min(step, len(steps) - 1), 0]
            rates[slot] = pool(work[5], weights, least, sharpness, work[6])[1]
            if step == len(steps):
                break
            gradient_by_precoders(channels[slot], work, gradient)
            factor = 1 / ball_descent(value, slopes, direction)
            for i in range(len(value)):
                velocity[i] = factor * slopes[i] + (steps[step, 2] * velocity[i] if step else 0j)
            length = steps[step, 1] / ball_descent(value, velocity, direction)
            for i in range(len(value)):
                value[i] += length * direction[i]
            into_ball(value)
    return rates


@kernel
def workspace(users: int, antennas: int, columns: int) -> tuple:
    """Room for one instance.

    In order: the coefficients; as many to spare; the channels; the gradient of each rate by the
    gains h_k·w_j; a row to spare; the rates; and the derivative of the smooth log cost by each.
    """
    return (
        np.empty(columns, np.complex128),
        np.empty(columns, np.complex128),
        np.empty((users, antennas), np.complex128),
        np.empty((users, users), np.complex128),
        np.empty(antennas, np.complex128),
        np.empty(users),
        np.empty(users),
    )


@kernel
def receive(channels: Complex, precoders: Complex, noise: float, work: tuple) -> None:
    """Fill in the workspace's rates and their gradients."""
    gains, rates, users = work[3], work[5], len(channels)
    for k in range(users):
        matrix_vector(precoders, channels[k], gains[k], SET)
        signal, rest = 0.0, noise
        for j in range(users):
            power = gains[k, j].real ** 2 + gains[k, j].imag ** 2
            signal, rest = (power, rest) if j == k else (signal, rest + power)
        rates[k] = math.log1p(signal / rest) / math.log(2)
        slope = 2 / (math.log(2) * (signal + rest))
        for j in range(users):
            gains[k, j] *= slope if j == k else -slope * (signal / rest)


@kernel
def pool(
    rates: Real, weights: Real, least: bool, sharpness: float, factors: Real
) -> tuple[float, float]:
    """`System.pool` and the objective's rate. `factors` gets the first's derivatives."""
    total, lowest = 0.0, np.inf
    for k in range(len(rates)):
        total, lowest = total + weights[k] * rates[k], min(lowest, weights[k] * rates[k])
    if not least:
        for k in range(len(rates)):
            factors[k] = -weights[k] / (total + MIN_RATE)
        return -math.log(total + MIN_RATE), total
    total = 0.0
    for k in range(len(rates)):
        factors[k] = ((lowest + MIN_RATE) / (weights[k] * rates[k] + MIN_RATE)) ** sharpness
        total += factors[k]
    for k in range(len(rates)):
        factors[k] *= -weights[k] / (total * (weights[k] * rates[k] + MIN_RATE))
    return math.log(total) / sharpness - math.log(lowest + MIN_RATE), lowest


@kernel
def gradient_by_precoders(channels: Complex, work: tuple, gradient: Complex) -> None:
    """After `receive` and `pool`, fill in the gradient by the precoders."""
    by_gains, factors = work[3], work[6]
    for j in range(len(channels)):
        for m in range(channels.shape[1]):
            total = 0j
            for k in range(len(channels)):
                total += factors[k] * by_gains[k, j] * channels[k, m].conjugate()
            gradient[j, m] = total


@kernel
def gradient_by_surface(
    device_ris: Complex, ris_ap: Complex, precoders: Complex, work: tuple, gradient: Complex
) -> None:
    """Likewise, the gradient by the coefficients."""
    _, paths, _, by_gains, row, _, factors = work
    for k in range(len(precoders)):
        for m in range(len(row)):
            total = 0j
            for j in range(len(precoders)):
                total += by_gains[k, j].conjugate() * precoders[j, m]
            row[m] = complex(factors[k] * total.real, factors[k] * total.imag)
        vector_matrix(row, ris_ap, paths, SET)
        elementwise(device_ris[k], paths, gradient, ADD if k else SET)
    for n in range(len(gradient)):
        gradient[n] = gradient[n].conjugate()
