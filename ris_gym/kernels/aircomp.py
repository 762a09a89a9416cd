"""The compiled step of `AirComp` and `RISAirComp`."""

import math

import numpy as np

from ris_gym.arrays import TINY, Complex, Real
from ris_gym.compiled import kernel
from ris_gym.kernels import StepKernel
from ris_gym.kernels.blocks import normalize
from ris_gym.kernels.planar import aligned, cos_sin, dot_rows, mix_rows, planar
from ris_gym.systems.aggregation import MAX_MSE
from ris_gym.systems.aircomp import AirCompBase
from ris_gym.systems.inner import Schedule, lowest
from ris_gym.systems.records import Assessment, Instance, Linearization, Point


class Kernel(StepKernel):
    """Works from mᴴ·ris_ap, so that a step takes (K + M)·N products rather than K·M·N."""

    def __init__(self, system: AirCompBase, instance: Instance) -> None:
        super().__init__(system, instance)
        links, self._snr = instance.links, system.snr
        slots, _, antennas = links.direct.shape
        self._no_phases = np.empty((slots, 0))
        if links.has_ris:
            self._packed = planar(links.device_ris, links.direct, padded=True), planar(links.ris_ap)
        else:
            self._packed = planar(links.direct, padded=True), np.empty((slots, 2, antennas, 0))
        self._feasible = np.ones(slots, dtype=bool)
        self._pooled: Linearization | None = None

    def evaluate(self, point: Point, sharpness: Real) -> tuple[Assessment, Linearization]:
        beamformers, phases = point["beamformer"], point.get("phases", self._no_phases)
        # Arrays that a kernel returns cost a single environment more than the arithmetic does.
        pooled = self._pooled = self._pooled or self._buffers(len(sharpness))
        cost, cost_db = np.empty(len(phases)), np.empty(len(phases))
        outputs = cost, cost_db, pooled.log_terms, *pooled.gradients.values()
        _evaluate(*self._packed, beamformers, phases, self._snr, sharpness, *outputs)
        return Assessment(cost, cost_db, cost_db, self._feasible), pooled

    def respond(self, point: Point, schedule: Schedule) -> Point:
        channels = self.instance.links.combined(self.system.snap(point)["phases"])
        offsets, floor = np.zeros(channels.shape[:2]), 1 / (self._snr * MAX_MSE)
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
    devices: Real,
    surface: Real,
    beamformers: Complex,
    phases: Real,
    snr: float,
    sharpness: Real,
    cost: Real,
    cost_db: Real,
    log_terms: Real,
    by_beamformer: Complex,
    by_phases: Complex,
) -> None:
    """`devices` is planar [device_ris, direct], and `surface` planar ris_ap."""
    slots, _, num_antennas, num_elements = surface.shape
    num_devices, width = devices.shape[2:]
    turns, through = aligned((2, num_elements)), aligned((2, num_elements))
    paths, mixed = aligned((2, width)), aligned((2, width))
    paths[:] = 0
    antennas = np.empty(num_antennas, dtype=np.complex128)
    inverses = np.empty(num_devices, dtype=np.complex128)
    weights, gains = np.empty(num_devices, dtype=np.complex128), np.empty(num_devices)
    for slot in range(slots):
        energy = 0.0
        for i in range(num_antennas):
            antennas[i] = beamformers[slot, i].conjugate()
            energy += antennas[i].real ** 2 + antennas[i].imag ** 2
            paths[0, num_elements + i] = antennas[i].real
            paths[1, num_elements + i] = antennas[i].imag
        mix_rows(antennas, surface, slot, through)
        for n in range(num_elements):
            turns[0, n], turns[1, n] = cos_sin(phases[slot, n])
        _multiply(through, turns, paths)
        dot_rows(devices, slot, paths, inverses)
        weakest = np.inf
        for k in range(num_devices):
            gain = max(inverses[k].real ** 2 + inverses[k].imag ** 2, energy / (snr * MAX_MSE))
            inverses[k] = inverses[k].conjugate() * (-2 / gain)
            log_terms[slot, k] = math.log(energy / (snr * gain))
            gains[k], weakest = gain, min(weakest, gain)
        cost[slot] = energy / (snr * weakest)
        cost_db[slot] = 10 * math.log10(cost[slot])
        for p in range(by_phases.shape[1]):
            if len(sharpness):
                _pool_by_powers(gains, weakest, int(sharpness[p]), inverses, weights)
            else:
                weights[:] = 0
                weights[p] = inverses[p]
            mix_rows(weights, devices, slot, mixed)
            for n in range(num_elements):
                reflected = complex(mixed[0, n], mixed[1, n])
                by_phases[slot, p, n] = (
                    reflected * complex(through[0, n], through[1, n])
                ).conjugate()
            _multiply(mixed, turns, paths)
            dot_rows(surface, slot, paths, antennas)
            for i in range(num_antennas):
                direct = complex(mixed[0, num_elements + i], mixed[1, num_elements + i])
                by_beamformer[slot, p, i] = (
                    antennas[i] + direct + beamformers[slot, i] * (2 / energy)
                )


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
    inverses = np.empty(num_devices, dtype=np.complex128)
    weights = np.empty(num_devices, dtype=np.complex128)
    gradient = np.empty(num_antennas, dtype=np.complex128)
    velocity = np.empty(num_antennas, dtype=np.complex128)
    for slot in range(slots):
        beamformer, logs = beamformers[slot], log_terms[slot]
        velocity[:] = 0
        for step in range(len(steps) + 1):
            for k in range(num_devices):
                scalar = 0j
                for i in range(num_antennas):
                    scalar += channels[slot, k, i] * beamformer[i].conjugate()
                gain = max(scalar.real**2 + scalar.imag**2, floor)
                inverses[k] = scalar.conjugate() * (-2 / gain)
                logs[k] = offsets[slot, k] - math.log(gain)
            if step == len(steps):
                break
            _pool(logs, steps[step, 0], inverses, weights)
            for i in range(num_antennas):
                total = 0j
                for k in range(num_devices):
                    total += weights[k] * channels[slot, k, i]
                gradient[i] = total
            factor = 1 / _make_tangent(gradient, beamformer)
            for i in range(num_antennas):
                gradient[i] = velocity[i] = steps[step, 2] * velocity[i] + factor * gradient[i]
            length = steps[step, 1] / _make_tangent(gradient, beamformer)
            for i in range(num_antennas):
                beamformer[i] -= length * gradient[i]
            normalize(beamformer)
    return beamformers, log_terms


@kernel
def _make_tangent(vector: Complex, unit: Complex) -> float:
    """Remove the part along a unit vector, in place, and return the norm of the rest."""
    radial = energy = 0.0
    for i in range(len(unit)):
        radial += (unit[i].conjugate() * vector[i]).real
    for i in range(len(unit)):
        vector[i] -= radial * unit[i]
        energy += vector[i].real ** 2 + vector[i].imag ** 2
    return math.sqrt(energy + TINY)


@kernel
def _pool(log_terms: Real, order: float, factors: Complex, out: Complex) -> None:
    """out = the weights of `System.pool`, times the factors."""
    largest, total = -np.inf, 0.0
    for k in range(len(out)):
        largest = max(largest, order * log_terms[k])
    for k in range(len(out)):
        weight = math.exp(order * log_terms[k] - largest)
        out[k] = complex(factors[k].real * weight, factors[k].imag * weight)
        total += weight
    for k in range(len(out)):
        out[k] = complex(out[k].real / total, out[k].imag / total)


@kernel
def _pool_by_powers(
    gains: Real, weakest: float, order: int, factors: Complex, out: Complex
) -> None:
    """`_pool` for terms 1 / gains. A whole order needs a few products, and no exponential."""
    total = 0.0
    for k in range(len(out)):
        weight, square, bits = 1.0, weakest / gains[k], order
        while bits:
            weight *= square if bits & 1 else 1.0
            square, bits = square * square if square > 1e-100 else 0.0, bits >> 1
        out[k] = complex(factors[k].real * weight, factors[k].imag * weight)
        total += weight
    for k in range(len(out)):
        out[k] = complex(out[k].real / total, out[k].imag / total)


@kernel
def _multiply(vector: Real, turns: Real, out: Real) -> None:
    """The first entries of one planar vector, times those of another."""
    for n in range(turns.shape[1]):
        re, im = vector[0, n], vector[1, n]
        out[0, n] = re * turns[0, n] - im * turns[1, n]
        out[1, n] = re * turns[1, n] + im * turns[0, n]
