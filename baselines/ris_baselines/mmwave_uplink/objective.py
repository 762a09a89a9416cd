"""The compiled objective of the uplink: the pooled logarithm of the exact powers.

A point is one real vector: the surface's blocks and then, if users have several antennas, the
real and imaginary part of each entry of their transmit beamformers, at any scale.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ris_baselines.numerics import lbfgs
from ris_baselines.numerics.scaling import exactly_normalized
from ris_baselines.objective import CompiledObjective
from ris_gym.arrays import Complex, Real
from ris_gym.compiled import kernel
from ris_gym.kernels import surfaces
from ris_gym.systems.mmwave_uplink import (
    MmWaveUplink,
    UplinkInstance,
    kernels,
    power_control,
    slopes,
)
from ris_gym.systems.mmwave_uplink.scoring import CEILING_WATTS
from ris_gym.systems.mmwave_uplink.system import BEAMS
from ris_gym.systems.records import Point


@kernel
def _with_room(problem: tuple, row: int) -> tuple:
    """The problem, arrays to work in, and the SNRs from which the search for exact powers goes."""
    (direct, incident, _, right), targets, _, _ = problem
    users, antennas = len(targets), direct.shape[1]
    size = min(users, antennas)
    room = (
        np.empty((2, incident.shape[1]), np.complex128),
        np.empty_like(right),
        np.empty_like(direct),
        np.empty((3, users, antennas), np.complex128),
        np.empty((3, users, size), np.complex128),
        np.empty((size, size), np.complex128),
        np.empty((users, users)),
        np.empty((3, users)),
        np.empty((5, incident.shape[1])),
    )
    return problem, room, targets.copy()


@kernel
def _evaluate(own: tuple, point: Real, sharpness: float, gradient: Real) -> tuple[float, float]:
    """`MmWaveUplink.pool`, and the log of the total power, in units of the noise power."""
    ((direct, incident, left, right), targets, cap, model), room, snrs = own
    by_element, turned, rows, wide, narrow, factor, matrix, by_user, parts = room
    turns, by_turns, elements = by_element[0], by_element[1], incident.shape[1]
    channels, basis, by_channels = wide[0], wide[1], wide[2]
    units, filters, by_units = narrow[0], narrow[1], narrow[2]
    gains, powers, weights = by_user[0], by_user[1], by_user[2]
    beams, by_beams = point[model[2] :], gradient[model[2] :]
    surfaces.set_complex(model, point, parts, turns)
    for r in range(len(right)):
        for n in range(elements):
            turned[r, n] = right[r, n] * turns[n]
    slopes.combine(direct, incident, left, turned, rows)
    _steer(rows, beams, channels)
    kernels.reduce_channels(channels, gains, units, basis)
    if not kernels.settle(units, targets, snrs, factor, filters, matrix):
        for k in range(len(snrs)):
            snrs[k] = targets[k]
        return np.inf, np.inf
    for k in range(len(snrs)):
        powers[k] = snrs[k] / gains[k]
    value = slopes.pool(powers, cap, sharpness, weights)
    slopes.gradient_by_units(units, targets, snrs, filters, matrix, weights, by_units)
    kernels.restore_detectors(by_units, gains, basis, by_channels)
    _gradient_by_beams(by_channels, channels, beams, rows, by_beams)
    slopes.gradient_by_surface(rows, incident, left, right, by_turns)
    surfaces.pull_back_complex(model, parts, by_turns, gradient)
    return value, math.log(powers.sum())


@kernel
def _beam(beams: Real, user: int, antenna: int, each: int) -> tuple[complex, float]:
    """One entry of a user's unit beamformer, and the reciprocal of the norm that it was given."""
    if each == 1:
        return 1 + 0j, 1.0
    energy, first = 1e-300, 2 * each * user
    for i in range(first, first + 2 * each):
        energy += beams[i] ** 2
    scale = 1 / math.sqrt(energy)
    return complex(beams[first + 2 * antenna], beams[first + 2 * antenna + 1]) * scale, scale


@kernel
def _steer(rows: Complex, beams: Real, channels: Complex) -> None:
    each = len(rows) // len(channels)
    for k in range(len(channels)):
        for m in range(rows.shape[1]):
            channels[k, m] = 0j
        for a in range(each):
            weight = _beam(beams, k, a, each)[0]
            for m in range(rows.shape[1]):
                channels[k, m] += weight * rows[k * each + a, m]


@kernel
def _gradient_by_beams(
    by_channels: Complex, channels: Complex, beams: Real, rows: Complex, gradient: Real
) -> None:
    """Fill in the gradient by the beamformers, and overwrite the rows with that by the rows."""
    each = len(rows) // len(channels)
    for k in range(len(channels)):
        radial = kernels.inner(channels, k, by_channels, k).real if each > 1 else 0.0
        for a in range(each):
            row, (weight, scale) = k * each + a, _beam(beams, k, a, each)
            if each > 1:
                slope = (kernels.inner(rows, row, by_channels, k) - radial * weight) * scale
                gradient[2 * row], gradient[2 * row + 1] = slope.real, slope.imag
            for m in range(rows.shape[1]):
                rows[row, m] = weight.conjugate() * by_channels[k, m]


class ExactPowers(CompiledObjective):
    any_surface = True
    fits = staticmethod(surfaces.is_compiled)
    ceiling = CEILING_WATTS
    minimizer = lbfgs.compiled(_evaluate, _with_room)
    system: MmWaveUplink
    instance: UplinkInstance

    def __init__(
        self, system: MmWaveUplink, instance: UplinkInstance, starts: Point, free: Sequence[str]
    ) -> None:
        super().__init__(system, instance, starts, free)
        links, scale = exactly_normalized(instance.links)
        mount = system.mounts["phases"]
        links = mount.repeated(links)
        left, right = slopes.factorize(np.array(links.ris_ap[None], order="C"))
        arrays = links.direct.copy(), links.device_ris.copy(), left[0], right[0]
        self._targets, unit = system.sinr_targets(instance), system.noise / scale**2
        self.problem = arrays, self._targets, system.power_cap / unit, surfaces.model_of(mount)
        self.log_unit = math.log(unit)

    def best_values(self, points: Point, rows: Any) -> Point:
        setting = self.system.mounts["phases"].setting(points)
        channels = self.system.channels(self.instance, setting, points.get(BEAMS))
        return {"powers": power_control.exact_offsets(channels, self._targets, self.system.noise)}
