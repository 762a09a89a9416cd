"""The compiled step of `Downlink`, and the arithmetic that its compiled objective shares."""

import math
from typing import Any

import numpy as np

from ris_gym.arrays import Complex, Real
from ris_gym.compiled import kernel
from ris_gym.kernels import StepKernel
from ris_gym.kernels.blocks import ball_descent, into_ball
from ris_gym.kernels.planar import aligned, cos_sin, dot_rows, mix_rows, planar
from ris_gym.systems.downlink import MIN_RATE, Downlink
from ris_gym.systems.inner import Schedule, lowest
from ris_gym.systems.records import Assessment, Instance, Linearization, Point


class Kernel(StepKernel):
    """One pass over the links gives the channels, and one more each row of the gradient."""

    def __init__(self, system: Downlink, instance: Instance) -> None:
        super().__init__(system, instance)
        links = instance.links
        self._packed = planar(links.device_ris, links.direct, padded=True), planar(links.ris_ap)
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
        _evaluate(*self._packed + self._goal + (phases, precoders, sharpness) + outputs)
        rate, cost, cost_db = totals
        details = {"rate": rate, "user_rates": user_rates}
        return Assessment(cost, cost_db, cost_db, self._feasible, details), pooled

    def respond(self, point: Point, schedule: Schedule) -> Point:
        channels = self.instance.links.combined(self.system.snap(point)["phases"])
        packed = planar(channels, padded=True), np.empty((len(channels), 2, channels.shape[2], 0))
        ends = [point["precoders"].copy() for _ in schedule]
        rates = [_steer(*packed + self._goal + both) for both in zip(ends, schedule, strict=True)]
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
    devices: Real,
    surface: Real,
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
    work = workspace(devices, surface)
    turns, pulled, rates, factors = work[0], work[1], work[6], work[7]
    for slot in range(len(phases)):
        for n in range(phases.shape[1]):
            turns[0, n], turns[1, n] = cos_sin(phases[slot, n])
        receive(devices, surface, slot, precoders[slot], noise, work)
        for row in range(by_phases.shape[1]):
            order = sharpness[row] if len(sharpness) else 1.0
            rate = pool(rates, weights, least, order, factors)[1]
            if len(sharpness) == 0:
                for k in range(len(rates)):
                    factors[k] = -weights[k] / (weights[k] * rates[k] + MIN_RATE) * (k == row)
            pull_back(devices, surface, slot, precoders[slot], work, by_precoders[slot, row])
            for n in range(phases.shape[1]):
                by_phases[slot, row, n] = complex(pulled[0, n], -pulled[1, n])
        totals[0, slot], totals[1, slot] = rate, 1 / (rate + MIN_RATE)
        log_terms[slot, 0] = math.log(totals[1, slot])
        totals[2, slot] = 10 / math.log(10) * log_terms[slot, 0]
        for k in range(len(rates)):
            user_rates[slot, k] = rates[k]
            if least:
                log_terms[slot, k] = -math.log(weights[k] * rates[k] + MIN_RATE)


@kernel
def _steer(
    channels: Real,
    no_surface: Real,
    weights: Real,
    least: bool,
    noise: float,
    precoders: Complex,
    steps: Real,
) -> Real:
    """One run of the inner method on planar channels. It moves the precoders, and gives the rates.

    A row of `steps` holds a sharpness, a length and a momentum.
    """
    work, rates = workspace(channels, no_surface), np.empty(len(precoders))
    gradient, velocity = np.empty_like(work[3]), np.empty(work[3].size, np.complex128)
    slopes, direction = gradient.reshape(-1), np.empty_like(velocity)
    for slot in range(len(precoders)):
        value = precoders[slot].reshape(-1)
        for step in range(len(steps) + 1):
            receive(channels, no_surface, slot, precoders[slot], noise, work)
            sharpness = steps[min(step, len(steps) - 1), 0]
            rates[slot] = pool(work[6], weights, least, sharpness, work[7])[1]
            if step == len(steps):
                break
            pull_back(channels, no_surface, slot, precoders[slot], work, gradient)
            factor = 1 / ball_descent(value, slopes, direction)
            for i in range(len(value)):
                velocity[i] = factor * slopes[i] + (steps[step, 2] * velocity[i] if step else 0j)
            length = steps[step, 1] / ball_descent(value, velocity, direction)
            for i in range(len(value)):
                value[i] += length * direction[i]
            into_ball(value)
    return rates


@kernel
def workspace(devices: Real, surface: Real) -> tuple:
    """Arrays for planar [device_ris, direct] and planar ris_ap.

    In order: the coefficients, with room for their slopes; the conjugate gradient by them; a
    planar vector to spare; the channels; the gradient of each rate by the gains h_k·w_j; a row to
    spare; the rates; and the derivative of the smooth log cost by each rate.
    """
    users, antennas, width = devices.shape[2], surface.shape[2], devices.shape[3]
    return (
        aligned((3, width)),
        aligned((2, width)),
        aligned((2, width)),
        np.empty((users, antennas), np.complex128),
        np.empty((users, users), np.complex128),
        np.empty(antennas, np.complex128),
        np.empty(users),
        np.empty(users),
    )


@kernel
def receive(
    devices: Real, surface: Real, slot: int, precoders: Complex, noise: float, work: tuple
) -> None:
    """From the coefficients in the workspace, fill in its channels, rates and their gradients."""
    turns, _, paths, channels, gains, row, rates, _ = work
    users, antennas, columns = len(channels), len(row), surface.shape[3]
    for k in range(users):
        for n in range(columns):
            re, im = devices[slot, 0, k, n], devices[slot, 1, k, n]
            paths[0, n] = re * turns[0, n] - im * turns[1, n]
            paths[1, n] = re * turns[1, n] + im * turns[0, n]
        dot_rows(surface, slot, paths, row)
        for m in range(antennas):
            direct = complex(devices[slot, 0, k, columns + m], devices[slot, 1, k, columns + m])
            channels[k, m] = direct + row[m]
        signal, rest = 0.0, noise
        for j in range(users):
            gain = 0j
            for m in range(antennas):
                gain += channels[k, m] * precoders[j, m]
            gains[k, j], power = gain, gain.real**2 + gain.imag**2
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
def pull_back(
    devices: Real, surface: Real, slot: int, precoders: Complex, work: tuple, by_precoders: Complex
) -> None:
    """After `receive` and `pool`, fill in the gradients by the precoders and the coefficients."""
    _, pulled, mixed, channels, by_gains, row, _, factors = work
    users, antennas, columns = len(channels), len(row), surface.shape[3]
    for n in range(columns):
        pulled[0, n] = pulled[1, n] = 0.0
    for j in range(users):
        for m in range(antennas):
            by_precoders[j, m] = 0j
    for k in range(users):
        for m in range(antennas):
            row[m] = 0j
        for j in range(users):
            slope = factors[k] * by_gains[k, j]
            for m in range(antennas):
                by_precoders[j, m] += slope * channels[k, m].conjugate()
                row[m] += slope.conjugate() * precoders[j, m]
        mix_rows(row, surface, slot, mixed)
        for n in range(columns):
            re, im = devices[slot, 0, k, n], devices[slot, 1, k, n]
            pulled[0, n] += re * mixed[0, n] - im * mixed[1, n]
            pulled[1, n] += re * mixed[1, n] + im * mixed[0, n]
