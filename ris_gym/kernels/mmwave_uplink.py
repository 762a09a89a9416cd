"""The compiled step of `MmWaveUplink`, for users with one antenna."""

import math

import numpy as np

from ris_gym.arrays import TINY, Complex, Mask, Real
from ris_gym.compiled import kernel
from ris_gym.kernels import StepKernel
from ris_gym.kernels.planar import cos_sin
from ris_gym.systems.inner import Schedule
from ris_gym.systems.mmwave_uplink import MmWaveUplink, UplinkInstance, kernels, scoring, slopes
from ris_gym.systems.mmwave_uplink.least_powers import MAX_SNR
from ris_gym.systems.records import Assessment, Linearization, Point

_NEPERS_PER_DB = math.log(10) / 10


class Kernel(StepKernel):
    """Finds the channels and the exact powers once, for both the score and the observation."""

    def __init__(self, system: MmWaveUplink, instance: UplinkInstance) -> None:
        super().__init__(system, instance)
        direct, incident, ris_ap, self._targets = (
            np.require(array, requirements=["C", "W"])
            for array in (*vars(instance.links).values(), system.sinr_targets(instance))
        )
        self._problem = direct, incident, *slopes.factorize(ris_ap), self._targets

    @classmethod
    def fits(cls, system: MmWaveUplink) -> bool:
        return system.num_device_antennas == 1

    def evaluate(self, point: Point, sharpness: Real) -> tuple[Assessment, Linearization]:
        system, targets, offsets = self.system, self._targets, point["powers"]
        (powers, sinrs, levels, exact), finite, by_phases = _evaluate(
            *self._problem, point["phases"], offsets, system.noise, system.power_cap, sharpness
        )
        assessment = scoring.assessment(
            system, self.instance.data_nats, targets, powers, sinrs, lambda: (exact, finite)
        )
        return assessment, scoring.linearization(
            system, {"phases": by_phases}, offsets, levels, sinrs / targets, exact, finite
        )

    def respond(self, point: Point, schedule: Schedule) -> Point:
        return point | self.evaluate(self.system.snap(point), np.ones(1))[1].best


@kernel
def _evaluate(
    direct: Complex,
    incident: Complex,
    left: Complex,
    right: Complex,
    targets: Real,
    phases: Real,
    offsets: Real,
    noise: float,
    cap: float,
    sharpness: Real,
) -> tuple[Real, Mask, Complex]:
    """Each user's power, SINR, free level and exact power; which are finite; and the gradients."""
    slots, users, antennas = direct.shape
    size, elements = min(users, antennas), phases.shape[1]
    rows = len(sharpness) if len(sharpness) else users
    per_user, finite = np.empty((4, slots, users)), np.empty(slots, np.bool_)
    gradients = np.zeros((slots, rows, elements), np.complex128)
    turned, channels = np.empty_like(right[0]), np.empty_like(direct[0])
    basis, by_channels = np.empty_like(channels), np.empty_like(channels)
    units, factor = np.empty((users, size), np.complex128), np.empty((size, size), np.complex128)
    filters, by_units, matrix = np.empty_like(units), np.empty_like(units), np.empty((users, users))
    gains, snrs, weights, exact = np.empty(users), np.empty(users), np.empty(users), np.empty(users)
    for slot in range(slots):
        goals = targets[slot]
        for r in range(len(turned)):
            for n in range(elements):
                turned[r, n] = right[slot, r, n] * complex(*cos_sin(phases[slot, n]))
        slopes.combine(direct[slot], incident[slot], left[slot], turned, channels)
        kernels.reduce_channels(channels, gains, units, basis)

        for k in range(users):
            level = min(goals[k], MAX_SNR) * noise / gains[k]
            power = min(level * math.exp(_NEPERS_PER_DB * offsets[slot, k]), cap)
            per_user[0, slot, k], per_user[2, slot, k] = power, level
            snrs[k] = power * gains[k] / noise
        kernels.mvdr(units, snrs, factor, filters)
        for k in range(users):
            per_user[1, slot, k] = _sinr(units, snrs, filters, k)

        for k in range(users):
            snrs[k] = goals[k]
        finite[slot] = kernels.settle(units, goals, snrs, factor, filters, matrix)
        for k in range(users):
            exact[k] = snrs[k] * noise / gains[k] if finite[slot] else per_user[2, slot, k]
            per_user[3, slot, k] = exact[k]
        for row in range(rows if finite[slot] else 0):
            if len(sharpness):
                slopes.pool(exact, cap, sharpness[row], weights)
            else:
                for k in range(users):
                    weights[k] = k == row
            slopes.gradient_by_units(units, goals, snrs, filters, matrix, weights, by_units)
            kernels.restore_detectors(by_units, gains, basis, by_channels)
            slopes.gradient_by_surface(
                by_channels, incident[slot], left[slot], right[slot], gradients[slot, row]
            )
    return per_user, finite, gradients


@kernel
def _sinr(units: Complex, snrs: Real, filters: Complex, user: int) -> float:
    own, others = 0.0, kernels.inner(filters, user, filters, user).real + TINY
    for j in range(len(units)):
        scalar = kernels.inner(filters, user, units, j)
        received = snrs[j] * (scalar.real**2 + scalar.imag**2)
        if j == user:
            own = received
        else:
            others += received
    return own / others
